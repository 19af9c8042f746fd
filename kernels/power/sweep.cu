// Annealing chains for antenna diagrams, and the SIR and coverage evaluation that starts them.
//
// A block is a chain: grid x runs over replicas, grid y over instances. The block visits the sites in turn:
//   1. Threads take the site's links. With all other sites still, a point is uncovered on one interval of
//      this site's levels; its two ends go into a difference table in shared memory, by integer atomics.
//   2. Running sums turn that into the weight that each direction loses at each level.
//   3. A new diagram is drawn from the table (ring.cuh).
//   4. Threads take the links again and move the margins. A site has one link to a point, so none collide.
// A launch makes many sweeps. All arithmetic is int32 or float32, which consumer cards run at full rate.
#include "ring.cuh"

constexpr int NO_WINDOW = -(1 << 30);

// One lane of a strip. Strips that only interfere come first, and are spared two loads.
struct Link {
    float wanted_gain, harmful_gain;
    int wanted_in, point;
    int* margin;  // of window 0; the others follow at steps of LANES

    __device__ Link(const Network& network, int* margins, int site, i64 at) {
        const bool may_be_wanted = at / LANES >= __ldg(network.first_wanted + site);
        wanted_gain = may_be_wanted ? __ldg(network.wanted_gain + at) : 0.0f;
        wanted_in = may_be_wanted ? __ldg(network.wanted_in + at) : 0;
        harmful_gain = __ldg(network.harmful_gain + at) * network.harm_share;
        const int tile = __ldg(network.tile + at / LANES), lane = int(at % LANES);
        point = tile * LANES + lane;
        margin = margins + i64(tile) * network.windows * LANES + lane;
    }
};

__device__ inline i64 first_link(const Network& network, int site) { return i64(network.first_strip[site]) * LANES; }

__device__ inline int units(float gain, float power) { return int(gain * power + 0.5f); }

// The lowest level at which a link delivers `need` units; one past the top if none does.
__device__ inline int first_level(const Network& network, float gain, int need) {
    if (need <= 0) return 0;
    // The guess is that level or the one below, whatever the logarithm's last bits.
    const float guess = __log2f((float(need) - 0.5f) / gain) * network.levels_per_octave + network.levels + 0.5f;
    const int level = int(fminf(fmaxf(guess, 0.0f), float(network.levels)));
    return level + (units(gain, __ldg(network.power + level)) < need);
}

__device__ inline void enter_intervals(const Network& network, int* margins, int site, const float* ring_power,
                                       const Workspace& work) {
    const i64 end = first_link(network, site + 1);
    for (i64 at = first_link(network, site) + threadIdx.x; at < end; at += blockDim.x) {
        const Link link(network, margins, site, at);
        const int direction = __ldg(network.direction + at);
        int helped = NO_WINDOW, harmed = NO_WINDOW;
        for (int window = 0; window < network.windows; ++window) {
            const int margin = link.margin[window * LANES];
            if (link.wanted_in >> window & 1) helped = max(helped, margin);
            else harmed = max(harmed, margin);
        }
        const int to_open = units(link.wanted_gain, ring_power[direction]) - helped;
        const int to_close = harmed + units(link.harmful_gain, ring_power[direction]) + 1;
        const bool can_fail = to_open > 0 && to_close <= units(link.harmful_gain, 1.0f);
        const bool can_work = to_close > 0 || to_open <= units(link.wanted_gain, 1.0f);
        if (!can_fail || !can_work) continue;  // all but a few links in a hundred
        const int opens = first_level(network, link.wanted_gain, to_open);
        const int closes = first_level(network, link.harmful_gain, to_close);
        if (closes >= opens) continue;
        const int weight = __ldg(network.weight + link.point);
        atomicAdd(work.table + direction * work.table_width + closes, -weight);
        atomicAdd(work.table + direction * work.table_width + opens, weight);
    }
}

// A thread a direction. The table's odd width puts their cells in different banks.
__device__ inline void sum_levels(const Network& network, const Workspace& work) {
    for (int direction = threadIdx.x; direction < DIRECTIONS; direction += blockDim.x) {
        int* row = work.table + direction * work.table_width;
        for (int level = 0, sum = 0; level <= network.levels; ++level) row[level] = sum += row[level];
    }
}

__device__ inline void shift_margins(const Network& network, int* margins, int site, const float* old_power,
                                     const float* new_power) {
    const i64 end = first_link(network, site + 1);
    for (i64 at = first_link(network, site) + threadIdx.x; at < end; at += blockDim.x) {
        const int direction = __ldg(network.direction + at);
        const float before = old_power[direction], after = new_power[direction];
        if (before == after) continue;
        const Link link(network, margins, site, at);
        const int more_wanted = units(link.wanted_gain, after) - units(link.wanted_gain, before);
        const int less_harm = units(link.harmful_gain, before) - units(link.harmful_gain, after);
        for (int window = 0; window < network.windows; ++window)
            link.margin[window * LANES] += link.wanted_in >> window & 1 ? more_wanted : less_harm;
    }
}

