// Takes the better parts of another plan's remainders: a block a replica, and jobs along y.
//
// The cells in which two plans differ fall into regions that have no neighbours in each other. Each region is taken
// or left as a whole, by the order of the objectives. Remainders have no meaning but their names, so this is done under
// each renaming of the offer. A plan that is offered to itself thus exchanges two remainders along a Kempe chain.
//
// A region is found ring by ring, with a thread a cell. The order of its queue varies, and nothing depends on that.
#include "chain.cuh"

struct Trade {
    const Packed& network;
    int *value, *wanted, *queue, *is_seen;

    __device__ int remainder(int cell) const { return network.remainder_of[value[cell]]; }

    // In so many moduli.
    __device__ int agreeing(int one, int other) const {
        int count = 0;
        for (int modulus = 0; modulus < network.moduli; ++modulus)
            count += network.column[one * network.moduli + modulus] == network.column[other * network.moduli + modulus];
        return count;
    }

    // Returns the number of its cells.
    __device__ int find_region(int seed) const {
        __shared__ int length;
        alone([&] { queue[0] = seed, is_seen[seed] = 1, length = 1; });
        int done = 0;
        for (int known = 1; done < known; done = known, known = length)
            for_each(known - done, [&](int place) {
                const int cell = queue[done + place];
                for (int link = network.first_near[cell]; link < network.first_near[cell + 1]; ++link) {
                    const int other = network.near[link];
                    if (remainder(other) != wanted[other] && !atomicAdd(is_seen + other, 1))
                        queue[atomicAdd(&length, 1)] = other;
                }
            });
        return done;
    }

    // A link within the region is met from both its ends.
    __device__ i64 twice_weight(int cell) const {
        i64 total = 0;
        for (int link = network.first_near[cell]; link < network.first_near[cell + 1]; ++link) {
            const int other = network.near[link], theirs = remainder(other);
            const int rise = agreeing(wanted[cell], wanted[other]) - agreeing(remainder(cell), theirs);
            total += network.near_weight[link] * rise * (theirs == wanted[other] ? 2 : 1);
        }
        return total;
    }

    __device__ void weigh_region(int seed) const {
        const int length = find_region(seed);
        const i64 fixed = total_of(length, [&](int place) { return network.is_fixed[queue[place]]; });
        const i64 weight = total_of(length, [&](int place) { return twice_weight(queue[place]); });
        const i64 cost = total_of(length, [&](int place) {
            const int cell = queue[place], *costs = network.least_cost + cell * network.remainders;
            return costs[wanted[cell]] - costs[remainder(cell)];
        });
        if (fixed || weight > 0 || (weight == 0 && cost >= 0)) return;
        for_each(length, [&](int place) {
            const int cell = queue[place];
            value[cell] = network.best_value[cell * network.remainders + wanted[cell]];
        });
    }
};

extern "C" __global__ void __launch_bounds__(256) relink_pci(const Job* jobs) {
    const Job& job = own_job(jobs);
    if (blockIdx.x >= job.replicas) return;
    const Packed& network = job.network;
    const i64 first = i64(blockIdx.x) * network.cells;
    int* workspace = job.chains.workspace + 3 * first;
    const Trade trade = {network, job.chains.plan + first, workspace, workspace + network.cells,
                         workspace + 2 * network.cells};
    for (int renaming = 0; renaming < network.renamings; ++renaming) {
        const int* names = network.renaming + renaming * network.remainders;
        for_each(network.cells, [&](int cell) {
            trade.wanted[cell] = names[network.remainder_of[job.chains.offer[first + cell]]], trade.is_seen[cell] = 0;
        });
        each_where(
            0, network.cells,
            [&](int cell) { return !trade.is_seen[cell] && trade.wanted[cell] != trade.remainder(cell); },
            [&](int cell) { trade.weigh_region(cell); });
    }
    for_each(3 * network.cells, [&](int at) { workspace[at] = 0; });
}
