// What compiled kernels and the server ask of the scheduler.
#pragma once
#include <stddef.h>
#include <stdint.h>

namespace simt {

constexpr size_t SHARED_BYTES = 48 * 1024;

struct Index {
    unsigned x, y;
};
struct Argument {
    const char* bytes;
    size_t size;
};
using Entry = void (*)(const Argument*, size_t);

extern Index thread_index, block_index, block_size;
// It grows with each block, and with each of its barriers.
extern uint64_t interval;

[[noreturn]] void fail(const char* reason);
// Waits for the whole block at the same line; returns whether any thread voted.
int block_barrier(int line, int vote);
// Waits for the whole warp; returns all 32 lanes' values.
const uint64_t* warp_exchange(uint64_t value);
void yield();
uint32_t votes_of_own_warp();
bool is_on_own_stack(const void* address);
void note_atomic(const void* address, size_t size);

// Order 0 runs threads upwards, 1 downwards, and any other is the seed of a shuffle.
void set_order(uint64_t order);
void run_block(Entry entry, const Argument* arguments, size_t count);

}  // namespace simt
