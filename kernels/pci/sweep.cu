// Tempering chains for cell identities: a block a replica, and jobs along y.
//
// A sweep offers every cell one move, all of one kind: to another remainder, to another value of its own, or a swap of
// remainders with a neighbour. The table of remainders rules out nearly all, so the threads screen a cell each, and
// then work together on the first that passes. If one cell stands in the way of a move, that one is asked to move on.
// Last, the cells of each mast that keeps to one group are offered new values together.
#include "chain.cuh"
#include "gpuplan/problems/pci/anneal/sweep.py"

__shared__ int counts[IDENTITIES];  // the conflicts that a cell would have on each value

struct Mover : Chain {
    // Any one thread may call these.

    // In energy, if the cell took a remainder and there paid nothing for its value.
    __device__ i64 rise(int cell, int to) const {
        return network.per_weight * (agreement(cell, to) - agreement(cell, remainder(cell))) -
               own_cost(cell, value[cell]) - network.per_conflict * conflicts[cell];
    }

    __device__ i64 least_rise(int cell, int to) const {
        const i64 relief = totals[CHANGES] > network.most_changes ? network.per_conflict : 0;
        return rise(cell, to) + emphasis * network.least_cost[cell * network.remainders + to] - relief;
    }

    // The least for the neighbour, once the cell has its remainder. Each is priced as if the other stayed.
    __device__ i64 swap_rise(int cell, int link) const {
        const int other = network.near[link], ours = remainder(cell), theirs = remainder(other);
        int differing = 0;
        for (int modulus = 0; modulus < network.moduli; ++modulus)
            differing += column(ours, modulus) != column(theirs, modulus);
        return least_rise(other, ours) - 2 * differing * network.per_weight * network.near_weight[link];
    }

    __device__ bool may_move_alone(int cell) const {
        return !network.is_fixed[cell] && network.next_in_group[cell] == cell;
    }
    __device__ bool may_swap(int cell) const { return may_move_alone(cell) && !conflicts[cell]; }

    // Any other remainder, if there is one.
    __device__ int target(int cell, u64 draw) const {
        return (remainder(cell) + 1 + pick(draw, 24, network.remainders - 1)) % network.remainders;
    }

    // NONE if the remainders alone rule it out.
    __device__ int link_to_swap(int cell, int kind, u64 draw, i64 allowed) const {
        const int first = network.first_near[cell];
        const int count = kind == SWAP_TOP ? network.tops[cell] : network.first_near[cell + 1] - first;
        if (!count) return NONE;
        const int link = first + pick(draw, 24, count), other = network.near[link], to = remainder(other);
        const bool may_be = to != remainder(cell) && least_rise(cell, to) + swap_rise(cell, link) <= allowed;
        return may_be && may_swap(cell) && may_swap(other) ? link : NONE;
    }

    // The whole block calls these.

    // For the values of one remainder.
    __device__ void count_conflicts(int cell, int to) const {
        const int* linked = network.linked + network.first_linked[cell];
        const int* values = network.values + network.first_value[to];
        const int links = network.first_linked[cell + 1] - network.first_linked[cell];
        for_each(network.first_value[to + 1] - network.first_value[to], [&](int place) {
            int count = 0;
            for (int link = 0; link < links && !network.moduli; ++link)
                count += clash(values[place], value[linked[link]]);
            counts[values[place]] = count;
        });
        if (network.moduli)
            for_each(links, [&](int link) {
                const int theirs = value[linked[link]];
                if (network.remainder_of[theirs] == to && network.is_allowed[theirs]) atomicAdd(counts + theirs, 1);
            });
    }

    // Today's value, or the next from a random one, that costs at most `room` if some conflicts are `spared`.
    __device__ __noinline__ int first_within(int cell, int to, i64 room, int spared, u64 draw) const {
        const int old = value[cell], today = network.today[cell];
        const i64 others = totals[CHANGES] - is_change(cell, old);
        room += network.per_conflict * excess(totals[CHANGES]);
        const auto passes = [&](int on) {
            const i64 broken = counts[on] - spared + excess(others + is_change(cell, on));
            return on != old && counts[on] >= spared && network.per_conflict * broken + own_cost(cell, on) <= room;
        };
        if (today != NONE && network.is_allowed[today] && network.remainder_of[today] == to && passes(today))
            return today;
        const int* values = network.values + network.first_value[to];
        const int count = network.first_value[to + 1] - network.first_value[to];
        const int place = next_round(count, pick(draw, 0, count), [&](int at) { return passes(values[at]); });
        return place < 0 ? NONE : values[place];
    }

    // To a value of a remainder, if that keeps the energy within a limit. It leaves the counts if it fails.
    __device__ __noinline__ bool move(int cell, int to, i64 limit, u64 draw) const {
        const i64 room = limit - energy() - rise(cell, to);
        if (network.is_relaxed) {
            const int on = network.best_value[cell * network.remainders + to];
            if (own_cost(cell, on) > room) return false;
            put(cell, on, 0);
            return true;
        }
        count_conflicts(cell, to);
        const int on = first_within(cell, to, room, 0, draw);
        if (on != NONE) put(cell, on, counts[on]);
        return on != NONE;
    }

