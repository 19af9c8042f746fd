// Longley-Rice's median loss over that of free space.
//
// It is a curve in distance with three pieces: line of sight, diffraction and troposcatter. Each is drawn through its
// values at some trial lengths, and only then read at the path's own. Lengths are in metres, and all is float.
#pragma once
#include "survey.cuh"
#include "gpuplan/propagation/itm/attenuation.py"

constexpr float QUARTER_TURN = 1.57079633f, ROOT_TWO = 1.41421356f;

__device__ inline float knife_edge_db(float squared) {
    return squared < 5.76f ? 6.02f + 9.11f * sqrtf(squared) - 1.27f * squared : 12.953f + 10 * log10f(squared);
}

// A stretch of round Earth: its normalised length, and the ground's normalised admittance.
struct Arc {
    float x, admittance;

    __device__ Arc(const Wave& wave, float length_m, float radius_m) {
        const float curvature = cbrtf(4 * 6370000.0f / 3 / radius_m);
        admittance = curvature * 0.017778f / (float(wave.cube_root) * float(wave.impedance));
        x = (1.607f - admittance) * curvature * curvature * float(wave.cube_root) * length_m / 1000;
    }

    __device__ Arc(const Wave& wave, const Terminal& end)
        : Arc(wave, end.horizon_m, end.horizon_m * end.horizon_m / (2 * end.effective_m)) {}

    __device__ float height_gain_db() const {
        const float log_x = logf(fmaxf(x, 1)), depth = -logf(admittance);
        const float near_db = 17.372f * log_x - 117, far_db = 0.05751f * x - 4.343f * log_x;
        if (x >= 2000) return far_db;
        if (x >= 200) return far_db + 0.0134f * x * expf(-0.005f * x) * (near_db - far_db);
        if (admittance < 1e-5f || x * depth * depth * depth > 5495) return near_db;
        return 2.5e-5f * x * x / admittance - 8.686f * depth - 15;
    }
};

// One of the five curves of the frequency gain, for both terminals.
__device__ inline float scatter_curve_db(int curve, float tx_r, float rx_r) {
    const float square = curve == 1 ? 24 : curve == 2 ? 45 : curve == 3 ? 68 : curve == 4 ? 80 : 105;
    const float fourth = curve == 1 ? 25 : curve == 2 ? 80 : curve == 3 ? 177 : curve == 4 ? 395 : 705;
    const float tx_q = 1 / (tx_r * tx_r), rx_q = 1 / (rx_r * rx_r);
    return 5 * (log10f(1 + tx_q * (square + fourth * tx_q)) + log10f(1 + rx_q * (square + fourth * rx_q)));
}

class Attenuation {
    const Wave& wave;
    const Path& path;
    const Terminal &tx, &rx;
    const float mhz, number;
    // Of both terminals together: their horizons, those over a smooth Earth, and the scale of diffraction over that.
    const float horizons_m, smooth_m, horizons_angle, scale_m;
    float at_zero_db, db_a_metre;  // the diffraction line

    __device__ float on_line(float length_m) const { return at_zero_db + db_a_metre * length_m; }

    __device__ float roughness_m(float length_m) const {
        const float irregularity_m = path.irregularity_m * share_of_irregularity(length_m);
        return 0.78f * irregularity_m * expf(-0.5f * sqrtf(sqrtf(irregularity_m)));
    }

    // Between two knife edges and a round Earth.
    __device__ float diffraction_db(float ends_x, float ends_db, float length_m) {
        const float between_m = length_m - horizons_m, angle = horizons_angle + length_m / path.earth_m;
        const float depth = 0.0795775f * number * angle * angle * between_m;
        const float edges_db = knife_edge_db(depth * tx.horizon_m / (between_m + tx.horizon_m)) +
                               knife_edge_db(depth * rx.horizon_m / (between_m + rx.horizon_m));
        const float x = Arc(wave, between_m, between_m / angle).x + ends_x;
        fails |= x <= 0;
        if (x <= 0) return edges_db;
        const float round_db = 0.05751f * x - 10 * log10f(x) - ends_db - 20;
        const float heights = sqrtf((tx.effective_m * rx.effective_m + 10) / (tx.mast_m * rx.mast_m + 10));
        const float rough = fminf(number * path.irregularity_m * share_of_irregularity(length_m), 6283.2f) *
                            (heights + (horizons_m + path.earth_m * horizons_angle) / length_m);
        return edges_db + 25.1f / (25.1f + sqrtf(rough)) * (round_db - edges_db);
    }

