// Sums that many threads add to. They are whole numbers, so that their order cannot matter.
#pragma once
#include "block.cuh"

// Wraps round as the twin's vectors do, should absurd weights ever overflow.
__device__ inline void add(int* sum, int amount) {
    if (amount) atomicAdd(reinterpret_cast<u32*>(in_global_memory(sum)), u32(amount));
}

__device__ inline void add(i64* sum, i64 amount) {
    if (amount) atomicAdd(reinterpret_cast<u64*>(in_global_memory(sum)), u64(amount));
}
