// The heat-bath move that redraws one site's whole diagram, given what each direction gains at each level.
//
// A frame is a band of levels, which meets the rule on spread, and a level at which one direction, the pivot, is
// held, which cuts the ring open. Within a frame the diagrams form a Markov chain: filtering sums their weights, and
// sampling backwards draws one exactly. A visit weighs a frame around today's diagram, every other time a rival frame
// drawn at random, and off, and picks among them. A flat diagram lies in more bands than a steep one, so a draw is
// accepted with min(1, old bands / new bands).
//
// Weights span thousands of octaves, far beyond a double. They are kept as a 22-bit mantissa with a
// 32-bit exponent, and summed as whole numbers, in any order with the same result.
//
// The filter runs from the pivot both ways round, in two arms of 18 steps that meet opposite. A warp takes an arm,
// with a lane for each level. Each lane also draws the predecessor that it would have if the path came its way, so
// that sampling backwards only follows pointers.
#pragma once
#include "../../common/philox.cuh"
#include "layout.cuh"
#include "gpuplan/problems/power/anneal/ring/heat_bath.py"

struct Wide {
    int mantissa, exponent;
};

struct Frame {
    int floor;  // the band's lowest level
    int held;   // the pivot's place in the band
};

struct Bands {
    int lowest, count;
};

// Mantissas and exponents lie apart, so that a warp's loads meet no bank conflict.
struct WideArray {
    int *mantissa, *exponent;

    __device__ Wide operator[](int at) const { return {mantissa[at], exponent[at]}; }
    __device__ WideArray operator+(int offset) const { return {mantissa + offset, exponent + offset}; }
    __device__ void set(int at, Wide value) const { mantissa[at] = value.mantissa, exponent[at] = value.exponent; }
    __device__ int aligned(int at, int top) const { return mantissa[at] >> min(top - exponent[at], 31); }
};

// A visit's working memory. gpuplan/problems/power/anneal/ring/chains.py sizes it to match.
struct Workspace {
    int* table;  // [36, table_width]
    int table_width;
    WideArray choices;  // each flat ring; or off, and each place at which the arms of a frame can meet
    WideArray paths;    // [2 frames, 2 arms, 2 steps in turn, band]
    u8* came_from;      // [2 frames, 2 arms, 18 steps, band]

    __device__ static int cells(const TiledLinks& network) { return 8 * network.band; }
    __device__ static int width(const TiledLinks& network) {
        return (network.levels + 2) | 1;
    }  // odd, to spread rows over banks
    __device__ static int most_choices(const TiledLinks& network) {
        return max(network.levels + 1, 1 + 2 * network.band);
    }
    __device__ static int words(const TiledLinks& network) {
        return DIRECTIONS * width(network) + 2 * most_choices(network) + 2 * cells(network) + ARM * network.band;
    }
    __device__ Workspace(const TiledLinks& network, int* memory) : table(memory), table_width(width(network)) {
        int* rest = table + DIRECTIONS * table_width;
        choices = {rest, rest + most_choices(network)};
        rest += 2 * most_choices(network);
        paths = {rest, rest + cells(network)};
        came_from = reinterpret_cast<u8*>(paths.exponent + cells(network));
    }
};

// What one visit to a site works from. Arms 0 and 1 are those of the first frame, 2 and 3 the rival's.
struct Visit {
    const TiledLinks& network;
    const Workspace& work;
    const u8* ceiling;  // [36]
    const u32* draws;   // [DRAWS]
    float coldness;
    int frames;

    __device__ int turned(int arm, int step) const {
        return (below(draws[PIVOT], DIRECTIONS) + (arm % 2 ? DIRECTIONS - step : step)) % DIRECTIONS;
    }
    __device__ WideArray row(int arm, int step) const { return work.paths + (2 * arm + step % 2) * network.band; }
    __device__ u8* came_from(int arm, int step) const { return work.came_from + (arm * ARM + step - 1) * network.band; }
    __device__ float octaves(int gain, int level) const {
        return fmaf(float(gain), coldness, float(level) * -network.tilt);
    }
};

