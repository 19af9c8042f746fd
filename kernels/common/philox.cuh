// Philox 4x32-10 (Salmon, Moraes, Dror and Shaw, 2011): random words as a pure function of a seed and
// four counter words, so that no result depends on which thread draws them.
#pragma once
#include "block.cuh"

struct Words {
    u32 word[4];
};

__device__ inline Words philox(i64 seed, u32 a, u32 b, u32 c, u32 d) {
    u32 low_key = u32(seed), high_key = u32(u64(seed) >> 32);
#pragma unroll
    for (int round = 0; round < 10; ++round) {
        const u64 left = u64(0xD2511F53u) * a, right = u64(0xCD9E8D57u) * c;
        a = u32(right >> 32) ^ b ^ low_key;
        b = u32(right);
        c = u32(left >> 32) ^ d ^ high_key;
        d = u32(left);
        low_key += 0x9E3779B9u;
        high_key += 0xBB67AE85u;
    }
    return {{a, b, c, d}};
}

// The block fills `words`, a multiple of four long, with the draws of one step, item and stream.
__device__ inline void fill_words(u32* words, int count, i64 seed, u32 step, u32 item, u32 stream) {
    for (int group = threadIdx.x; group < count / 4; group += blockDim.x) {
        const Words drawn = philox(seed, step, item, stream, group);
        for (int at = 0; at < 4; ++at) words[4 * group + at] = drawn.word[at];
    }
}

// 64 random bits, for `scrambled`.
__device__ inline u64 sweep_key(i64 seed, u32 sweep, u32 replica) {
    const Words drawn = philox(seed, sweep, 0, replica, 0);
    return u64(drawn.word[0]) << 32 | drawn.word[1];
}

// 64 random bits for one item under a key, by SplitMix64: for moves that cost less than a call of Philox.
__device__ inline u64 scrambled(u64 key, i64 item) {
    u64 bits = key + u64(item) * 0x9E3779B97F4A7C15ull;
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9ull;
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EBull;
    return bits ^ bits >> 31;
}

// 65536 log2 of a number from 1 to 2^24, to 0.01 octaves, in whole-number arithmetic that no device rounds.
__device__ inline int log2_fixed(int whole) {
    const int linear = (__float_as_int(float(whole)) >> 7) - (127 << 16);
    const i64 fraction = linear & 0xFFFF;
    return linear + int(fraction * (65536 - fraction) * 22713 >> 32);
}

// Minus the logarithm of a uniform number from the lowest 24 bits, in 65536ths of an octave.
__device__ inline int exponential(u64 bits) { return (24 << 16) - log2_fixed(int(bits & 0xFFFFFF) + 1); }

// A warp counts the items below `count` that pass a test.
template <class Test>
__device__ inline int count_of(int count, Test passes) {
    int total = 0;
    for (int at = lane_index(); at - lane_index() < count; at += WARP)
        total += __popc(__ballot_sync(ALL_LANES, at < count && passes(at)));
    return total;
}

// A warp picks one of the items that pass, by the highest 24 bits of a draw. There must be one.
template <class Test>
__device__ inline int any_of(int count, u64 draw, Test passes) {
    int rank = int((draw >> 40) * count_of(count, passes) >> 24);
    for (int first = 0;; first += WARP) {
        u32 mask = __ballot_sync(ALL_LANES, first + lane_index() < count && passes(first + lane_index()));
        if (rank < __popc(mask)) {
            for (; rank > 0; --rank) mask &= mask - 1;
            return first + __ffs(mask) - 1;
        }
        rank -= __popc(mask);
    }
}

// Scales a random word to a whole number in [0, count).
__device__ inline int below(u32 word, int count) { return int(__umulhi(word, u32(count))); }
