// Tempering chains for cell design: a block a replica, and jobs along y.
//
// A move retunes one site, or two neighbours. The threads share out its links to shift what each point hears. Then all
// those points bid at once to lose, change or gain a server (batch.cuh). A journal undoes a move that fails.
#include "../common/batch.cuh"
#include "gpuplan/problems/cells/anneal/layout.py"
#include "gpuplan/search/metropolis.py"

struct Tuning {
    int site, level, channel;
};

struct Chain {
    Packed network;
    int *level, *channel, *choice, *profile, *journal;
    i64 *totals, *heard, *load;
    float* strongest;

    __device__ void attach(const Job& job) {
        const State& state = job.chains;
        const i64 replica = blockIdx.x, sites = job.network.sites, points = job.network.points;
        network = job.network;
        level = state.plan + replica * (2 * sites + points), channel = level + sites, choice = channel + sites;
        profile = state.profile + replica * points, journal = state.journal + replica * (2 * points + 2) * 3;
        totals = state.totals + replica * TOTALS, load = state.load + replica * sites;
        heard = state.heard + replica * points * network.channels,
        strongest = state.strongest + replica * points * network.channels;
    }

    // Any one thread may call these.

    __device__ i64& heard_at(int point, int on) const { return heard[i64(on) * network.points + point]; }
    __device__ float& strongest_at(int point, int on) const { return strongest[i64(on) * network.points + point]; }
    __device__ i64 take(int point, int at) const { return network.take[i64(point) * network.profiles + at]; }
    __device__ Tuning tuning(int site) const { return {site, level[site], channel[site]}; }

    // The best profile that a point reaches by one of its choices, or -1.
    __device__ int profile_by(int point, int by) const {
        const int site = network.choice_site[by];
        const float signal = network.choice_gain[by] * network.power[level[site]];
        const float rest = float(heard_at(point, channel[site]) - i64(signal));
        int reached = 0;
        while (reached < network.profiles && signal >= network.threshold[1 + reached] * rest) ++reached;
        return reached - 1;
    }

    // False for nearly all points that no site reaches.
    __device__ bool hears_a_server(int point) const {
        bool hears = false;
        for (int on = 0; on < network.channels; ++on)
            hears |= strongest_at(point, on) >= network.least_share * float(heard_at(point, on));
        return hears;
    }

    __device__ float strongest_on(int point, int on) const {
        float most = 0;
        for (int by = network.first_choice[point];
             by < network.first_choice[point + 1] && network.choice_gain[by] > most; ++by)
            if (channel[network.choice_site[by]] == on)
                most = fmaxf(most, network.choice_gain[by] * network.power[level[network.choice_site[by]]]);
        return most;
    }

    __device__ bool fits(int point, int by, int at, Earlier earlier) const {
        return earlier.load(load, network.choice_site[by]) + take(point, at) <= BANDWIDTH;
    }

    // The choice with room that gives a point its best profile, `least` at least; or -1.
    __device__ int offer(int point, int least, Earlier earlier) const {
        i64 quietest = heard_at(point, 0);
        for (int on = 1; on < network.channels; ++on) quietest = min(quietest, heard_at(point, on));
        const float needed = network.least_share * float(quietest);
        int best = -1;
        for (int by = network.first_choice[point]; by < network.first_choice[point + 1]; ++by) {
            if (least == network.profiles || network.choice_gain[by] < needed) break;
            const int reached = profile_by(point, by);
            if (reached >= least && fits(point, by, reached, earlier)) best = by, least = reached + 1;
        }
        return best;
    }

    // For a point to take a choice, or none, with a profile.
    __device__ Bid bid(int point, int by, int at) const {
        const int now = choice[point], left = now < 0 ? -1 : network.choice_site[now],
                  joined = by < 0 ? -1 : network.choice_site[by];
        return {Bid::PLAIN,
                point,
                by,
                left,
                joined,
                now < 0 ? 0 : take(point, profile[point]),
                by < 0 ? 0 : take(point, at)};
    }

