// Keeps a replica's busiest arrays in shared memory for the length of a launch, as far as they fit.
//
// A chain reads what it has just added to. In global memory that is a trip to the L2 cache, since atomics pass the
// first cache by. A kernel lists its arrays once on the way in, and again in the same order on the way out.
#pragma once
#include "block.cuh"

enum Way { MOVE_IN, MOVE_OUT };

struct Residence {
    Way way;
    int* room;  // aligned for any array
    int free_words;

    // Where the array lives during the launch. The whole block must call it, with a barrier before and after.
    template <class T>
    __device__ T* of(T* array, i64 count) {
        const i64 words = (count * sizeof(T) + sizeof(i64) - 1) / sizeof(i64) * 2;
        if (words > free_words) return array;
        T* const resident = reinterpret_cast<T*>(room);
        room += words, free_words -= int(words);
        for (int at = threadIdx.x; at < count; at += blockDim.x) {
            if (way == MOVE_IN) resident[at] = array[at];
            if (way == MOVE_OUT) array[at] = resident[at];
        }
        return resident;
    }
};
