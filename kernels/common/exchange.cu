// What parallel tempering does between two rounds, with a block a search and searches along y.
//
// Replicas keep their plans and swap their rungs, so an exchange moves no plan. The host sends the temperature
// of the lowest rung, and reads back three numbers, however many replicas there are.
#include "float_math.cuh"
#include "philox.cuh"
#include "gpuplan/search/exchange.py"

__device__ inline double portable_exp(double x) { return portable_exp2(float(x * 1.4426950408889634)); }

// By the Metropolis rule, to a rung and the next. Returns its chance.
__device__ inline int offer_swap(const Exchange& job, int rung) {
    const Rungs& rungs = job.rungs;
    const int colder = rungs.occupant[rung], hotter = rungs.occupant[rung + 1];
    const double step =
        (1 / double(rungs.temperature_ratio[colder]) - 1 / double(rungs.temperature_ratio[hotter])) / job.lowest;
    const int chance = int(portable_exp(fmin(0.0, step * double(job.energy[colder] - job.energy[hotter]))) * CERTAIN);
    if (int(philox(job.seed, job.turn, 0, STREAM, rung / 4).word[rung % 4] >> 8) < chance)
        rungs.occupant[rung] = hotter, rungs.occupant[rung + 1] = colder;
    return chance;
}

__device__ inline void warm(const Rungs& rungs, double spacing) {
    for (int rung = threadIdx.x; rung < rungs.replicas; rung += blockDim.x)
        rungs.temperature_ratio[rungs.occupant[rung]] = float(portable_exp(spacing * rung));
}

// Offers the even or the odd pairs of neighbours a swap. The spacing follows their mean chance: a large instance
// gets close rungs, and a small one wide.
extern "C" __global__ void __launch_bounds__(256) exchange_replicas(const Exchange* jobs) {
    const Exchange& job = jobs[blockIdx.y];
    const Rungs& rungs = job.rungs;
    const int count = rungs.replicas, first = count > 2 ? job.turn % 2 : 0, pairs = (count - first) / 2;
    double spacing = rungs.spacing[0];
    i64 chances = 0;
    for (int pair = threadIdx.x; pair < pairs; pair += blockDim.x) chances += offer_swap(job, first + 2 * pair);
    chances = block_sum(chances);
    if (pairs) {
        const double widest = rungs.widest / (count - 1), rate = double(chances) / (double(pairs) * CERTAIN);
        spacing = fmin(fmax(spacing * portable_exp(EAGERNESS * (rate - TARGET_RATE)), widest / 100), widest);
    }
    warm(rungs, spacing);
    for (int at = threadIdx.x; at < count; at += blockDim.x)
        rungs.recent_energy[at] = (job.forgets ? 0 : rungs.recent_energy[at]) + double(job.energy[at]);
    if (warp_index()) return;
    i64 best = job.best_energy[0];
    for (int at = lane_index(); at < job.best_count; at += WARP) best = min(best, job.best_energy[at]);
    best = warp_min(best);
    if (lane_index()) return;
    rungs.spacing[0] = spacing;
    i64* const report = job.reports + job.search * REPORT;
    report[BEST_ENERGY] = best, report[CHANCES] = chances, report[PAIRS] = pairs;
}

// Works out each replica's temperature_ratio from its rung alone.
extern "C" __global__ void __launch_bounds__(256) warm_rungs(const Rungs* jobs) {
    warm(jobs[blockIdx.y], jobs[blockIdx.y].spacing[0]);
}

// A replica's place is the number of those with less recent energy. The lower number wins a tie.
extern "C" __global__ void __launch_bounds__(256) rank_replicas(const Rungs* jobs) {
    const Rungs& rungs = jobs[blockIdx.y];
    double* const recent = rungs.recent_energy;
    for (int replica = threadIdx.x; replica < rungs.replicas; replica += blockDim.x) {
        int place = 0;
        for (int other = 0; other < rungs.replicas; ++other)
            place += recent[other] < recent[replica] || (recent[other] == recent[replica] && other < replica);
        rungs.place[replica] = place, rungs.ranking[place] = replica;
    }
    __syncthreads();
    for (int replica = threadIdx.x; replica < rungs.replicas; replica += blockDim.x) recent[replica] = 0;
}

// The last replicas of the ranking take the plans of the first, a block each.
extern "C" __global__ void __launch_bounds__(256) copy_plans(const Restart* jobs) {
    const Restart& job = jobs[blockIdx.y];
    if (blockIdx.x >= job.restarts) return;
    const int* source = job.plan + i64(job.ranking[blockIdx.x]) * job.length;
    int* target = job.plan + i64(job.ranking[job.replicas - job.restarts + blockIdx.x]) * job.length;
    for (int at = threadIdx.x; at < job.length; at += blockDim.x) target[at] = source[at];
}

// Each replica gets a copy of its mate's plan, which the mate is then free to change.
extern "C" __global__ void __launch_bounds__(256) offer_plans(const Offer* jobs) {
    const Offer& job = jobs[blockIdx.y];
    if (blockIdx.x >= job.replicas) return;
    const int* source = job.plan + i64((blockIdx.x + job.stride) % job.replicas) * job.length;
    for (int at = threadIdx.x; at < job.length; at += blockDim.x)
        job.offer[i64(blockIdx.x) * job.length + at] = source[at];
}