// mantissa * 2^(exponent + octaves), for octaves of 0 or less. A cubic, not exp2f, whose last bit the CPU would not
// match.
__device__ inline Wide weighted(float mantissa, int exponent, float octaves) {
    const int whole = int(octaves);
    const float rest = octaves - float(whole);
    const int product =
        __float_as_int(mantissa * fmaf(rest, fmaf(rest, fmaf(rest, 0.03926f, 0.23109f), 0.69183f), 1.0f));
    return {((product & 0x7FFFFF) >> 2) | ONE, exponent + whole + (product >> 23) - (127 + 21)};
}

// The warp draws one of `count` choices, in proportion to their weights.
__device__ inline int choose(WideArray weights, int count, u32 word) {
    int top = IMPOSSIBLE, total = 0, passed = 0;
    for (int at = lane_index(); at < count; at += WARP) top = max(top, weights.exponent[at]);
    top = warp_max(top);
    for (int at = lane_index(); at < count; at += WARP) total += weights.aligned(at, top);
    int target = below(word, warp_sum(total));
    for (int start = 0; start < count; start += WARP) {
        const int at = start + lane_index();
        const int sum = warp_running_sum(at < count ? weights.aligned(at, top) : 0);
        passed += __popc(__ballot_sync(ALL_LANES, sum <= target));
        target -= __shfl_sync(ALL_LANES, sum, WARP - 1);
    }
    return passed;
}

__device__ inline Bands bands_holding(const TiledLinks& network, const u8* ring) {
    int least = network.levels, most = 1;
    for (int direction = lane_index(); direction < DIRECTIONS; direction += WARP) {
        least = min(least, int(ring[direction]));
        most = max(most, int(ring[direction]));
    }
    const int lowest = max(1, warp_max(most) - network.band + 1);
    return {lowest, min(warp_min(least), network.levels - network.band + 1) - lowest + 1};
}

// Side 0 is the frame around today's ring, if the site is on; any other is drawn freely.
__device__ inline Frame frame_of(const Visit& visit, const u8* ring, int side) {
    const TiledLinks& network = visit.network;
    if (side == 0 && ring[0] > 0) {
        const Bands bands = bands_holding(network, ring);
        const int floor = bands.lowest + below(visit.draws[FLOOR], bands.count);
        return {floor, ring[visit.turned(0, 0)] - floor};
    }
    return {1 + below(visit.draws[side ? RIVAL_FLOOR : FLOOR], network.levels - network.band + 1),
            below(visit.draws[side ? RIVAL_HELD : HELD], network.band)};
}

// The sum over the places of `before` that may precede `place`, and one of them drawn in proportion.
__device__ inline Wide sum_and_draw(const TiledLinks& network, WideArray before, int place, u32 word, u8* drawn) {
    const int first = max(place - network.adjacent, 0), last = min(place + network.adjacent, network.band - 1);
    Wide sum = {0, IMPOSSIBLE};
    for (int at = first; at <= last; ++at) sum.exponent = max(sum.exponent, before.exponent[at]);
    for (int at = first; at <= last; ++at) sum.mantissa += before.aligned(at, sum.exponent);
    int rest = below(word, sum.mantissa), passed = 0;
    for (int at = first; at < last; ++at) passed += (rest -= before.aligned(at, sum.exponent)) >= 0;
    *drawn = u8(first + passed);
    return sum;
}

// Times the weight of one level of one direction.
__device__ inline Wide weighed(const Visit& visit, int direction, int level, Wide value) {
    if (level > visit.ceiling[direction]) return {ONE, IMPOSSIBLE};
    const int gain = visit.work.table[direction * visit.work.table_width + level];
    value = weighted(float(value.mantissa), value.exponent, visit.octaves(gain, level));
    return {value.mantissa, max(value.exponent, IMPOSSIBLE)};
}

// Sums the weights of all paths along one arm. Only the first of a frame weighs the two directions that they share.
__device__ inline void filter_arm(const Visit& visit, Frame frame, int arm) {
    const int band = visit.network.band;
    for (int place = lane_index(); place < band; place += WARP) {
        const Wide origin = {ONE, place == frame.held ? 0 : IMPOSSIBLE};
        visit.row(arm, 0).set(place,
                              arm % 2 ? origin : weighed(visit, visit.turned(0, 0), frame.floor + place, origin));
    }
#pragma unroll 1
    for (int step = 1; step <= ARM; ++step) {
        __syncwarp();
        const u32 word = visit.draws[arm % 2 * (ARM - 1) + step - 1];
#pragma unroll 1
        for (int place = lane_index(); place < band; place += WARP) {
            const Wide sum =
                sum_and_draw(visit.network, visit.row(arm, step - 1), place, word, visit.came_from(arm, step) + place);
            const bool is_shared = arm % 2 && step == ARM;
            visit.row(arm, step).set(
                place, is_shared ? sum : weighed(visit, visit.turned(arm, step), frame.floor + place, sum));
        }
    }
}

