// One chain of cell identities: its plan, and the tallies that follow from it.
//
// The block works as one (metropolis.cuh), and its threads share out each scan over a cell's links.
#pragma once
#include "../common/metropolis.cuh"
#include "gpuplan/problems/pci/rules.py"
#include "gpuplan/problems/pci/anneal/layout.py"
#include "gpuplan/search/metropolis.py"

struct Chain {
    Packed network;
    int *value, *conflicts;
    i64 *totals, *table;
    int emphasis;  // shuffles and changes weigh so many times their usual energy

    __device__ void attach(const Job& job) {
        const i64 replica = blockIdx.x, cells = job.network.cells;
        network = job.network, emphasis = 1 << replica / 2 % job.network.emphases;
        value = job.chains.plan + replica * cells, conflicts = job.chains.conflicts + replica * cells;
        totals = job.chains.totals + replica * TOTALS, table = job.chains.table + replica * cells * network.columns;
    }

    // Any one thread may call these.

    __device__ int remainder(int cell) const { return network.remainder_of[value[cell]]; }
    __device__ int column(int own, int modulus) const { return network.column[own * network.moduli + modulus]; }
    __device__ int shuffles(int cell, int on) const { return network.shuffles[i64(cell) * network.width + on]; }
    __device__ int is_change(int cell, int on) const {
        return network.today[cell] != NONE && network.today[cell] != on;
    }
    __device__ int own_cost(int cell, int on) const {
        return emphasis * (SHUFFLE * shuffles(cell, on) + CHANGE * is_change(cell, on));
    }
    __device__ i64 excess(i64 changes) const { return max(changes - network.most_changes, i64(0)); }

    __device__ bool clash(int one, int other) const {
        return abs(one - other) < network.least_apart || abs(one - other) > network.most_apart;
    }

    // The weight of the neighbours that it would agree with, on a remainder.
    __device__ i64 agreement(int cell, int own) const {
        i64 total = 0;
        for (int modulus = 0; modulus < network.moduli; ++modulus)
            total += table[cell * network.columns + column(own, modulus)];
        return total;
    }

    __device__ i64 energy() const {
        return network.per_weight * totals[AGREEMENT] +
               network.per_conflict * (totals[CONFLICTS] + excess(totals[CHANGES])) +
               emphasis * (SHUFFLE * totals[SHUFFLES] + CHANGE * totals[CHANGES]);
    }

    // Lower is better, in the order of the objectives.
    __device__ i64 rank() const {
        const i64 broken = totals[AGREEMENT] / network.top_weight + totals[CONFLICTS] + excess(totals[CHANGES]);
        if (broken) return INFEASIBLE + broken;
        return totals[AGREEMENT] * network.collision_rank +
               min(totals[SHUFFLES], network.most_shuffles) * (network.cells + 1) + totals[CHANGES];
    }

    // The whole block calls these.

    __device__ int conflicts_on(int cell, int on) const {
        const int* linked = network.linked + network.first_linked[cell];
        const int links = network.first_linked[cell + 1] - network.first_linked[cell];
        return int(total_of(links, [&](int link) { return clash(on, value[linked[link]]); }));
    }

    // Gives a cell a value on which it has so many conflicts. No two of its links lead to the same cell.
    __device__ __noinline__ void put(int cell, int on, int its_conflicts) const {
        const int old = value[cell], before = network.remainder_of[old], after = network.remainder_of[on];
        const int first_near = network.first_near[cell], first_linked = network.first_linked[cell];
        const bool has_conflicts = its_conflicts || conflicts[cell];
        if (before != after)
            for_each(network.first_near[cell + 1] - first_near, [&](int link) {
                i64* row = table + network.near[first_near + link] * network.columns;
                const i64 weight = network.near_weight[first_near + link];
                for (int modulus = 0; modulus < network.moduli; ++modulus)
                    row[column(before, modulus)] -= weight, row[column(after, modulus)] += weight;
            });
        if (has_conflicts)
            for_each(network.first_linked[cell + 1] - first_linked, [&](int link) {
                const int other = network.linked[first_linked + link];
                conflicts[other] += clash(on, value[other]) - clash(old, value[other]);
            });
        alone([&] {
            totals[AGREEMENT] += agreement(cell, after) - agreement(cell, before);
            totals[SHUFFLES] += shuffles(cell, on) - shuffles(cell, old);
            totals[CHANGES] += is_change(cell, on) - is_change(cell, old);
            totals[CONFLICTS] += its_conflicts - conflicts[cell];
            value[cell] = on, conflicts[cell] = its_conflicts;
        });
    }

    // A thread a cell.
    __device__ void rebuild() const {
        for_each(network.cells, [&](int cell) {
            i64* row = table + cell * network.columns;
            for (int at = 0; at < network.columns; ++at) row[at] = 0;
            for (int link = network.first_near[cell]; link < network.first_near[cell + 1]; ++link)
                for (int modulus = 0; modulus < network.moduli; ++modulus)
                    row[column(remainder(network.near[link]), modulus)] += network.near_weight[link];
            int count = 0;
            for (int link = network.first_linked[cell]; link < network.first_linked[cell + 1] && !network.is_relaxed;
                 ++link)
                count += clash(value[cell], value[network.linked[link]]);
            conflicts[cell] = count;
        });
        const i64 agreeing = total_of(network.cells, [&](int cell) { return agreement(cell, remainder(cell)); });
        const i64 shuffled = total_of(network.cells, [&](int cell) { return shuffles(cell, value[cell]); });
        const i64 changed = total_of(network.cells, [&](int cell) { return is_change(cell, value[cell]); });
        const i64 clashing = total_of(network.cells, [&](int cell) { return conflicts[cell]; });
        alone([&] {
            totals[AGREEMENT] = agreeing / 2, totals[CONFLICTS] = clashing / 2;
            totals[SHUFFLES] = shuffled, totals[CHANGES] = changed;
        });
    }

    __device__ void record(const Job& job) const { keep_if_best(job.chains, value, network.cells, energy(), rank()); }
};