    __device__ int profile_or_none(int point, int by) const { return by < 0 ? -1 : profile_by(point, by); }

    // Counts a point with a choice and a profile in, or out.
    __device__ void tally(int point, int by, int at, int sign) const {
        if (by < 0) return;
        add_to(load[network.choice_site[by]], sign * take(point, at));
        add_to(totals[ENERGY], -sign * network.weight[point]);
    }

    // Gives a point a choice, or none.
    __device__ __noinline__ void seat(int point, int by) const {
        tally(point, choice[point], profile[point], -1);
        choice[point] = by, profile[point] = profile_or_none(point, by);
        tally(point, by, profile[point], 1);
    }

    // The same, noted in the journal.
    __device__ void seat(int point, int by, int entry) const {
        journal[3 * entry] = point, journal[3 * entry + 1] = choice[point], journal[3 * entry + 2] = profile[point];
        seat(point, by);
    }

    // A site that one of this site's points could also choose.
    __device__ int neighbour(int site, u64 draw) const {
        const int first = network.first_link[site], links = network.first_link[site + 1] - first;
        int best = site;
        float loudest = 0;
        for (int turn = 0; turn < 4 && links > 0; ++turn) {
            const u64 bits = scrambled(draw, turn);
            const int link = first + pick(bits, 0, links), point = network.link_point[link];
            const int by = network.first_choice[point] +
                           pick(bits, 24, min(3, network.first_choice[point + 1] - network.first_choice[point]));
            if (network.choice_site[by] != site && network.link_gain[link] > loudest)
                best = network.choice_site[by], loudest = network.link_gain[link];
        }
        return best;
    }

    // The whole block calls these.

    // `begins` a move, with an empty journal.
    __device__ __noinline__ void retune(Tuning to, bool begins = false) const {
        const Tuning from = tuning(to.site);
        const int first = network.first_link[to.site];
        const float before = network.power[from.level], after = network.power[to.level];
        const bool fades = from.level > to.level * (to.channel == from.channel);
        alone([&] {
            totals[ENERGY] += ((to.level > 0) - (from.level > 0)) * network.cost[to.site];
            level[to.site] = to.level, channel[to.site] = to.channel;
            if (begins) totals[ENTRIES] = 0;
        });
        for (int at = threadIdx.x; at < network.first_link[to.site + 1] - first; at += blockDim.x) {
            const int point = network.link_point[first + at];
            const float was = network.link_gain[first + at] * before, now = network.link_gain[first + at] * after;
            const bool led = was >= strongest_at(point, from.channel);
            heard_at(point, from.channel) -= i64(was);
            heard_at(point, to.channel) += i64(now);
            strongest_at(point, to.channel) = fmaxf(strongest_at(point, to.channel), now);
            if (fades && led) strongest_at(point, from.channel) = strongest_on(point, from.channel);
        }
        __syncthreads();
    }

    // Takes the points of a site's links in turn. `price` gives the bid of one.
    template <class Price>
    __device__ void seat_each(int site, Price price) const {
        const int* points = network.link_point + network.first_link[site];
        in_batches(
            network.first_link[site + 1] - network.first_link[site], totals[ENTRIES],
            [&](int at, Earlier earlier) { return price(points[at], earlier); },
            [&](const Bid& bid, int entry) { seat(bid.item, bid.to, entry); }, [](const Bid&) {});
    }

    // Points whose profile has changed take their new share of bandwidth, or lose their server.
    __device__ __noinline__ void recheck(int site) const {
        seat_each(site, [&](int point, Earlier earlier) {
            const int by = choice[point], reached = profile_or_none(point, by);
            if (reached == profile[point]) return Bid{};
            const i64 others = earlier.load(load, network.choice_site[by]) - take(point, profile[point]);
            return bid(point, reached >= 0 && others + take(point, reached) <= BANDWIDTH ? by : -1, reached);
        });
    }

