// Monte Carlo over the locations inside each point: how many random draws of its fields reach the threshold.
//
// A draw gives each link one log-normal factor, for its wanted and its interfering part, and takes the best window.
// A link reads a batch of factors from a random place in one shuffled pool, so a draw costs a load and four FMAs.
// A point gets more batches for as long as it is unclear on which side of `enough` it lies.
//
// A warp takes a point, and each thread 8 draws of a batch. The threads work out the terms of 32 links side by side,
// and then pass them round in order, so that the float sums come out as the twin's.
#include "../../common/philox.cuh"
#include "../reception.cuh"
#include "gpuplan/problems/power/scoring/draws.py"

constexpr int DRAWS_A_THREAD = BATCH / WARP;

// What a link's median adds to a window's wanted less unwanted power. Past the last window, that one repeats.
__device__ inline float term_of(const Signals& signals, int point, int window, int link) {
    const i64 at = i64(point) * signals.windows + min(window, signals.windows - 1);
    float share = 0;
    if (signals.network[signals.site[link]] == signals.wants[at])
        share = float(wanted_share(signals.echoes, signals.arrival_us[link] - signals.opens_us[at]));
    return share * signals.wanted[link] - (1 - share) * signals.harmful[link];
}

// A bit for each of this thread's draws that one of four windows serves.
__device__ inline u32 served_draws(const Signals& signals, const float* pool, int point, int first_window, u64 key) {
    float balance[DRAWS_A_THREAD][WINDOWS_AT_ONCE];
#pragma unroll
    for (int draw = 0; draw < DRAWS_A_THREAD; ++draw)
#pragma unroll
        for (int window = 0; window < WINDOWS_AT_ONCE; ++window) balance[draw][window] = -signals.noise[point];

    const int stop = signals.first_link[point + 1];
    for (int first = signals.first_link[point]; first < stop; first += WARP) {
        const int link = min(first + lane_index(), stop - 1);
        const int own_start = int(scrambled(key, signals.site[link]) & (POOL - 1));
        float own_term[WINDOWS_AT_ONCE];
#pragma unroll
        for (int window = 0; window < WINDOWS_AT_ONCE; ++window)
            own_term[window] = term_of(signals, point, first_window + window, link);

        for (int owner = 0; owner < min(WARP, stop - first); ++owner) {
            const float* fields = pool + __shfl_sync(ALL_LANES, own_start, owner) + lane_index();
#pragma unroll
            for (int window = 0; window < WINDOWS_AT_ONCE; ++window) {
                const float term = __shfl_sync(ALL_LANES, own_term[window], owner);
#pragma unroll
                for (int draw = 0; draw < DRAWS_A_THREAD; ++draw)
                    balance[draw][window] = fmaf(fields[draw * WARP], term, balance[draw][window]);
            }
        }
    }
    u32 served = 0;
#pragma unroll
    for (int draw = 0; draw < DRAWS_A_THREAD; ++draw)
#pragma unroll
        for (int window = 0; window < WINDOWS_AT_ONCE; ++window) served |= u32(balance[draw][window] >= 0) << draw;
    return served;
}

__device__ inline bool is_settled(const Sampling& sampling, int served, int draws) {
    const double lead = served - sampling.enough * draws;
    const double variance = draws * sampling.enough * (1 - sampling.enough);
    return draws >= sampling.least_draws && lead * lead > SURE_DEVIATIONS * SURE_DEVIATIONS * variance;
}

// `tallies` [points, 2] gets the draws that are served, and all that were made.
extern "C" __global__ void __launch_bounds__(128, 4) draw_fields(Signals signals, Sampling sampling, int* tallies) {
    const i64 point = global_thread() / WARP;
    if (point >= signals.points) return;
    int served = 0, draws = 0;
    for (int batch = 0; batch < MOST_BATCHES; ++batch) {
        const u64 key = sweep_key(sampling.seed, batch, signals.number[point]);
        u32 own = 0;
        for (int window = 0; window < signals.windows; window += WINDOWS_AT_ONCE)
            own |= served_draws(signals, sampling.pool, int(point), window, key);
        served += warp_sum(__popc(own));
        draws += BATCH;
        if (is_settled(sampling, served, draws)) break;
    }
    if (lane_index() == 0) tallies[2 * point] = served, tallies[2 * point + 1] = draws;
}
