// Path relinking for channel assignment: a block a replica, with the jobs of several instances along y.
//
// A replica's best plan takes parts of two donors: the plan that its chain has now, and a mate's best. A slot
// that costs something takes the donor's value. That upsets others, and the most upset follows it, until none is
// upset any more. The trail is then cut back to where the plan was best. So it finds the regions in which the
// donor is better, whatever their shape, and never makes a plan worse.
#include "audit.cuh"
#include "gpuplan/problems/separation/anneal/layout.py"

// Of the slots that could still follow the donor, the one whose cost has risen most, or -1.
__device__ inline int most_upset(const Chain& chain, const int* donor, const int* former_cost) {
    const int slots = chain.network.slots;
    int found = slots, most = 0;
    for (int slot = threadIdx.x; slot < slots; slot += blockDim.x)
        if (const int rise = chain.value[slot] != donor[slot] ? chain.slot_cost(slot) - former_cost[slot] : 0;
            rise > most)
            found = slot, most = rise;
    const int most_of_all = -block_min(-most);
    return most_of_all ? block_min(most == most_of_all ? found : slots) : -1;
}

// Returns the moves that it tried.
__device__ inline int follow(const Chain& chain, const int* donor, int slot, int* former_cost) {
    __shared__ int moved[LONGEST_TRAIL], left[LONGEST_TRAIL];
    for_each(chain.network.slots, [&](int other) { former_cost[other] = chain.slot_cost(other); });
    int length = 0, kept = 0;
    for (i64 change = 0, least = 0; slot >= 0 && length < LONGEST_TRAIL; slot = most_upset(chain, donor, former_cost)) {
        change += chain.cost_without(chain.network.unit_of_slot[slot], slot, slot, donor[slot]) - chain.slot_cost(slot);
        alone([&] { moved[length] = slot, left[length] = chain.value[slot]; });
        chain.move(slot, left[length++], donor[slot]);
        if (change < least) kept = length, least = change;
    }
    for (int step = length - 1; step >= kept; --step) chain.move(moved[step], donor[moved[step]], left[step]);
    return length;
}

__device__ __noinline__ void take_from(const Chain& chain, const int* donor, int turn, int moves, int* former_cost) {
    const int slots = chain.network.slots;
    const auto may_gain = [&](int step) {
        const int slot = (turn + step) % slots;
        return chain.value[slot] != donor[slot] && chain.slot_cost(slot) > 0;
    };
    for (int step = 0; moves > 0 && (step = first_where(step, slots, may_gain)) < slots; ++step)
        moves -= follow(chain, donor, (turn + step) % slots, former_cost);
}

// Betters each replica's best plan. That spoils its table and its energy.
extern "C" __global__ void __launch_bounds__(256, 2) relink_separation(const Trade* jobs) {
    const Trade& trade = own_job(jobs);
    if (blockIdx.x >= trade.replicas) return;
    const Job& job = trade.job;
    const int slots = job.network.slots;
    const i64 row = i64(blockIdx.x) * slots;
    const Chain own = own_chain(job), chain = {job.network, trade.child + row, trade.weight, own.is_open, own.table};
    for_each(slots, [&](int slot) { chain.value[slot] = job.chains.best_plan[row + slot]; });
    chain.rebuild();
    const u64 key = sweep_key(job.seed, ~job.first_sweep, blockIdx.x);
    take_from(chain, own.value, pick(key, 0, slots), trade.moves, trade.workspace + row);
    take_from(chain, trade.offer + row, pick(key, 24, slots), trade.moves, trade.workspace + row);
    record(job, chain, chain.weighted_energy(), 0);
}
