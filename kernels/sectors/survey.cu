// Judges every replica.
//
// charge_sectors has a thread for each sector and replica, and survey_cells a warp for each point and group.
#include "../search/gradient/objective.cuh"
#include "gpuplan/problems/sectors/anneal/survey.py"
#include "reception.cuh"

extern "C" __global__ void __launch_bounds__(VISIT_BLOCK, VISIT_BLOCKS_AT_ONCE) survey_cells(const Job* jobs) {
    const Job& job = own_job(jobs);
    const Population& population = job.population;
    const MastPaths& paths = job.paths;
    if (!has_point(population)) return;
    const Visit visit(job, population.step.count);
    const Item& point = visit.point;
    const Reception reception(visit);
    const float value = reception.value(visit) * float(population.terms.weight[point.index]);
    spread_locally(population, point, value, visit.first_path, visit.stop_path,
                   [&](int path) { return Influence{visit.first_sector(path), paths.influence[path]}; });
    const int part = part_of(population, point.index), weight = population.terms.weight[point.index];
    const bool counts = !own_half();
    if (counts && (paths.is_coupled || paths.is_carried)) {
        const float mhz = paths.demand[visit.draw.place] * float(weight) / reception.bits();
        const float need = fminf(mhz * job.sectors.per_mhz[reception.server], MOST_NEED) * FULL_NEED;
        i64* const asked = job.asked + point.other(reception.server).at(population, part, population.sites, ASKED_ROWS);
        add(asked + NEED * LANES, i64(need));
        add(asked + DEMAND * LANES, i64(reception.sinr_margin(job) >= 0 ? weight : 0));
    }
    if (paths.is_carried) {  // what counts is added for each cell, once its need is known
        record_point(population, point, 0, 0, 0, counts);
    } else if (paths.is_throughput) {
        const i64 rate = i64(reception.rate() * float(weight));
        record_point(population, point, rate, rate, 0, counts);
        if (counts) add(job.served + point.other(reception.server).at(population, part, population.sites), weight);
    } else {
        const float margin = reception.margin(visit);
        record_point(population, point, i64(value), margin >= 0 ? weight : 0, margin, counts);
    }
}

// One round of the loads' fixed point. The share and the price keep half of their old values, as the crowding does.
__device__ inline void settle(const Job& job, const Item& cell) {
    const Population& population = job.population;
    const auto asked = [&](int row) {
        return float(take_sum(population, job.asked + row * LANES, cell, population.sites, ASKED_ROWS));
    };
    const float need = asked(NEED) / FULL_NEED, weight = asked(DEMAND), share = 1 / fmaxf(need, 1);
    if (job.paths.is_carried) charge(population, cell, 0 - weight * share);
    const float scarcity = fmaf(smoothed((need - 1) * SCARCITY_SHARPNESS), 1 - LEAST_SCARCITY, LEAST_SCARCITY);
    const float price =
        weight * job.paths.mbps_a_unit * job.sectors.per_mhz[cell.index] * share / fmaxf(need, LEAST_NEED) * scarcity;
    traffic_of(job, cell, LOAD) = fminf(need, 1);
    traffic_of(job, cell, SHARE) = (traffic_of(job, cell, SHARE) + share) * 0.5f;
    traffic_of(job, cell, PRICE) = (traffic_of(job, cell, PRICE) + price) * 0.5f;
}

// Takes off what each change and each switch costs, and under `throughput` the sharing among a sector's people.
extern "C" __global__ void __launch_bounds__(256) charge_sectors(const Job* jobs) {
    const Job& job = own_job(jobs);
    const Population& population = job.population;
    if (global_thread() >= threads_for(population, population.sites)) return;
    const Item sector(global_thread(), population.sites);
    if (const int its_switch = sector.index - population.terms.first_switch; its_switch >= 0)
        return charge_site(population, sector,
                           is_changed(population, sector) ? job.sectors.switch_cost[its_switch] : 0);
    charge_site(population, sector, 0);
    if (job.paths.is_coupled || job.paths.is_carried) settle(job, sector);
    if (!job.paths.is_throughput) return;
    const float served = float(take_sum(population, job.served, sector, population.sites));
    charge(population, sector, served * portable_log(fmaxf(served, 1) / FULL_WEIGHT) * PER_NEPER);
    const float crowding = portable_log(fmaxf(served, float(FULL_WEIGHT) / float(population.points)) / FULL_WEIGHT);
    // Half of the old value stays, or people would swing between two sectors from sweep to sweep.
    float& held = job.crowding[sector.at(population, 0, population.sites)];
    held = (held + crowding) * 0.5f;
}