// The warp makes a choice of each place at which the arms of a frame can meet.
__device__ inline void join_arms(const Visit& visit) {
    const int band = visit.network.band;
    for (int at = lane_index(); at < visit.frames * band; at += WARP) {
        const Wide one = visit.row(2 * (at / band), ARM)[at % band],
                   other = visit.row(2 * (at / band) + 1, ARM)[at % band];
        visit.work.choices.set(
            1 + at, weighted(float(one.mantissa) * float(other.mantissa), one.exponent + other.exponent - 21, 0));
    }
}

// A lane an arm.
__device__ inline void sample_backwards(const Visit& visit, Frame frame, int side, int meeting, u8* ring) {
    if (const int arm = 2 * side + lane_index(); lane_index() < 2) {
#pragma unroll 1
        for (int step = ARM, place = meeting; step > 0; place = visit.came_from(arm, step--)[place])
            ring[visit.turned(arm, step)] = u8(frame.floor + place);
        ring[visit.turned(0, 0)] = u8(frame.floor + frame.held);
    }
    __syncwarp();
}

// The warp makes choices of levels 0 to `highest`, each all round. Level 0, off, gets its prior.
__device__ inline void weigh_flat_rings(const Visit& visit, int highest) {
    for (int level = lane_index(); level <= highest; level += WARP) {
        int gain = 0;
        for (int direction = 0; direction < DIRECTIONS; ++direction)
            gain += visit.work.table[direction * visit.work.table_width + level];
        // Against one frame, off has half the weight that it has against two.
        const int off_octaves = visit.network.off_octaves - (visit.network.band > 1 && visit.frames == 1);
        visit.work.choices.set(level,
                               weighted(ONE, level == 0 ? off_octaves : 0, visit.octaves(gain, level * DIRECTIONS)));
    }
    __syncwarp();
}

__device__ inline void fill_ring(u8* ring, int level) {
    for (int direction = lane_index(); direction < DIRECTIONS; direction += WARP) ring[direction] = u8(level);
}

// With a band of one level, every diagram is flat and all can be weighed at once.
__device__ inline bool redraw_flat(const Visit& visit, const u8* old_ring, u8* new_ring) {
    int highest = visit.network.levels;
    for (int direction = lane_index(); direction < DIRECTIONS; direction += WARP)
        highest = min(highest, int(visit.ceiling[direction]));
    highest = warp_min(highest);
    weigh_flat_rings(visit, highest);
    const int level = choose(visit.work.choices, highest + 1, visit.draws[CHOICE]);
    fill_ring(new_ring, level);
    return level != old_ring[0];
}

__device__ inline bool redraw_from_frames(const Visit& visit, const u8* old_ring, u8* new_ring) {
    const int band = visit.network.band;
    join_arms(visit);
    weigh_flat_rings(visit, 0);
    const int choice = choose(visit.work.choices, 1 + visit.frames * band, visit.draws[CHOICE]) - 1;
    if (choice < 0) {
        fill_ring(new_ring, 0);
        return old_ring[0] > 0;
    }
    sample_backwards(visit, frame_of(visit, old_ring, choice / band), choice / band, choice % band, new_ring);
    const int old_bands = old_ring[0] > 0 ? bands_holding(visit.network, old_ring).count : 1;
    return below(visit.draws[ACCEPT], bands_holding(visit.network, new_ring).count) < old_bands;
}

// The block draws `new_ring`. Its first warp returns whether that replaces `old_ring`, and the others false.
__device__ inline bool redraw_ring(const Visit& visit, const u8* old_ring, u8* new_ring) {
    if (visit.network.band == 1) return warp_index() == 0 && redraw_flat(visit, old_ring, new_ring);
    for (int arm = warp_index(); arm < 2 * visit.frames; arm += warp_count())
        filter_arm(visit, frame_of(visit, old_ring, arm / 2), arm);
    __syncthreads();
    return warp_index() == 0 && redraw_from_frames(visit, old_ring, new_ring);
}
