// What the kernels that take a sector a thread share.
#pragma once
#include "hearing.cuh"

// An item's sum over all parts, which it clears.
template <class Sum>
__device__ inline Sum taken(const Job& job, Sum* sums, const Item& item, int count, int width = 1) {
    u64 total = 0;
    for (int part = 0; part < job.parts; ++part) {
        Sum& sum = sums[item.at(job, part, count, width)];
        total += u64(sum), sum = 0;
    }
    return Sum(total);
}

// Works out the settings that a sector's knobs stand for.
__device__ inline void send(const Job& job, const Item& sector) {
    const Sectors& sectors = job.sectors;
    for (int knob = 0; knob < KNOBS; ++knob) {
        const int at = sector.index * KNOBS + knob;
        const float value = knobs_of(job, sector)[knob * LANES], steps = job.turn.snaps ? floorf(value + 0.5f) : value;
        job.state.sent[sector.at(job, 0, sectors.count, KNOBS) + knob * LANES] =
            is_changed(job, sector) ? fmaf(steps, sectors.step[knob], sectors.origin[at]) : sectors.today[at];
    }
}

// A jump that no slope would lead to: some of a changed sector's knobs, or all, land anywhere.
__device__ inline void kick(const Job& job, const Item& sector, u32 which, u32 where) {
    for (int knob = 0; knob < KNOBS; ++knob)
        if (which >> knob & 1)
            knobs_of(job, sector)[knob * LANES] =
                float(where >> 10 * knob & 1023) * (1 / 1023.0f) * job.sectors.top[knob];
}