    __device__ __noinline__ void fill(int site, int least) const {
        seat_each(site, [&](int point, Earlier earlier) {
            const int by = choice[point] < 0 && hears_a_server(point) ? offer(point, least, earlier) : -1;
            return by < 0 ? Bid{} : bid(point, by, profile_by(point, by));
        });
    }

    // Each point goes back to what its oldest entry says.
    __device__ __noinline__ void undo() const {
        const int entries = int(totals[ENTRIES]);
        __syncthreads();
        for (int entry = threadIdx.x; entry < entries; entry += blockDim.x) {
            const int point = journal[3 * entry], now = stake_claim(choice[point], entry);
            tally(point, now, profile[point], -1);
        }
        __syncthreads();
        for (int entry = threadIdx.x; entry < entries; entry += blockDim.x) {
            const int* noted = journal + 3 * entry;
            if (!holds_claim(choice[noted[0]], entry)) continue;
            choice[noted[0]] = noted[1], profile[noted[0]] = noted[2];
            tally(noted[0], noted[1], noted[2], 1);
        }
        __syncthreads();
    }

    // The move that a draw stands for. Both tunings are the same where it moves one site.
    __device__ void propose(int site, u64 draw, Tuning& one, Tuning& other) const {
        const u64 more = scrambled(draw, -1);
        const int kind = int(draw >> 60), levels = network.levels, channels = network.channels;
        const int step = (1 + pick(draw, 24, 1 + levels / 8)) * (draw >> 59 & 1 ? 1 : -1);
        const Tuning own = tuning(site), next = kind >= 10 ? tuning(neighbour(site, draw)) : own;
        one = own, other = next;
        if (kind >= 10 && (own.level == 0 || next.level == 0 || kind < 12)) {
            one = {site, next.level, next.channel}, other = {next.site, own.level, own.channel};
        } else if (kind >= 14 && own.channel != next.channel) {
            one.channel = next.channel, other.channel = own.channel;
        } else if (kind >= 10) {
            one.level = min(max(own.level + step, 1), levels), other.level = min(max(next.level + step, 1), levels);
        } else {
            if (own.level == 0 || kind >= 7) one.channel = pick(more, 0, channels);
            if (own.level == 0 || kind == 6 || (kind >= 7 && one.channel == own.channel))
                one.level = 1 + pick(more, 24, levels);
            else if (kind < 6)
                one.level = kind == 5 ? 0 : min(max(own.level + step, 0), levels);
            other = one;
        }
    }

    __device__ void visit_site(int site, u64 draw, float temperature) const {
        Tuning one, other;
        propose(site, draw, one, other);
        const Tuning was = tuning(site), other_was = tuning(other.site);
        const bool is_pair = other.site != site;
        if (one.level == was.level && other.level == other_was.level && (one.channel == was.channel || one.level == 0))
            return;
        const i64 before = totals[ENERGY];
        retune(one, true);
        if (is_pair) retune(other);
        recheck(site);
        if (is_pair) recheck(other.site);
        // Where bandwidth is short, the points that take little of it come first.
        for (int least = network.profiles / 2, turn = network.profiles > 1; turn >= 0; least = 0, --turn) {
            fill(site, least);
            if (is_pair) fill(other.site, least);
        }
        if (float(totals[ENERGY] - before) <= allowance(draw, temperature)) return;
        undo();
        retune(was);
        if (is_pair) retune(other_was);
    }

    // Another server that reaches a point, or -1. Any one thread may call this.
    __device__ int other_choice(int point, u64 draw) const {
        const int first = network.first_choice[point], stop = network.first_choice[point + 1];
        for (int tries = stop - first, by = first + pick(draw, 24, tries); tries > 0;
             --tries, by = by + 1 < stop ? by + 1 : first)
            if (by != choice[point] && profile_by(point, by) >= 0) return by;
        return -1;
    }

