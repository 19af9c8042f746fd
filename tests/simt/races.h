// Races between the threads of one block.
#pragma once
#include <set>
#include <utility>

#include "simt.h"

namespace simt {

enum Access { READ, WRITE, ATOMIC };

// The places in the code of each two accesses that have raced since this was cleared.
extern std::set<std::pair<const void*, const void*>> races;

void check_for_race(const void* address, Access access, const void* code);

}  // namespace simt
