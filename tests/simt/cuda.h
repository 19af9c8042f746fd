// As much of CUDA as the kernels use, for g++. Forced in ahead of the text that CuPy would get.
#pragma once
#include <math.h>
#include <string.h>

#include <type_traits>

#include "simt.h"

#define __global__
#define __device__
#define __forceinline__ inline
#define __noinline__
#define __launch_bounds__(...)
#define __builtin_assume(fact)
// One block runs at a time, on one thread of the host. The server poisons this storage before each.
#define __shared__ thread_local

#define threadIdx simt::thread_index
#define blockIdx simt::block_index
#define blockDim simt::block_size

#define __syncthreads() (void)simt::block_barrier(__LINE__, 0)
#define __syncthreads_or(vote) simt::block_barrier(__LINE__, vote)
#define __syncwarp() (void)simt::warp_exchange(0)

struct float2 {
    float x, y;
};

template <class To, class From>
To simt_bits(From value) {
    To result{};
    memcpy(&result, &value, sizeof(To) < sizeof(From) ? sizeof(To) : sizeof(From));
    return result;
}

// The lanes' values are the scheduler's, and no memory of the kernel.
[[gnu::no_sanitize_thread, gnu::noinline]] inline uint64_t simt_lane(const uint64_t* values, int lane) {
    return values[lane];
}

template <class T>
T __shfl_sync(unsigned mask, T value, int lane) {
    if (mask != ~0u) simt::fail("only whole warps are modelled");
    return simt_bits<T>(simt_lane(simt::warp_exchange(simt_bits<uint64_t>(value)), lane & 31));
}

template <class T>
T __shfl_xor_sync(unsigned mask, T value, int flip) {
    return __shfl_sync(mask, value, (threadIdx.x % 32) ^ flip);
}

template <class T>
T __shfl_up_sync(unsigned mask, T value, unsigned step) {
    const unsigned lane = threadIdx.x % 32;
    return __shfl_sync(mask, value, lane >= step ? lane - step : lane);
}

inline unsigned __ballot_sync(unsigned mask, bool vote) {
    if (mask != ~0u) simt::fail("only whole warps are modelled");
    const uint64_t* votes = simt::warp_exchange(vote);
    unsigned result = 0;
    for (int lane = 0; lane < 32; ++lane) result |= unsigned(simt_lane(votes, lane)) << lane;
    return result;
}

// Other threads may run first, so a plain update in its place could not go unnoticed for long.
template <class T>
[[gnu::no_sanitize_thread, gnu::noinline]] T simt_update(T* address, T updated(T, T), T value) {
    const T old = *address;
    *address = updated(old, value);
    return old;
}

template <class T>
[[gnu::always_inline]] inline T simt_atomic(T* address, std::type_identity_t<T (*)(T, T)> updated, T value) {
    simt::yield();
    simt::note_atomic(address, sizeof(T));
    return simt_update(address, updated, value);
}

#define SIMT_ATOMIC(name, updated)                                          \
    template <class T>                                                      \
    [[gnu::always_inline]] inline T name(T* address, T value) {             \
        return simt_atomic(address, [](T old, T given) -> T { return updated; }, value); \
    }
SIMT_ATOMIC(atomicAdd, old + given)
SIMT_ATOMIC(atomicOr, old | given)
SIMT_ATOMIC(atomicMin, given < old ? given : old)
SIMT_ATOMIC(atomicMax, given > old ? given : old)

template <class T> T __ldg(const T* address) { return *address; }
template <class T> requires std::is_integral_v<T> T min(T a, T b) { return b < a ? b : a; }
template <class T> requires std::is_integral_v<T> T max(T a, T b) { return b > a ? b : a; }
inline int __clz(int word) { return word ? __builtin_clz(word) : 32; }
inline int __popc(unsigned word) { return __builtin_popcount(word); }
inline int __ffs(unsigned word) { return __builtin_ffs(word); }
inline int __ffsll(long long word) { return __builtin_ffsll(word); }
inline unsigned __umulhi(unsigned a, unsigned b) { return unsigned(uint64_t(a) * b >> 32); }
inline float sinpif(float half_turns) { return float(sin(M_PI * half_turns)); }
inline float cospif(float half_turns) { return float(cos(M_PI * half_turns)); }
inline int __float_as_int(float value) { return simt_bits<int>(value); }
inline float __int_as_float(int value) { return simt_bits<float>(value); }
#define __log2f log2f

thread_local int dynamic_shared[simt::SHARED_BYTES / sizeof(int)];
extern "C" void* simt_dynamic_shared() { return dynamic_shared; }

// Unpacks a launch's bytes into a kernel's parameters, which must be of just those sizes.
template <class... Parameters>
void simt_call(void (*kernel)(Parameters...), const simt::Argument* arguments, size_t count) {
    if (count != sizeof...(Parameters)) simt::fail("wrong number of arguments");
    auto next = [&]<class T>() {
        if (arguments->size != sizeof(T)) simt::fail("an argument has the wrong size");
        T value;
        memcpy(&value, arguments++->bytes, sizeof(T));
        return value;
    };
    struct InOrder {  // braces evaluate from left to right
        InOrder(void (*kernel)(Parameters...), Parameters... values) { kernel(values...); }
    };
    InOrder{kernel, next.template operator()<Parameters>()...};
}