__device__ inline i64 margin_count(const Network& network) { return i64(network.tiles) * network.windows * LANES; }
__device__ inline int* own_margins(const Job& job) { return job.chains.margin + blockIdx.x * margin_count(job.network); }
__device__ inline i64 own_plan_start(const Job& job) { return i64(blockIdx.x) * job.network.sites * DIRECTIONS; }

// Notes the chain's energy, and keeps its plan if that is its best under the true rules.
__device__ inline void record(const Job& job) {
    const Network& network = job.network;
    const i64 best_energy = job.chains.best_energy[blockIdx.x];
    i64 covered = 0;
    for (int point = threadIdx.x; point < network.tiles * LANES; point += blockDim.x) {
        const int* margin = own_margins(job) + i64(point / LANES) * network.windows * LANES + point % LANES;
        int best = NO_WINDOW;
        for (int window = 0; window < network.windows; ++window) best = max(best, margin[window * LANES]);
        if (best >= 0) covered += network.weight[point];
    }
    const i64 energy = -block_sum(covered);
    if (threadIdx.x == 0) job.chains.energy[blockIdx.x] = energy;
    if (network.harm_share == 1.0f && energy < best_energy) {
        if (threadIdx.x == 0) job.chains.best_energy[blockIdx.x] = energy;
        for (int at = threadIdx.x; at < network.sites * DIRECTIONS; at += blockDim.x)
            job.chains.best_plan[own_plan_start(job) + at] = job.chains.plan[own_plan_start(job) + at];
    }
    __syncthreads();
}

__device__ __forceinline__ void visit_site(const Job& job, const Workspace& work, int sweep, int site) {
    __shared__ u32 draws[DRAWS];
    __shared__ u8 old_ring[DIRECTIONS], new_ring[DIRECTIONS];
    __shared__ float old_power[DIRECTIONS], new_power[DIRECTIONS];
    const Network& network = job.network;
    u8* ring = job.chains.plan + own_plan_start(job) + site * DIRECTIONS;

    fill_words(draws, DRAWS, job.seed, sweep, site, blockIdx.x);
    for (int direction = threadIdx.x; direction < DIRECTIONS; direction += blockDim.x) {
        old_ring[direction] = ring[direction];
        old_power[direction] = network.power[ring[direction]];
    }
    for (int at = threadIdx.x; at < DIRECTIONS * work.table_width; at += blockDim.x) work.table[at] = 0;
    __syncthreads();
    enter_intervals(network, own_margins(job), site, old_power, work);
    __syncthreads();
    sum_levels(network, work);
    __syncthreads();
    const Visit visit = {network, work, network.ceiling + site * DIRECTIONS, draws, job.coldness[blockIdx.x]};
    if (!redraw_ring(visit, old_ring, new_ring)) return;
    for (int direction = threadIdx.x; direction < DIRECTIONS; direction += blockDim.x) {
        ring[direction] = new_ring[direction];
        new_power[direction] = network.power[new_ring[direction]];
    }
    __syncthreads();
    shift_margins(network, own_margins(job), site, old_power, new_power);
    __syncthreads();
}

__device__ __forceinline__ void run_sweeps(const Job& job, int* memory) {
    const Workspace work(job.network, memory);
    for (int sweep = job.first_sweep; sweep < job.first_sweep + job.sweeps; ++sweep) {
        for (int site = 0; site < job.network.sites; ++site) visit_site(job, work, sweep, site);
        record(job);
    }
}

// Advances each chain by the job's sweeps.
extern "C" __global__ void __launch_bounds__(256, 2) anneal_power(const Job* jobs) {
    const Job& job = own_job(jobs);
    if (blockIdx.x >= job.replicas) return;
    // Two copies of the loop, so that the usual one addresses shared memory directly.
    if (job.shared_bytes > 0) run_sweeps(job, dynamic_shared);
    else run_sweeps(job, job.workspace + i64(blockIdx.x) * Workspace::words(job.network));
}

// Works out each chain's margins and energy from its levels alone.
extern "C" __global__ void __launch_bounds__(256) evaluate_power(const Job* jobs) {
    __shared__ float silence[DIRECTIONS], ring_power[DIRECTIONS];
    const Job& job = own_job(jobs);
    if (blockIdx.x >= job.replicas) return;
    const Network& network = job.network;
    for (i64 at = threadIdx.x; at < margin_count(network); at += blockDim.x)
        own_margins(job)[at] = network.base_margin[at];
    for (int site = 0; site < network.sites; ++site) {
        const u8* ring = job.chains.plan + own_plan_start(job) + site * DIRECTIONS;
        __syncthreads();
        for (int direction = threadIdx.x; direction < DIRECTIONS; direction += blockDim.x) {
            silence[direction] = 0.0f;
            ring_power[direction] = network.power[ring[direction]];
        }
        __syncthreads();
        shift_margins(network, own_margins(job), site, silence, ring_power);
    }
    __syncthreads();
    record(job);
}
