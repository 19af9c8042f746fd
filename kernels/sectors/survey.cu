// Judges every replica, keeps the best plan, and splices new replicas from the better ones.
//
// survey_cells has a thread for each point and replica, and the next and the last kernel one for each sector and
// replica.
#include "../common/philox.cuh"
#include "knobs.cuh"

constexpr i64 NO_PLAN = 0x7fffffffffffffff;
constexpr int PARENTS = 4;
constexpr float LEAST_SERVED = 0x1p-28f;  // of all weight

__device__ inline i64* tallies_of(const Job& job, int part, const Item& item) {
    return job.state.tallies + item.other(0).at(job, part, 1, TALLIES);
}

extern "C" __global__ void __launch_bounds__(128) survey_cells(const Job* jobs) {
    const Job& job = own_job(jobs);
    const Network& network = job.network;
    if (!is_item(job, network.points)) return;
    const Item point(network.points);
    const Heard heard(job, point);
    const int part = part_of(job, point), weight = network.weight[point.index];
    const float worth = heard.value(job, point) * float(weight);
    for (int path = network.first_path[point.index]; path < network.first_path[point.index + 1]; ++path)
        add(job.state.credit + point.other(network.mast[path]).at(job, part, network.masts),
            int(worth * network.say[path]));
    const int truth = network.is_throughput           ? int(heard.rate() * float(weight))
                      : heard.margin(job, point) >= 0 ? weight
                                                      : 0;
    add(tallies_of(job, part, point) + SMOOTH * LANES, i64(network.is_throughput ? truth : int(worth)));
    add(tallies_of(job, part, point) + TRUE * LANES, i64(truth));
    if (network.is_throughput)
        add(job.state.served + point.other(heard.server).at(job, part, job.sectors.count), weight);
}

// Takes off what each sector costs: its change, and under `throughput` the sharing among its people.
extern "C" __global__ void __launch_bounds__(256) charge_sectors(const Job* jobs) {
    const Job& job = own_job(jobs);
    if (!is_item(job, job.sectors.count)) return;
    const Item sector(job.sectors.count);
    const bool changed = is_changed(job, sector);
    int cost = changed ? int(job.sectors.change_cost) : 0;
    add(job.state.credit + sector.other(job.sectors.mast[sector.index]).at(job, 0, job.network.masts), -cost);
    if (job.network.is_throughput) {
        const float served = float(taken(job, job.state.served, sector, job.sectors.count));
        const float crowding = portable_log(fmaxf(served, 1) * LEAST_SERVED);
        cost += int(served * crowding * PER_NEPER);
        // Half of the old value stays, or people would swing between two sectors from sweep to sweep.
        float& held = job.state.crowding[sector.at(job, 0, job.sectors.count)];
        held = (held + portable_log(fmaxf(served, 0x1p28f / float(job.network.points)) * LEAST_SERVED)) * 0.5f;
    }
    i64* const tallies = tallies_of(job, 0, sector);
    add(tallies + SMOOTH * LANES, i64(-cost)), add(tallies + TRUE * LANES, i64(-cost)),
        add(tallies + CHANGES * LANES, i64(changed));
}

// A block a search turns the tallies into energies, and keeps the best plan that changes no more than it may.
extern "C" __global__ void __launch_bounds__(1024) keep_best_sectors(const Job* jobs) {
    const Job& job = own_job(jobs);
    const i64 best_energy = job.state.best_energy[0];
    i64 least = NO_PLAN;
    int own_leader = 0;
    for (int replica = threadIdx.x; replica < job.groups * LANES; replica += blockDim.x) {
        const auto total = [&](int kind) {
            return taken(job, job.state.tallies + kind * LANES, Item(replica / LANES, 0, replica % LANES), 1, TALLIES);
        };
        const i64 smooth = total(SMOOTH), energy = -total(TRUE), changes = total(CHANGES);
        if (replica >= job.replicas) continue;
        job.state.energy[replica] = -smooth;
        if (energy < least && changes <= job.sectors.most_changes) least = energy, own_leader = replica;
    }
    const i64 energy = block_min(least);
    const int leader = block_min(least == energy ? own_leader : job.replicas);
    if (energy == NO_PLAN || (energy > best_energy && job.turn.holds_best)) return;
    if (threadIdx.x == 0) job.state.best_energy[0] = energy;
    for (int at = threadIdx.x; at < job.sectors.count * KNOBS; at += blockDim.x)
        job.state.best_plan[at] = knobs_of(job, Item(leader / LANES, at / KNOBS, leader % LANES))[at % KNOBS * LANES];
}

// Of the best replica and three at random, the one that does best around a mast.
__device__ inline int donor_of(const Job& job, int child, int mast) {
    const Words draws = philox(job.seed, job.turn.number, 0, child, 1);
    int donor = 0;
    i64 most = -NO_PLAN;
#pragma unroll
    for (int at = 0; at < PARENTS; ++at) {
        const int parent = job.turn.ranking[at ? below(draws.word[at], job.replicas) : 0];
        i64 credit = 0;
        for (int part = 0; part < job.parts; ++part)
            credit += job.state.credit[Item(parent / LANES, mast, parent % LANES).at(job, part, job.network.masts)];
        if (credit > most) donor = parent, most = credit;
    }
    return donor;
}

// Far masts hardly affect each other, so the replica that is best in all is seldom best everywhere. A new replica takes
// each mast from the best of its parents there, and some of its sectors get a kick. With no restarts, this only sends.
extern "C" __global__ void __launch_bounds__(256) splice_sectors(const Job* jobs) {
    const Job& job = own_job(jobs);
    if (!is_item(job, job.sectors.count)) return;
    const Item sector(job.sectors.count);
    const int replica = sector.replica();
    const bool is_new = replica < job.replicas && job.turn.place[replica] >= job.replicas - job.turn.restarts;
    const int donor = is_new ? donor_of(job, replica, job.sectors.mast[sector.index]) : replica;
    const float* given = job.turn.elder_knobs +
                         Item(donor / LANES, sector.index, donor % LANES).at(job, 0, job.sectors.count, LAYERS * KNOBS);
    for (int at = 0; at < LAYERS * KNOBS * LANES; at += LANES) knobs_of(job, sector)[at] = given[at];
    const Words draws = philox(job.seed, job.turn.number, sector.index, replica, 2);
    if (is_new && int(draws.word[0] >> 8) < job.turn.kick_chance && is_changed(job, sector))
        kick(job, sector, 1 + below(draws.word[1], 7), draws.word[2]);
    send(job, sector);
}

extern "C" __global__ void __launch_bounds__(256) clear_credit(const Job* jobs) {
    const Job& job = own_job(jobs);
    if (is_item(job, job.network.masts)) taken(job, job.state.credit, Item(job.network.masts), job.network.masts);
}
