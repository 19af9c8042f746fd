// Narrows each replica's band between rounds, with a block a replica. Its twin, bands.py, explains the rules.
//
// A choice among channels is the least of whole-number keys, which have the channel in their lower half.
#include "audit.cuh"
#include "gpuplan/problems/separation/anneal/bands.py"
#include "gpuplan/problems/separation/anneal/layout.py"

__device__ inline i64 key_of(i64 cost, int index) { return cost * (1ll << 32) + index; }

template <class Key>
__device__ inline i64 least_of(int count, Key key) {
    i64 least = NO_KEY;
    for (int at = threadIdx.x; at < count; at += blockDim.x) least = min(least, i64(key(at)));
    return block_min(least);
}

// All threads of a block call each of these together, except the small ones at the top.
struct Replica {
    const Job& job;
    const Constraints& network;
    const Bands& bands;
    int *value, *is_open, *failures, *notes, *use;

    __device__ explicit Replica(const Narrowing& narrowing)
        : job(narrowing.job),
          network(job.network),
          bands(narrowing.bands),
          value(job.chains.plan + i64(blockIdx.x) * job.plan_length),
          is_open(value + network.slots + network.terms),
          failures(is_open + network.channels),
          notes(failures + network.channels),
          use(narrowing.workspace + i64(blockIdx.x) * network.channels) {}

    __device__ Words draw(int item) const { return philox(job.seed, job.first_sweep, blockIdx.x, STREAM, item); }
    __device__ int low_end(int start) const { return bands.objective == HIGHEST ? 0 : bands.channel[start]; }

    __device__ bool may_take(int slot, int at) const {
        return network.own_cost[i64(network.unit_of_slot[slot]) * network.width + at] < MOST_COST;
    }

    // Calls `take` with the index of each channel that a slot has under a value.
    template <class Take>
    __device__ void channels_of(int slot, int at, Take take) const {
        const int unit = network.unit_of_slot[slot];
        for (int member = network.first_member[unit]; member < network.first_member[unit + 1]; ++member)
            take(network.channel_index[network.axis_of_member[member] + at]);
    }

    __device__ bool fits(int slot, int at, int closed) const {
        bool is_allowed = may_take(slot, at);
        channels_of(slot, at, [&](int channel) { is_allowed &= channel != closed && is_open[channel]; });
        return is_allowed;
    }

    __device__ void count_use(const int* values) const {
        for_each(network.channels, [&](int channel) { use[channel] = 0; });
        for_each(network.slots,
                 [&](int slot) { channels_of(slot, values[slot], [&](int channel) { atomicAdd(use + channel, 1); }); });
    }

    __device__ int reach_of(const int* is_used) const {
        if (bands.objective == ORDER) return int(total_of(network.channels, [&](int at) { return is_used[at] > 0; }));
        const auto least = [&](int sign) {
            return int(
                least_of(network.channels, [&](int at) { return is_used[at] ? sign * bands.channel[at] : NO_END; }));
        };
        const int highest = -least(-1);
        return bands.objective == SPAN ? highest - least(1) : highest;
    }

    __device__ bool is_needed(int channel) const {
        return total_of(network.slots, [&](int slot) {
            if (fits(slot, value[slot], channel)) return false;
            int at = 0;
            while (at < network.width && !fits(slot, at, channel)) ++at;
            return at == network.width;
        });
    }

    __device__ void close_one() const {
        for_each(network.channels, [&](int channel) { is_open[channel] = use[channel] > 0; });
        const i64 used = reach_of(use),
                  carriers = total_of(network.channels, [&](int channel) { return use[channel]; });
        const float per_failure = FAILURE * float(carriers) / float(used);
        for (i64 turn = 0, tried = -1; turn < used; ++turn) {
            tried = least_of(network.channels, [&](int channel) {
                const float luck = float((draw(channel).word[0] >> 9) + (1 << 22));
                const float price = (float(use[channel]) + per_failure * float(failures[channel])) * luck;
                const i64 key = key_of(__float_as_int(price), channel);
                return use[channel] && key > tried ? key : NO_KEY;
            });
            const int channel = int(tried);
            if (!is_needed(channel)) return alone([&] { is_open[channel] = 0, notes[CLOSED] = channel; });
        }
    }

