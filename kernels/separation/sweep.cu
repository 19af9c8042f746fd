// Tempering chains for channel assignment: a block a replica, with the jobs of several instances along y.
//
// Most visits leave a slot where it is. So the warps of a block judge consecutive slots at once, each reading one
// row of the table; the first that moves is entered by the whole block, and those after it are judged again. The
// chain is then just the one that visiting slots in turn would give.
#include "../common/residence.cuh"
#include "audit.cuh"
#include "gpuplan/problems/separation/anneal/sweep.py"
#include "gpuplan/problems/separation/anneal/layout.py"

constexpr int STAYS = -1;

// Slice sampling, by one warp: draws a threshold above the slot's cost, and then any value that stays within it.
__device__ inline int new_value(const Chain& chain, int slot, u64 draw, i64 temperature) {
    const Constraints& network = chain.network;
    const int cost = chain.slot_cost(slot), dice = int(draw & 0xFFFF), unit = network.unit_of_slot[slot];
    if (cost == 0 && dice >= RESTLESS && !network.thermal) return STAYS;
    const i64 threshold = min(cost + (temperature * exponential(draw >> 16) >> 24), i64(MOST_COST - 1));
    const int left_out = network.restless ? chain.value[slot] : -1;
    const auto within = [&](int at) { return at != left_out && chain.cost_without(unit, slot, slot, at) <= threshold; };
    const i64 count = count_of(network.width, within);
    const bool idle = network.thermal && !network.restless && threshold < network.violation_cost &&
                      dice * count * count >= FREE_CHOICES * FREE_CHOICES << 16;
    if (idle || count == 0) return STAYS;
    const int value = any_of(network.width, draw, within);
    return value == chain.value[slot] ? STAYS : value;
}

__device__ inline void visit_slots(const Chain& chain, u64 key, i64 temperature) {
    __shared__ int from[WARP], to[WARP];
    for (int first = 0; first < chain.network.slots;) {
        const int slot = first + warp_index();
        const int value =
            slot < chain.network.slots ? new_value(chain, slot, scrambled(key, slot), temperature) : STAYS;
        if (lane_index() == 0) {
            to[warp_index()] = value;
            if (value != STAYS) from[warp_index()] = chain.value[slot];
        }
        if (!__syncthreads_or(value != STAYS)) {
            first += warp_count();
            continue;
        }
        const int mover = __ffs(__ballot_sync(ALL_LANES, lane_index() < warp_count() && to[lane_index()] != STAYS)) - 1;
        chain.move(first + mover, from[mover], to[mover]);
        first += mover + 1;
    }
}

// Metropolis on trading channels with a rival, by one thread. Returns the rival's slot if they do.
__device__ inline int swap_partner(const Chain& chain, int slot, u64 draw, i64 temperature) {
    const Constraints& network = chain.network;
    const int unit = network.unit_of_slot[slot], first = network.first_rival[unit];
    const u64 count = network.first_rival[unit + 1] - first;
    if (count == 0) return STAYS;
    const int* rival = network.rival + 4 * (first + ((draw >> 24 & 0xFFFFF) * count >> 20));
    const int lowest = network.first_slot[rival[0]];
    const int other = lowest + int((draw >> 44) * (network.first_slot[rival[0] + 1] - lowest) >> 20);
    const int ours = chain.value[slot], theirs = chain.value[other];
    // The table has each land on top of the other, who will in fact be as far away as before.
    i64 overlap = rival[1] - (ours - theirs == 1 || theirs - ours == 1 ? rival[2] : 0);
    if (rival[3] >= 0) {
        const Edge e = chain.edge(rival[3]);
        overlap +=
            chain.weight[e.term] * (chain.shortfall(e.distance, 0, 0) - chain.shortfall(e.distance, ours, theirs));
    }
    const i64 change = -2 * overlap + chain.cost_without(unit, slot, slot, theirs) - chain.slot_cost(slot) +
                       chain.cost_without(rival[0], other, other, ours) - chain.slot_cost(other);
    return ours != theirs && change <= min(temperature * exponential(draw) >> 24, i64(MOST_COST / 4)) ? other : STAYS;
}

// As visit_slots, with a thread for each slot.
__device__ inline void offer_swaps(const Chain& chain, u64 key, i64 temperature) {
    __shared__ int partner, ours, theirs;
    const int slots = chain.network.slots;
    for (int first = 0; first < slots;) {
        const int slot = first + threadIdx.x;
        const int other = slot < slots ? swap_partner(chain, slot, scrambled(key, ~slot), temperature) : STAYS;
        const int mover = block_min(other == STAYS ? slots : slot);
        if (mover == slots) {
            first += blockDim.x;
            continue;
        }
        if (slot == mover) partner = other, ours = chain.value[slot], theirs = chain.value[other];
        __syncthreads();
        chain.move(mover, ours, theirs);
        chain.move(partner, theirs, ours);
        first = mover + 1;
    }
}

