// The moves of `siting`: each makes a change, repairs what that upsets, and is then kept or undone whole.
// Overlap, taper, C/I and the count of stations hold after every move. Loads and coverage may stray, at a price.
// Wherever users are taken in turn, they bid all at once (batch.cuh).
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

    // Any one thread may call the next four.

    // Whether a link keeps the C/I, and lies inside its site's circle or can widen it without overlap.
    __device__ __noinline__ bool may_take(int on, bool may_grow, Earlier earlier) const {
        const int site = network.link_site[on];
        if (network.spaced && length_m(on) >= radius_m(site, earlier)) {
            if (!may_grow) return false;
            for (int at = 0; at < head[OPEN]; ++at)
                if (clashes(site, length_m(on), order[at], radius_m(order[at], earlier), 0)) return false;
        }
        return !network.listens || heard_on(on) <= CLEAR;
    }

    // A user's cheapest link but its own, or -1.
    __device__ __noinline__ int best_other(int user, bool may_grow, Earlier earlier = {}) const {
        int best = -1;
        float least = charge(user, -1);
        for (int at = network.first_choice[user]; at < network.first_choice[user + 1]; ++at) {
            const int on = network.choice[at];
            // Choices come cheapest first, and only a site short of load offers less than its link's cost.
            if (!totals[FLOOR] && float(network.link_cost[on]) >= least) break;
            if (!is_open(network.link_site[on]) || on == link[user]) continue;
            if (const float offer = charge(user, on, earlier); offer < least && may_take(on, may_grow, earlier))
                best = on, least = offer;
        }
        return best;
    }

    // Which of two sites of these radii must shrink, or -1. In an overlap the other yields.
    __device__ int yielding(int site, double radius, int other, double theirs) const {
        const int clash = clashes(site, radius, other, theirs, network.taper);
        return !clash ? -1 : theirs > (clash == 2 ? radius : 0) ? other : site;
    }

    // One of a user's other links to open sites, more often a cheap one; or -1.
    __device__ int open_choice(int user, u64 draw) const {
        const int first = network.first_choice[user], count = network.first_choice[user + 1] - first;
        for (int tries = count, at = pick(draw, 40, pick(draw, 16, count) + 1); tries > 0;
             --tries, at = at + 1 < count ? at + 1 : 0)
            if (const int on = network.choice[first + at]; is_open(network.link_site[on]) && on != link[user])
                return on;
        return -1;
    }

    // Shrinks circles, from their rims inwards, until this site's clashes with none.
    __device__ __noinline__ void trim(int site) const {
        const auto yields_at = [&](int at) { return yielding(site, radius_m(site), order[at], radius_m(order[at])); };
        for (int at = 0; (at = first_where(at, head[OPEN], [&](int at) { return yields_at(at) >= 0; })) < head[OPEN] &&
                         has_room();) {
            const int other = order[at], loser = yields_at(at), rim = farthest[loser];
            const int count = first_where(0, rim + 1 - network.first_link[loser], [&](int back) {
                const double radius = length_m(loser == site ? rim - back : farthest[site]);
                return is_used(rim - back) &&
                       yielding(site, radius, other, length_m(loser == site ? farthest[other] : rim - back)) != loser;
            });
            move_each(count, [&](int back, Earlier earlier) {
                const int user = network.link_user[rim - back];
                return is_used(rim - back) && has_room(earlier)
                           ? bid(user, best_other(user, false, earlier), earlier, true)
                           : Bid{};
            });
            find_rim(loser);
        }
    }

    // Around each circle that the journal shows to have changed, its own entries included.
    __device__ void trim_all() const {
        const auto clashing = [&](int side) {
            const int on = side % 2 ? journal[side] : link_now(side / 2), site = site_of(on);
            if (site < 0 || !(side % 2 ? farthest[site] < on && is_open(site) : farthest[site] == on)) return -1;
            for (int at = 0; at < head[OPEN]; ++at)
                if (clashes(site, radius_m(site), order[at], radius_m(order[at]), network.taper)) return site;
            return -1;
        };
        for (int side = 0; has_room(); ++side) {
            const int sides = 2 * int(totals[ENTRIES]);
            if ((side = first_where(side, sides, [&](int side) { return clashing(side) >= 0; })) == sides) return;
            trim(clashing(side));
        }
    }

    // One of a site's users, or -1.
    __device__ int member(int site, u64 draw, int but) const {
        const int first = network.first_link[site], count = network.first_link[site + 1] - first;
        const int at = next_round(count, pick(draw, 40, count),
                                  [&](int at) { return is_used(first + at) && network.link_user[first + at] != but; });
        return at < 0 ? -1 : network.link_user[first + at];
    }

    // Where a user is to go, what that would change the energy by, and how much is allowed.
    struct Step {
        int to;
        float change, limit;
    };

    __device__ Step step_of(int user, u64 key, float temperature, Earlier earlier) const {
        const u64 draw = scrambled(key, 0);
        const int to = draw & 15 ? open_choice(user, draw) : -1;
        return {to, charge(user, to, earlier) - charge(user, link[user], earlier),
                allowance(scrambled(key, 1), temperature)};
    }

    // A step that costs too much has one of the site's users leave. One that changes a circle is trimmed.
    __device__ void take_long_step(int user, u64 key, float temperature) const {
        auto [to, change, limit] = step_of(user, key, temperature, {});
        const Tallies before = tallies();
        begin(0);
        move(user, to);
        if (const int other = change > limit ? member(network.link_site[to], scrambled(key, 1), user) : -1;
            other >= 0) {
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

    // Each user tries another site, or none.
    __device__ void visit_users(u64 key, i64 first_draw, float temperature) const {
        in_batches(
            network.users, totals[ENTRIES],
            [&](int user, Earlier earlier) {
                const auto [to, change, limit] = step_of(user, scrambled(key, first_draw + user), temperature, earlier);
                if (to == link[user]) return Bid{};
                if (change > limit &&
                    (to < 0 || float(network.link_cost[to]) - charge(user, link[user], earlier) > limit))
                    return Bid{};
                if (to >= 0 && network.listens && heard_on(to) > CLEAR) return Bid{};
                Bid offered = bid(user, to, earlier);
                const bool grows = network.spaced && to >= 0 && to > rim(offered.joined, earlier);
                if (change > limit || grows || offered.kind == Bid::LAST) offered.kind = Bid::ALONE;
                return offered;
            },
            [&](const Bid& bid, int) { relink(bid.item, bid.to); },
            [&](const Bid& last) {
                if (last.kind == Bid::ALONE)
                    take_long_step(last.item, scrambled(key, first_draw + last.item), temperature);
            });
    }

    // A site sheds users while it is overloaded, from its last link back. Then it takes all who gain by it.
    __device__ void repair(int site) const {
        const int first = network.first_link[site], stop = network.first_link[site + 1];
        alone([&] { stamp[site] = int(totals[STAMP]); });
        move_each(load[site] > network.capacity[site] ? stop - first : 0, [&](int back, Earlier earlier) {
            const int on = stop - 1 - back, user = network.link_user[on];
            if (!is_used(on) || earlier.load(load, site) <= network.capacity[site] || !has_room(earlier)) return Bid{};
            const int refuge = best_other(user, true, earlier);
            return charge(user, refuge, earlier) < charge(user, on, earlier) ? bid(user, refuge, earlier) : Bid{};
        });
        take(site, false);
    }

    // A site takes all who gain by it. Where circles count, a new one also takes those who are just nearer to it.
    __device__ __noinline__ void take(int site, bool is_new) const {
        move_each(network.first_link[site + 1] - network.first_link[site], [&](int at, Earlier earlier) {
            const int on = network.first_link[site] + at, user = network.link_user[on], now = link[user];
            const float offer = charge(user, on, earlier), paid = charge(user, now, earlier);
            const bool is_nearer = is_new && network.spaced && now >= 0 && network.link_m[on] < network.link_m[now];
            const bool is_drawn = offer < paid || (offer == paid && is_nearer);
            return is_drawn && has_room(earlier) && may_take(on, true, earlier) ? bid(user, on, earlier) : Bid{};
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

    __device__ __noinline__ void close(int site) const {
        if (site < 0) return;
        const int first = network.first_link[site];
        move_each(network.first_link[site + 1] - first, [&](int at, Earlier) {
            return is_used(first + at) ? bid(network.link_user[first + at], -1, {}, true) : Bid{};
        });
        find_rim(site);
        toggle(site, true);
    }

    __device__ void open(int site) const {
        if (site < 0 || !has_room()) return;
        toggle(site, true);
        move_each(network.listens ? network.users : 0, [&](int user, Earlier earlier) {
            return heard[user] > CLEAR && has_room(earlier) ? bid(user, -1, earlier) : Bid{};
        });
        if (network.spaced) trim(site);
        take(site, true);
    }

    // Those in the journal who have no link take their cheapest. A user may be there twice.
    __device__ void rehome() const {
        move_each(int(totals[ENTRIES]), [&](int entry, Earlier earlier) {
            const int user = journal[2 * entry];
            bool is_homeless = user >= 0 && link[user] < 0;
            if (is_homeless)
                earlier.each_at(-1, [&](const Bid& bid) { is_homeless &= bid.item != user || bid.to < 0; });
            return is_homeless && has_room(earlier) ? bid(user, best_other(user, true, earlier), earlier) : Bid{};
        });
    }

    // The second pair makes up for lost capacity.
    __device__ Proposal proposal(int site, u64 key) const {
        const int count = head[OPEN], opens = is_open(site) ? -1 : site,
                  closes = opens < 0 ? site : partner(site, scrambled(key, 0));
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
        return is_barred || also_opens == site || surplus < 0 ? Proposal{}
                                                              : Proposal{closes, also_closes, opens, also_opens};
    }

    // The sites that users left, and those that they overloaded.
    __device__ void repair_all() const {
        const auto upset = [&](int side) {
            const int on = side & 1 ? link_now(side / 2) : journal[side + 1],
                      site = on < 0 ? -1 : network.link_site[on];
            if (site < 0 || stamp[site] == totals[STAMP] || !is_open(site)) return -1;
            return side % 2 == 0 || load[site] > network.capacity[site] ? site : -1;
        };
        each_where(
            0, 2 * int(totals[ENTRIES]), [&](int side) { return upset(side) >= 0; },
            [&](int side) { repair(upset(side)); });
    }

    // Closes an open site; opens a closed one, mostly in place of another.
    __device__ void visit_site(int site, u64 key, float temperature) const {
        const auto [closes, also_closes, opens, also_opens] = proposal(site, key);
        if (closes < 0 && opens < 0) return;
        const Tallies before = tallies();
        const float limit = allowance(scrambled(key, 1), temperature * network.site_temperature);
        begin(1);
        close(closes), close(also_closes), open(opens), open(also_opens), rehome();
        // Mending seldom lowers the cost itself: it pays to lift fines.
        const float hope = limit + price(LOST_PRICE) * float(before.lost - network.spare);
        if (float(totals[SPENT] - before.spent) <= hope + price(LOAD_PRICE) * float(before.misload)) {
            repair_all();
            if (network.spaced) trim_all();
            if (rise(before) <= limit && has_room()) return;
        }
        if (also_opens >= 0 && is_open(also_opens)) toggle(also_opens, false);
        if (opens >= 0 && is_open(opens)) toggle(opens, false);
        if (also_closes >= 0) toggle(also_closes, false);
        if (closes >= 0) toggle(closes, false);
        undo();
    }
};
