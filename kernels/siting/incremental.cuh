// The tallies of a chain of `siting`: each change of a plan, and all that follows from it.
#pragma once
#include "../common/batch.cuh"
#include "gpuplan/problems/siting/layout.py"
#include "gpuplan/search/metropolis.py"

struct Incremental {
    Packed network;
    int *head, *order, *link, *place, *farthest, *former_farthest, *stamp, *journal;
    i64 *totals, *load, *heard;

    __device__ void attach(const Job& job) {
        const State& state = job.chains;
        const i64 replica = blockIdx.x, sites = job.network.sites, users = job.network.users;
        network = job.network;
        point_at(state.plan + replica * (HEAD + sites + users));
        place = state.place + replica * sites, farthest = state.farthest + replica * sites;
        former_farthest = state.workspace + replica * sites;
        stamp = state.stamp + replica * sites, journal = state.journal + replica * 2 * network.journal_size;
        totals = state.totals + replica * TOTALS, load = state.load + replica * sites,
        heard = state.heard + replica * users;
    }

    __device__ void point_at(int* plan) { head = plan, order = head + HEAD, link = order + network.sites; }

    // Any one thread may call these. With `earlier`, they see things as those bids would leave them.

    __device__ float price(int which) const { return __int_as_float(head[which]); }
    __device__ bool is_open(int site) const { return place[site] < head[OPEN]; }
    __device__ bool is_used(int at) const { return link[network.link_user[at]] == at; }
    __device__ bool has_room(Earlier earlier = {}) const {
        return totals[ENTRIES] + earlier.count() < network.journal_size;
    }
    __device__ int site_of(int on) const { return on < 0 ? -1 : network.link_site[on]; }

    // No bid but the last of its batch takes away a site's farthest user.
    __device__ int rim(int site, Earlier earlier) const {
        int outermost = farthest[site];
        earlier.each_at(site, [&](const Bid& bid) { outermost = max(outermost, bid.joined == site ? bid.to : -1); });
        return outermost;
    }
    __device__ double length_m(int on) const { return on >= 0 ? network.link_m[on] : 0; }
    __device__ double radius_m(int site, Earlier earlier = {}) const { return length_m(rim(site, earlier)); }

    // How far a load would lie out of an open site's bounds.
    __device__ i64 misload(int site, i64 carried) const {
        const i64 excess = max(carried - network.capacity[site], totals[FLOOR] - carried);
        return excess > 0 ? excess + network.penalty_offset : 0;
    }

    // What a user adds to the energy on a link, or on none.
    __device__ float charge(int user, int on, Earlier earlier = {}) const {
        if (on < 0) return price(LOST_PRICE) * float(network.weight[user]);
        const int site = network.link_site[on];
        const i64 demand = network.demand[user], without = earlier.load(load, site) - (on == link[user] ? demand : 0);
        return float(network.link_cost[on]) +
               price(LOAD_PRICE) * float(misload(site, without + demand) - misload(site, without));
    }

