// The tallies of a chain of `siting`: each change of a plan, and all that follows from it.
#pragma once
#include "../common/metropolis.cuh"
#include "gpuplan/problems/siting/anneal/layout.py"
#include "gpuplan/search/metropolis.py"

enum { NET, COST, BALANCE };
enum { OPEN, LOAD_PRICE, LOST_PRICE, STREAK, HEAD };
enum { SPENT, LOST, MISLOAD, ROOM, FLOOR, ENTRIES, STAMP, TOTALS };
constexpr int GAIN_STEPS = 16384, CLEAR = 1 << 30;

struct Incremental {
    Network network;
    int *head, *order, *link, *place, *farthest, *stamp, *journal;
    i64 *totals, *load, *heard;

    __device__ void attach(const Job& job) {
        const State& state = job.chains;
        const i64 replica = blockIdx.x, sites = job.network.sites, users = job.network.users;
        network = job.network;
        head = state.plan + replica * (HEAD + sites + users), order = head + HEAD, link = order + sites;
        place = state.place + replica * sites, farthest = state.farthest + replica * sites;
        stamp = state.stamp + replica * sites, journal = state.journal + replica * 2 * network.journal_size;
        totals = state.totals + replica * TOTALS, load = state.load + replica * sites, heard = state.heard + replica * users;
    }

    // Any one thread may call these.

    __device__ float price(int which) const { return __int_as_float(head[which]); }
    __device__ bool is_open(int site) const { return place[site] < head[OPEN]; }
    __device__ bool is_used(int at) const { return link[network.link_user[at]] == at; }
    __device__ bool has_room() const { return totals[ENTRIES] < network.journal_size; }
    __device__ double radius_m(int site) const { return farthest[site] >= 0 ? network.link_m[farthest[site]] : 0; }

    // How far a load would lie out of an open site's bounds.
    __device__ i64 misload(int site, i64 carried) const {
        const i64 excess = max(carried - network.capacity[site], totals[FLOOR] - carried);
        return excess > 0 ? excess + network.jolt : 0;
    }

    // What a user adds to the energy on a link, or on none.
    __device__ float charge(int user, int on) const {
        if (on < 0) return price(LOST_PRICE) * float(network.weight[user]);
        const int site = network.link_site[on];
        const i64 demand = network.demand[user], without = load[site] - (on == link[user] ? demand : 0);
        return float(network.link_cost[on]) + price(LOAD_PRICE) * float(misload(site, without + demand) - misload(site, without));
    }

    // 1 if a site of this radius breaks the overlap with another, else 2 if it breaks the taper, else 0.
    // In float64, since sites on a grid make exact ties, which the scorer allows.
    __device__ int clashes(int site, double radius, int other, double taper) const {
        const double theirs = radius_m(other), *xy = network.site_xy;
        const double east = xy[2 * site] - xy[2 * other], north = xy[2 * site + 1] - xy[2 * other + 1];
        const double apart = (east * east + north * north) * (1 + 1e-9), reach = network.overlap * (radius + theirs);
        const double small = fmin(radius, theirs), large = fmax(radius, theirs);
        if (other == site) return 0;
        if (reach * reach > apart) return 1;
        return 4 * large * large > apart && small * (1 + 5e-10) < taper * large ? 2 : 0;
    }

    // From another site at a link's user, in units of which it can bear CLEAR. Never too little.
    __device__ int interference(int on, int other) const {
        const int site = network.link_site[on];
        const double *xy = network.site_xy, *here = network.user_xy + 2 * network.link_user[on];
        const float aim_x = float(xy[2 * site] - here[0]), aim_y = float(xy[2 * site + 1] - here[1]);
        const float x = float(xy[2 * other] - here[0]), y = float(xy[2 * other + 1] - here[1]);
        const float ahead = aim_x * x + aim_y * y, aside = fabsf(aim_x * y - aim_y * x);
        // Rises with the angle, and needs only arithmetic that every device rounds alike.
        const int step = aside > 0 ? int(aside / (fabsf(ahead) + aside) * GAIN_STEPS) : 0;
        const float gain = network.gain[ahead < 0 ? 2 * GAIN_STEPS - step : step];
        const float share = gain * (fmaxf(aim_x * aim_x + aim_y * aim_y, 1) / fmaxf(x * x + y * y, 1));
        return other == site ? 0 : int(fminf(share, CLEAR)) + 1;
    }

    __device__ void carry(int user, int on, int sign) const {
        if (on < 0) {
            totals[LOST] += sign * network.weight[user];
            return;
        }
        const int site = network.link_site[on];
        const i64 before = misload(site, load[site]);
        load[site] += sign * network.demand[user];
        totals[MISLOAD] += misload(site, load[site]) - before;
        totals[SPENT] += sign * network.link_cost[on];
    }

    // The whole block calls these.

    __device__ i64 heard_on(int on) const {
        return total_of(head[OPEN], [&](int at) { return interference(on, order[at]); });
    }

    __device__ __noinline__ void relink(int user, int to) const {
        const int old = link[user], left = old >= 0 ? network.link_site[old] : -1;
        const i64 noise = network.listens && to >= 0 ? heard_on(to) : 0;
        int inner = -1;
        const bool shrinks = network.spaced && old >= 0 && farthest[left] == old;
        if (shrinks) {
            const int count = old - network.first_link[left];
            const int back = first_where(0, count, [&](int at) { return is_used(old - 1 - at); });
            inner = back < count ? old - 1 - back : -1;
        }
        alone([&] {
            carry(user, old, -1);
            carry(user, to, 1);
            link[user] = to, heard[user] = noise;
            if (shrinks) farthest[left] = inner;
            if (network.spaced && to >= 0) farthest[network.link_site[to]] = max(farthest[network.link_site[to]], to);
        });
    }

    // Opens a site, or closes one that has no users.
    __device__ __noinline__ void toggle(int site) const {
        const int sign = is_open(site) ? -1 : 1;
        alone([&] {
            const int edge = head[OPEN] - (sign < 0), other = order[edge], was = place[site];
            order[was] = other, place[other] = was;
            order[edge] = site, place[site] = edge;
            head[OPEN] += sign;
            totals[SPENT] += sign * network.site_cost[site];
            totals[ROOM] += sign * network.capacity[site];
            totals[MISLOAD] += sign * misload(site, 0);
        });
        if (network.listens)
            for_each(network.users, [&](int user) {
                if (link[user] >= 0) heard[user] += sign * interference(link[user], site);
            });
    }

    // `relink`, or for the complement of a site `toggle`, noted in the journal.
    __device__ void move(int user, int to) const {
        alone([&] {
            const i64 entry = totals[ENTRIES]++;
            journal[2 * entry] = user, journal[2 * entry + 1] = user < 0 ? -1 : link[user];
        });
        user < 0 ? toggle(~user) : relink(user, to);
    }

    __device__ void undo() const {
        for (int entry = int(totals[ENTRIES]) - 1; entry >= 0; --entry)
            journal[2 * entry] < 0 ? toggle(~journal[2 * entry]) : relink(journal[2 * entry], journal[2 * entry + 1]);
    }

    // The link that a journal's user has now; -1 for a site.
    __device__ int link_now(int entry) const { return journal[2 * entry] < 0 ? -1 : link[journal[2 * entry]]; }
};
