// A point's margin, by k-LNM in float.
//
// A warp takes one point for one group: 16 replicas, twice over. The two halves judge every other window, each
// walking the point's links in order, so that float sums come out as the twin's.
#pragma once
#include "gpuplan/problems/power/anneal/gradient/margins.py"
#include "sync.cuh"

// What one link adds to the two sides of a window.
struct Signal {
    float wanted, harmful, off_us, root, helps, harms;

    __device__ Signal(const Visit& visit, const Window& window, int link, float power, float off_us)
        : wanted(power * visit.wanted_gain(link)), harmful(power * visit.harmful_gain(link)), off_us(off_us) {
        root = fabsf(off_us) > window.cut_us ? 0 : clamp(fmaf(fabsf(off_us), -window.steepness, window.apex), 0, 1);
        helps = root * root * wanted, harms = fmaf(-(root * root), harmful, harmful);
    }
    __device__ Signal(const Visit& visit, const Window& window, int link, float centre_us)
        : Signal(visit, window, link, visit.power(link), visit.arrival_us(link) - centre_us) {}
};

// The two sides of a window.
struct Sums {
    float centre_us, wanted, wanted_squares, unwanted, unwanted_squares;

    __device__ void add(const Signal& signal) {
        wanted += signal.helps, wanted_squares = fmaf(signal.helps, signal.helps, wanted_squares);
        unwanted += signal.harms, unwanted_squares = fmaf(signal.harms, signal.harms, unwanted_squares);
    }
};

// A window's margin in nepers, and what its gradient needs. A side's `excess` is exp(its variance) - 1.
struct Verdict {
    float margin;
    int opener;
    float centre_us, per_wanted, wanted_excess, per_unwanted, unwanted_excess;
};

__device__ inline bool has_point(const Job& job) {
    return global_thread() / WARP < i64(job.population.groups) * job.population.points;
}

__device__ inline Sums sums_of(const Visit& visit, const Window& shape, int opener) {
    Sums sums{visit.arrival_us(opener) + shape.half_us, NO_SIGNAL, 0, visit.noise(), 0};
#pragma unroll 4
    for (int link = visit.first(); link < visit.stop(); ++link) sums.add(Signal(visit, shape, link, sums.centre_us));
    return sums;
}

__device__ inline Verdict verdict_of(const PointLinks& links, const Sums& sums, int opener) {
    const auto [centre_us, wanted, wanted_squares, unwanted, unwanted_squares] = sums;
    const float per_wanted = 1 / wanted, per_unwanted = 1 / unwanted;
    const float wanted_excess = wanted_squares * per_wanted * per_wanted * links.excess;
    const float unwanted_excess = unwanted_squares * per_unwanted * per_unwanted * links.excess;
    const float of_wanted = portable_log(wanted_excess + 1), of_unwanted = portable_log(unwanted_excess + 1);
    const float median = portable_log(wanted * per_unwanted) + (of_unwanted - of_wanted) * 0.5f;
    const float margin = median - sqrtf(of_wanted + of_unwanted + LEAST_VARIANCE) * links.quantile;
    return {wanted > NO_SIGNAL ? margin : -100,
            opener,
            centre_us,
            per_wanted,
            wanted_excess,
            per_unwanted,
            unwanted_excess};
}

template <class T>
__device__ inline T of_other_half(T value) {
    return __shfl_xor_sync(ALL_LANES, value, LANES);
}

// The best window, in both halves of the warp. The first wins a tie.
__device__ inline Verdict judge(const Visit& visit, const Window& shape) {
    Verdict best{-infinity(), visit.first(), 0, 0, 0, 0, 0};
    int best_window = visit.half;
    Openers openers;
    for (int window = visit.half; window < visit.windows(); window += 2) {
        const int opener = openers.next(visit, window);
        const Verdict other = verdict_of(visit.links, sums_of(visit, shape, opener), opener);
        if (other.margin > best.margin) best = other, best_window = window;
    }
    const bool other_is_earlier = of_other_half(best_window) < best_window;
    const Verdict other{of_other_half(best.margin),         of_other_half(best.opener),
                        of_other_half(best.centre_us),      of_other_half(best.per_wanted),
                        of_other_half(best.wanted_excess),  of_other_half(best.per_unwanted),
                        of_other_half(best.unwanted_excess)};
    return other.margin > best.margin || (other.margin == best.margin && other_is_earlier) ? other : best;
}