    // Moves a point to a full server, which makes room by passing its points on or by dropping them.
    __device__ __noinline__ void crowd_in(int point, int by, u64 draw, float temperature) const {
        const int site = network.choice_site[by], links = network.first_link[site + 1] - network.first_link[site];
        const int* points = network.link_point + network.first_link[site];
        const i64 before = totals[ENERGY];
        const float allowed = allowance(draw, temperature);
        alone([&] { seat(point, by, 0), totals[ENTRIES] = 1; });
        for (int tries = 0; load[site] > BANDWIDTH && float(totals[ENERGY] - before) <= allowed; ++tries) {
            const int at = next_round(links, pick(scrambled(draw, tries), 0, links), [&](int link) {
                return points[link] != point && choice[points[link]] >= 0 &&
                       network.choice_site[choice[points[link]]] == site;
            });
            if (at < 0) break;
            alone([&] { seat(points[at], offer(points[at], 0, {}), int(totals[ENTRIES]++)); });
        }
        if (load[site] > BANDWIDTH || float(totals[ENERGY] - before) > allowed) undo();
    }

    // Each point tries another server. Which one depends on nothing that these moves change, but its own choice.
    __device__ void visit_points(u64 key, float temperature) const {
        int priced = -1, left = -1, by = -1;
        in_batches(
            network.points, totals[ENTRIES],
            [&](int point, Earlier earlier) {
                if (point != priced || choice[point] != left)
                    priced = point, left = choice[point], by = other_choice(point, scrambled(key, point));
                if (by < 0) return Bid{};
                Bid offered = bid(point, by, profile_by(point, by));
                if (earlier.load(load, offered.joined) + offered.claimed > BANDWIDTH) offered.kind = Bid::ALONE;
                return offered;
            },
            [&](const Bid& bid, int) { seat(bid.item, bid.to); },
            [&](const Bid& last) {
                if (last.kind == Bid::ALONE) crowd_in(last.item, last.to, scrambled(key, last.item), temperature);
            });
    }

    __device__ void record(const Job& job) const {
        keep_if_best(job.chains, level, 2 * network.sites + network.points, totals[ENERGY], totals[ENERGY]);
    }
};

extern "C" __global__ void __launch_bounds__(MOST_BIDDERS, 2) anneal_cells(const Job* jobs) {
    const Job& job = own_job(jobs);
    if (blockIdx.x >= job.replicas) return;
    const Chain& chain = own_chain<Chain>(job);
    open_ledger();
    for (int sweep = job.first_sweep; sweep < job.first_sweep + job.sweeps; ++sweep) {
        const u64 key = sweep_key(job.seed, sweep, blockIdx.x);
        const float temperature = own_temperature(job);
        for (int site = 0; site < job.network.sites; ++site) chain.visit_site(site, scrambled(key, ~site), temperature);
        if (job.network.limited) chain.visit_points(key, temperature);
        chain.record(job);
    }
    if (threadIdx.x == 0) chain.totals[ENTRIES] = 0;
}

// Works out each chain's tallies from its plan alone.
extern "C" __global__ void __launch_bounds__(256) evaluate_cells(const Job* jobs) {
    const Job& job = own_job(jobs);
    if (blockIdx.x >= job.replicas) return;
    const Chain& chain = own_chain<Chain>(job);
    const Packed& network = chain.network;
    for (int on = 0; on < network.channels; ++on)
        for_each(network.points, [&](int point) {
            chain.heard_at(point, on) = network.noise[point], chain.strongest_at(point, on) = 0;
        });
    alone([&] { chain.totals[ENERGY] = 0; });
    for (int site = 0; site < network.sites; ++site) {
        const Tuning planned = chain.tuning(site);
        alone([&] { chain.level[site] = 0, chain.load[site] = 0; });
        chain.retune(planned);
    }
    for_each(network.points, [&](int point) {
        chain.profile[point] = chain.profile_or_none(point, chain.choice[point]);
        chain.tally(point, chain.choice[point], chain.profile[point], 1);
    });
    chain.record(job);
}
