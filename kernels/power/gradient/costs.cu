// What each replica's plan costs: its watts, its changes, and the limits that it breaks.
//
// A thread takes a site or a protected point in one replica.
#include "../../search/gradient/objective.cuh"
#include "penalties.cuh"

extern "C" __global__ void __launch_bounds__(256) charge_costs(const Job* jobs) {
    const Job& job = own_job(jobs);
    const Population& population = job.population;
    const i64 beyond = global_thread() - threads_for(population, population.sites);
    if (beyond < 0) {
        const Item site(global_thread(), population.sites);
        float power = 0;
        for (int direction = 0; direction < DIRECTIONS; ++direction)
            power += settings_of(population, site)[direction * LANES];
        charge_site(population, site, power * job.bounds.power_cost[site.index]);
    } else if (beyond < threads_for(population, job.protection.points)) {
        const Item point(beyond, job.protection.points);
        const i64 at = multiplier_at(job, point);
        const float load = job.multipliers.load[at] = load_of(job, point);
        charge(population, point, fmaxf(portable_log(load), 0) * (job.multipliers.price[at] + job.protection.penalty));
    }
}

// Adds to a change's value the watts that it saves, and the room that it leaves under the limits.
extern "C" __global__ void __launch_bounds__(256) weigh_costs(const Job* jobs) {
    const Job& job = own_job(jobs);
    const Population& population = job.population;
    const Protection& protection = job.protection;
    if (global_thread() >= threads_for(population, population.sites)) return;
    const Item site(global_thread(), population.sites);
    float saving = 0;
    for (int direction = 0; direction < DIRECTIONS; ++direction) {
        const float more = job.bounds.today_power[site.index * DIRECTIONS + direction] -
                           settings_of(population, site)[direction * LANES];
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
    population.change_value[site.at(population, 0, population.sites)] += i64(saving);
}
