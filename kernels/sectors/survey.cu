// Judges every replica, and weighs its changes.
//
// charge_sectors has a thread for each sector and replica, and the others a warp for each point and group.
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
    const float value = reception.value(job, point) * float(population.terms.weight[point.index]);
    spread_locally(population, point, value, visit.first_path, visit.stop_path,
                   [&](int path) { return Influence{visit.first_sector(path), paths.influence[path]}; });
    const int part = part_of(population, point.index), weight = population.terms.weight[point.index];
    const bool counts = !own_half();
    if (paths.is_throughput) {
        const i64 rate = i64(reception.rate() * float(weight));
        record_point(population, point, rate, rate, 0, counts);
        if (counts) add(job.served + point.other(reception.server).at(population, part, population.sites), weight);
    } else {
        const float margin = reception.margin(job);
        record_point(population, point, i64(value), margin >= 0 ? weight : 0, margin, counts);
    }
}

// Takes off what each sector costs: its change, and under `throughput` the sharing among its people.
extern "C" __global__ void __launch_bounds__(256) charge_sectors(const Job* jobs) {
    const Job& job = own_job(jobs);
    const Population& population = job.population;
    if (global_thread() >= threads_for(population, population.sites)) return;
    const Item sector(global_thread(), population.sites);
    charge_site(population, sector, 0);
    if (!job.paths.is_throughput) return;
    const float served = float(take_sum(population, job.served, sector, population.sites));
    charge(population, sector, served * portable_log(fmaxf(served, 1) / FULL_WEIGHT) * PER_NEPER);
    const float crowding = portable_log(fmaxf(served, float(FULL_WEIGHT) / float(population.points)) / FULL_WEIGHT);
    // Half of the old value stays, or people would swing between two sectors from sweep to sweep.
    float& held = job.crowding[sector.at(population, 0, population.sites)];
    held = (held + crowding) * 0.5f;
}

// Adds to each changed sector what the point would lose if that sector were as today.
extern "C" __global__ void __launch_bounds__(VISIT_BLOCK, VISIT_BLOCKS_AT_ONCE / 2) weigh_sectors(const Job* jobs) {
    const Job& job = own_job(jobs);
    const Population& population = job.population;
    if (!has_point(population)) return;
    const Visit visit(job, population.step.count);
    const Item& point = visit.point;
    const Reception reception(visit);
    const float now = reception.value(job, point);
    const float notable = fminf(reception.unwanted, reception.signal) * NOTABLE_CHANGE;
    for (int path = visit.first_path; path < visit.stop_path; ++path) {
        for (int index = visit.first_sector(path); index < visit.stop_sector(path); ++index) {
            const Item sector = point.other(index);
            bool matters = !own_half() && point.replica() < population.replicas && is_changed(population, sector);
            if (matters && !job.sectors.is_shared[index]) {
                const Link link = visit.link(path, index);
                matters = fabsf(Beam(visit, link, index).power - Beam(visit, link).power) > notable;
            }
            if (!__ballot_sync(ALL_LANES, matters)) continue;
            const float lost = now - Reception(visit, index).value(job, point);
            if (matters)
                add(population.change_value + sector.at(population, part_of(population, point.index), population.sites),
                    i64(lost * float(population.terms.weight[point.index])));
        }
    }
}
