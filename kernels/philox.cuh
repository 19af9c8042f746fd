// Philox 4x32-10 (Salmon, Moraes, Dror and Shaw, 2011): random words as a pure function of a seed and
// four counter words, so that no result depends on which thread draws them.
#pragma once
#include "common.cuh"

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

// Scales a random word to a whole number in [0, count).
__device__ inline int below(u32 word, int count) { return int(__umulhi(word, u32(count))); }
