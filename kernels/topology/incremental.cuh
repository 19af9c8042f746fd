// The tallies of a chain of `topology`: each change of a plan, and all that follows from it.
// gpuplan/problems/topology/layout.py explains the columns, and the members of the structs.
#pragma once
#include "../common/metropolis.cuh"
#include "gpuplan/problems/topology/layout.py"
#include "gpuplan/search/metropolis.py"

struct Mark {
    i64 cost, violation;
};

struct Incremental {
    Packed network;
    int *plan, *server, *kit, *parent, *journal;
    i64 *totals, *tallies, *headroom, *members;

    __device__ int length() const { return HEAD + network.points + 2 * network.nodebs + 2 * network.rncs; }
    __device__ int words() const { return network.points / 64 + 1; }

    __device__ void attach(const Job& job) {
        const State& state = job.chains;
        const i64 replica = blockIdx.x, nodebs = job.network.nodebs;
        network = job.network;
        plan = state.plan + replica * length(), server = plan + HEAD, kit = server + network.points,
        parent = kit + nodebs;
        totals = state.totals + replica * TOTALS, tallies = state.tallies + replica * (nodebs + network.hubs) * TALLIES;
        headroom = state.headroom + replica * nodebs, members = state.members + replica * nodebs * words();
        journal = state.journal + replica * 2 * network.journal_size;
    }

    // Any one thread may call these.

    __device__ i64* tally(int site) const { return tallies + site * TALLIES; }
    __device__ i64* hub_tally(int hub) const { return tally(network.nodebs + hub); }
    __device__ const i64* data_of(int of_kit) const { return network.kit + of_kit * KIT; }
    __device__ const i64* demand(int point) const { return network.demand + i64(point) * LOADS; }
    __device__ float gain(int point, int site) const { return network.gain[i64(point) * network.nodebs + site]; }
    __device__ float km(int site, int hub) const { return network.km[i64(site) * network.hubs + hub]; }
    __device__ int near(int site, int rank) const { return network.near[i64(site) * network.reach + rank]; }
    __device__ int core_of(int rnc, int side) const { return parent[network.nodebs + side * network.rncs + rnc]; }
    __device__ bool is_active(int hub) const {
        return hub_tally(hub)[COUNT] > 0 || network.installed[network.nodebs + hub] > 0;
    }
    __device__ bool is_below_sensitivity(int point, int site, int with) const {
        return network.signal[i64(point) * network.nodebs + site] < data_of(with)[NEEDS];
    }

    // What power control makes a point send.
    __device__ float loudness(int point, int site) const { return network.burden[point] / gain(point, site); }

    __device__ float penalty() const { return __int_as_float(plan[PENALTY]); }
    __device__ i64 overload_penalty(int load, i64 over) const {
        return over > 0 ? PENALTY_OFFSET + i64(fminf(float(over) * network.per_unit[load], 0x1p40f)) : 0;
    }
    __device__ i64 violation() const { return totals[EXCESSES] + overload_penalty(LOADS, totals[OVER]); }
    __device__ Mark marked() const { return {totals[COST], violation()}; }
    __device__ float rise(Mark since) const {
        return float(totals[COST] - since.cost) + penalty() * float(violation() - since.violation);
    }

    // The site's first point from `start` on, or -1.
    __device__ int next_member(int site, int start) const {
        for (int word = start >> 6; word < words(); ++word)
            if (const i64 bits =
                    members[i64(site) * words() + word] & i64(~0ull << (word == start >> 6 ? start & 63 : 0)))
                return word * 64 + __ffsll(bits) - 1;
        return -1;
    }

    __device__ int count_below_sensitivity(int site, int with) const {
        int count = 0;
        for (int point = next_member(site, 0); point >= 0; point = next_member(site, point + 1))
            count += is_below_sensitivity(point, site, with);
        return count;
    }

    // As it would be if one point joined and one left; -1 for none.
    __device__ __noinline__ i64 cell_excess(int site, int with, int joins, int leaves) const {
        const i64 unheard = tally(site)[COUNT] + (joins >= 0 && is_below_sensitivity(joins, site, with)) -
                            (leaves >= 0 && is_below_sensitivity(leaves, site, with));
        i64 excess = 0;
        for (int load = 0; load < LOADS; ++load) {
            const i64 carried =
                tally(site)[load] + (joins >= 0 ? demand(joins)[load] : 0) - (leaves >= 0 ? demand(leaves)[load] : 0);
            excess = max(excess, overload_penalty(load, carried - data_of(with)[load]));
        }
        return excess + unheard * UNIT;
    }

    __device__ i64 kit_cost(int site, int with, int rnc) const {
        const i64* row = data_of(with);
        return (row[TYPE] == network.installed[site] ? 0 : row[PRICE]) + row[ENDS] +
               i64(float(row[PER_KM]) * km(site, rnc));
    }

    __device__ i64 core_trunks(int rnc, int side) const {
        const i64 load = hub_tally(rnc)[side], each = network.core[side * CORE + CAPACITY];
        return is_active(rnc) * (load <= each ? 1 : (load + each - 1) / each);
    }

    __device__ void settle(int site, i64 excess, i64 charge) const {
        totals[EXCESSES] += excess - tally(site)[EXCESS], totals[COST] += charge - tally(site)[CHARGE];
        tally(site)[EXCESS] = excess, tally(site)[CHARGE] = charge;
    }