    __device__ void kick(const Words& words) const {
        const int slot = below(words.word[0], network.slots);
        int choices = 0, chosen = -1;
        for (int at = 0; at < network.width; ++at) choices += may_take(slot, at);
        for (int rank = below(words.word[1], choices); rank >= 0;) rank -= may_take(slot, ++chosen);
        value[slot] = chosen;
        channels_of(slot, chosen, [&](int channel) { is_open[channel] = 1; });
    }

    __device__ void open_again() const {
        const int closed = notes[CLOSED];
        for_each(network.channels, [&](int channel) { is_open[channel] |= use[channel] > 0 || channel == closed; });
        alone([&] {
            if (closed >= 0) ++failures[closed];
            notes[CLOSED] = -1;
            for (int turn = 0; turn < KICKS; ++turn) kick(draw(network.channels + turn));
        });
    }

    __device__ int best_start(int width, bool is_random) const {
        const int last = network.channels - 1;
        const auto leaves_room = [&](int at) { return bands.channel[at] < bands.channel[last] - width; };
        const int starts = 1 + int(total_of(bands.slides ? last : 0, leaves_room));
        const int turn = below(draw(0).word[0], starts);
        const i64 best = least_of(starts, [&](int start) {
            const int high = low_end(start) + width;
            if (bands.least_end[start] > high) return NO_KEY;
            int kept = 0;
            for (int at = start; at <= last && bands.channel[at] <= high; ++at) kept += use[at];
            return key_of(is_random ? (start + turn) % starts : -kept, start);
        });
        return best == NO_KEY ? -1 : int(best);
    }

    __device__ bool move_window(int reached, bool solved, bool stuck) const {
        if (notes[REACH] < reached && !(stuck && (bands.slides || notes[STEP] > 1))) return false;
        int step = solved && !stuck ? max(1, min(2 * notes[STEP], 1 + reached / STEP_DIVISOR)) : 1, start;
        for (; (start = best_start(reached - step, stuck)) < 0; step = step > 1)
            if (step == 0) return false;
        const int low = low_end(start), high = low + reached - step;
        const auto is_within = [&](int at) { return int(low <= bands.channel[at] && bands.channel[at] <= high); };
        const i64 differences = total_of(network.channels, [&](int at) { return is_open[at] != is_within(at); });
        for_each(network.channels, [&](int at) { is_open[at] = is_within(at); });
        alone([&] { notes[STEP] = step; });
        return stuck || differences;
    }
};

// Revises each replica's tail. Those that change must then be evaluated.
extern "C" __global__ void __launch_bounds__(128) narrow_bands(const Narrowing* jobs) {
    const Narrowing& narrowing = own_job(jobs);
    const Job& job = narrowing.job;
    if (blockIdx.x >= job.replicas) return;
    const i64* const best_energy = job.chains.best_energy;
    const i64 least = least_of(job.replicas, [&](int other) { return best_energy[other]; });
    if (least >= INFEASIBLE) return;
    const int leader = first_where(0, job.replicas, [&](int other) { return best_energy[other] == least; });
    const Replica replica(narrowing);
    const Chain chain = own_chain(job);
    const bool stuck = u32(job.first_sweep - replica.notes[SINCE]) % (1 << 30) >= narrowing.bands.patience;
    const bool solved = !total_of(job.network.slots, [&](int slot) { return chain.slot_cost(slot) != 0; });
    replica.count_use(job.chains.best_plan + i64(leader) * job.network.slots);
    const int reached = replica.reach_of(replica.use);
    replica.count_use(replica.value);
    if (narrowing.bands.objective != ORDER) {
        if (!replica.move_window(reached, solved, stuck)) return;
    } else if (solved) {
        replica.close_one();
    } else if (stuck) {
        replica.open_again();
    } else {
        return;
    }
    const int reach = replica.reach_of(replica.is_open);
    alone([&] { replica.notes[REACH] = reach, replica.notes[SINCE] = job.first_sweep; });
}
