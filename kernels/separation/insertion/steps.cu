// Narrow spans by inserting carriers into an order: a block a replica, with the jobs of several instances along y.
//
// Where channels are packed tight, a carrier can move only if a whole chain of others shifts. So a chain keeps
// only their order, and each has a window to slide in. A step inserts the heaviest carrier that is out, at the
// value where the neighbours that fit on neither side of it weigh least. Those go out in turn, and gain weight.
// Once all are in, the aim falls by one.
#include "../../common/metropolis.cuh"
#include "gpuplan/problems/separation/anneal/insertion/layout.py"
#include "gpuplan/problems/separation/anneal/insertion/steps.py"
#include "gpuplan/problems/separation/anneal/energy.py"

constexpr int STRIP = 16;

struct Chain {
    const Distances& network;
    int *head, *weight;
    int *rank, *earliest, *latest, *price;  // in shared memory

    // Calls `visit(slot, other, distance)` for the bound pairs in some strips whose `other` is in, a thread a pair.
    template <class Visit>
    __device__ void each_pair(int first_strip, int stop_strip, Visit visit) const {
        for (int at = first_strip * STRIP + threadIdx.x; at < stop_strip * STRIP; at += blockDim.x) {
            const int other = network.start[at / STRIP] + at % STRIP, distance = network.distance[at];
            if (distance > 0 && rank[other] != OUT) visit(network.owner[at / STRIP], other, distance);
        }
    }

    // All pairs push at once, until none has to. The longest paths are the same in whatever order they are found.
    // Returns the span.
    __device__ int find_windows(int aim) const {
        for_each(network.slots, [&](int slot) { earliest[slot] = 0, latest[slot] = aim; });
        for (bool pushed = true; __syncthreads_or(pushed);) {
            pushed = false;
            each_pair(0, network.first_strip[network.slots], [&](int slot, int other, int distance) {
                if ((rank[slot] << SLOT_BITS | slot) < (rank[other] << SLOT_BITS | other) || rank[slot] == OUT) return;
                const int up = earliest[other] + distance, down = latest[slot] - distance;
                if (earliest[slot] < up) atomicMax(earliest + slot, up), pushed = true;
                if (latest[other] > down) atomicMin(latest + other, down), pushed = true;
            });
        }
        int span = 0;
        for (int slot = threadIdx.x; slot < network.slots; slot += blockDim.x) span = max(span, earliest[slot]);
        return -block_min(-span);
    }

    // The last before `turn` wins a tie. -1 if all are in.
    __device__ int heaviest_out(int turn) const {
        const int slots = network.slots;
        int most = -1;
        for (int slot = threadIdx.x; slot < slots; slot += blockDim.x)
            if (rank[slot] == OUT) most = max(most, weight[slot] << SLOT_BITS | (slot - turn + slots) % slots);
        most = -block_min(-most);
        return most < 0 ? -1 : (most % (1 << SLOT_BITS) + turn) % slots;
    }

    // The value at which a slot puts out least weight, or any of several. The newest two are often spared.
    __device__ int cheapest(int slot, int aim, u64 draw) const {
        const int tenure = pick(draw, 0, 3);
        for_each(aim + 1, [&](int value) { price[value] = 0; });
        each_pair(network.first_strip[slot], network.first_strip[slot + 1], [&](int, int other, int distance) {
            const bool is_barred =
                (tenure > 0 && other == head[NEWEST]) || (tenure > 1 && other == head[SECOND_NEWEST]);
            for (int value = max(latest[other] - distance + 1, 0); value < min(earliest[other] + distance, aim + 1);
                 ++value)
                atomicAdd(price + value, weight[other] + BARRED * is_barred);
        });
        __syncthreads();
        int least = price[0];
        for (int value = lane_index(); value <= aim; value += WARP) least = min(least, price[value]);
        least = warp_min(least);
        return any_of(aim + 1, draw, [&](int value) { return price[value] == least; });
    }

    // A neighbour whose rank is below twice the value has more room below it than above, and so goes there.
    __device__ void insert(int slot, int value) const {
        for_each(network.slots,
                 [&](int other) { rank[other] = rank[other] == OUT ? OUT : earliest[other] + latest[other]; });
        each_pair(network.first_strip[slot], network.first_strip[slot + 1], [&](int, int other, int distance) {
            if (latest[other] - distance < value && value < earliest[other] + distance)
                rank[other] = OUT, weight[other] = min(weight[other] + 1, MOST_WEIGHT);
        });
        alone([&] {
            rank[slot] = 2 * value;
            head[SECOND_NEWEST] = head[NEWEST], head[NEWEST] = slot, head[AGE] = (head[AGE] + 1) % DECAY_PERIOD;
        });
        if (head[AGE] == 0) for_each(network.slots, [&](int other) { weight[other] = (weight[other] + 1) >> 1; });
    }
};

// Advances each chain by the job's sweeps.
extern "C" __global__ void __launch_bounds__(256, 2) insert_carriers(const Job* jobs) {
    const Job& job = own_job(jobs);
    if (blockIdx.x >= job.replicas) return;
    const Distances& network = job.network;
    const int slots = network.slots;
    int *const plan = job.chains.plan + i64(blockIdx.x) * (HEAD + 2 * slots), *const rank = dynamic_shared;
    const Chain chain = {network, plan, plan + HEAD + slots, rank, rank + slots, rank + 2 * slots, rank + 3 * slots};
    int aim = min(plan[AIM], job.most_aim);
    for_each(slots, [&](int slot) { rank[slot] = plan[HEAD + slot]; });
    for (int sweep = job.first_sweep; sweep < job.first_sweep + job.sweeps; ++sweep) {
        const u64 key = sweep_key(job.seed, sweep, blockIdx.x);
        for (int step = 0; step < STEPS_A_SWEEP && aim >= 0; ++step) {
            const u64 draw = scrambled(key, step);
            const int span = chain.find_windows(aim), slot = chain.heaviest_out(pick(draw, 16, slots));
            if (span > aim) {
                for_each(slots, [&](int other) { rank[other] = chain.earliest[other] > aim ? OUT : rank[other]; });
            } else if (slot < 0) {
                int* const best_plan = job.chains.best_plan + i64(blockIdx.x) * slots;
                for_each(slots, [&](int other) { best_plan[network.carrier[other]] = chain.earliest[other]; });
                if (threadIdx.x == 0) job.chains.best_energy[blockIdx.x] = network.least_energy + i64(LEVEL) * span;
                aim = span - 1;
            } else {
                chain.insert(slot, chain.cheapest(slot, aim, draw));
            }
        }
    }
    for_each(slots, [&](int slot) { plan[HEAD + slot] = rank[slot]; });
    const i64 out = total_of(slots, [&](int slot) { return rank[slot] == OUT; });
    if (threadIdx.x == 0) plan[AIM] = aim, job.chains.energy[blockIdx.x] = out;
}