    __device__ float two_rays_db(float length_m) const {
        const float heights_m = tx.effective_m + rx.effective_m;
        const float grazing = heights_m / sqrtf(length_m * length_m + heights_m * heights_m);
        const float sum = grazing + float(wave.impedance_real), reactance = float(wave.impedance_imaginary);
        float scale = expf(-fminf(number * roughness_m(length_m) * grazing, 10)) / (sum * sum + reactance * reactance);
        float real = (grazing * grazing - float(wave.impedance) * float(wave.impedance)) * scale;
        float imaginary = -2 * reactance * grazing * scale;
        const float reflected = real * real + imaginary * imaginary;
        scale = reflected < fmaxf(grazing, 0.25f) ? sqrtf(grazing / reflected) : 1;
        float lag = 2 * number * tx.effective_m * rx.effective_m / length_m;
        if (lag > QUARTER_TURN) lag = 2 * QUARTER_TURN - QUARTER_TURN * QUARTER_TURN / lag;
        const float half_turns = lag / (2 * QUARTER_TURN);  // which spares the sine its slow path, and the stack
        real = cospif(half_turns) + real * scale, imaginary = imaginary * scale - sinpif(half_turns);
        return -10 * log10f(real * real + imaginary * imaginary);
    }

    // A curve of a linear and a logarithmic term, which meets the diffraction line at the smooth horizon.
    __device__ float line_of_sight_db() const {
        float near_m = 0.04f * mhz * tx.effective_m * rx.effective_m;
        float middle_m = fmaxf(-at_zero_db / db_a_metre, horizons_m / 4);
        if (at_zero_db >= 0) near_m = fminf(near_m, horizons_m / 2), middle_m = near_m + (horizons_m - near_m) / 4;
        const float share = 1 / (1 + mhz * path.irregularity_m / fmaxf(smooth_m, 10000));
        const float near_db = share * two_rays_db(near_m) + (1 - share) * on_line(near_m);
        const float middle_db = share * two_rays_db(middle_m) + (1 - share) * on_line(middle_m);
        const float far_db = on_line(smooth_m), whole_m = smooth_m - near_m, part_m = middle_m - near_m;
        const float whole = logf(smooth_m / near_m);
        float curved = fmaxf((whole_m * (middle_db - near_db) - part_m * (far_db - near_db)) /
                                 (whole_m * logf(middle_m / near_m) - part_m * whole),
                             0);
        float linear = (far_db - near_db - curved * whole) / whole_m;
        if (!(near_m < middle_m && (at_zero_db > 0 || curved > 0)))
            curved = 0, linear = far_db > middle_db ? (far_db - middle_db) / (smooth_m - middle_m) : db_a_metre;
        else if (linear < 0)
            curved = fmaxf(far_db - near_db, 0) / whole, linear = far_db > near_db ? 0 : db_a_metre;
        return far_db + linear * (path.length_m - smooth_m) + curved * logf(path.length_m / smooth_m);
    }

