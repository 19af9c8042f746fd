// A step: every sector turns, tilts and changes its power at once, up the gradient of a smoothed objective.
//
// add_sectors_gradient has a warp for each point and group (reception.cuh), and adds each link's gradient to its
// sector as whole numbers. Under `coverage` a point counts by a logistic step of its margin. Under `throughput` it
// counts by the logarithm of its rate, and near a cell's edge it also draws the server that has fewer people to share
// among. Under `carried` it counts by the time that it takes, at the price that its cell had in the last survey, and
// it draws the server whose time is cheaper. A point that is near to changing its channel draws the one with the
// better SINR. The other kernels have a thread for each sector and replica.
#include "../search/gradient/adam.cuh"
#include "../search/gradient/objective.cuh"
#include "gpuplan/problems/sectors/anneal/step.py"
#include "reception.cuh"

// The pull on a point near its cell's edge, which is worth `relief` more with its server than with the runner-up.
__device__ inline float handover_of(const Reception& reception, float sharpness, float scale, float relief) {
    const float lead = portable_log(reception.signal / fmaxf(reception.runner_up, reception.signal * FAINTEST_RIVAL));
    return logistic_density(lead * sharpness) * (scale * sharpness) * clamp(relief, -MOST_RELIEF, MOST_RELIEF);
}

// The objective's gradient by the logarithms of the server's and the runner-up's power, and by any other's power
// itself.
struct BySignals {
    float server, second, other;

    __device__ BySignals(const Visit& visit, const Reception& reception, float weight) {
        const Job& job = visit.job;
        const Item own = visit.point.other(reception.server), rival = visit.point.other(reception.second);
        const float sharpness = sharpness_of(job.population, own.replica()), sinr = reception.sinr();
        const bool is_elsewhere = reception.second_sinr > 0;
        const float second_sinr = is_elsewhere ? fmaxf(reception.second_sinr, LEAST_SINR) : sinr;
        float by_sinr, scale = weight / fmaf(sharpness, 4, 4), relief = 0;
        if (job.paths.is_throughput) {
            const float nats = portable_log(sinr + 1);
            server = by_sinr = scale * sinr / ((sinr + 1) * nats);
            relief = Reception::crowding(job, rival) - Reception::crowding(job, own);
            if (is_elsewhere) relief += portable_log(nats / portable_log(second_sinr + 1));
        } else if (job.paths.is_carried) {
            const float bits = reception.bits(), share = traffic_of(job, own, SHARE),
                        price = traffic_of(job, own, PRICE);
            const float by_bits = sinr > LEAST_CARRYING && bits < MOST_BITS ? sinr / (sinr + 1) * BITS_A_NEPER : 0;
            by_sinr = logistic_density(reception.sinr_margin(job) * sharpness) * (sharpness * share);
            server = by_sinr = scale * (by_sinr + fminf(price / (bits * bits) * by_bits, MOST_RELIEF));
            relief = share - traffic_of(job, rival, SHARE);
            relief += traffic_of(job, rival, PRICE) / Reception::bits_at(second_sinr) - price / bits;
        } else {
            server = logistic_density(reception.margin(visit) * sharpness) * weight;
            by_sinr = reception.sinr_margin(job) <= reception.signal_margin(visit) ? server : 0;
            scale = weight / sharpness;
            if (is_elsewhere)
                relief = smoothed(reception.sinr_margin(job) * sharpness) -
                         smoothed((portable_log(second_sinr) - job.paths.threshold) * sharpness);
        }
        // Between layers, only the cell of the higher one decides.
        const float handover = relief != 0 ? handover_of(reception, sharpness, scale, relief) : 0;
        const int rank = is_elsewhere ? job.sectors.rank[reception.second] : reception.rank;
        if (rank <= reception.rank) server += handover;
        second = rank < reception.rank ? 0 : -handover;
        other = by_sinr * -job.paths.load / reception.unwanted;
    }
};

