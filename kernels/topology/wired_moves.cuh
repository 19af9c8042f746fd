// The moves of parents. The whole block calls each.
// Tier 0 joins node Bs to RNCs, tier 1 RNCs to MSCs, and tier 2 RNCs to SGSNs. A child is an index of `parent`.
#pragma once
#include "radio_moves.cuh"

struct Chain : Radio {
    __device__ int tier_of(int child) const {
        return (child >= network.nodebs) + (child >= network.nodebs + network.rncs);
    }
    __device__ int first_child(int tier) const { return tier ? network.nodebs + (tier - 1) * network.rncs : 0; }
    __device__ int first_hub(int tier) const {
        return tier == 3 ? network.hubs : (tier > 0) * network.rncs + (tier > 1) * network.mscs;
    }
    __device__ int site_of(int child) const { return tier_of(child) == 2 ? child - network.rncs : child; }
    __device__ bool is_live(int child) const {
        return child < network.nodebs ? kit[child] > 0 : is_active(site_of(child) - network.nodebs);
    }

    __device__ int any_child(int tier, u64 draw) const {
        const int first = first_child(tier), count = first_child(tier + 1) - first;
        const int at = next_round(count, pick(draw, 24, count), [&](int step) { return is_live(first + step); });
        return at < 0 ? -1 : first + at;
    }

    // To the hub where it costs least; if it `leaves`, to the best other that is active.
    __device__ __noinline__ void attach_best(int child, bool leaves) const {
        const int old = parent[child], kept = entries(), tier = tier_of(child);
        const Mark mark = marked();
        int best = old;
        float least = leaves ? 0x1p100f : 0;
        for (int hub = first_hub(tier); hub < first_hub(tier + 1); ++hub) {
            if (hub == old || (leaves && !is_active(hub))) continue;
            set_parent(child, hub);
            if (rise(mark) < least) best = hub, least = rise(mark);
            undo(kept);
        }
        set_parent(child, best);
    }

    // Gives it another's parent, or exchanges the two.
    __device__ void visit_child(int child, u64 draw, float temperature) const {
        if (!is_live(child)) return;
        const int other = any_child(tier_of(child), draw), old = parent[child];
        const Mark mark = marked();
        begin();
        set_parent(child, parent[other]);
        if (draw >> 63) set_parent(other, old);
        if (rise(mark) > allowance(draw, temperature)) undo(0);
    }

    // It takes all of another hub's children, or some; or it hands its own to the others.
    __device__ void visit_hub(int hub, u64 draw, float temperature) const {
        const int kind = int(draw >> 61), tier = (hub >= first_hub(1)) + (hub >= first_hub(2)),
                  sample = any_child(tier, draw);
        if (sample < 0) return;
        const Mark mark = marked();
        const bool was_active = is_active(hub);
        const int giver = was_active && kind < 4 ? hub : parent[sample];
        begin();
        each_where(
            first_child(tier), first_child(tier + 1),
            [&](int child) { return parent[child] == giver && is_live(child); },
            [&](int child) {
                const bool is_drawn = child == sample || pick(scrambled(draw, child), 0, 8) <= (kind & 1);
                if (giver == hub && (kind < 2 || is_drawn))
                    attach_best(child, true);
                else if (kind < 6 || (kind == 6 ? km(site_of(child), hub) < km(site_of(child), giver) : is_drawn))
                    set_parent(child, hub);
            });
        if (tier == 0 && !was_active && is_active(hub))
            for (int side = 1; side <= 2; ++side) attach_best(first_child(side) + hub, false);
        if (rise(mark) > allowance(draw, temperature)) undo(0);
    }
};
