// Path relinking for siting: a block a replica, and jobs along y.
//
// A site takes just the users that it has in a mate's plan. That opens, overloads or empties others, which follow
// in turn, until none is upset. The whole trail is kept if it lowers the energy. So a chain takes over a region in
// which its mate is better, with exchanges of users among more sites than any of its own moves could make.
// It is for instances without overlap, taper and C/I.
#include "record.cuh"
#include "gpuplan/problems/siting/anneal/relinking.py"

struct Donor {
    const int *link, *opens;
};

// Gives a site just the users that it has in the donor. The others go where the donor has them.
__device__ __noinline__ void adopt(const Chain& chain, Donor donor, int site) {
    const Packed& network = chain.network;
    const int first = network.first_link[site], stop = network.first_link[site + 1];
    const auto wanted = [&](int on) { return donor.link[network.link_user[on]]; };
    const auto is_disputed = [&](int on) { return chain.is_used(on) != (wanted(on) == on); };
    alone([&] { chain.stamp[site] = int(chain.totals[STAMP]); });
    each_where(
        first, stop,
        [&](int on) {
            return wanted(on) >= 0 && is_disputed(on) && !chain.is_open(chain.site_of(wanted(on))) && chain.has_room();
        },
        [&](int on) { chain.toggle(chain.site_of(wanted(on)), true); });
    chain.move_each(stop - first, [&](int at, Earlier earlier) {
        const int on = first + at;
        return is_disputed(on) && chain.has_room(earlier) ? chain.bid(network.link_user[on], wanted(on), earlier)
                                                          : Bid{};
    });
    if (chain.is_open(site) && !donor.opens[site] && chain.has_room()) chain.toggle(site, true);
}

// The journal's first site that has been opened, overloaded, or left though the donor has it closed; or -1.
__device__ inline int upset(const Chain& chain, Donor donor) {
    const auto waits = [&](int site) { return site >= 0 && chain.stamp[site] != chain.totals[STAMP]; };
    const auto upset_by = [&](int entry) {
        const int opened = ~chain.journal[2 * entry], left = chain.site_of(chain.journal[2 * entry + 1]);
        const int joined = chain.site_of(chain.link_now(entry));
        if (waits(opened)) return opened;
        if (waits(joined) && chain.load[joined] > chain.network.capacity[joined]) return joined;
        return waits(left) && !donor.opens[left] ? left : -1;
    };
    const int entries = int(chain.totals[ENTRIES]);
    const int entry = first_where(0, entries, [&](int at) { return upset_by(at) >= 0; });
    return entry < entries ? upset_by(entry) : -1;
}

__device__ inline void take_back(const Chain& chain) {
    const int entries = int(chain.totals[ENTRIES]);
    const auto toggled = [&](int back) { return ~chain.journal[2 * (entries - 1 - back)]; };
    each_where(
        0, entries, [&](int back) { return toggled(back) >= 0; },
        [&](int back) { chain.toggle(toggled(back), false); });
    chain.undo();
}

// Has each chain take the better parts of its offer.
extern "C" __global__ void __launch_bounds__(128, 2) relink_siting(const Job* jobs) {
    const Job& job = own_job(jobs);
    if (blockIdx.x >= job.replicas) return;
    const Chain& chain = own_chain<Chain>(job);
    const Packed& network = chain.network;
    const int* offer = job.chains.offer + i64(blockIdx.x) * (HEAD + network.sites + network.users);
    int* const opens = job.chains.workspace + i64(blockIdx.x) * network.sites;
    const Donor donor = {offer + HEAD + network.sites, opens};
    open_ledger();
    for_each(network.sites, [&](int at) { opens[offer[HEAD + at]] = at < offer[OPEN]; });
    for (int first = 0; first < network.sites; ++first) {
        if (!chain.is_open(first) && !opens[first]) continue;
        const Tallies before = chain.tallies();
        chain.begin(1);
        for (int site = first, length = 0; site >= 0 && length < LONGEST_TRAIL; site = upset(chain, donor), ++length)
            adopt(chain, donor, site);
        if (!(chain.head[OPEN] <= network.most_open && chain.has_room() && chain.rise(before) < 0)) take_back(chain);
    }
    alone([&] { chain.totals[ENTRIES] = 0; });
    record(job, chain);
}
