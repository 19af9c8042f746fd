// Judges every replica, and weighs its changes.
//
// charge_sectors has a thread for each sector and replica, and the others one for each point and replica.
#include "../search/gradient/objective.cuh"
#include "gpuplan/problems/sectors/anneal/survey.py"
#include "reception.cuh"

extern "C" __global__ void __launch_bounds__(128) survey_cells(const Job* jobs) {
    const Job& job = own_job(jobs);
    const Population& population = job.population;
    const MastPaths& paths = job.paths;
    const i64 threads = threads_for(population, population.points);
    if (global_thread() - lane_index() >= threads) return;
    const bool counts = global_thread() < threads;  // the last half of a warp may repeat the first
    const Item point(counts ? global_thread() : global_thread() - LANES, population.points);
    const Draw draw(population, population.step.count, point);
    const Reception reception(job, draw, point);
    const int part = part_of(population, point.index), weight = population.terms.weight[point.index];
    const float value = reception.value(job, point) * float(weight);
    for (int path = paths.first_path[draw.place]; path < paths.first_path[draw.place + 1] && counts; ++path)
        add_local(population, part, point.other(paths.first_sector[paths.mast[path]]), value * paths.influence[path]);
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
extern "C" __global__ void __launch_bounds__(128) weigh_sectors(const Job* jobs) {
    const Job& job = own_job(jobs);
    const Population& population = job.population;
    const MastPaths& paths = job.paths;
    if (global_thread() >= threads_for(population, population.points)) return;
    const Item point(global_thread(), population.points);
    if (point.replica() >= population.replicas) return;
    const Draw draw(population, population.step.count, point);
    const Reception reception(job, draw, point);
    const float now = reception.value(job, point);
    const float notable = fminf(reception.unwanted, reception.signal) * NOTABLE_CHANGE;
    for (int path = paths.first_path[draw.place]; path < paths.first_path[draw.place + 1]; ++path) {
        const int mast = paths.mast[path];
        for (int index = paths.first_sector[mast]; index < paths.first_sector[mast + 1]; ++index) {
            const Item sector = point.other(index);
            if (!is_changed(population, sector)) continue;
            if (!(fabsf(Beam(job, draw, path, sector, true).power - Beam(job, draw, path, sector).power) > notable))
                continue;
            const float lost = now - Reception(job, draw, point, index).value(job, point);
            add(population.change_value + sector.at(population, part_of(population, point.index), population.sites),
                i64(lost * float(population.terms.weight[point.index])));
        }
    }
}
