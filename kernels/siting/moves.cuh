// The moves of `siting`: each makes a change, mends what that upsets, and is then kept or undone whole.
// Overlap, taper, C/I and the count of stations hold after every move. Loads and coverage may stray, at a price.
#pragma once
#include "incremental.cuh"

struct Tallies {
    i64 spent, lost, misload;
};

// Two sites to close and two to open, each -1 for none.
struct Proposal {
    int closes = -1, also_closes = -1, opens = -1, also_opens = -1;
};

struct Chain : Incremental {
    __device__ Tallies tallies() const { return {totals[SPENT], max(totals[LOST], network.spare), totals[MISLOAD]}; }

    // The change in energy since.
    __device__ float rise(Tallies before) const {
        const Tallies now = tallies();
        return float(now.spent - before.spent) + price(LOST_PRICE) * float(now.lost - before.lost) +
               price(LOAD_PRICE) * float(now.misload - before.misload);
    }

    // Whether a link keeps the C/I, and lies inside its site's circle or can widen it without overlap.
    __device__ __noinline__ bool may_take(int on, bool may_grow) const {
        const int site = network.link_site[on];
        const double length_m = network.link_m[on];
        if (network.spaced && length_m >= radius_m(site)) {
            if (!may_grow) return false;
            if (first_where(0, head[OPEN], [&](int at) { return clashes(site, length_m, order[at], 0); }) < head[OPEN]) return false;
        }
        return !network.listens || heard_on(on) <= CLEAR;
    }

    // A user's cheapest link but its own, or -1.
    __device__ __noinline__ int best_other(int user, bool may_grow) const {
        int best = -1;
        float least = charge(user, -1);
        // Choices come cheapest first, and only a site short of load offers less than its link's cost.
        const auto is_too_dear = [&](int at) { return !totals[FLOOR] && float(network.link_cost[network.choice[at]]) >= least; };
        const auto matters = [&](int at) {
            const int on = network.choice[at];
            return is_too_dear(at) || (is_open(network.link_site[on]) && on != link[user] && charge(user, on) < least);
        };
        const int stop = network.first_choice[user + 1];
        for (int at = network.first_choice[user]; (at = first_where(at, stop, matters)) < stop && !is_too_dear(at); ++at)
            if (may_take(network.choice[at], may_grow)) best = network.choice[at], least = charge(user, best);
        return best;
    }

    // Shrinks circles, a user at a time, until this site's clashes with none. In an overlap the other yields.
    __device__ __noinline__ void trim(int site) const {
        const auto clash_at = [&](int at) { return clashes(site, radius_m(site), order[at], network.taper); };
        for (int at = 0; (at = first_where(at, head[OPEN], clash_at)) < head[OPEN] && has_room();) {
            const bool yields = radius_m(order[at]) > (clash_at(at) == 2 ? radius_m(site) : 0);
            const int user = network.link_user[farthest[yields ? order[at] : site]];
            move(user, best_other(user, false));
        }
    }

    // Around each circle that the journal shows to have changed, its own entries included.
    __device__ void trim_all() const {
        for (int entry = 0; entry < totals[ENTRIES]; ++entry) {
            const int old = journal[2 * entry + 1], now = link_now(entry);
            if (now >= 0 && farthest[network.link_site[now]] == now) trim(network.link_site[now]);
            if (old >= 0 && farthest[network.link_site[old]] < old && is_open(network.link_site[old])) trim(network.link_site[old]);
        }
    }

    // One of a user's other links to open sites, more often a cheap one; or -1.
    __device__ int open_choice(int user, u64 draw) const {
        const int first = network.first_choice[user], count = network.first_choice[user + 1] - first;
        const int at = next_round(count, pick(draw, 40, pick(draw, 16, count) + 1), [&](int at) {
            return is_open(network.link_site[network.choice[first + at]]) && network.choice[first + at] != link[user];
        });
        return at < 0 ? -1 : network.choice[first + at];
    }

    // One of a site's users, or -1.
    __device__ int member(int site, u64 draw, int but) const {
        const int first = network.first_link[site], count = network.first_link[site + 1] - first;
        const int at = next_round(count, pick(draw, 40, count), [&](int at) {
            return is_used(first + at) && network.link_user[first + at] != but;
        });
        return at < 0 ? -1 : network.link_user[first + at];
    }

    // Moves a user to another site or to none. If that alone costs too much, one of the site's users leaves.
    __device__ void visit_user(int user, u64 key, float temperature) const {
        const u64 draw = scrambled(key, 0), second = scrambled(key, 1);
        const int now = link[user], to = draw & 15 ? open_choice(user, draw) : -1;
        if (to == now) return;
        const float limit = allowance(second, temperature), paid = charge(user, now);
        float change = charge(user, to) - paid;
        if (change > limit && (to < 0 || float(network.link_cost[to]) - paid > limit)) return;
        if (to >= 0 && network.listens && heard_on(to) > CLEAR) return;
        const Tallies before = tallies();
        alone([&] { totals[ENTRIES] = 0; });
        move(user, to);
        if (const int other = change > limit ? member(network.link_site[to], second, user) : -1; other >= 0) {
            const int refuge = best_other(other, true);
            change += charge(other, refuge) - charge(other, link[other]);
            if (change <= limit) move(other, refuge);
        }
        if (change <= limit && network.spaced) {
            const i64 entries = totals[ENTRIES];
            trim_all();
            if (totals[ENTRIES] > entries) change = rise(before);
        }
        if (change > limit || !has_room()) undo();
    }

