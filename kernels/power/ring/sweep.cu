// Annealing chains for antenna diagrams under the hard rule.
//
// A sweep is a row of waves, each of sites that have a say in different places. All sites of a wave, in all replicas
// and instances, are redrawn at once on the same margins, with a block each:
//   1. Threads take the site's links. With all other sites still, a point is uncovered on one interval of
//      this site's levels; its two ends go into a difference table in shared memory, by integer atomics.
//   2. Running sums turn that into the weight that each direction loses at each level.
//   3. A new diagram is drawn from the table (ring.cuh).
// The next launch moves the margins (margins.cu). All arithmetic is int32 or float32, which consumer cards run at
// full rate.
#include "../../common/float_math.cuh"
#include "heat_bath.cuh"
#include "gpuplan/problems/power/anneal/ring/sweep.py"

// The lowest level at which a link delivers `need` units; one past the top if none does.
__device__ inline int first_level(const TiledLinks& network, float gain, int need) {
    if (need <= 0) return 0;
    const float nepers = portable_log((float(need) - 0.5f) / fmaxf(gain, 0x1p-10f));
    return min(max(network.levels - int(floorf(nepers * -network.levels_per_neper)), 1), network.levels + 1);
}

__device__ inline void enter_intervals(const Job& job, const Mover& mover, const float* ring_power,
                                       const Workspace& work) {
    const TiledLinks& network = job.network;
    const Margins margins(job, mover.replica);
    const float share = float(job.harm_share);
    const i64 end = first_link(network, mover.site + 1);
    for (i64 at = first_link(network, mover.site) + threadIdx.x; at < end; at += blockDim.x) {
        const Link link(network, mover.site, at);
        int helped = NO_WINDOW, harmed = NO_WINDOW;
        for (int window = 0; window < network.windows; ++window) {
            const int margin = margins.common(link.point) + margins.own(window, link.point);
            if (link.wanted_in >> window & 1)
                helped = max(helped, margin);
            else
                harmed = max(harmed, margin);
        }
        const int to_open = units(link.wanted_gain, ring_power[link.direction]) - helped;
        const int to_close = harmed + units(link.harmful_gain, ring_power[link.direction] * share) + 1;
        const bool can_fail = to_open > 0 && to_close <= units(link.harmful_gain, share);
        const bool can_work = to_close > 0 || to_open <= units(link.wanted_gain, 1.0f);
        if (!can_fail || !can_work) continue;  // all but a few links in a hundred
        const int opens = first_level(network, link.wanted_gain, to_open);
        const int closes = first_level(network, link.harmful_gain * share, to_close);
        if (closes >= opens) continue;
        const int weight = __ldg(network.weight + link.point);
        atomicAdd(work.table + link.direction * work.table_width + closes, -weight);
        atomicAdd(work.table + link.direction * work.table_width + opens, weight);
    }
}

// A thread a direction. The table's odd width puts their cells in different banks.
__device__ inline void sum_levels(const TiledLinks& network, const Workspace& work) {
    for (int direction = threadIdx.x; direction < DIRECTIONS; direction += blockDim.x) {
        int* row = work.table + direction * work.table_width;
        for (int level = 0, sum = 0; level <= network.levels; ++level) row[level] = sum += row[level];
    }
}

__device__ __forceinline__ void redraw_site(const Job& job, const Mover& mover, int sweep, int* memory) {
    __shared__ u32 draws[DRAWS];
    __shared__ u8 old_ring[DIRECTIONS], new_ring[DIRECTIONS], ceiling[DIRECTIONS];
    __shared__ float old_power[DIRECTIONS];
    const TiledLinks& network = job.network;
    const Workspace work(network, memory);
    u8* ring = ring_of(job, mover.replica, mover.site);

    fill_words(draws, DRAWS, job.seed, sweep, mover.site, mover.replica);
    for (int direction = threadIdx.x; direction < DIRECTIONS; direction += blockDim.x) {
        old_ring[direction] = mover.former[direction] = ring[direction];
        old_power[direction] = network.power[ring[direction]];
        ceiling[direction] = network.ceiling[mover.site * DIRECTIONS + direction];
    }
    for (int at = threadIdx.x; at < DIRECTIONS * work.table_width; at += blockDim.x) work.table[at] = 0;
    __syncthreads();
    enter_intervals(job, mover, old_power, work);
    __syncthreads();
    sum_levels(network, work);
    __syncthreads();
    const float coldness = fminf(1 / (job.temperature * job.temperature_ratio[mover.replica]), COLDEST);
    const Visit visit = {network, work, ceiling, draws, coldness, 1 + ((sweep + mover.site) % RIVAL_PERIOD == 0)};
    if (!redraw_ring(visit, old_ring, new_ring)) return;
    for (int direction = lane_index(); direction < DIRECTIONS; direction += WARP) ring[direction] = new_ring[direction];
}

extern "C" __global__ void __launch_bounds__(384, 2) redraw_wave(const Job* __restrict__ jobs, int step) {
    const Job& job = jobs[blockIdx.y];
    const Mover mover(job, step, blockIdx.x);
    if (mover.site < 0) return;
    const int sweep = job.first_sweep + step / job.network.waves;
    // Two copies, so that the usual one addresses shared memory directly.
    if (job.shared_bytes > 0)
        redraw_site(job, mover, sweep, dynamic_shared);
    else
        redraw_site(job, mover, sweep, job.workspace + i64(blockIdx.x) * Workspace::words(job.network));
}
