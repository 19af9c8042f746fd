// What each replica's plan costs: its watts, its changes, and the limits that it breaks.
//
// A thread takes a site or a guard in one replica. A site's own cost also comes off the credit that splices go by.
#include "../../common/sums.cuh"
#include "guards.cuh"

constexpr float DEAREST = 0x1p40f, MOST_DEBIT = 0x1p29f;

__device__ inline void tally(const Job& job, const Item& item, int kind, i64 amount) {
    add(job.state.tallies + (item.group * TALLIES + kind) * LANES + item.lane, amount);
}

__device__ inline void bill_site(const Job& job, const Item& site) {
    const float* sent = job.state.sent + site_row(job, 0, site.group, site.index) * KNOBS * LANES + site.lane;
    const bool changed = is_changed(job, site.group, site.index, site.lane);
    float power = 0;
    for (int direction = 0; direction < DIRECTIONS; ++direction) power += sent[direction * LANES];
    const float cost = fminf(power * job.costs.of_power[site.index] + (changed ? job.costs.of_change : 0), DEAREST);
    tally(job, site, BILL, i64(cost));
    tally(job, site, CHANGES, changed);
    job.state.credit[site.at] -= int(fminf(cost, MOST_DEBIT));
}

__device__ inline void bill_guard(const Job& job, const Item& guard) {
    const float load = job.state.load[guard.at] = load_of(job, guard);
    tally(job, guard, BILL, i64(fmaxf(portable_log(load), 0) * (job.state.price[guard.at] + job.guards.fine)));
}

extern "C" __global__ void __launch_bounds__(256) add_bills(const Job* jobs) {
    const Job& job = own_job(jobs);
    const i64 beyond = global_thread() - i64(job.groups) * job.bounds.sites * LANES;
    if (beyond < 0)
        bill_site(job, Item(global_thread(), job.bounds.sites));
    else if (beyond < i64(job.groups) * job.guards.count * LANES)
        bill_guard(job, Item(beyond, job.guards.count));
}