// One warp finds the cheapest channels for all of a unit's slots that keep their distance, under Gumbel noise.
// least[n * width + v] is the cost of n carriers on values up to v.
__device__ inline void price_cell(const Chain& chain, int unit, u64 key, i64 temperature, i64* least) {
    const Constraints& network = chain.network;
    const int first = network.first_slot[unit], count = network.first_slot[unit + 1] - first;
    const int width = network.width, distance = network.cell_distance[unit];
    for (int at = lane_index(); at < width; at += WARP) {
        const int cost = chain.cost_without(unit, first, first + count - 1, at);
        const u64 draw = scrambled(key, network.slots + i64(unit) * width + at);
        least[at] = cost < MOST_COST ? cost + (temperature * log2_fixed(exponential(draw) + 1) >> 24) : NO_WAY;
    }
    for (int placed = 1; placed <= count; ++placed) {
        __syncwarp();
        i64 so_far = NO_WAY;
        for (int start = 0; start < width; start += WARP) {
            const int at = start + lane_index();
            if (at < width && (placed == 1 || at >= distance))
                so_far = min(so_far, (placed == 1 ? 0 : least[(placed - 1) * width + at - distance]) + least[at]);
            for (int step = 1; step < WARP; step *= 2) so_far = min(so_far, __shfl_up_sync(ALL_LANES, so_far, step));
            if (at < width) least[placed * width + at] = so_far;
            so_far = __shfl_sync(ALL_LANES, so_far, WARP - 1);
        }
    }
    __syncwarp();
}

// One thread reads the channels back. A slot that has one of them keeps it.
__device__ inline void choose_cell(const i64* least, int width, int distance, int count, const int* now, int* chosen) {
    for (int slot = 0; slot < count; ++slot) chosen[slot] = now[slot];
    if (least[count * width + width - 1] >= NO_WAY / 2) return;
    for (int placed = count, at = width - 1; placed > 0; --placed, at -= distance) {
        while (at > 0 && least[placed * width + at - 1] == least[placed * width + at]) --at;
        chosen[placed - 1] = at;
    }
    for (int slot = 0; slot < count; ++slot)
        for (int other = 0; other < count; ++other)
            if (chosen[other] == now[slot] && chosen[other] != now[other]) {
                chosen[other] = chosen[slot], chosen[slot] = now[slot];
                break;
            }
}

__device__ inline void move_cell(const Chain& chain, int unit, u64 key, i64 temperature, i64* least) {
    __shared__ int now[MOST_IN_CELL_MOVE], chosen[MOST_IN_CELL_MOVE];
    const Constraints& network = chain.network;
    const int first = network.first_slot[unit], count = network.first_slot[unit + 1] - first;
    if (warp_index() == 0) {
        if (lane_index() < count) now[lane_index()] = chain.value[first + lane_index()];
        price_cell(chain, unit, key, temperature, least);
        if (lane_index() == 0) choose_cell(least, network.width, network.cell_distance[unit], count, now, chosen);
    }
    __syncthreads();
    for (int slot = 0; slot < count; ++slot)
        if (chosen[slot] != now[slot]) chain.move(first + slot, now[slot], chosen[slot]);
    __syncthreads();
}

__device__ inline void decay_weights(const Chain& chain) {
    for (int first = warp_index() * WARP; first < chain.network.terms; first += blockDim.x) {
        const int term = first + lane_index();
        const int excess = term < chain.network.terms ? chain.weight[term] - chain.network.floor[term] : 0;
        chain.reweigh(term, excess > 0 ? -max(1, excess >> 2) : 0);
    }
    __syncthreads();
}

__device__ inline Chain resident_chain(const Job& job, Way way) {
    Residence residence{way, dynamic_shared, job.shared_bytes / int(sizeof(int))};
    Chain chain = own_chain(job);
    chain.table = residence.of(chain.table, Chain::table_length(job.network));
    chain.value = residence.of(chain.value, job.network.slots);
    chain.weight = residence.of(chain.weight, job.network.terms);
    __syncthreads();
    return chain;
}

// Advances each chain by the job's sweeps.
extern "C" __global__ void __launch_bounds__(256, 2) anneal_separation(const Job* jobs) {
    const Job& job = own_job(jobs);
    if (blockIdx.x >= job.replicas) return;
    const Constraints& network = job.network;
    const Chain chain = resident_chain(job, MOVE_IN);
    const i64 temperature = own_whole_temperature(job);
    i64* least = job.workspace + i64(blockIdx.x) * (MOST_IN_CELL_MOVE + 1) * network.width;
    for (int sweep = job.first_sweep, end = sweep + job.sweeps; sweep < end; ++sweep) {
        const u64 key = sweep_key(job.seed, sweep, blockIdx.x);
        visit_slots(chain, key, temperature);
        if (network.first_rival[network.units] > 0) offer_swaps(chain, key, temperature);
        for (int unit = 0; unit < network.units && sweep % CELL_MOVE_PERIOD == 0; ++unit)
            if (network.cell_distance[unit]) move_cell(chain, unit, key, temperature, least);
        const i64 weighted = chain.weighted_energy();
        const bool due = !network.thermal || sweep % THERMAL_AUDIT_PERIOD == 0;
        if (due || weighted < job.chains.best_energy[blockIdx.x] || sweep + 1 == end)
            record(job, chain, weighted, due ? temperature : 0);
        if (sweep % DECAY_PERIOD == DECAY_PERIOD - 1) decay_weights(chain);
    }
    __syncthreads();
    resident_chain(job, MOVE_OUT);
}

// Works out each chain's table and energy from its plan alone.
extern "C" __global__ void __launch_bounds__(256, 2) evaluate_separation(const Job* jobs) {
    const Job& job = own_job(jobs);
    if (blockIdx.x >= job.replicas) return;
    const int* notes = job.chains.plan + (blockIdx.x + 1ll) * job.plan_length - NOTES;
    if (job.only_narrowed && notes[SINCE] != job.first_sweep) return;
    const Chain chain = own_chain(job);
    for (int term = threadIdx.x; term < job.network.terms * job.forgets; term += blockDim.x)
        chain.weight[term] = job.network.floor[term];
    chain.rebuild();
    record(job, chain, chain.weighted_energy(), 0);
}
