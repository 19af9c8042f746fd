// Two threads of a block race if they touch one address with no barrier between them, unless both only read it or
// both update it atomically. A shuffle or a vote counts as a barrier within its warp.
//
// Each address keeps its latest accesses in a slot of a hash table. One that loses its slot can hide a race, and never
// makes one up.
#include "races.h"

namespace simt {

std::set<std::pair<const void*, const void*>> races;

namespace {

constexpr int SLOT_BITS = 14, KINDS = 3;

struct Touch {
    const void* code;
    uint32_t thread, votes;
};

// Of each kind of access, the latest, and an earlier one that is not ordered before it.
struct Slot {
    const void* address;
    uint64_t interval;
    unsigned kinds;  // a bit for each that there has been
    Touch latest[KINDS], unordered[KINDS];
};

Slot slots[1 << SLOT_BITS];

bool is_concurrent(const Touch& earlier, const Touch& now) {
    if (earlier.thread == now.thread) return false;
    return earlier.thread / 32 != now.thread / 32 || earlier.votes == now.votes;
}

}  // namespace

void check_for_race(const void* address, Access access, const void* code) {
    Slot& slot = slots[reinterpret_cast<uint64_t>(address) * 0x9E3779B97F4A7C15 >> (64 - SLOT_BITS)];
    if (slot.address != address || slot.interval != interval) slot.address = address, slot.interval = interval, slot.kinds = 0;
    const Touch now{code, thread_index.x, votes_of_own_warp()};
    for (int kind = 0; kind < KINDS; ++kind) {
        if (!(slot.kinds >> kind & 1) || (kind == access && kind != WRITE)) continue;
        for (const Touch& earlier : {slot.latest[kind], slot.unordered[kind]})
            if (is_concurrent(earlier, now)) races.emplace(earlier.code, code);
    }
    // One from another warp stays, since no vote can order it.
    Touch& unordered = slot.unordered[access];
    if (!(slot.kinds >> access & 1)) unordered = now;
    else if (unordered.thread / 32 == now.thread / 32 && is_concurrent(slot.latest[access], now)) unordered = slot.latest[access];
    slot.kinds |= 1 << access;
    slot.latest[access] = now;
}

}  // namespace simt
