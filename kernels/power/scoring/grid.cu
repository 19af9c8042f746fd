// The SINR, server and margin of each cell of a coverage grid, from a fading matrix and a plan.
//
// A thread takes a cell and walks down its column of the matrix, so a warp reads runs of memory. The first
// walk finds the windows' openers, the second sums each window's powers, and the last finds the server in the
// best window. Loops over windows have a fixed length, which keeps their arrays in registers.
#include "../reception.cuh"
#include "gpuplan/propagation/fading.py"
#include "gpuplan/problems/power/scoring/grid.py"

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

// A site's link to a cell.
struct Link {
    const Broadcast& network;
    const Fading& matrix;
    int site, cell;
    i64 at;

    __device__ Link(const Broadcast& network, const Fading& matrix, int site, int cell, int cells)
        : network(network), matrix(matrix), site(site), cell(cell), at(i64(site) * cells + cell) {}

    __device__ double toward(const double* diagrams_dbw) const {
        return diagrams_dbw[site * DIRECTIONS + matrix.direction[at]];
    }
    __device__ double arrival_us() const { return matrix.delay_us[at] + network.added_delay_us[site]; }

    // By which it may open a window.
    __device__ double strength_dbw() const {
        const int own = network.cell_network[cell];
        return own < 0 || own == network.site_network[site] ? toward(network.sync_dbw) - matrix.loss_db[at]
                                                            : -infinity();
    }

    __device__ double share(int opener, double opens_us) const {
        const bool is_own = network.site_network[max(opener, 0)] == network.site_network[site];
        return is_own ? wanted_share(network.echoes, arrival_us() - opens_us) : 0;
    }
};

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
        const double strength = Link(network, matrix, site, cell, cells).strength_dbw();
#pragma unroll
        for (int rank = MOST_WINDOWS - 1; rank >= 0; --rank) {
            if (rank >= network.windows || !(strength > strength_dbw[rank])) continue;
            if (rank + 1 < MOST_WINDOWS) strength_dbw[rank + 1] = strength_dbw[rank], opener[rank + 1] = opener[rank];
            strength_dbw[rank] = strength, opener[rank] = site;
        }
    }
    if (network.sync_db >= 0 && opener[0] >= 0) {
        double earliest_us = infinity();
        for (int site = 0; site < network.sites; ++site) {
            const Link link(network, matrix, site, cell, cells);
            if (link.strength_dbw() >= strength_dbw[0] - network.sync_db && link.arrival_us() < earliest_us)
                opener[0] = site, earliest_us = link.arrival_us();
        }
    }
#pragma unroll
    for (int window = 0; window < MOST_WINDOWS; ++window) {
        const int site = opener[window];
        opens_us[window] = site < 0 ? infinity() : Link(network, matrix, site, cell, cells).arrival_us();
    }

    for (int site = 0; site < network.sites; ++site) {
        const Link link(network, matrix, site, cell, cells);
        if (matrix.loss_db[link.at] == infinity()) continue;
        const double over_noise_db = link.toward(network.erp_dbw) - noise_dbw[cell];
        const double helps = exp10((over_noise_db - matrix.loss_db[link.at]) / 10);
        const double harms = exp10((over_noise_db - matrix.interference_loss_db[link.at]) / 10);
#pragma unroll
        for (int window = 0; window < MOST_WINDOWS; ++window) {
            if (window >= network.windows) continue;
            const double share = link.share(opener[window], opens_us[window]);
            wanted[window].add(share * helps), unwanted[window].add((1 - share) * harms);
        }
    }
    double best = -infinity(), best_wanted = 0, best_unwanted = 0, best_opens_us = infinity();
    int best_opener = -1;
#pragma unroll
    for (int window = 0; window < MOST_WINDOWS; ++window) {
        const double merit = merit_of(network, wanted[window], unwanted[window]);
        if (merit <= best) continue;
        best = merit, best_opener = opener[window], best_opens_us = opens_us[window];
        best_wanted = wanted[window].medians, best_unwanted = unwanted[window].medians;
    }
    double strongest_dbw = -infinity();
    int server = -1;
    for (int site = 0; site < network.sites; ++site) {
        const Link link(network, matrix, site, cell, cells);
        const double whole_dbw = link.toward(network.erp_dbw) - matrix.loss_db[link.at];
        if (whole_dbw <= strongest_dbw) continue;
        const double wanted_dbw = whole_dbw + 10 * log10(link.share(best_opener, best_opens_us));
        if (wanted_dbw > strongest_dbw) server = site, strongest_dbw = wanted_dbw;
    }
    coverage.sinr_db[cell] = float(10 * log10(best_wanted / (best_unwanted + 1)));
    coverage.server[cell] = server;
    coverage.deviations[cell] = network.excess == 0 ? 0 : float(best);
    coverage.over_noise_db[cell] = float(10 * log10(best_wanted));
}
