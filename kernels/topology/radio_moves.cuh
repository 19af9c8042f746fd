// The moves of points and node Bs. The whole block calls each.
#pragma once
#include "incremental.cuh"
#include "gpuplan/problems/topology/anneal/radio_moves.py"

struct Radio : Incremental {
    __device__ void set_kit(int site, int with) const { change(network.points + site, with); }
    __device__ void set_parent(int child, int hub) const { change(network.points + network.nodebs + child, hub); }

    // An installed node B that hears a point: the strongest after `skipped`, or the last; else -1.
    __device__ __noinline__ int hearer(int point, int skipped, int shunned) const {
        const int* sites = network.choice;
        const auto hears = [&](int at) {
            return sites[at] != shunned && !is_below_sensitivity(point, sites[at], kit[sites[at]]);
        };
        int found = -1;
        for (int at = network.first_choice[point], stop = network.first_choice[point + 1]; skipped >= 0;
             ++at, --skipped) {
            if ((at = first_where(at, stop, hears)) == stop) break;
            found = sites[at];
        }
        return found;
    }

    __device__ int any_member(int site, u64 draw) const {
        const int point = next_member(site, pick(draw, 0, network.points));
        return point >= 0 ? point : next_member(site, 0);
    }

    // Moves a point, if need be in exchange for another. `tidy` takes only what lowers the points' power.
    __device__ __noinline__ void try_point(int point, u64 draw, bool tidy) const {
        const int old = server[point],
                  site = tidy ? hearer(point, 0, -1) : hearer(point, pick(draw, 24, 1 + int(draw >> 61)), old);
        if (site < 0 || site == old) return;
        const int other =
            (draw >> 59 & 3) && cell_excess(site, kit[site], point, -1) ? any_member(site, scrambled(draw, 1)) : -1;
        if (other >= 0 && is_below_sensitivity(other, old, kit[old])) return;
        float quieter = loudness(point, old) - loudness(point, site);
        if (other >= 0) quieter += loudness(other, site) - loudness(other, old);
        const i64 excess = cell_excess(old, kit[old], other, point) + cell_excess(site, kit[site], point, other);
        const i64 worse = excess - tally(old)[EXCESS] - tally(site)[EXCESS] -
                          (quieter > 0 ? overload_penalty(LOADS, totals[OVER]) : 0);
        const float allowed = tidy ? 0 : allowance(draw, REPAIR_TEMPERATURE);
        if (float(worse) > allowed || (tidy && quieter < 0)) return;
        const Mark mark = marked();
        const int kept = entries();
        change(point, site);
        if (other >= 0) change(other, old);
        if (rise(mark) > penalty() * allowed) undo(kept);
    }

    // Moves points of the node Bs that break a rule, while that gets anywhere.
    __device__ __noinline__ void repair(u64 draw) const {
        i64 least = violation();
        for (int turn = 0, idle = 0; least > 0 && idle < PATIENCE; ++turn) {
            const u64 bits = scrambled(draw, turn);
            const int site = next_round(network.nodebs, pick(bits, 0, network.nodebs),
                                        [&](int at) { return tally(at)[EXCESS] > 0 || headroom[at] < 0; });
            if (site < 0) return;
            const bool is_overloaded = tally(site)[EXCESS] > 0;
            const int point = is_overloaded ? any_member(site, bits >> 24) : near(site, pick(bits, 24, network.reach));
            try_point(point, scrambled(bits, 0), !is_overloaded && bits >> 63 == 0);
            idle = violation() < least ? 0 : idle + 1;
            least = min(least, violation());
        }
    }

    // Gives an installed node B the kit that suits its load best.
    __device__ __noinline__ void refit(int site) const {
        int best = kit[site];
        if (best == 0) return;
        float least = 0x1p100f;
        for (int with = network.installed[site] > 0; with < network.kits; ++with) {
            const i64 excess =
                cell_excess(site, with, -1, -1) + UNIT * (count_below_sensitivity(site, with) - tally(site)[COUNT]);
            const float energy = float(kit_cost(site, with, parent[site])) + penalty() * float(excess);
            if (energy < least && (with || excess == 0)) best = with, least = energy;
        }
        set_kit(site, best);
    }

    __device__ int near_point(int site, u64 draw) const {
        return near(site, pick(draw, 0, 1 + pick(draw, 24, network.reach)));
    }

    // Changes a site's kit, or lets it take a neighbour's place. Returns that neighbour, or the site.
    __device__ __noinline__ int perturb(int site, u64 draw) const {
        const int kind = int(draw >> 61), other = server[near_point(site, scrambled(draw, 0))],
                  drawn = 1 + pick(draw, 0, network.kits - 1);
        if (kit[site]) {
            set_kit(site, kind < 3 && network.installed[site] == 0 ? 0 : drawn);
            return site;
        }
        set_parent(site, parent[other]);
        set_kit(site, kind < 2 || kit[other] == 0 ? drawn : kit[other]);
        if (kind < 1 || network.installed[other] || other == site) return site;
        set_kit(other, 0);
        return other;
    }

    // Points that a site no longer hears go to its heir, or else to their strongest.
    __device__ void rehome(int site, int heir) const {
        for (int point = next_member(site, 0); point >= 0; point = next_member(site, point + 1)) {
            if (!is_below_sensitivity(point, site, kit[site])) continue;
            const int to = is_below_sensitivity(point, heir, kit[heir]) ? hearer(point, 0, -1) : heir;
            if (to >= 0) change(point, to);
        }
    }

    __device__ void attract(int site) const {
        const auto is_drawn = [&](int rank) {
            const int point = near(site, rank);
            return gain(point, site) > gain(point, server[point]) && !is_below_sensitivity(point, site, kit[site]);
        };
        each_where(0, network.reach, is_drawn, [&](int rank) { change(near(site, rank), site); });
    }

    // Changes up to three sites near each other, repairs what that upsets, and keeps or undoes the whole.
    __device__ void visit_nodeb(int site, u64 draw, float temperature) const {
        const Mark mark = marked();
        const float allowed = allowance(draw, temperature), hope = allowed + penalty() * float(mark.violation);
        const bool inherits = (draw >> 60 & 3) == 0;
        begin();
        const int other = perturb(site, scrambled(draw, 0));
        for (int turn = 1; turn <= int(draw >> 63) + (draw >> 62 == 3); ++turn) {
            const u64 bits = scrambled(draw, turn);
            const int point = near_point(site, bits), first = network.first_choice[point];
            const int second = network.choice[first + pick(bits, 40, min(4, network.first_choice[point + 1] - first))];
            perturb(bits >> 63 ? server[point] : second, scrambled(bits, 0));
        }
        if (float(totals[COST] - mark.cost) <= hope) {
            for (int entry = 0, changes = entries(); entry < changes; ++entry) {
                const int changed = journal[2 * entry] - network.points;
                if (changed >= network.nodebs) continue;
                rehome(changed, inherits && changed == other ? site : changed);
                if (kit[changed] && !inherits) attract(changed);
            }
            // No assignment loads an uplink less than that to the strongest, so a repair would not repair it.
            if (float(totals[COST] - mark.cost) + penalty() * float(overload_penalty(LOADS, totals[OVER])) <= hope) {
                repair(scrambled(draw, -1));
                each_where(
                    0, totals[EXCESSES] ? network.nodebs : 0, [&](int at) { return tally(at)[EXCESS] > 0; },
                    [&](int at) { refit(at); });
            }
        }
        if (rise(mark) > allowed) undo(0);
    }
};
