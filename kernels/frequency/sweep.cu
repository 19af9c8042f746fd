// Tempering chains for channels under interference from all sites: a block a replica, and jobs along y.
//
// A visit prices all of a site's channels in one pass. A thread takes an active point, so that the site's shares,
// the loads and the leaks are all read in whole segments; the few points at risk add to prices in shared memory.
// Loads and prices are whole numbers, which add alike in any order. gpuplan/problems/frequency/anneal/layout.py packs
// it.
#include "../common/philox.cuh"
#include "gpuplan/problems/frequency/anneal/layout.py"
#include "gpuplan/problems/frequency/anneal/sweep.py"

// All threads of a block call each of these together, except the small ones at the top.
struct Chain {
    const Interference& network;
    const Points& points;
    int low, high;
    int *channel, *weight, *load, *bins;
    float* leak_at;

    __device__ Chain(const Job& job, int* plan)
        : network(job.network),
          points(job.points),
          low(plan[LOW]),
          high(plan[HIGH]),
          channel(plan + HEAD),
          weight(channel + network.sites),
          load(job.chains.load + cell(blockIdx.x, 0)),
          bins(job.chains.bins + cell(blockIdx.x * network.width, 0)),
          leak_at(job.chains.leak_at + cell(blockIdx.x * network.width, 0)) {}

    __device__ i64 cell(int row, int point) const { return i64(row) * network.capacity + point; }
    __device__ float leak(int difference) const { return network.leak[network.width + difference]; }
    __device__ float share(int site, int point) const { return points.share[cell(site, point)]; }
    __device__ int load_of(float taken, float leaked) const { return int(fminf(taken * leaked, network.most_load)); }

    // How often a point's weight counts. Grades let several small moves win a point that none wins alone.
    __device__ int fine(int total) const {
        if (total <= network.limit) return 0;
        return network.guided ? FINE + min((total - network.limit) >> network.grade_shift, MOST_GRADE) : 1;
    }

    // Adds a site on a channel to all loads and bins, or takes it out. A point is always the same thread's.
    __device__ void enter(int site, int on, int sign) const {
        for (int point = threadIdx.x; point < network.active; point += blockDim.x) {
            const float taken = share(site, point);
            load[point] += sign * load_of(taken, leak_at[cell(on, point)]);
            bins[cell(on, point)] += sign * int(taken * points.bin_scale[point]);
        }
    }

    __device__ void move(int site, int from, int to) const {
        enter(site, from, -1);
        enter(site, to, 1);
        if (threadIdx.x == 0) channel[site] = to;
        __syncthreads();
        for (int own = points.first_own[site] + warp_index(); own < points.first_own[site + 1]; own += warp_count()) {
            const int point = points.own[own];
            for (int other = low + lane_index(); other <= high; other += WARP)
                leak_at[cell(other, point)] = leak(other - to);
            int sum = 0;
            for (int other = lane_index(); other < network.sites; other += WARP)
                sum += load_of(share(other, point), leak(channel[other] - to));
            sum = warp_sum(sum);
            if (lane_index() == 0) load[point] = sum;
        }
    }

    // What this site would add to the cost of other sites' points, from each channel.
    __device__ void price_for_others(int site, int now, int* price) const {
        for (int point = threadIdx.x; point < network.active; point += blockDim.x) {
            const float taken = share(site, point);
            const int rest = load[point] - load_of(taken, leak_at[cell(now, point)]), anyway = fine(rest);
            for (int apart = 0; apart <= high - low; ++apart) {
                const int added = weight[point] * (fine(rest + load_of(taken, leak(apart))) - anyway);
                if (added == 0) break;
                const int theirs = channel[points.server[point]];
                if (theirs + apart <= high) atomicAdd(price + theirs + apart, added);
                if (apart > 0 && theirs - apart >= low) atomicAdd(price + theirs - apart, added);
            }
        }
    }

    // The cost of its own points, a thread for each point and channel. Bins give their loads on other channels, nearly.
    __device__ void price_for_own(int site, int now, int* price) const {
        const int first = points.first_own[site], count = points.first_own[site + 1] - first;
        for (i64 pair = threadIdx.x; pair < i64(count) * (high - low + 1); pair += blockDim.x) {
            const int point = points.own[first + pair % count], at = low + int(pair / count);
            float heard = 0;
            for (int other = low; other <= high; ++other) heard += leak(at - other) * float(bins[cell(other, point)]);
            const int total = at == now ? load[point] : int(fminf(heard / points.bin_scale[point], 1 << 30));
            if (total > network.limit) atomicAdd(price + at, weight[point] * fine(total));
        }
    }

    // Prices all of a site's channels, draws a threshold above its own, and takes any that stays within it.
    __device__ void visit(int site, u64 draw, i64 temperature) const {
        int* price = dynamic_shared;
        const int now = channel[site];
        for (int at = threadIdx.x; at < network.width; at += blockDim.x) price[at] = 0;
        __syncthreads();
        price_for_others(site, now, price);
        price_for_own(site, now, price);
        __syncthreads();
        const i64 threshold = price[now] + (temperature * exponential(draw) >> 24);
        const int chosen =
            low + any_of(high - low + 1, draw, [&](int at) {
                return network.allowed[i64(site) * network.width + low + at] && price[low + at] <= threshold;
            });
        if (chosen != now) move(site, now, chosen);
        __syncthreads();
    }

