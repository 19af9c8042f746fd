// The test launch that decides whether a GPU works: a thread an item, four known random words each.
#include "philox.cuh"

extern "C" __global__ void probe(int count, i64* words) {
    const i64 item = global_thread();
    if (item >= count) return;
    const Words drawn = philox(0, 0, 0, 0, u32(item));
    for (int at = 0; at < 4; ++at) words[4 * item + at] = drawn.word[at];
}