extern "C" __global__ void __launch_bounds__(VISIT_BLOCK, VISIT_BLOCKS_AT_ONCE)
    add_sectors_gradient(const Job* jobs, int step) {
    const Job& job = own_job(jobs);
    const Population& population = job.population;
    if (!has_point(population)) return;
    const float weight = visit_weight(population, step, own_point(population));
    if (weight == 0) return;
    const Visit visit(job, step);
    const Reception reception(visit);
    const BySignals by(visit, reception, weight);
    if (!__ballot_sync(ALL_LANES, by.server != 0 || by.second != 0)) return;
    const OwnCells<int> gradients(population, population.gradient, part_of(population, visit.point.index), visit.point);
    visit.in_batches([&](const Link* links, int count) {
#pragma unroll 1
        for (int at = own_half(); at < count; at += 2) {
            const int sector = links[at].sector;
            const Beam beam(visit, links[at]);
            const float by_other = links[at].channel == reception.channel ? by.other : 0;
            const float sent =
                job.paths.is_coupled ? beam.power * traffic_of(job, visit.point.other(sector), LOAD) : beam.power;
            const float by_level = sector == reception.server
                                       ? by.server
                                       : fmaf(sent, by_other, sector == reception.second ? by.second : 0);
            int* const gradient = gradients + sector * PARAMETERS * LANES;
            add(gradients + (links[at].leader * PARAMETERS + AZIMUTH) * LANES, int(by_level * beam.by_azimuth));
            add(gradient + TILT * LANES, int(by_level * beam.by_tilt));
            add(gradient + POWER * LANES, int(by_level));
        }
    });
}

__device__ inline void set_settings(const Job& job, const Item& sector) {
    for (int parameter = 0; parameter < PARAMETERS; ++parameter)
        settings_of(job.population, sector)[parameter * LANES] = setting_of(job, sector, parameter);
}

extern "C" __global__ void __launch_bounds__(256) update_sectors(const Job* jobs, int step) {
    const Job& job = own_job(jobs);
    const Population& population = job.population;
    if (global_thread() >= threads_for(population, population.terms.first_switch)) return;
    const Item sector(global_thread(), population.terms.first_switch);
    begin_step(population, step, sector);
    for (int parameter = 0; parameter < PARAMETERS; ++parameter) {
        update_moments(population, sector, parameter, take_gradient(population, sector, parameter));
        if (!is_changed(population, sector) || is_held(job, sector, parameter)) continue;
        const float step_size =
            step_db(population, sector, parameter, preconditioner_of(population, sector, parameter, 0));
        float& value = layer_of(population, sector, VALUE, parameter);
        const int at = sector.index * PARAMETERS + parameter;
        const float moved = clamp(fmaf(step_size, job.sectors.steps_per_db[parameter], value), job.sectors.lowest[at],
                                  job.sectors.highest[at]);
        const float nearest = floorf(moved + 0.5f);
        value = job.has_hysteresis && nearest != floorf(value + 0.5f) ? nearest : moved;
    }
    set_settings(job, sector);
}

// In a mutation, one or more of a sector's parameters land anywhere. In an entry, each does so one time in four.
// A cell that is off does not mutate, since nothing would bring it back to good settings.
extern "C" __global__ void __launch_bounds__(256) perturb_sectors(const Job* jobs) {
    const Job& job = own_job(jobs);
    const Population& population = job.population;
    if (global_thread() >= threads_for(population, population.terms.first_switch)) return;
    const Item sector(global_thread(), population.terms.first_switch);
    int event = take_event(population, sector);
    if (event == MUTATES && is_held(job, sector, POWER)) event = NO_EVENT;
    const Words draws = draws_of(population, sector, EVENT_DRAWS);
    const u32 kind = draws.word[0], places = draws.word[1], last_place = (1 << PLACE_BITS) - 1;
    const u32 jumping = event == MUTATES ? 1 + below(kind, ANY_PARAMETERS) : kind & kind >> PARAMETERS;
    for (int parameter = 0; parameter < PARAMETERS && event != NO_EVENT; ++parameter) {
        float& value = layer_of(population, sector, VALUE, parameter);
        const int at = sector.index * PARAMETERS + parameter;
        const float lowest = job.sectors.lowest[at], highest = job.sectors.highest[at];
        if (jumping >> parameter & 1)
            value =
                lowest + float(places >> PLACE_BITS * parameter & last_place) / float(last_place) * (highest - lowest);
        else if (event == ENTERS)
            value = job.sectors.entry[at];
    }
    set_settings(job, sector);
}