    // Gives it the cheapest type that holds its load, or else the one that comes nearest.
    __device__ __noinline__ void fit_hub(int hub) const {
        const int kind = network.kind[hub],
                  types = is_active(hub) * (network.first_gear[kind + 1] - network.first_gear[kind]);
        const i64 up = kind == TRAFFIC ? core_trunks(hub, 0) + core_trunks(hub, 1) : 0;
        i64 best = 0, least = 0, cheapest = 0;
        for (int type = 1; type <= types; ++type) {
            const i64* gear = network.gear + (network.first_gear[kind] + type - 1) * GEAR;
            const i64 ports = max(0ll, hub_tally(hub)[COUNT] - gear[DOWN]) + max(0ll, up - gear[UP]);
            const i64 excess = overload_penalty(kind, hub_tally(hub)[kind] - gear[CAPACITY]) + UNIT * ports;
            const i64 price = type == network.installed[network.nodebs + hub] ? 0 : gear[GEAR_PRICE];
            if (best == 0 || excess < least || (excess == least && price < cheapest))
                best = type, least = excess, cheapest = price;
        }
        hub_tally(hub)[FITTED] = best;
        settle(network.nodebs + hub, least, cheapest);
    }

    // Adds an RNC's load and trunks to its MSC and SGSN, or takes them away.
    __device__ __noinline__ void lift(int rnc, int sign) const {
        for (int side = 0; side < 2; ++side) {
            const int hub = core_of(rnc, side);
            const i64 trunks = sign * core_trunks(rnc, side), *offer = network.core + side * CORE;
            hub_tally(hub)[side] += sign * hub_tally(rnc)[side], hub_tally(hub)[COUNT] += trunks;
            totals[COST] +=
                trunks * (offer[CORE_ENDS] + i64(float(offer[CORE_PER_KM]) * km(network.nodebs + rnc, hub)));
        }
    }

    __device__ __noinline__ void feed(int rnc, const i64* loads, int sign, i64 trunks) const {
        lift(rnc, -1);
        for (int load = 0; load < LOADS; ++load) hub_tally(rnc)[load] += sign * loads[load];
        hub_tally(rnc)[COUNT] += trunks;
        lift(rnc, 1);
        fit_hub(rnc), fit_hub(core_of(rnc, 0)), fit_hub(core_of(rnc, 1));
    }

    __device__ void carry(int point, int site, int sign) const {
        for (int load = 0; load < LOADS; ++load) tally(site)[load] += sign * demand(point)[load];
        tally(site)[COUNT] += sign * is_below_sensitivity(point, site, kit[site]);
        members[i64(site) * words() + (point >> 6)] ^= i64(1ull << (point & 63));
        settle(site, cell_excess(site, kit[site], -1, -1), tally(site)[CHARGE]);
    }

    __device__ void equip(int site, int with) const {
        const int old = kit[site];
        kit[site] = with, tally(site)[COUNT] = count_below_sensitivity(site, with);
        settle(site, cell_excess(site, with, -1, -1), kit_cost(site, with, parent[site]));
        totals[OVER] += min(headroom[site], 0ll);
        headroom[site] += IDLE * ((with == 0) - (old == 0));
        totals[OVER] -= min(headroom[site], 0ll);
        if (const i64 more = data_of(with)[TRUNKS] - data_of(old)[TRUNKS]) feed(parent[site], tally(site), 0, more);
    }

    __device__ void adopt(int child, int hub) const {
        const int old = parent[child];
        if (child >= network.nodebs) {
            const int rnc = (child - network.nodebs) % network.rncs;
            lift(rnc, -1);
            parent[child] = hub;
            lift(rnc, 1);
            fit_hub(old), fit_hub(hub);
            return;
        }
        parent[child] = hub;
        if (kit[child] == 0 && tally(child)[COUNT] == 0) return;
        feed(old, tally(child), -1, -data_of(kit[child])[TRUNKS]);
        feed(hub, tally(child), 1, data_of(kit[child])[TRUNKS]);
        settle(child, tally(child)[EXCESS], kit_cost(child, kit[child], hub));
    }

    // The whole block calls these.

    // Moves every site's uplink by a change in what one point sends: a coalesced row of gains, a site a thread.
    __device__ void resound(int point, float before, float after) const {
        __syncthreads();
        const i64 over = total_of(network.nodebs, [&](int site) {
            headroom[site] +=
                int(fminf(gain(point, site) * before, 2 * UPLINK)) - int(fminf(gain(point, site) * after, 2 * UPLINK));
            return max(-headroom[site], 0ll);
        });
        alone([&] { totals[OVER] = over; });
    }

    __device__ __noinline__ void put(int slot, int value) const {
        const int site = slot - network.points, old = plan[HEAD + slot];
        if (site >= 0)
            return alone([&] { site < network.nodebs ? equip(site, value) : adopt(site - network.nodebs, value); });
        resound(slot, loudness(slot, old), loudness(slot, value));
        alone([&] {
            carry(slot, old, -1), carry(slot, value, 1);
            server[slot] = value;
            if (parent[old] != parent[value])
                feed(parent[old], demand(slot), -1, 0), feed(parent[value], demand(slot), 1, 0);
        });
    }

    // Sets a slot, and notes that in the journal. With the journal full, nothing changes.
    __device__ __noinline__ void change(int slot, int value) const {
        const int entry = entries();
        if (plan[HEAD + slot] == value || entry == network.journal_size) return;
        alone([&] { journal[2 * entry] = slot, journal[2 * entry + 1] = plan[HEAD + slot], ++totals[ENTRIES]; });
        put(slot, value);
    }

    __device__ int entries() const { return int(totals[ENTRIES]); }
    __device__ void begin() const {
        alone([&] { totals[ENTRIES] = 0; });
    }

    // Back to when the journal had so many.
    __device__ __noinline__ void undo(int kept) const {
        for (int entry = entries() - 1; entry >= kept; --entry) put(journal[2 * entry], journal[2 * entry + 1]);
        alone([&] { totals[ENTRIES] = kept; });
    }
};
