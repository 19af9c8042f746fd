// Sees each load and store of a kernel, which is compiled as if for ThreadSanitizer so that it calls these hooks.
#include <stdio.h>

#include "counts.h"
#include "races.h"

extern "C" void __asan_get_shadow_mapping(size_t* scale, size_t* offset);
extern "C" void* __asan_region_is_poisoned(const void* start, size_t size);

namespace {

struct Shadow {
    size_t scale, offset;

    Shadow() { __asan_get_shadow_mapping(&scale, &offset); }
    bool is_clear(size_t address) const { return !*reinterpret_cast<const char*>((address >> scale) + offset); }
} const shadow;

// AddressSanitizer's own test is slow, and is asked only where its map of memory leaves a doubt.
bool is_out_of_bounds(const void* start, size_t size) {
    const size_t first = reinterpret_cast<size_t>(start);
    if (size <= 16 && shadow.is_clear(first) && shadow.is_clear(first + size - 1)) return false;
    return __asan_region_is_poisoned(start, size);
}

void note(const void* address, size_t size, simt::Access access, const void* code) {
    if (address == &simt::thread_index || simt::is_on_own_stack(address)) return;
    if (is_out_of_bounds(address, size)) {
        fprintf(stderr, "simt: %zu bytes at %p, from the code at %p\n", size, address, code);
        simt::fail("access out of bounds");
    }
    if (simt::is_counting) simt::count_access(address);
    simt::check_for_race(address, access, code);
}

}  // namespace

#define HOOKS(suffix, size)                                                                \
    extern "C" void __tsan_read##suffix {                                                  \
        note(address, size, simt::READ, __builtin_return_address(0));                      \
    }                                                                                      \
    extern "C" void __tsan_write##suffix {                                                 \
        note(address, size, simt::WRITE, __builtin_return_address(0));                     \
    }
#define SIZED_HOOKS(size) HOOKS(size(const void* address), size)
SIZED_HOOKS(1) SIZED_HOOKS(2) SIZED_HOOKS(4) SIZED_HOOKS(8) SIZED_HOOKS(16)
HOOKS(_range(const void* address, size_t size), size)
extern "C" void __tsan_init() {}

void simt::note_atomic(const void* address, size_t size) { note(address, size, ATOMIC, __builtin_return_address(0)); }
