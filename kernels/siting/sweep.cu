// Tempering chains for base-station siting: a block a replica, and jobs along y.
//
// A site's links lie together, and so do a user's choices. The block takes the users of a site's links, or all
// users, a thread each; and each thread runs through its user's choices.
// gpuplan/problems/siting/model.py packs it all.
#include "../common/residence.cuh"
#include "record.cuh"
#include "gpuplan/problems/siting/anneal/sweep.py"
#include "gpuplan/problems/siting/layout.py"

// `balance` always aims just above the best least load so far.
__device__ inline void aim(const Chain& chain, i64 best_energy) {
    const i64 raised = chain.network.ranking == BALANCE && best_energy < INFEASIBLE ? 1 - best_energy : 0;
    alone([&] { chain.totals[FLOOR] = max(chain.network.min_load, raised); });
    const i64 sum =
        total_of(chain.head[OPEN], [&](int at) { return chain.misload(chain.order[at], chain.load[chain.order[at]]); });
    alone([&] { chain.totals[MISLOAD] = sum; });
}

// A price rises while its rule is broken, and falls while it holds: the longer, the faster.
__device__ inline void reprice(const Chain& chain, bool has_plan) {
    const Packed& network = chain.network;
    int* head = chain.head;
    head[STREAK] = chain.totals[MISLOAD] ? min(max(head[STREAK], 0) + 1, 64) : max(min(head[STREAK], 0) - 1, -64);
    const int step = OCTAVE / 16 * (head[STREAK] > 0 ? 1 + head[STREAK] / 8 : head[STREAK] / 4 - 2);
    const int octaves = network.ranking == BALANCE && has_plan ? 1 : LOAD_OCTAVES;
    head[LOAD_PRICE] = min(max(head[LOAD_PRICE] + step, network.load_price - LOAD_OCTAVES * OCTAVE),
                           network.load_price + octaves * OCTAVE);
    const int lost_price = head[LOST_PRICE] + (chain.totals[LOST] > network.spare ? OCTAVE / 8 : -OCTAVE / 8);
    if (network.ranking == COST)
        head[LOST_PRICE] = min(max(lost_price, network.least_lost_price), network.lost_price + LOST_OCTAVES * OCTAVE);
}

constexpr int RESIDENT_WORDS = 2048;

__device__ inline const Chain& resident_chain(const Job& job, Way way) {
    __shared__ i64 room[RESIDENT_WORDS / 2];
    __shared__ Chain chain;
    alone([&] { chain.attach(job); });
    const int sites = job.network.sites;
    Residence residence{way, reinterpret_cast<int*>(room), RESIDENT_WORDS};
    i64* const totals = residence.of(chain.totals, TOTALS);
    i64* const load = residence.of(chain.load, sites);
    int* const place = residence.of(chain.place, sites);
    int* const farthest = residence.of(chain.farthest, sites);
    int* const plan = residence.of(chain.head, HEAD + sites + job.network.users);
    alone([&] {
        chain.totals = totals, chain.load = load, chain.place = place, chain.farthest = farthest;
        chain.point_at(plan);
    });
    return chain;
}

extern "C" __global__ void __launch_bounds__(128, 3) anneal_siting(const Job* jobs) {
    const Job& job = own_job(jobs);
    if (blockIdx.x >= job.replicas) return;
    const Chain& chain = resident_chain(job, MOVE_IN);
    const Packed& network = chain.network;
    const i64& best_energy = job.chains.best_energy[blockIdx.x];
    open_ledger();
    for_each(network.sites, [&](int site) { chain.stamp[site] = 0; });
    alone([&] { chain.totals[STAMP] = 0; });
    for (int sweep = job.first_sweep; sweep < job.first_sweep + job.sweeps; ++sweep) {
        const u64 key = sweep_key(job.seed, sweep, blockIdx.x);
        float temperature = own_temperature(job);
        if (best_energy >= INFEASIBLE && chain.head[LOST_PRICE] == network.lost_price + LOST_OCTAVES * OCTAVE)
            temperature *= 1 << LOST_OCTAVES;  // only coverage counts now, and it needs its own temperature
        aim(chain, best_energy);
        for (int site = 0; site < network.sites; ++site) chain.visit_site(site, scrambled(key, ~site), temperature);
        for (i64 turn = 0; turn < USER_ROUNDS; ++turn) {
            chain.visit_users(key, turn * network.users, temperature);
            record(job, chain);
        }
        alone([&] { reprice(chain, best_energy < INFEASIBLE), chain.totals[ENTRIES] = 0; });
    }
    resident_chain(job, MOVE_OUT);
}

// Works out each chain's tallies from its plan alone.
extern "C" __global__ void __launch_bounds__(256) evaluate_siting(const Job* jobs) {
    const Job& job = own_job(jobs);
    if (blockIdx.x >= job.replicas) return;
    const Chain& chain = own_chain<Chain>(job);
    const Packed& network = chain.network;
    for_each(network.sites, [&](int at) {
        const int site = chain.order[at];
        chain.place[site] = at, chain.load[site] = 0, chain.farthest[site] = -1;
        for (int on = network.first_link[site]; on < network.first_link[site + 1] && at < chain.head[OPEN]; ++on)
            if (chain.is_used(on))
                chain.load[site] += network.demand[network.link_user[on]],
                    chain.farthest[site] = network.spaced ? on : -1;
    });
    for_each(network.users, [&](int user) {
        chain.heard[user] = network.listens && chain.link[user] >= 0 ? chain.heard_on(chain.link[user]) : 0;
    });
    const i64 spent = total_of(chain.head[OPEN], [&](int at) { return network.site_cost[chain.order[at]]; }) +
                      total_of(network.users, [&](int user) {
                          return chain.link[user] < 0 ? 0 : network.link_cost[chain.link[user]];
                      });
    const i64 lost = total_of(network.users, [&](int user) { return chain.link[user] < 0 ? network.weight[user] : 0; });
    const i64 room = total_of(chain.head[OPEN], [&](int at) { return network.capacity[chain.order[at]]; });
    alone([&] { chain.totals[SPENT] = spent, chain.totals[LOST] = lost, chain.totals[ROOM] = room; });
    aim(chain, job.chains.best_energy[blockIdx.x]);
    record(job, chain);
}
