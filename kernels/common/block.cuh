// What every kernel file shares. NVRTC has no host headers, so none is included anywhere.
//
// Launches are checked against these sources (gpuplan/backend/kernel.py). A kernel's parameters, and the
// structs among them, therefore declare one name at a time and use only u8, int, i64, float and double.
// Every kernel works with any block size that is a multiple of the warp's.
#pragma once
#include "gpuplan/backend/kernel.py"
#include "gpuplan/core/instance.py"

using u8 = unsigned char;
using u32 = unsigned int;
using i64 = long long;
using u64 = unsigned long long;

constexpr u32 ALL_LANES = 0xffffffffu;

extern __shared__ int dynamic_shared[];

__device__ inline int lane_index() { return threadIdx.x % WARP; }
__device__ inline int warp_index() { return threadIdx.x / WARP; }
__device__ inline int warp_count() { return blockDim.x / WARP; }
__device__ inline i64 global_thread() { return i64(blockIdx.x) * blockDim.x + threadIdx.x; }
__device__ inline float infinity() { return __int_as_float(0x7f800000); }

template <class T>
__device__ inline T warp_sum(T value) {
    for (int step = WARP / 2; step > 0; step /= 2) value += __shfl_xor_sync(ALL_LANES, value, step);
    return value;
}

template <class T>
__device__ inline T warp_max(T value) {
    for (int step = WARP / 2; step > 0; step /= 2) value = max(value, __shfl_xor_sync(ALL_LANES, value, step));
    return value;
}

template <class T>
__device__ inline T warp_min(T value) {
    return -warp_max(-value);
}

// The sum over this lane and all below it.
template <class T>
__device__ inline T warp_running_sum(T value) {
    for (int step = 1; step < WARP; step *= 2) {
        const T lower = __shfl_up_sync(ALL_LANES, value, step);
        if (lane_index() >= step) value += lower;
    }
    return value;
}

// The first lane whose value is above this lane's `bound`, or else the last. The values must not fall from lane to
// lane.
__device__ inline int first_lane_above(int value, int bound) {
    int lane = 0;
    for (int step = WARP / 2; step > 0; step /= 2)
        if (__shfl_sync(ALL_LANES, value, lane + step - 1) <= bound) lane += step;
    return lane;
}

// The sum over the block, in every thread. Whole numbers only, so that the order cannot matter.
__device__ inline i64 block_sum(i64 value) {
    __shared__ i64 of_warp[WARP];
    value = warp_sum(value);
    __syncthreads();  // the last call's readers are done
    if (lane_index() == 0) of_warp[warp_index()] = value;
    __syncthreads();
    return warp_sum(lane_index() < blockDim.x / WARP ? of_warp[lane_index()] : 0);
}

// The least over the block, in every thread.
template <class T>
__device__ inline T block_min(T value) {
    __shared__ T of_warp[WARP];
    value = warp_min(value);
    __syncthreads();  // the last call's readers are done
    if (lane_index() == 0) of_warp[warp_index()] = value;
    __syncthreads();
    return warp_min(of_warp[min(lane_index(), warp_count() - 1)]);
}

// That of this block's replica, from the lowest rung's.
template <class Job>
__device__ inline float own_temperature(const Job& job) {
    return job.temperature * job.temperature_ratio[blockIdx.x];
}

// The same for kernels that price in whole numbers.
template <class Job>
__device__ inline i64 own_whole_temperature(const Job& job) {
    return i64(fminf(fmaxf(own_temperature(job), 1.0f), 0x1p38f));
}

// This block's job, copied to shared memory: its pointers need then not be reloaded after each store.
template <class Job>
__device__ inline const Job& own_job(const Job* jobs) {
    __shared__ Job job;
    const int* words = reinterpret_cast<const int*>(jobs + blockIdx.y);
    for (int at = threadIdx.x; at < sizeof(Job) / sizeof(int); at += blockDim.x)
        reinterpret_cast<int*>(&job)[at] = words[at];
    __syncthreads();
    return job;
}

// The compiler cannot tell where a pointer in a job leads, and must else allow that a store there hits shared memory.
template <class T>
__device__ inline T* in_global_memory(T* pointer) {
    __builtin_assume(__isGlobal(pointer));
    return pointer;
}
