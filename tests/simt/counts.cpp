// Counts the threads that have work.
//
// A thread has work once it has touched device memory more often than it takes to find that it has none. The table of
// jobs, which every thread reads, does not count.
#include "counts.h"

#include <string.h>

#include <map>

#include "simt.h"

namespace simt {

Counts counts;
const void* job_table;
bool is_counting;

namespace {

constexpr int ACCESSES_OF_WORK = 8;

std::map<const char*, size_t> allocations;
int accesses[1024];

}  // namespace

void count_access(const void* address) {
    int& own = accesses[thread_index.x];
    if (own == ACCESSES_OF_WORK) return;
    auto found = allocations.upper_bound(static_cast<const char*>(address));
    if (found == allocations.begin()) return;
    const auto [start, size] = *--found;
    if (address < start + size && start != job_table) counts.working += ++own == ACCESSES_OF_WORK;
}

void note_allocation(const void* start, size_t size) { allocations[static_cast<const char*>(start)] = size; }
void note_release(const void* start) { allocations.erase(static_cast<const char*>(start)); }
void note_new_block() { memset(accesses, 0, sizeof accesses); }

}  // namespace simt
