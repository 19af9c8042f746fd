// All that follows from the plans of `power`: margins, energies, and splices of two plans into one.
//
// A thread takes a link, or a point. Sites that share a point add to its margins at once, by integer atomics.
#include "layout.cuh"

// The block takes its share of a site's links. Without `former` levels, the site was silent.
__device__ inline void shift(const Job& job, int replica, int site, const u8* former) {
    const TiledLinks& network = job.network;
    const Margins margins(job, replica);
    const u8* ring = ring_of(job, replica, site);
    const float share = float(job.harm_share);
    const i64 first = first_link(network, site) + blockIdx.x % job.blocks_a_site * blockDim.x + threadIdx.x;
    for (i64 at = first; at < first_link(network, site + 1); at += job.blocks_a_site * blockDim.x) {
        const Link link(network, site, at);
        const float before = former ? network.power[former[link.direction]] : 0,
                    after = network.power[ring[link.direction]];
        const int less_harm = units(link.harmful_gain, before * share) - units(link.harmful_gain, after * share);
        const int more = units(link.wanted_gain, after) - units(link.wanted_gain, before) - less_harm;
        if (less_harm) atomicAdd(&margins.common(link.point), less_harm);
        for (int windows = more ? link.wanted_in : 0; windows; windows &= windows - 1)
            atomicAdd(&margins.own(__ffs(windows) - 1, link.point), more);
    }
}

// Moves the margins by what the sites of a wave have just changed.
extern "C" __global__ void __launch_bounds__(256) shift_wave(const Job* __restrict__ jobs, int step) {
    const Job& job = jobs[blockIdx.y];
    const Mover mover(job, step, blockIdx.x / job.blocks_a_site);
    if (mover.site >= 0) shift(job, mover.replica, mover.site, mover.former);
}

// Sets the margins to those that the fixed sites and the noise leave.
extern "C" __global__ void __launch_bounds__(256) clear_margins(const Job* __restrict__ jobs) {
    const Job& job = jobs[blockIdx.y];
    const i64 points = i64(job.network.tiles) * LANES;
    if (global_thread() >= job.replicas * points) return;
    const Margins margins(job, int(global_thread() / points));
    const int point = int(global_thread() % points);
    margins.common(point) = 0;
    for (int window = 0; window < job.network.windows; ++window) {
        // Lean towards covered by more than float32 rounds, so that an exact tie counts as it does in the scorer;
        // but never round the noise away, or silence would cover a point.
        const double harm = floor(job.network.base_harm[window * points + point] * (job.harm_share * (1 - 1e-6)));
        margins.own(window, point) = job.network.base_wanted[window * points + point] - max(int(harm), 1);
    }
}

// Adds every free site to cleared margins.
extern "C" __global__ void __launch_bounds__(256) add_sites(const Job* __restrict__ jobs) {
    const Job& job = jobs[blockIdx.y];
    const int number = blockIdx.x / job.blocks_a_site, sites = job.network.sites;
    if (number < job.replicas * sites) shift(job, number / sites, number % sites, nullptr);
}

__device__ inline int covered_weight(const TiledLinks& network, const Margins& margins, int point) {
    int lead = margins.own(0, point);
    for (int window = 1; window < network.windows; ++window) lead = max(lead, margins.own(window, point));
    return lead + margins.common(point) >= 0 ? network.weight[point] : 0;
}

// A block notes a chain's energy, and keeps its plan if that is its best under the true rules.
extern "C" __global__ void __launch_bounds__(1024) count_covered(const Job* __restrict__ jobs) {
    const Job& job = jobs[blockIdx.y];
    if (blockIdx.x >= job.replicas) return;
    const Margins margins(job, blockIdx.x);
    const i64 best_energy = job.chains.best_energy[blockIdx.x], length = job.network.sites * DIRECTIONS;
    i64 covered = 0;
    for (int point = threadIdx.x; point < margins.points; point += blockDim.x)
        covered += covered_weight(job.network, margins, point);
    const i64 energy = -block_sum(covered);
    if (threadIdx.x == 0) job.chains.energy[blockIdx.x] = energy;
    if (job.harm_share != 1 || energy >= best_energy) return;
    if (threadIdx.x == 0) job.chains.best_energy[blockIdx.x] = energy;
    for (i64 at = blockIdx.x * length + threadIdx.x; at < (blockIdx.x + 1) * length; at += blockDim.x)
        job.chains.best_plan[at] = job.chains.plan[at];
}

// Far parts of a network hardly affect each other, so the replica that is best in all is seldom best everywhere.
// A new plan takes each site from the one of two parents that covers more where the site has a say; the first
// wins a tie. A block takes one site of one new plan. The seams are left for the next sweeps to repair.
extern "C" __global__ void __launch_bounds__(256) splice_plans(const Job* __restrict__ jobs) {
    const Job& job = jobs[blockIdx.y];
    const TiledLinks& network = job.network;
    if (blockIdx.x >= job.restarts * network.sites) return;
    const int child = blockIdx.x / network.sites, site = blockIdx.x % network.sites;
    const int first = job.ranking[child], second = job.ranking[child + 1];
    const Margins ours(job, first), theirs(job, second);
    i64 vote = 0;
    for (i64 at = first_link(network, site) + threadIdx.x; at < first_link(network, site + 1); at += blockDim.x) {
        const int point = network.tile[at / LANES] * LANES + int(at % LANES);
        vote += i64(network.say[at / LANES]) *
                (covered_weight(network, theirs, point) - covered_weight(network, ours, point));
    }
    const u8* given = ring_of(job, block_sum(vote) > 0 ? second : first, site);
    u8* ring = ring_of(job, job.ranking[job.replicas - job.restarts + child], site);
    for (int direction = threadIdx.x; direction < DIRECTIONS; direction += blockDim.x)
        ring[direction] = given[direction];
}
