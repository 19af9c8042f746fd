// One replica's table of costs, kept in step with its plan. gpuplan/problems/separation/anneal/layout.py packs it.
//
// All threads of a block call each function here together. A warp takes an edge and its lanes take the values of
// the row that the edge leads to, so that rows are read and written in whole segments. Several edges may lead
// to one row, hence the atomics; whole numbers add alike in any order.
#pragma once
#include "../common/metropolis.cuh"
#include "gpuplan/problems/separation/anneal/energy.py"
#include "gpuplan/problems/separation/anneal/layout.py"

constexpr int PADDING = 16, NEAR = 8;

struct alignas(16) Edge {
    int member, unit, distance, term;  // an exact distance d is stored as ~d
};

struct Chain {
    const Constraints& network;
    int* value;
    int* weight;
    const int* is_open;
    int* table;

    __device__ static i64 table_length(const Constraints& n) { return PADDING + i64(n.units) * (n.width + PADDING); }
    __device__ int* row(int unit) const { return table + PADDING + i64(unit) * (network.width + PADDING); }
    __device__ Edge edge(int index) const { return reinterpret_cast<const Edge*>(network.edge)[index]; }
    __device__ int channel_of(int member, int at) const { return network.channel[network.axis_of_member[member] + at]; }

    // How often a term's weight counts for two channels.
    __device__ int shortfall(int distance, int one, int other) const {
        const int apart = max(one - other, other - one);
        return distance < 0 ? apart != ~distance : min(max(distance - apart, 0), network.ramp);
    }

    // What a unit's row holds at a value, less what some of its own slots put there. Any thread may call this.
    __device__ int cost_without(int unit, int first_slot, int last_slot, int at) const {
        int cost = row(unit)[at];
        for (int inner = network.first_inner[unit]; inner < network.first_inner[unit + 1]; ++inner) {
            const Edge e = edge(network.inner[inner]);
            for (int slot = first_slot; slot <= last_slot; ++slot)
                cost -=
                    weight[e.term] * shortfall(e.distance, channel_of(e.member, at), channel_of(e.member, value[slot]));
        }
        return cost;
    }

    __device__ int slot_cost(int slot) const {
        return cost_without(network.unit_of_slot[slot], slot, slot, value[slot]);
    }

    // One warp adds to a member's row what a carrier on `channel` costs it. A near one may spill into the padding.
    __device__ void add_term(int member, int unit, int distance, int channel, int change) const {
        if (network.gapless && distance >= 0) {
            const int middle = channel - network.channel[0], spill = distance <= NEAR ? NEAR : 0;
            const int last = min(middle + distance, network.width + spill) - 1;
            for (int at = max(middle - distance + 1, -spill) + lane_index(); at <= last; at += WARP)
                atomicAdd(row(unit) + at, shortfall(distance, at, middle) * change);
            return;
        }
        for (int at = lane_index(); at < network.width; at += WARP)
            if (const int count = shortfall(distance, channel_of(member, at), channel))
                atomicAdd(row(unit) + at, count * change);
    }

    // Enters a slot's value in the table, or with a sign of -1 takes it out.
    __device__ void put(int unit, int at, int sign) const {
        for (int member = network.first_member[unit]; member < network.first_member[unit + 1]; ++member) {
            const int channel = channel_of(member, at), end = network.first_edge[member + 1];
            for (int index = network.first_edge[member] + warp_index(); index < end; index += warp_count()) {
                const Edge e = edge(index);
                add_term(e.member, e.unit, e.distance, channel, sign * weight[e.term]);
            }
        }
        for (int index = network.first_tap[unit] + threadIdx.x; index < network.first_tap[unit + 1];
             index += blockDim.x) {
            const int* tap = network.tap + 3 * i64(index);
            int* cell = row(tap[0]) + at;
            atomicAdd(cell, sign * tap[1]);
            if (tap[2]) atomicAdd(cell - 1, sign * tap[2]), atomicAdd(cell + 1, sign * tap[2]);
        }
    }

    // Nobody may be reading the table or the slot when this is called. All may once it returns.
    __device__ void move(int slot, int from, int to) const {
        put(network.unit_of_slot[slot], from, -1);
        put(network.unit_of_slot[slot], to, 1);
        if (threadIdx.x == 0) value[slot] = to;
        __syncthreads();
    }

    // Each lane brings a term and a change to its weight, or 0, and the warp enters them one by one.
    __device__ void reweigh(int term, int change) const {
        if (change) weight[term] += change;
        for (u32 waiting = __ballot_sync(ALL_LANES, change != 0); waiting; waiting &= waiting - 1) {
            const int lane = __ffs(waiting) - 1;
            const int its_term = __shfl_sync(ALL_LANES, term, lane), its_change = __shfl_sync(ALL_LANES, change, lane);
            const Edge e = edge(network.term_edge[its_term]);
            const int member = network.term_member[its_term], unit = network.unit_of_member[member];
            for (int slot = network.first_slot[unit]; slot < network.first_slot[unit + 1]; ++slot)
                add_term(e.member, e.unit, e.distance, channel_of(member, value[slot]), its_change);
            if (e.member == member) continue;
            for (int slot = network.first_slot[e.unit]; slot < network.first_slot[e.unit + 1]; ++slot)
                add_term(member, unit, e.distance, channel_of(e.member, value[slot]), its_change);
        }
    }

    __device__ void rebuild() const {
        for (i64 cell = threadIdx.x; cell < table_length(network); cell += blockDim.x) table[cell] = 0;
        __syncthreads();
        for (int unit = warp_index(); unit < network.units; unit += warp_count())
            for (int at = lane_index(); at < network.width; at += WARP) {
                int cost = network.own_cost[i64(unit) * network.width + at];
                for (int member = network.first_member[unit]; member < network.first_member[unit + 1]; ++member)
                    if (!is_open[network.channel_index[network.axis_of_member[member] + at]]) cost = BLOCKED;
                row(unit)[at] = cost;
            }
        __syncthreads();
        for (int slot = 0; slot < network.slots; ++slot) put(network.unit_of_slot[slot], value[slot], 1);
        __syncthreads();
    }

    // The table counts each pair from both its ends, and each own cost once.
    __device__ i64 weighted_energy() const {
        i64 twice = 0;
        for (int slot = threadIdx.x; slot < network.slots; slot += blockDim.x)
            twice += min(slot_cost(slot), MOST_COST) +
                     i64(network.own_cost[i64(network.unit_of_slot[slot]) * network.width + value[slot]]);
        return block_sum(twice) >> 1;
    }
};
