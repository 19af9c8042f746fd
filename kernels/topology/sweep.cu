// Tempering chains for UMTS networks: a warp a replica, and jobs along y.
//
// The lanes share out the uplinks that each move of a point shifts, and the scans for sites and points.
// Rules may be broken at a price, which rises while they are and falls while they are not.
#include "wired_moves.cuh"

__device__ __noinline__ void record(const Job& job, const Chain& chain) {
    const i64 broken = chain.violation(), cost = chain.totals[COST];
    keep_if_best(job.chains, chain.plan, chain.length(), cost + i64(fminf(chain.penalty() * float(broken), 0x1p52f)),
                 broken ? INFEASIBLE + broken : cost);
}

extern "C" __global__ void __launch_bounds__(WARP, 12) anneal_topology(const Job* jobs) {
    const Job& job = own_job(jobs);
    if (blockIdx.x >= job.replicas) return;
    const Chain& chain = own_chain<Chain>(job);
    const Packed& network = chain.network;
    const float temperature = own_temperature(job);
    for (int sweep = job.first_sweep; sweep < job.first_sweep + job.sweeps; ++sweep) {
        const u64 key = sweep_key(job.seed, sweep, blockIdx.x);
        for (int site = 0; site < network.nodebs && network.points; ++site)
            chain.visit_nodeb(site, scrambled(key, 4 * site), temperature), record(job, chain);
        for (int point = 0; point < network.points; ++point)
            chain.begin(), chain.try_point(point, scrambled(key, 4 * point + 1), true);
        chain.begin(), chain.repair(scrambled(key, -1));
        for (int site = 0; site < network.nodebs; ++site) chain.begin(), chain.refit(site);
        for (int child = 0; child < chain.first_child(3); ++child)
            chain.visit_child(child, scrambled(key, 4 * child + 2), temperature);
        for (int hub = 0; hub < network.hubs; ++hub)
            chain.visit_hub(hub, scrambled(key, 4 * hub + 3), temperature), record(job, chain);
        alone([&] {
            const int moved = chain.plan[PENALTY] + (chain.violation() ? OCTAVE / 8 : -OCTAVE / 8);
            chain.plan[PENALTY] = min(max(moved, network.penalty - 4 * OCTAVE), network.penalty + 16 * OCTAVE);
        });
    }
}

// Works out each chain's tallies from its plan alone.
extern "C" __global__ void __launch_bounds__(WARP, 12) evaluate_topology(const Job* jobs) {
    const Job& job = own_job(jobs);
    if (blockIdx.x >= job.replicas) return;
    const Chain& chain = own_chain<Chain>(job);
    const Packed& network = chain.network;
    for_each(TOTALS, [&](int at) { chain.totals[at] = 0; });
    for_each((network.nodebs + network.hubs) * TALLIES, [&](int at) { chain.tallies[at] = 0; });
    for_each(network.nodebs * chain.words(), [&](int at) { chain.members[at] = 0; });
    // Each point's share is rounded down, and float32 rounds too.
    for_each(network.nodebs, [&](int site) { chain.headroom[site] = IDLE + UPLINK - (UPLINK >> 20) - network.points; });
    for (int point = 0; point < network.points; ++point)
        chain.resound(point, 0, chain.loudness(point, chain.server[point]));
    alone([&] {
        for (int point = 0; point < network.points; ++point) {
            chain.carry(point, chain.server[point], 1);
            for (int load = 0; load < LOADS; ++load)
                chain.hub_tally(chain.parent[chain.server[point]])[load] += chain.demand(point)[load];
        }
        for (int rnc = 0; rnc < network.rncs; ++rnc) chain.lift(rnc, 1);
        for (int site = 0; site < network.nodebs; ++site) {
            const int planned = chain.kit[site];
            chain.kit[site] = 0;
            chain.equip(site, planned);
        }
        for (int hub = 0; hub < network.hubs; ++hub) chain.fit_hub(hub);
    });
    record(job, chain);
}
