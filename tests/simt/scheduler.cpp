// A fibre for each CUDA thread of one block.
//
// A thread runs until it must wait, and a warp until none of its threads can go on. So threads run as far
// ahead of each other as the barriers allow, and a missing barrier shows. Built without the sanitizers,
// which would take a switch of stacks for a fault.
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <ucontext.h>

#include <algorithm>
#include <numeric>
#include <random>
#include <vector>

#include "counts.h"
#include "simt.h"

namespace simt {

Index thread_index, block_index, block_size;
uint64_t interval;

namespace {

constexpr size_t STACK_BYTES = 256 * 1024;
enum State { READY, WAITING, DONE };

struct Fibre {
    void* context[5];
    State state;
    bool started;
    const char* stack;
};
struct Warp {
    uint64_t values[2][32];  // two sets in turn: a quick lane may offer again before a slow one has read
    int arrived, turn;
    uint64_t votes;
};

Fibre fibres[1024];
Warp warps[32];
void* scheduler[5];
struct {
    unsigned arrived;
    int line, votes, verdict;
} barrier;
struct {
    Entry entry;
    const Argument* arguments;
    size_t count;
} call;
uint64_t order, barriers;
std::mt19937_64 shuffler;

[[gnu::noipa]] void jump(void** to) { __builtin_longjmp(to, 1); }

[[gnu::noipa]] void switch_to(void** from, void** to) {
    if (!__builtin_setjmp(from)) jump(to);
}

void pause(State state) {
    Fibre& self = fibres[thread_index.x];
    self.state = state;
    switch_to(self.context, scheduler);
}

void fibre_main() {
    for (;;) {
        call.entry(call.arguments, call.count);
        pause(DONE);
    }
}

[[gnu::noipa]] void start_fibre() {
    static ucontext_t context;
    getcontext(&context);
    void* stack = mmap(nullptr, STACK_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    fibres[thread_index.x].stack = static_cast<const char*>(stack);
    context.uc_stack = {stack, 0, STACK_BYTES};
    makecontext(&context, fibre_main, 0);
    setcontext(&context);
}

[[gnu::noipa]] void resume(unsigned thread) {
    thread_index = {thread, 0};
    if (__builtin_setjmp(scheduler)) return;
    if (fibres[thread].started) jump(fibres[thread].context);
    fibres[thread].started = true;
    start_fibre();
}

std::vector<unsigned> in_order(unsigned count) {
    std::vector<unsigned> items(count);
    std::iota(items.begin(), items.end(), 0);
    if (order == 1) std::reverse(items.begin(), items.end());
    if (order > 1) std::shuffle(items.begin(), items.end(), shuffler);
    return items;
}

bool run_warp(unsigned warp) {
    const auto lanes = in_order(32);
    for (bool ever = false;; ever = true) {
        bool ran = false;
        for (unsigned lane : lanes)
            if (fibres[32 * warp + lane].state == READY) resume(32 * warp + lane), ran = true;
        if (!ran) return ever;
    }
}

}  // namespace

void fail(const char* reason) {
    fprintf(stderr, "simt: %s (block %u, %u; thread %u)\n", reason, block_index.x, block_index.y, thread_index.x);
    _Exit(1);
}

int block_barrier(int line, int vote) {
    if (barrier.arrived && barrier.line != line) fail("threads wait at different barriers");
    barrier.line = line;
    barrier.votes |= vote != 0;
    const bool last = ++barrier.arrived == block_size.x;
    if (last) {
        barrier = {0, 0, 0, barrier.votes};
        ++interval;
        counts.barriers = std::max(counts.barriers, ++barriers);
        for (unsigned thread = 0; thread < block_size.x; ++thread) fibres[thread].state = READY;
    }
    pause(last ? READY : WAITING);
    return barrier.verdict;
}

const uint64_t* warp_exchange(uint64_t value) {
    const unsigned first = thread_index.x / 32 * 32;
    Warp& warp = warps[first / 32];
    uint64_t* values = warp.values[warp.turn];
    values[thread_index.x - first] = value;
    const bool last = ++warp.arrived == 32;
    if (last) {
        warp.arrived = 0, warp.turn ^= 1;
        counts.votes = std::max(counts.votes, ++warp.votes);
        for (unsigned lane = 0; lane < 32; ++lane) fibres[first + lane].state = READY;
    }
    pause(last ? READY : WAITING);
    return values;
}

void yield() { pause(READY); }

uint32_t votes_of_own_warp() { return uint32_t(warps[thread_index.x / 32].votes); }

bool is_on_own_stack(const void* address) {
    return size_t(static_cast<const char*>(address) - fibres[thread_index.x].stack) < STACK_BYTES;
}

void set_order(uint64_t new_order) { shuffler.seed(order = new_order); }

void run_block(Entry entry, const Argument* arguments, size_t count) {
    call = {entry, arguments, count};
    barriers = 0;
    ++interval;
    for (Warp& warp : warps) warp.votes = 0;
    note_new_block();
    for (unsigned thread = 0; thread < block_size.x; ++thread) fibres[thread].state = READY;
    for (bool ran = true; ran;) {
        ran = false;
        for (unsigned warp : in_order(block_size.x / 32)) ran |= run_warp(warp);
    }
    for (thread_index.x = 0; thread_index.x < block_size.x; ++thread_index.x)
        if (fibres[thread_index.x].state != DONE) fail("deadlock: a thread waits for one that never comes");
}

}  // namespace simt
