// From a profile to what Longley-Rice sees of it. Places along a path are counted in steps, so that the ends of the
// fitted lines do not hang on the rounding of a distance. Lengths are in metres.
//
// A `Ground` has `steps`, `step_m`, `base_m`, and heights over that base by index. No sample is stored: the terrain's
// irregularity needs only the 25 highest and lowest residuals, which stay in registers.
#pragma once
#include "../../common/block.cuh"
#include "gpuplan/propagation/itm/survey.py"

struct Terminal {
    float mast_m, effective_m, horizon_m, angle;
};

struct Path {
    float length_m, refractivity, earth_m, irregularity_m;
    Terminal tx, rx;
};

__device__ inline float share_of_irregularity(float length_m) { return 1 - 0.8f * expf(-length_m / 50000); }

__device__ inline double snapped(double count) {
    const double whole = floor(count + 0.5);
    return fabs(count - whole) <= count * SNAP ? whole : count;
}

// By least squares, in which both ends count half.
struct FittedLine {
    float middle, height, slope;

    template <class Values>
    __device__ FittedLine(const Values& values, int first, int last) : middle(float(first + last) / 2) {
        float total = 0, moment = 0;
        for (int at = first; at <= last; ++at) {
            const float value = values[at] * (at == first || at == last ? 0.5f : 1.0f);
            total += value, moment += value * (float(at) - middle);
        }
        const float span = float(last - first);
        height = total / span, slope = 12 * moment / (span * (span * span + 2));
    }

    __device__ float operator[](int at) const { return height + (float(at) - middle) * slope; }
};

template <class Ground>
struct Resampled {
    const Ground& ground;
    float start, stride;

    __device__ float operator[](int sample) const {
        const float place = start + stride * float(sample);
        const int below = min(int(place), ground.steps - 1);
        const float lower = ground[below];
        return lower + (ground[below + 1] - lower) * (place - float(below));
    }
};

// The largest values so far, in falling order. Every index is a constant once the loops are unrolled.
struct Largest {
    float held[MOST_RANK];

    __device__ Largest() {
#pragma unroll
        for (int at = 0; at < MOST_RANK; ++at) held[at] = -infinity();
    }

    __device__ void offer(float value) {
        if (value <= held[MOST_RANK - 1]) return;
#pragma unroll
        for (int at = 0; at < MOST_RANK; ++at) {
            const float lower = fminf(held[at], value);
            held[at] = fmaxf(held[at], value), value = lower;
        }
    }

    __device__ float of_rank(int rank) const {
        float found = infinity();
#pragma unroll
        for (int at = 0; at < MOST_RANK; ++at) found = fminf(found, at < rank ? held[at] : infinity());
        return found;
    }
};

// The margins are in tenths of a step.
template <class Ground>
__device__ inline float irregularity_m(const Ground& ground, double tx_margin, double rx_margin) {
    const double tenths = 10 * ground.steps - snapped(tx_margin + rx_margin);
    if (tenths < 20) return 0;
    const int rank = min(max((int(tenths) + 80) / 100, 4), MOST_RANK), last = 10 * rank - 6;
    const Resampled<Ground> samples{ground, float(tx_margin / 10), float(tenths / (10 * last))};
    const FittedLine line(samples, 0, last);
    Largest highs, lows;
    for (int sample = 0; sample <= last; ++sample) {
        const float residual = samples[sample] - line[sample];
        highs.offer(residual), lows.offer(-residual);
    }
    return (highs.of_rank(rank) + lows.of_rank(rank)) / share_of_irregularity(float(tenths * ground.step_m / 10));
}

// Without a tenth at each end. NaN for a path with a gap anywhere.
template <class Ground>
__device__ inline float mean_height_m(const Ground& ground) {
    const int margin = ground.steps / 10;
    float inner = 0;
    for (int at = 0; at <= ground.steps; ++at) inner += ground[at] * float(at >= margin && at <= ground.steps - margin);
    return inner / float(ground.steps - 2 * margin + 1) + ground.base_m;
}

// An open path has no horizons, so the model makes some up.
__device__ inline void open_horizon(const Path& path, Terminal& end) {
    const float smooth_m = sqrtf(2 * path.earth_m * end.effective_m);
    const float nearer = 0.07f * sqrtf(path.irregularity_m / fmaxf(end.effective_m, 5));
    end.horizon_m = smooth_m * expf(-nearer);
    end.angle = (0.65f * path.irregularity_m * (expf(nearer) - 1) - 2 * end.effective_m) / smooth_m;
}

// A path with a gap gets NaN as its refractivity.
template <class Ground>
__device__ inline Path surveyed(const Ground& ground, double tx_mast_m, double rx_mast_m, float n0) {
    const int steps = ground.steps;
    const float step_m = float(ground.step_m), end = ground[steps], tx_m = float(tx_mast_m), rx_m = float(rx_mast_m);
    Path path;
    path.length_m = float(steps * ground.step_m);
    path.refractivity = n0 * expf(-mean_height_m(ground) / 9460);
    path.earth_m = 1 / (157e-9f * (1 - 0.04665f * expf(path.refractivity / 179.3f)));

    const float bend = step_m * step_m / (2 * path.earth_m);
    float tx_rise = -infinity(), rx_rise = -infinity();
    int tx_steps = steps, rx_steps = steps;
    for (int at = 1; at < steps; ++at) {
        const float here = ground[at], out = float(at), back = float(steps - at);
        const float from_tx = (here - tx_m) / out - out * bend, from_rx = (here - (end + rx_m)) / back - back * bend;
        if (from_tx > tx_rise) tx_rise = from_tx, tx_steps = at;
        if (from_rx > rx_rise) rx_rise = from_rx, rx_steps = steps - at;
    }
    const bool is_open = !(tx_rise > (end + rx_m - tx_m) / float(steps) - float(steps) * bend);
    if (is_open) tx_steps = rx_steps = steps;

    // The ground within 15 masts of an antenna is left out, or within a tenth of the way to its horizon.
    const double tx_margin = fmin(snapped(150 * tx_mast_m / ground.step_m), double(tx_steps));
    const double rx_margin = fmin(snapped(150 * rx_mast_m / ground.step_m), double(rx_steps));
    path.irregularity_m = irregularity_m(ground, tx_margin, rx_margin);
    const int first = int(tx_margin) / 10, last = steps - int(rx_margin) / 10;
    const FittedLine tx_line(ground, first, is_open ? last : tx_steps - tx_steps / 10);
    const FittedLine rx_line = is_open ? tx_line : FittedLine(ground, steps - rx_steps + rx_steps / 10, last);
    path.tx = {tx_m, tx_m + fmaxf(-tx_line[0], 0), float(tx_steps) * step_m, tx_rise / step_m};
    path.rx = {rx_m, rx_m + fmaxf(end - rx_line[steps], 0), float(rx_steps) * step_m, rx_rise / step_m};
    if (!is_open) return path;

    open_horizon(path, path.tx), open_horizon(path, path.rx);
    const float lift = fmaxf(path.length_m / (path.tx.horizon_m + path.rx.horizon_m), 1);
    path.tx.effective_m *= lift * lift, path.rx.effective_m *= lift * lift;
    open_horizon(path, path.tx), open_horizon(path, path.rx);
    return path;
}