    // 1 if two sites of these radii break the overlap, else 2 if they break the taper, else 0.
    // In float64, since sites on a grid make exact ties, which the scorer allows.
    __device__ int clashes(int site, double radius, int other, double theirs, double taper) const {
        const double* xy = network.site_xy;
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

    __device__ __noinline__ i64 heard_on(int on) const {
        i64 total = 0;
        for (int at = 0; at < head[OPEN]; ++at) total += interference(on, order[at]);
        return total;
    }

    // Counts a user on a link in, or out. Each change of misload is taken from the load that it met, so they add up
    // alike in any order.
    __device__ void carry(int user, int on, int sign) const {
        if (on < 0) {
            add_to(totals[LOST], sign * network.weight[user]);
            return;
        }
        const int site = network.link_site[on];
        const i64 more = sign * network.demand[user], before = add_to(load[site], more);
        add_to(totals[MISLOAD], misload(site, before + more) - misload(site, before));
        add_to(totals[SPENT], sign * network.link_cost[on]);
    }

    // For a user that is counted out.
    __device__ __noinline__ void connect(int user, int to) const {
        carry(user, to, 1);
        link[user] = to, heard[user] = network.listens && to >= 0 ? heard_on(to) : 0;
    }

    // Leaves the site that the user left to `find_rim`.
    __device__ void relink(int user, int to) const {
        carry(user, link[user], -1);
        connect(user, to);
        if (network.spaced && to >= 0) atomicMax(&farthest[network.link_site[to]], to);
    }

    // The same, noted in the journal.
    __device__ void relink(int user, int to, int entry) const {
        journal[2 * entry] = user, journal[2 * entry + 1] = link[user];
        relink(user, to);
    }

    // A user who stays without a link is only noted, since a later bid of the same batch may give it one.
    __device__ void carry_out(const Bid& bid, int entry) const {
        if (bid.left >= 0 || bid.to >= 0) return relink(bid.item, bid.to, entry);
        journal[2 * entry] = bid.item;
        journal[2 * entry + 1] = -1;
    }

    // For a user to take a link, or none. `spares_rim` where later bids do not depend on the circle that it leaves.
    __device__ Bid bid(int user, int to, Earlier earlier, bool spares_rim = false) const {
        const int left = site_of(link[user]);
        const bool shrinks = network.spaced && !spares_rim && left >= 0 && rim(left, earlier) == link[user];
        return {
            shrinks ? Bid::LAST : Bid::PLAIN, user, to, left, site_of(to), network.demand[user], network.demand[user]};
    }

    // The whole block calls these.

    __device__ __noinline__ void find_rim(int site) const {
        if (!network.spaced || site < 0 || farthest[site] < 0 || is_used(farthest[site])) return;
        const int old = farthest[site], count = old - network.first_link[site];
        const int back = first_where(0, count, [&](int at) { return is_used(old - 1 - at); });
        alone([&] { farthest[site] = back < count ? old - 1 - back : -1; });
    }

    __device__ void move(int user, int to) const {
        const int left = site_of(link[user]);
        alone([&] { relink(user, to, int(totals[ENTRIES]++)); });
        find_rim(left);
    }

    // Takes `count` items in turn. `price` gives the bid of one.
    template <class Price>
    __device__ void move_each(int count, Price price) const {
        in_batches(
            count, totals[ENTRIES], price, [&](const Bid& bid, int entry) { carry_out(bid, entry); },
            [&](const Bid& last) { find_rim(last.kind == Bid::LAST ? last.left : -1); });
    }

    // Starts a move, with an empty journal.
    __device__ void begin(int stamps) const {
        __syncthreads();
        if (threadIdx.x == 0) totals[ENTRIES] = 0, totals[STAMP] += stamps;
        for (int site = threadIdx.x; site < network.sites && network.spaced; site += blockDim.x)
            former_farthest[site] = farthest[site];
        __syncthreads();
    }

    // Opens or closes a site. The journal notes it by its complement.
    __device__ __noinline__ void toggle(int site, bool is_noted) const {
        const int sign = is_open(site) ? -1 : 1;
        alone([&] {
            const int edge = head[OPEN] - (sign < 0), other = order[edge], was = place[site];
            order[was] = other, place[other] = was;
            order[edge] = site, place[site] = edge;
            head[OPEN] += sign;
            totals[SPENT] += sign * network.site_cost[site];
            totals[ROOM] += sign * network.capacity[site];
            totals[MISLOAD] += sign * misload(site, 0);
            if (is_noted)
                journal[2 * totals[ENTRIES]] = ~site, journal[2 * totals[ENTRIES] + 1] = -1, ++totals[ENTRIES];
        });
        if (network.listens)
            for_each(network.users, [&](int user) {
                if (link[user] >= 0) heard[user] += sign * interference(link[user], site);
            });
    }

    // Once the sites are toggled back, each user goes back to what its oldest entry says.
    __device__ __noinline__ void undo() const {
        const int entries = int(totals[ENTRIES]);
        __syncthreads();
        for (int entry = threadIdx.x; entry < entries; entry += blockDim.x)
            if (const int user = journal[2 * entry]; user >= 0)
                if (const int now = stake_claim(link[user], entry); now >= -1) carry(user, now, -1);
        for (int site = threadIdx.x; site < network.sites && network.spaced; site += blockDim.x)
            farthest[site] = former_farthest[site];
        __syncthreads();
        for (int entry = threadIdx.x; entry < entries; entry += blockDim.x)
            if (const int user = journal[2 * entry]; user >= 0 && holds_claim(link[user], entry))
                connect(user, journal[2 * entry + 1]);
        __syncthreads();
    }

    // The link that a journal's user has now; -1 for a site.
    __device__ int link_now(int entry) const { return journal[2 * entry] < 0 ? -1 : link[journal[2 * entry]]; }
};
