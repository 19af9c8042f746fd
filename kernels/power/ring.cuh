// The heat-bath move that redraws one site's whole diagram, given what each direction gains at each level.
//
// A frame is a band of levels, which meets the rule on spread, and a level at which one direction, the
// pivot, is held, which cuts the ring open. Within a frame the diagrams form a Markov chain: filtering
// forwards sums their weights, and sampling backwards draws one exactly. A visit weighs a frame around
// today's diagram, a rival frame drawn at random, and off, and picks among the three. A flat diagram lies
// in more bands than a steep one, so a draw is accepted with min(1, old bands / new bands).
//
// Weights span thousands of octaves, far beyond a double. They are kept as a 22-bit mantissa with a
// 32-bit exponent, and summed as whole numbers, in any order with the same result.
//
// A warp filters a frame, with a lane for each level. Each lane also draws the predecessor that it would
// have if the path came its way, so that sampling backwards only follows pointers.
#pragma once
#include "../common/philox.cuh"
#include "layout.cuh"

// What each random word of a visit decides. Words 1 to 35 sample the directions after the pivot.
enum Draw { PIVOT = 0, FLOOR = 36, HELD, RIVAL_FLOOR, RIVAL_HELD, CHOICE, ACCEPT, DRAWS = 44 };

constexpr int ONE = 1 << 21;
constexpr int IMPOSSIBLE = -(1 << 29);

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

// A chain's working memory. gpuplan/problems/power/anneal/chains.py sizes it to match.
struct Workspace {
    int* table;  // [36, table_width]
    int table_width;
    WideArray choices;  // [levels + 2]
    WideArray paths;    // [2 frames, 2 steps in turn, band]
    u8* came_from;      // [2 frames, 36 steps, band]

    __device__ static int cells(const Network& network) { return 4 * network.band; }
    __device__ static int width(const Network& network) { return (network.levels + 2) | 1; }  // odd, to spread rows over banks
    __device__ static int words(const Network& network) {
        return (DIRECTIONS + 2) * width(network) + 2 * cells(network) + 2 * DIRECTIONS / 4 * network.band;
    }
    __device__ Workspace(const Network& network, int* memory) : table(memory), table_width(width(network)) {
        int* rest = table + DIRECTIONS * table_width;
        choices = {rest, rest + table_width};
        paths = {rest + 2 * table_width, rest + 2 * table_width + cells(network)};
        came_from = reinterpret_cast<u8*>(paths.exponent + cells(network));
    }
};

// What one visit to a site works from.
struct Visit {
    const Network& network;
    const Workspace& work;
    const u8* ceiling;  // [36]
    const u32* draws;   // [DRAWS]
    float coldness;

    __device__ int turned(int step) const { return (below(draws[PIVOT], DIRECTIONS) + step) % DIRECTIONS; }
    __device__ WideArray row(int side, int step) const {
        return work.paths + (2 * side + step % 2) * network.band;
    }
    __device__ u8* came_from(int side, int step) const {
        return work.came_from + (side * DIRECTIONS + step - 1) * network.band;
    }
    __device__ float octaves(int gain, int level) const {
        return float(gain) * coldness - float(level) * network.tilt;
    }
};

