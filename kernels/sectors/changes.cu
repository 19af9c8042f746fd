// The search over the set of sectors that change: each new replica grows its set, and all then prune theirs.
//
// weigh_sectors has a thread for each point and replica. choose_sectors has a block a replica, and finds the lightest
// changes by bisection, so that its work grows in step with the sectors.
#include "../common/philox.cuh"
#include "knobs.cuh"

constexpr float FELT = 0.02f;  // of a point's noise and interference
constexpr int INDEX_BITS = 20, MERIT_BITS = 54;

// Adds to each changed sector what the point would lose if that sector were as today.
extern "C" __global__ void __launch_bounds__(128) weigh_sectors(const Job* jobs) {
    const Job& job = own_job(jobs);
    const Network& network = job.network;
    if (!is_item(job, network.points)) return;
    const Item point(network.points);
    const Heard heard(job, point);
    const float now = heard.value(job, point), felt = fminf(heard.unwanted, heard.signal) * FELT;
    for (int path = network.first_path[point.index]; path < network.first_path[point.index + 1]; ++path) {
        const int mast = network.mast[path];
        for (int index = network.first_sector[mast]; index < network.first_sector[mast + 1]; ++index) {
            const Item sector = point.other(index);
            if (sector.replica() >= job.replicas || !is_changed(job, sector)) continue;
            if (!(fabsf(Beam(job, path, sector, true).power - Beam(job, path, sector).power) > felt)) continue;
            const float lost = now - Heard(job, point, index).value(job, point);
            add(job.state.worth + sector.at(job, part_of(job, point), job.sectors.count),
                int(lost * float(network.weight[point.index])));
        }
    }
}

__device__ inline Item own_sector(int index) { return {int(blockIdx.x) / LANES, index, int(blockIdx.x) % LANES}; }

// Over the block's replica.
template <class Term>
__device__ inline i64 sum_over_sectors(const Job& job, Term term) {
    i64 sum = 0;
    for (int index = threadIdx.x; index < job.sectors.count; index += blockDim.x) sum += term(index);
    return block_sum(sum);
}

// A share of those that are too many, or that cost more than they are worth. A merit ends in its sector's index, so
// that no two tie, and is positive.
__device__ inline void prune(const Job& job, i64* merit, int changes) {
    const i64 unchanged = 1ll << MERIT_BITS, free = 1ll << (MERIT_BITS - 1);
    for (int index = threadIdx.x; index < job.sectors.count; index += blockDim.x) {
        const i64 worth =
            i64(taken(job, job.state.worth, own_sector(index), job.sectors.count)) - i64(job.sectors.least_worth);
        merit[index] = is_changed(job, own_sector(index)) ? free + (worth - 1) * (1 << INDEX_BITS) + index : unchanged;
    }
    const auto count_below = [&](i64 limit) {
        return sum_over_sectors(job, [=](int index) { return merit[index] < limit; });
    };
    const i64 excess = max(i64(changes - job.sectors.most_changes), count_below(free));
    const i64 going = (excess + job.turn.prunings - 1) / job.turn.prunings;
    i64 limit = 0;
    for (i64 bit = free; bit && going; bit /= 2)
        if (count_below(limit + bit) <= going) limit += bit;
    for (int index = threadIdx.x; index < job.sectors.count; index += blockDim.x)
        if (merit[index] < limit) knobs_of(job, own_sector(index))[POWER * LANES] = infinity();
}

// Enough to fill the set, and some more, each with a chance in proportion to its slopes. Now and then a change goes
// unweighed, since it may have kept out a better one that does the same work.
__device__ inline void grow(const Job& job, i64* merit, int changes) {
    const Sectors& sectors = job.sectors;
    const i64 total = sum_over_sectors(job, [&](int index) {
        const float* square = knobs_of(job, own_sector(index)) + SQUARE * KNOBS * LANES;
        const bool may_enter = sectors.movable[index] && !is_changed(job, own_sector(index));
        return merit[index] = may_enter ? i64(sqrtf(square[0] + square[LANES] + square[2 * LANES])) + 1 : 0;
    });
    const int room = sectors.most_changes < sectors.count ? max(sectors.most_changes - changes, 0) : 0;
    const int newcomers =
        room + 2 + below(philox(job.seed, job.turn.number, 0, blockIdx.x, 3).word[0], 2 + (changes + room) / 2);
    for (int index = threadIdx.x; index < sectors.count; index += blockDim.x) {
        const Item sector = own_sector(index);
        const Words draws = philox(job.seed, job.turn.number, index, blockIdx.x, 4);
        if (double(draws.word[0]) * 0x1p-32 * double(total) < double(merit[index]) * newcomers) {
            for (int knob = 0; knob < KNOBS; ++knob)
                knobs_of(job, sector)[knob * LANES] = sectors.entry[index * KNOBS + knob];
            kick(job, sector, draws.word[1] & draws.word[1] >> KNOBS, draws.word[2]);
        } else if (!below(draws.word[3], 1 + changes)) {
            knobs_of(job, sector)[POWER * LANES] = infinity();
        }
    }
}

extern "C" __global__ void __launch_bounds__(256) choose_sectors(const Job* jobs) {
    const Job& job = own_job(jobs);
    if (blockIdx.x >= job.replicas) return;
    i64* const merit = job.state.merit + i64(blockIdx.x) * job.sectors.count;
    const int changes = int(sum_over_sectors(job, [&](int index) { return is_changed(job, own_sector(index)); }));
    if (job.turn.prunings)
        prune(job, merit, changes);
    else if (job.turn.place[blockIdx.x] >= job.replicas - job.turn.restarts)
        grow(job, merit, changes);
}
