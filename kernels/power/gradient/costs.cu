// What each replica's plan costs: its watts, its changes, and the limits that it breaks.
//
// A thread takes a site, a switch, a protected point or a regional network in one replica.
#include "overspill.cuh"
#include "penalties.cuh"
#include "undoing.cuh"

extern "C" __global__ void __launch_bounds__(256) charge_costs(const Job* jobs) {
    const Job& job = own_job(jobs);
    const Population& population = job.population;
    const i64 beyond = global_thread() - threads_for(population, population.sites);
    if (beyond < 0) {
        const Item site(global_thread(), population.sites);
        if (site.index >= job.bounds.sites) return charge_site(population, site, 0);
        float power = 0;
        for (int direction = 0; direction < DIRECTIONS; ++direction)
            power += settings_of(population, site)[direction * LANES];
        charge_site(population, site, power * job.bounds.power_cost[site.index]);
    } else if (beyond < threads_for(population, job.protection.points)) {
        const Item point(beyond, job.protection.points);
        const i64 at = multiplier_at(job, point);
        const float load = job.multipliers.load[at] = load_of(job, point);
        charge(population, point, fmaxf(portable_log(load), 0) * (job.multipliers.price[at] + job.protection.penalty));
    } else if (const i64 last = beyond - threads_for(population, job.protection.points);
               last < threads_for(population, job.overspill.networks)) {
        charge_overspill(job, Item(last, job.overspill.networks));
    }
}

// The watts that a change saves, and the room that it leaves under the limits.
__device__ inline float saving_of(const Job& job, const Item& site, int row) {
    const Protection& protection = job.protection;
    float saving = 0;
    for (int direction = 0; direction < DIRECTIONS; ++direction) {
        const float more =
            undone_setting(job, site, row, direction) - settings_of(job.population, site)[direction * LANES];
        const int parameter = site.index * PARAMETERS + direction;
        saving += more * job.bounds.power_cost[site.index];
        for (int link = protection.first_of_parameter[parameter]; link < protection.first_of_parameter[parameter + 1];
             ++link) {
            const i64 at = multiplier_at(job, site.other(protection.point[link]));
            const float load = job.multipliers.load[at];
            const float now = portable_log(fmaxf(load, LEAST_LOAD));
            const float then = portable_log(fmaxf(fmaf(more, protection.parameter_gain[link], load), LEAST_LOAD));
            saving += (fmaxf(then, 0) - fmaxf(now, 0)) * protection.penalty;
            saving += (fmaxf(then, -1) - fmaxf(now, -1)) * job.multipliers.price[at];
        }
    }
    return saving;
}

extern "C" __global__ void __launch_bounds__(256) weigh_costs(const Job* jobs) {
    const Job& job = own_job(jobs);
    const Population& population = job.population;
    if (global_thread() >= threads_for(population, job.bounds.sites)) return;
    const Item site(global_thread(), job.bounds.sites);
    for (int change = 0; change < changes_a_site(job); ++change)
        if (const int row = row_of_change(job, site, change); row >= 0 && is_changed(population, site.other(row)))
            population.change_value[site.other(row).at(population, 0, population.sites)] +=
                i64(saving_of(job, site, row));
}
