// What a launch can be measured by without a GPU.
#pragma once
#include <stddef.h>
#include <stdint.h>

namespace simt {

struct Counts {
    uint64_t working;   // threads that had work
    uint64_t barriers;  // in a row: the most that one block passed
    uint64_t votes;     // in a row: the most shuffles, ballots and warp barriers that one warp passed
};

// Of the launch under way, or else of the last.
extern Counts counts;
extern const void* job_table;
extern bool is_counting;

void count_access(const void* address);
void note_allocation(const void* start, size_t size);
void note_release(const void* start);
void note_new_block();

}  // namespace simt