// value * 2^octaves, for octaves of 0 or less. A cubic, not exp2f, whose last bit the CPU would not match.
__device__ inline Wide weighted(Wide value, float octaves) {
    const int whole = int(octaves);
    const float rest = octaves - float(whole);
    const float factor = 1.0f + rest * (0.69183f + rest * (0.23109f + rest * 0.03926f));
    const int product = __float_as_int(float(value.mantissa) * factor);
    return {((product & 0x7FFFFF) >> 2) | ONE, value.exponent + whole + (product >> 23) - (127 + 21)};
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

__device__ inline Bands bands_holding(const Network& network, const u8* ring) {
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
    const Network& network = visit.network;
    if (side == 0 && ring[0] > 0) {
        const Bands bands = bands_holding(network, ring);
        const int floor = bands.lowest + below(visit.draws[FLOOR], bands.count);
        return {floor, ring[visit.turned(0)] - floor};
    }
    return {1 + below(visit.draws[side ? RIVAL_FLOOR : FLOOR], network.levels - network.band + 1),
            below(visit.draws[side ? RIVAL_HELD : HELD], network.band)};
}

// The sum over the places of `before` that may precede `place`, and one of them drawn in proportion.
__device__ inline Wide sum_and_draw(const Network& network, WideArray before, int place, u32 word, u8* drawn) {
    const int first = max(place - network.adjacent, 0), last = min(place + network.adjacent, network.band - 1);
    Wide sum = {0, IMPOSSIBLE};
    for (int at = first; at <= last; ++at) sum.exponent = max(sum.exponent, before.exponent[at]);
    for (int at = first; at <= last; ++at) sum.mantissa += before.aligned(at, sum.exponent);
    int rest = below(word, sum.mantissa), passed = 0;
    for (int at = first; at < last; ++at) passed += (rest -= before.aligned(at, sum.exponent)) >= 0;
    *drawn = u8(first + passed);
    return sum;
}

// Sums the weights of all diagrams of a frame, and offers the total as choice 1 + side.
__device__ inline void filter_forwards(const Visit& visit, Frame frame, int side) {
    const int band = visit.network.band;
    for (int place = lane_index(); place < band; place += WARP)
        visit.row(side, 0).set(place, {ONE, place == frame.held ? 0 : IMPOSSIBLE});
#pragma unroll 1
    for (int step = 1; step <= DIRECTIONS; ++step) {
        __syncwarp();
        const int direction = visit.turned(step);
#pragma unroll 1
        for (int place = lane_index(); place < band; place += WARP) {
            const int level = frame.floor + place;
            Wide sum = {0, IMPOSSIBLE};
            if (level <= visit.ceiling[direction]) {
                sum = sum_and_draw(visit.network, visit.row(side, step - 1), place, visit.draws[step - 1],
                                   visit.came_from(side, step) + place);
                sum = weighted(sum, visit.octaves(visit.work.table[direction * visit.work.table_width + level], level));
                sum.exponent = max(sum.exponent, IMPOSSIBLE);
            }
            visit.row(side, step).set(place, sum);
            if (step == DIRECTIONS && place == frame.held) visit.work.choices.set(1 + side, sum);
        }
    }
}

__device__ inline void sample_backwards(const Visit& visit, Frame frame, int side, u8* ring) {
    if (lane_index() == 0) {
#pragma unroll 1
        for (int step = DIRECTIONS, place = frame.held; step > 0; place = visit.came_from(side, step--)[place])
            ring[visit.turned(step)] = u8(frame.floor + place);
    }
    __syncwarp();
}

// The warp makes choices of levels 0 to `highest`, each all round. Level 0, off, gets its prior.
__device__ inline void weigh_flat_rings(const Visit& visit, int highest) {
    for (int level = lane_index(); level <= highest; level += WARP) {
        int gain = 0;
        for (int direction = 0; direction < DIRECTIONS; ++direction)
            gain += visit.work.table[direction * visit.work.table_width + level];
        const Wide prior = {ONE, level == 0 ? visit.network.off_octaves : 0};
        visit.work.choices.set(level, weighted(prior, visit.octaves(gain, level * DIRECTIONS)));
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
    weigh_flat_rings(visit, 0);
    const int side = choose(visit.work.choices, 3, visit.draws[CHOICE]) - 1;
    if (side < 0) {
        fill_ring(new_ring, 0);
        return old_ring[0] > 0;
    }
    sample_backwards(visit, frame_of(visit, old_ring, side), side, new_ring);
    const int old_bands = old_ring[0] > 0 ? bands_holding(visit.network, old_ring).count : 1;
    return below(visit.draws[ACCEPT], bands_holding(visit.network, new_ring).count) < old_bands;
}

// The block draws `new_ring`, and returns whether it replaces `old_ring`. Ends with a barrier.
__device__ inline bool redraw_ring(const Visit& visit, const u8* old_ring, u8* new_ring) {
    const bool flat = visit.network.band == 1;
    for (int side = warp_index(); side < 2 && !flat; side += blockDim.x / WARP)
        filter_forwards(visit, frame_of(visit, old_ring, side), side);
    __syncthreads();
    bool replaces = false;
    if (warp_index() == 0)
        replaces = flat ? redraw_flat(visit, old_ring, new_ring) : redraw_from_frames(visit, old_ring, new_ring);
    return __syncthreads_or(replaces);
}
