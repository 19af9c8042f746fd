// The SINR and server of each cell of a coverage grid, from a fading matrix and a plan.
//
// A thread takes a cell and walks down its column of the matrix, so a warp reads runs of memory. The first
// walk finds the candidate servers and the second sums each window's powers. Loops over windows have a
// fixed length, which keeps their arrays in registers.
#include "fading.cuh"

constexpr int MOST_WINDOWS = 8;

struct Broadcast {
    const double* max_dbw;  // [sites]
    const double* erp_dbw;  // [sites, 36]
    int sites;
    int windows;
    double guard_us;
};

// Writes -inf and -1 where no window holds any power.
extern "C" __global__ void __launch_bounds__(128)
cover_power(int cells, Broadcast network, Fading matrix, const double* noise_dbw, float* sinr_db, int* server) {
    if (global_thread() >= cells) return;
    const int cell = int(global_thread());
    double strength_dbw[MOST_WINDOWS], wanted[MOST_WINDOWS], unwanted[MOST_WINDOWS];
    float opens_us[MOST_WINDOWS];
    int opener[MOST_WINDOWS];
#pragma unroll
    for (int window = 0; window < MOST_WINDOWS; ++window)
        strength_dbw[window] = -infinity(), wanted[window] = 0, unwanted[window] = 1, opener[window] = -1;

    for (int site = 0; site < network.sites; ++site) {
        const double strength = network.max_dbw[site] - matrix.loss_db[i64(site) * cells + cell];
#pragma unroll
        for (int rank = MOST_WINDOWS - 1; rank >= 0; --rank) {
            if (rank >= network.windows || !(strength > strength_dbw[rank])) continue;
            if (rank + 1 < MOST_WINDOWS) strength_dbw[rank + 1] = strength_dbw[rank], opener[rank + 1] = opener[rank];
            strength_dbw[rank] = strength, opener[rank] = site;
        }
    }
#pragma unroll
    for (int window = 0; window < MOST_WINDOWS; ++window)
        opens_us[window] = opener[window] < 0 ? infinity() : matrix.delay_us[i64(opener[window]) * cells + cell];

    for (int site = 0; site < network.sites; ++site) {
        const i64 at = i64(site) * cells + cell;
        if (matrix.loss_db[at] == infinity()) continue;
        const double over_noise_db = network.erp_dbw[site * DIRECTIONS + matrix.direction[at]] - noise_dbw[cell];
        const double helps = exp10((over_noise_db - matrix.loss_db[at]) / 10);
        const double harms = exp10((over_noise_db - matrix.interference_loss_db[at]) / 10);
#pragma unroll
        for (int window = 0; window < MOST_WINDOWS; ++window) {
            if (window >= network.windows) continue;
            const double lag_us = double(matrix.delay_us[at]) - opens_us[window];
            if (lag_us >= 0 && lag_us <= network.guard_us) wanted[window] += helps;
            else unwanted[window] += harms;
        }
    }
    double best = 0;
    int best_opener = -1;
#pragma unroll
    for (int window = 0; window < MOST_WINDOWS; ++window)
        if (wanted[window] / unwanted[window] > best) best = wanted[window] / unwanted[window], best_opener = opener[window];
    sinr_db[cell] = float(10 * log10(best));
    server[cell] = best_opener;
}
