// The SINR, server and margin of each cell of a coverage grid, from a fading matrix and a plan.
//
// A thread takes a cell and walks down its column of the matrix, so a warp reads runs of memory. The first
// walk finds the candidate servers and the second sums each window's powers. Loops over windows have a
// fixed length, which keeps their arrays in registers.
#include "../common/block.cuh"
#include "gpuplan/propagation/fading.py"
#include "gpuplan/problems/power/reception.py"
#include "gpuplan/problems/power/grid.py"

constexpr int MOST_WINDOWS = 8;

// Of one side of a window, in units of the noise.
struct Sum {
    double medians, squares;

    __device__ void add(double power) { medians += power, squares += power * power; }
};

struct LogNormal {
    double mean, variance;  // of the logarithm

    // k-LNM, for a sum of fields and a constant.
    __device__ LogNormal(const Broadcast& network, const Sum& sum, double constant) {
        const double scale = network.mean_over_median, total = sum.medians * scale + constant;
        variance = log(1 + network.excess * (sum.squares / total * scale) / total * scale);
        mean = log(total) - variance / 2;
    }
};

__device__ inline double wanted_share(const Echoes& echoes, double lag_us) {
    const double outside_us = fmax(-lag_us, lag_us - echoes.guard_us);
    if (outside_us <= 0) return 1;
    if (outside_us >= echoes.symbol_us || fabs(lag_us - echoes.guard_us / 2) > echoes.equalization_us / 2) return 0;
    const double root = 1 - outside_us / echoes.symbol_us;
    return root * root;
}

// What windows are compared by: the ratio of medians, or the margin in standard deviations.
__device__ inline double merit_of(const Broadcast& network, const Sum& wanted, const Sum& unwanted) {
    if (wanted.medians == 0) return -infinity();
    if (network.excess == 0) return wanted.medians / (unwanted.medians + 1);
    const LogNormal signal(network, wanted, 0), harm(network, unwanted, 1);
    return (signal.mean - harm.mean - network.threshold) / sqrt(signal.variance + harm.variance);
}

extern "C" __global__ void __launch_bounds__(128)
    cover_power(int cells, Broadcast network, Fading matrix, const double* noise_dbw, Coverage coverage) {
    if (global_thread() >= cells) return;
    const int cell = int(global_thread());
    double strength_dbw[MOST_WINDOWS], opens_us[MOST_WINDOWS];
    Sum wanted[MOST_WINDOWS] = {}, unwanted[MOST_WINDOWS] = {};
    int opener[MOST_WINDOWS];
#pragma unroll
    for (int window = 0; window < MOST_WINDOWS; ++window) strength_dbw[window] = -infinity(), opener[window] = -1;

    for (int site = 0; site < network.sites; ++site) {
        if (network.cell_network[cell] >= 0 && network.cell_network[cell] != network.site_network[site]) continue;
        const double strength = network.max_dbw[site] - matrix.loss_db[i64(site) * cells + cell];
#pragma unroll
        for (int rank = MOST_WINDOWS - 1; rank >= 0; --rank) {
            if (rank >= network.windows || !(strength > strength_dbw[rank])) continue;
            if (rank + 1 < MOST_WINDOWS) strength_dbw[rank + 1] = strength_dbw[rank], opener[rank + 1] = opener[rank];
            strength_dbw[rank] = strength, opener[rank] = site;
        }
    }
#pragma unroll
    for (int window = 0; window < MOST_WINDOWS; ++window) {
        const int site = opener[window];
        opens_us[window] =
            site < 0 ? infinity() : matrix.delay_us[i64(site) * cells + cell] + network.added_delay_us[site];
    }

    for (int site = 0; site < network.sites; ++site) {
        const i64 at = i64(site) * cells + cell;
        if (matrix.loss_db[at] == infinity()) continue;
        const double over_noise_db = network.erp_dbw[site * DIRECTIONS + matrix.direction[at]] - noise_dbw[cell];
        const double helps = exp10((over_noise_db - matrix.loss_db[at]) / 10);
        const double harms = exp10((over_noise_db - matrix.interference_loss_db[at]) / 10);
#pragma unroll
        for (int window = 0; window < MOST_WINDOWS; ++window) {
            if (window >= network.windows) continue;
            const double arrival_us = matrix.delay_us[at] + network.added_delay_us[site];
            const bool is_own = network.site_network[max(opener[window], 0)] == network.site_network[site];
            const double share = is_own ? wanted_share(network.echoes, arrival_us - opens_us[window]) : 0;
            wanted[window].add(share * helps), unwanted[window].add((1 - share) * harms);
        }
    }
    double best = -infinity(), best_wanted = 0, best_unwanted = 0;
    int best_opener = -1;
#pragma unroll
    for (int window = 0; window < MOST_WINDOWS; ++window) {
        const double merit = merit_of(network, wanted[window], unwanted[window]);
        if (merit <= best) continue;
        best = merit, best_opener = opener[window];
        best_wanted = wanted[window].medians, best_unwanted = unwanted[window].medians;
    }
    coverage.sinr_db[cell] = float(10 * log10(best_wanted / (best_unwanted + 1)));
    coverage.server[cell] = best_opener;
    coverage.deviations[cell] = network.excess == 0 ? 0 : float(best);
    coverage.over_noise_db[cell] = float(10 * log10(best_wanted));
}