    // NaN where there is no scatter.
    __device__ float frequency_gain_db(float length_m) const {
        const float angle = tx.angle + rx.angle + length_m / path.earth_m, refractivity = path.refractivity;
        const float tx_r = 2 * number * angle * tx.effective_m, rx_r = 2 * number * angle * rx.effective_m;
        if (tx_r < 0.2f && rx_r < 0.2f) return __int_as_float(0x7fc00000);
        const float offset_m = fabsf(tx.horizon_m - rx.horizon_m);
        const float symmetry = (length_m - offset_m) / (length_m + offset_m);
        const float heights = tx.horizon_m < rx.horizon_m ? tx_r / rx_r : rx_r / tx_r;
        const float crossing_m = (length_m * length_m - offset_m * offset_m) * angle / (4 * length_m);
        const float high = fminf(crossing_m / 8000, 1.7f), cubed = high * high * high;
        const float layer = (0.031f - 0.00232f * refractivity + 5.67e-6f * refractivity * refractivity);
        const float efficiency = crossing_m / 1755.6f * (1 + layer * expf(-cubed * cubed));
        const float place = fminf(fmaxf(efficiency, 1), 5);
        const int curve = min(int(place), 4);
        const float lower_db = scatter_curve_db(curve, tx_r, rx_r);
        const float mean_db = lower_db + (place - float(curve)) * (scatter_curve_db(curve + 1, tx_r, rx_r) - lower_db);
        const float skew_db = 6 * (0.6f - log10f(fmaxf(efficiency, 1))) * log10f(fmaxf(symmetry, 0.1f)) *
                              log10f(fminf(fmaxf(heights / symmetry, 0.1f), 10));
        const float gain_db = fmaxf(mean_db + fminf(mean_db, skew_db), 0);
        if (efficiency >= 1) return gain_db;
        const float low = (1 + ROOT_TWO / tx_r) * (1 + ROOT_TWO / rx_r);
        const float low_db = 10 * log10f(low * low * (tx_r + rx_r) / (tx_r + rx_r + 2 * ROOT_TWO));
        return low_db + efficiency * (gain_db - low_db);
    }

    // Without the frequency gain.
    __device__ float scatter_db(float length_m) const {
        const float angle = horizons_angle + length_m / path.earth_m, span = length_m * angle, decades = log10f(span);
        const float loss_db = span <= 10000   ? 133.4f + 0.000332f * span - 10 * decades
                              : span <= 70000 ? 104.6f + 0.000212f * span - 2.5f * decades
                                              : 71.8f + 0.000157f * span + 5 * decades;
        return loss_db + 10 * log10f(mhz * angle * angle * angle * angle) -
               0.1f * (path.refractivity - 301) * expf(-span / 40000);
    }

    // On the diffraction line, until troposcatter takes over.
    __device__ float beyond_db() const {
        const float earliest_m = fmaxf(smooth_m, horizons_m + 1.088f * logf(mhz) * scale_m);
        if (path.length_m <= earliest_m) return on_line(path.length_m);
        const float near_m = horizons_m + TRIAL_M, far_m = horizons_m + 2 * TRIAL_M;
        const float far_db = frequency_gain_db(far_m);
        float near_db = frequency_gain_db(near_m);
        near_db = (far_db > 15 || near_db > 15 ? far_db : near_db) + scatter_db(near_m);
        const float slope = (far_db + scatter_db(far_m) - near_db) / TRIAL_M;
        const float start_m = fmaxf((near_db - at_zero_db - slope * near_m) / (db_a_metre - slope), earliest_m);
        if (slope != slope || path.length_m <= start_m) return on_line(path.length_m);
        return on_line(start_m) + slope * (path.length_m - start_m);
    }

   public:
    bool fails = false;  // as the model can over very good ground; the knife edges then count alone

    __device__ Attenuation(const Wave& wave, const Path& path)
        : wave(wave),
          path(path),
          tx(path.tx),
          rx(path.rx),
          mhz(float(wave.mhz)),
          number(float(wave.number)),
          horizons_m(tx.horizon_m + rx.horizon_m),
          smooth_m(sqrtf(2 * path.earth_m * tx.effective_m) + sqrtf(2 * path.earth_m * rx.effective_m)),
          horizons_angle(fmaxf(tx.angle + rx.angle, -horizons_m / path.earth_m)),
          scale_m(cbrtf(path.earth_m * path.earth_m / mhz)) {
        const Arc tx_arc(wave, tx), rx_arc(wave, rx);
        const float ends_x = tx_arc.x + rx_arc.x, ends_db = tx_arc.height_gain_db() + rx_arc.height_gain_db();
        const float near_m = fmaxf(smooth_m, horizons_m + 5 * scale_m);
        const float near_db = diffraction_db(ends_x, ends_db, near_m);
        db_a_metre = (diffraction_db(ends_x, ends_db, near_m + 10 * scale_m) - near_db) / (10 * scale_m);
        const float clutter = 1e-5f * mhz * tx.mast_m * rx.mast_m * roughness_m(smooth_m);
        at_zero_db = near_db + fminf(5 * log10f(1 + clutter), 15) - db_a_metre * near_m;
    }

    __device__ float db() const { return fmaxf(path.length_m < smooth_m ? line_of_sight_db() : beyond_db(), 0); }
};
