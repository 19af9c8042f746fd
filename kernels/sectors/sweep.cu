// A step: every sector turns, tilts and changes its power at once, up the slope of a smoothed objective.
//
// pull_sectors has a thread for each point and replica (hearing.cuh), and adds each link's slopes to its sector as
// whole numbers. Under `coverage` a point counts by a logistic step of its margin. Under `throughput` it pulls by the
// logarithm of its rate, and near a cell's edge also towards the server that has fewer people to share among.
// turn_sectors then has a thread for each sector and replica, and takes Adam's step.
#include "knobs.cuh"

constexpr float FLAT_BEYOND = 10;  // widths from the threshold
constexpr float MEAN_DECAY = 0.75f, SQUARE_DECAY = 0.9375f;

// The objective's slopes by the logarithms of the server's and the runner-up's power, and by any other's power itself.
struct Pull {
    float server, second, other;

    __device__ Pull(const Job& job, const Item& point, const Heard& heard) {
        const float weight = float(job.network.weight[point.index]);
        const float sharpness = job.turn.sharpness / job.turn.warmth[point.replica()];
        if (job.network.is_throughput) {
            const float scale = weight / fmaf(sharpness, 4, 4), sinr = heard.sinr();
            const float by_sinr = scale * sinr / ((sinr + 1) * portable_log(sinr + 1));
            const float lead = portable_log(heard.signal / fmaxf(heard.runner_up, heard.signal * 0x1p-30f));
            const float relief =
                Heard::crowding(job, point.other(heard.second)) - Heard::crowding(job, point.other(heard.server));
            const float handover = bell(lead * sharpness) * (scale * sharpness) * clamp(relief, -4, 4);
            server = by_sinr + handover, second = -handover, other = by_sinr;
        } else {
            server = bell(heard.margin(job, point) * sharpness) * weight, second = 0;
            other = heard.sinr_margin(job) <= heard.signal_margin(job, point) ? server : 0;
        }
        other = other * -job.network.load / heard.unwanted;
    }

    // The slope of the logistic step.
    __device__ static float bell(float x) {
        return fabsf(x) > FLAT_BEYOND ? 0 : decay(x) / ((decay(x) + 1) * (decay(x) + 1));
    }
};

extern "C" __global__ void __launch_bounds__(128) pull_sectors(const Job* jobs, int step) {
    const Job& job = own_job(jobs);
    const Network& network = job.network;
    const int visits = (network.points + job.turn.every - 1) / job.turn.every;
    if (!is_item(job, visits)) return;
    const Item visit(visits);
    const Item point =
        visit.other(visit.index * job.turn.every + int((job.first_step + step + visit.index) % job.turn.every));
    if (point.index >= network.points) return;
    const Heard heard(job, point);
    const Pull pull(job, point, heard);
    if (pull.server == 0 && pull.second == 0) return;
    for (int path = network.first_path[point.index]; path < network.first_path[point.index + 1]; ++path) {
        const int mast = network.mast[path];
        const float other = network.channel[mast] == heard.channel ? pull.other : 0;
        for (int index = network.first_sector[mast]; index < network.first_sector[mast + 1]; ++index) {
            const Item sector = point.other(index);
            const Beam beam(job, path, sector);
            const float force =
                index == heard.server ? pull.server : fmaf(beam.power, other, index == heard.second ? pull.second : 0);
            int* const slope = job.state.slope + sector.at(job, part_of(job, visit), job.sectors.count, KNOBS);
            add(slope + AZIMUTH * LANES, int(force * beam.by_azimuth));
            add(slope + TILT * LANES, int(force * beam.by_tilt));
            add(slope + POWER * LANES, int(force));
        }
    }
}

extern "C" __global__ void __launch_bounds__(256) turn_sectors(const Job* jobs, int step) {
    const Job& job = own_job(jobs);
    if (!is_item(job, job.sectors.count)) return;
    const Item sector(job.sectors.count);
    const float rate_db = job.turn.warmth[sector.replica()] * job.turn.rate_db;
    const bool changed = is_changed(job, sector);
    for (int knob = 0; knob < KNOBS; ++knob) {
        float* const layers = knobs_of(job, sector) + knob * LANES;
        float &value = layers[VALUE * KNOBS * LANES], &mean = layers[MEAN * KNOBS * LANES],
              &square = layers[SQUARE * KNOBS * LANES];
        // The small constants keep the means clear of subnormal numbers, on which devices differ.
        const float slope = float(taken(job, job.state.slope + knob * LANES, sector, job.sectors.count, KNOBS));
        mean = fmaf(mean, MEAN_DECAY, (slope + 1e-6f) * (1 - MEAN_DECAY));
        square = fmaf(square, SQUARE_DECAY, fmaf(slope, slope, 1) * (1 - SQUARE_DECAY));
        if (changed)
            value =
                clamp(fmaf(mean / sqrtf(square), rate_db * job.sectors.pace[knob], value), 0, job.sectors.top[knob]);
    }
    send(job, sector);
}