    // A site sheds users while it is overloaded, from its last link back. Then it takes all who gain by it.
    __device__ void mend(int site) const {
        const int first = network.first_link[site], stop = network.first_link[site + 1];
        alone([&] { stamp[site] = int(totals[STAMP]); });
        const auto must_shed = [&] { return load[site] > network.capacity[site] && has_room(); };
        if (must_shed())
            each_where(0, stop - first, [&](int back) { return is_used(stop - 1 - back) && must_shed(); }, [&](int back) {
                const int user = network.link_user[stop - 1 - back], refuge = best_other(user, true);
                if (charge(user, refuge) < charge(user, link[user])) move(user, refuge);
            });
        take(site, false);
    }

    // A site takes all who gain by it. Where circles count, a new one also takes those who are just nearer to it.
    __device__ __noinline__ void take(int site, bool is_new) const {
        const auto is_drawn = [&](int on) {
            const int user = network.link_user[on], now = link[user];
            if (!is_new && now >= 0 && !totals[MISLOAD] && network.link_cost[on] >= network.link_cost[now]) return false;
            const float offer = charge(user, on), paid = charge(user, now);
            return offer < paid || (is_new && network.spaced && offer == paid && now >= 0 && network.link_m[on] < network.link_m[now]);
        };
        each_where(network.first_link[site], network.first_link[site + 1], is_drawn, [&](int on) {
            if (has_room() && may_take(on, true)) move(network.link_user[on], on);
        });
    }

    // The site to close as this one opens, or -1: mostly the server of a user in its reach.
    __device__ int partner(int site, u64 draw) const {
        if (!head[OPEN] || ((draw & 3) == 0 && head[OPEN] < network.most_open)) return -1;
        const int first = network.first_link[site], count = network.first_link[site + 1] - first;
        if (draw & 12 && count) {
            const int on = link[network.link_user[first + pick(draw, 40, pick(draw, 16, count) + 1)]];
            if (on >= 0) return network.link_site[on];
        }
        return order[pick(draw, 40, head[OPEN])];
    }

    __device__ i64 room_of(int site) const { return site < 0 ? 0 : network.capacity[site]; }

    __device__ void close(int site) const {
        if (site < 0) return;
        each_where(network.first_link[site], network.first_link[site + 1], [&](int on) { return is_used(on); },
                   [&](int on) { move(network.link_user[on], -1); });
        move(~site, -1);
    }

    __device__ void open(int site) const {
        if (site < 0 || !has_room()) return;
        move(~site, -1);
        if (network.listens)
            each_where(0, network.users, [&](int user) { return heard[user] > CLEAR && has_room(); }, [&](int user) { move(user, -1); });
        if (network.spaced) trim(site);
        take(site, true);
    }

    // The second pair makes up for lost capacity.
    __device__ Proposal proposal(int site, u64 key) const {
        const int count = head[OPEN], opens = is_open(site) ? -1 : site, closes = opens < 0 ? site : partner(site, scrambled(key, 0));
        if (closes >= 0 ? network.kept[closes] : count >= network.most_open) return {};
        const u64 draw = scrambled(key, 2);
        i64 surplus = max(totals[ROOM] - network.least_room, 0ll) + room_of(opens) - room_of(closes);
        if (surplus >= 0 && (!network.least_room || draw & 7)) return {closes, -1, opens, -1};
        if (count == network.sites || !count) return {};
        const int also_opens = surplus < 0 || draw & 256 ? order[count + pick(draw, 40, network.sites - count)] : -1;
        const int also_closes = also_opens < 0 ? order[pick(draw, 16, count)] : partner(also_opens, scrambled(key, 3));
        const bool is_barred = also_closes < 0 ? count + (opens >= 0) - (closes >= 0) >= network.most_open
                                               : also_closes == closes || network.kept[also_closes];
        surplus += room_of(also_opens) - room_of(also_closes);
        return is_barred || also_opens == site || surplus < 0 ? Proposal{} : Proposal{closes, also_closes, opens, also_opens};
    }

    // The sites that users left, and those that they overloaded.
    __device__ void mend_all() const {
        const auto upset = [&](int side) {
            const int on = side & 1 ? link_now(side / 2) : journal[side + 1], site = on < 0 ? -1 : network.link_site[on];
            if (site < 0 || stamp[site] == totals[STAMP] || !is_open(site)) return -1;
            return side % 2 == 0 || load[site] > network.capacity[site] ? site : -1;
        };
        each_where(0, 2 * int(totals[ENTRIES]), [&](int side) { return upset(side) >= 0; }, [&](int side) { mend(upset(side)); });
    }

    // Closes an open site; opens a closed one, mostly in place of another.
    __device__ void visit_site(int site, u64 key, float temperature) const {
        const auto [closes, also_closes, opens, also_opens] = proposal(site, key);
        if (closes < 0 && opens < 0) return;
        const Tallies before = tallies();
        const float limit = allowance(scrambled(key, 1), temperature * network.site_temperature);
        alone([&] { totals[ENTRIES] = 0, ++totals[STAMP]; });
        close(closes), close(also_closes), open(opens), open(also_opens);
        each_where(0, int(totals[ENTRIES]), [&](int entry) { return journal[2 * entry] >= 0 && link_now(entry) < 0 && has_room(); },
                   [&](int entry) { move(journal[2 * entry], best_other(journal[2 * entry], true)); });
        // Mending seldom lowers the cost itself: it pays to lift fines.
        const float hope = limit + price(LOST_PRICE) * float(before.lost - network.spare);
        if (float(totals[SPENT] - before.spent) <= hope + price(LOAD_PRICE) * float(before.misload)) {
            mend_all();
            if (network.spaced) trim_all();
            if (rise(before) <= limit && has_room()) return;
        }
        undo();
    }
};