    // One of a point's interferers, by their shares in its load. Each warp works it out for itself.
    __device__ int culprit(int point, i64 die) const {
        const int tuned = channel[points.server[point]];
        int left = int(die * load[point] >> 16);
        for (int first = 0; first < network.sites; first += WARP) {
            const int site = first + lane_index();
            const int sum =
                warp_running_sum(site < network.sites ? load_of(share(site, point), leak(channel[site] - tuned)) : 0);
            if (const u32 reached = __ballot_sync(ALL_LANES, sum > left)) return first + __ffs(reached) - 1;
            left -= __shfl_sync(ALL_LANES, sum, WARP - 1);
        }
        return 0;
    }

    // The first from `point` on, or the number of active points.
    __device__ int next_uncovered(int point) const {
        for (point += threadIdx.x; point < network.active && load[point] <= network.limit;) point += blockDim.x;
        return block_min(min(point, network.active));
    }
};

// Notes the uncovered weight, raises those points' weights, and keeps the plan if it is the best.
__device__ inline void record(const Job& job, const Chain& chain, int step) {
    const Interference& network = job.network;
    const i64 best = job.chains.best_energy[blockIdx.x];
    i64 uncovered = 0;
    for (int point = threadIdx.x; point < network.active; point += blockDim.x)
        if (chain.load[point] > network.limit) {
            uncovered += job.points.weight[point];
            if (step)
                chain.weight[point] =
                    min(chain.weight[point] + step, MOST_PRICE / (FINE + MOST_GRADE) / network.capacity);
        }
    uncovered = block_sum(uncovered);
    const i64 rank = network.rank_offset + uncovered;
    if (threadIdx.x == 0)
        job.chains.energy[blockIdx.x] = uncovered, job.chains.best_energy[blockIdx.x] = min(rank, best);
    for (int site = threadIdx.x; site < network.sites && rank < best; site += blockDim.x)
        job.chains.best_plan[i64(blockIdx.x) * network.sites + site] = chain.channel[site];
    __syncthreads();
}

// A guided sweep visits one site at random, and then only those to blame for each uncovered point.
__device__ inline void guided_sweep(const Chain& chain, u64 key, i64 temperature) {
    chain.visit(int((key & 0xFFFFFF) * chain.network.sites >> 24), scrambled(key, ~0), temperature);
    for (int point = chain.next_uncovered(0); point < chain.network.active; point = chain.next_uncovered(point + 1))
        for (int turn = 0; turn < 2 && chain.load[point] > chain.network.limit; ++turn) {
            const u64 draw = scrambled(key, 2 * point + turn);
            chain.visit(turn == 0 ? chain.points.server[point] : chain.culprit(point, draw >> 24 & 0xFFFF), draw,
                        temperature);
        }
}

// Advances each chain by the job's sweeps, or until it meets the target.
extern "C" __global__ void __launch_bounds__(256, 2) anneal_frequency(const Job* jobs) {
    const Job& job = own_job(jobs);
    if (blockIdx.x >= job.replicas) return;
    const Interference& network = job.network;
    const Chain chain(job, job.chains.plan + i64(blockIdx.x) * job.plan_length);
    const i64 temperature = own_whole_temperature(job);
    for (int sweep = job.first_sweep; sweep < job.first_sweep + job.sweeps; ++sweep) {
        if (job.chains.energy[blockIdx.x] <= network.spare_weight) return;
        const u64 key = sweep_key(job.seed, sweep, blockIdx.x);
        if (network.guided)
            guided_sweep(chain, key, temperature);
        else
            for (int site = 0; site < network.sites; ++site) chain.visit(site, scrambled(key, ~site), temperature);
        record(job, chain, network.guided);
        if (network.guided && sweep % DECAY_PERIOD == DECAY_PERIOD - 1)
            for (int point = threadIdx.x; point < network.active; point += blockDim.x)
                chain.weight[point] -= (chain.weight[point] + 2) >> 2;
    }
}

// Works out each chain's loads and energy from its plan alone.
extern "C" __global__ void __launch_bounds__(256, 2) evaluate_frequency(const Job* jobs) {
    const Job& job = own_job(jobs);
    if (blockIdx.x >= job.replicas) return;
    const Chain chain(job, job.chains.plan + i64(blockIdx.x) * job.plan_length);
    for (int point = threadIdx.x; point < job.network.active; point += blockDim.x) {
        const int tuned = chain.channel[job.points.server[point]];
        chain.load[point] = 0;
        for (int at = chain.low; at <= chain.high; ++at)
            chain.leak_at[chain.cell(at, point)] = chain.leak(at - tuned), chain.bins[chain.cell(at, point)] = 0;
    }
    for (int site = 0; site < job.network.sites; ++site) chain.enter(site, chain.channel[site], 1);
    record(job, chain, 0);
}