    // The cell takes a value that one other stands in the way of, and that one moves on.
    __device__ __noinline__ void evict(int cell, int to, i64 limit, u64 draw) const {
        const i64 room = limit - energy() - rise(cell, to);
        const int on = first_within(cell, to, room, 1, draw), old = value[cell], old_conflicts = conflicts[cell];
        if (on == NONE) return;
        const int other = network.linked[first_where(network.first_linked[cell], network.first_linked[cell + 1],
                                                     [&](int link) { return clash(on, value[network.linked[link]]); })];
        const int onward = draw >> 24 & 3 ? remainder(cell) : pick(draw, 32, network.remainders);
        if (!may_move_alone(other) || least_rise(other, onward) > room + 2 * network.per_weight) return;
        put(cell, on, counts[on]);
        if (!move(other, onward, limit, scrambled(draw, 1))) put(cell, old, old_conflicts);
    }

    __device__ __noinline__ void swap(int cell, int link, i64 limit, u64 draw) const {
        const int other = network.near[link], old = value[cell], ours = remainder(cell);
        if (!move(cell, remainder(other), limit - swap_rise(cell, link), draw)) {
            if (network.is_relaxed) return;
            put(cell, value[other], counts[value[other]]);
        }
        if (!move(other, ours, limit, scrambled(draw, 1))) put(cell, old, 0);
    }

    __device__ __noinline__ void force(int cell, int on) const {
        if (on != value[cell]) put(cell, on, conflicts_on(cell, on));
    }

    // A mast's cells take a group's values in a random order: their own group, today's, or any.
    __device__ __noinline__ void regroup(int cell, i64 limit, u64 draw) const {
        int anchor = value[cell];
        if (draw >> 60 & 2) anchor = network.values[pick(draw, 0, network.first_value[network.remainders])];
        if ((draw >> 60 & 3) == 3 && network.today[cell] != NONE) anchor = network.today[cell];
        const int turn = pick(draw, 24, GROUP), step = 1 + int(draw >> 62 & 1);
        const int second = network.next_in_group[cell], third = network.next_in_group[second];
        const int old_first = value[cell], old_second = value[second], old_third = value[third];
        const auto wanted = [&](int member) { return anchor - anchor % GROUP + (turn + step * member) % GROUP; };
        const auto may_have = [&](int one, int on) {
            return on == value[one] || (!network.is_fixed[one] && network.is_allowed[on]);
        };
        if (!may_have(cell, wanted(0)) || !may_have(second, wanted(1)) ||
            (third != cell && !may_have(third, wanted(2))))
            return;
        force(cell, wanted(0)), force(second, wanted(1));
        if (third != cell) force(third, wanted(2));
        if (energy() > limit) force(cell, old_first), force(second, old_second), force(third, old_third);
    }

    __device__ __noinline__ void visit(int cell, int to, i64 allowed, u64 draw) const {
        const i64 before = energy();
        if (!may_move_alone(cell)) return;
        if (conflicts[cell]) {  // it would else leave its remainder, even where that has a free value
            const i64 freed = before - network.per_conflict * conflicts[cell];
            if (move(cell, remainder(cell), freed + emphasis * CHANGE, draw)) return;
            if (move(cell, remainder(cell), freed + network.per_conflict / 2, draw)) return;
        }
        if (!move(cell, to, before + allowed, draw) && !network.is_relaxed) evict(cell, to, before + allowed, draw);
    }

    __device__ void sweep(int number, u64 key, i64 temperature) const {
        const int kind = number % 2 && network.moduli ? number % PERIOD / 2 : MOVE;
        const auto allowed = [&](int item) { return temperature * exponential(scrambled(key, item)) >> 24; };
        const auto more = [&](int item) { return scrambled(scrambled(key, item), 0); };
        if (kind == SWAP || kind == SWAP_TOP) {
            const auto link = [&](int cell) { return link_to_swap(cell, kind, scrambled(key, cell), allowed(cell)); };
            each_where(
                0, network.cells, [&](int cell) { return link(cell) != NONE; },
                [&](int cell) { swap(cell, link(cell), energy() + allowed(cell), more(cell)); });
        } else {
            const bool stays = kind == STAY && !network.is_relaxed;
            const auto to = [&](int cell) { return stays ? remainder(cell) : target(cell, scrambled(key, cell)); };
            const auto own_allowed = [&](int cell) {
                const i64 own = conflicts[cell] ? max(temperature, CONFLICT_HEAT * network.per_conflict) : temperature;
                return own * exponential(scrambled(key, cell)) >> 24;
            };
            each_where(
                0, network.cells, [&](int cell) { return least_rise(cell, to(cell)) <= own_allowed(cell); },
                [&](int cell) { visit(cell, to(cell), own_allowed(cell), more(cell)); });
        }
        for (int group = 0; group < network.groups; ++group)
            regroup(network.leader[group], energy() + allowed(~group), more(~group));
    }
};

extern "C" __global__ void __launch_bounds__(128, 3) anneal_pci(const Job* jobs) {
    const Job& job = own_job(jobs);
    if (blockIdx.x >= job.replicas) return;
    const Mover& chain = own_chain<Mover>(job);
    for (int sweep = job.first_sweep; sweep < job.first_sweep + job.sweeps; ++sweep) {
        chain.sweep(sweep, sweep_key(job.seed, sweep, blockIdx.x), own_whole_temperature(job));
        chain.record(job);
    }
}

// Works out each chain's tallies from its plan alone.
extern "C" __global__ void __launch_bounds__(256) evaluate_pci(const Job* jobs) {
    const Job& job = own_job(jobs);
    if (blockIdx.x >= job.replicas) return;
    const Chain& chain = own_chain<Chain>(job);
    chain.rebuild();
    chain.record(job);
}
