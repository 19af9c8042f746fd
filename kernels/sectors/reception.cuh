// What a point receives: its server, the runner-up, and the rest of the server's channel.
//
// A warp takes a point for 16 replicas (visits.cuh), so a link is loaded once for them all, and what they read of a
// sector is one aligned run of 64 bytes. Its halves work out the powers of every other link. Then both add them up in
// order, so that float sums come out as the twin's. Nothing is kept for a point between steps, so a replica's memory
// grows with the sectors alone.
#pragma once
#include "../search/gradient/visits.cuh"

// Its structs hold those above.
#include "gpuplan/problems/sectors/anneal/layout.py"
#include "gpuplan/problems/sectors/anneal/reception.py"
#include "gpuplan/problems/sectors/model.py"
#include "gpuplan/problems/sectors/rules.py"

// One sector along one path: what is the same in all replicas. The gain has its errors.
struct alignas(16) Link {
    float bearing_deg, depression_deg, gain, mechanical_deg;
    float per_beamwidth, per_vertical_beamwidth;
    int pattern, sector;
    int channel;
};

struct Visit : PointVisit {
    const Job& job;
    int first_path, stop_path;

    __device__ Visit(const Job& job, int step)
        : PointVisit(job.population, step),
          job(job),
          first_path(job.paths.first_path[draw.place]),
          stop_path(job.paths.first_path[draw.place + 1]) {}

    __device__ int first_sector(int path) const { return job.paths.first_sector[job.paths.mast[path]]; }
    __device__ int stop_sector(int path) const { return job.paths.first_sector[job.paths.mast[path] + 1]; }

    __device__ Link link(int path, int sector) const {
        const MastPaths& paths = job.paths;
        const Sectors& sectors = job.sectors;
        const int mast = paths.mast[path];
        const float factor = draw.path_factor(paths.site[mast]) * draw.of_place;
        return {paths.bearing_deg[path],
                paths.depression_deg[path],
                paths.gain[path] * factor,
                sectors.mechanical_deg[sector],
                sectors.per_beamwidth[sector],
                sectors.per_vertical_beamwidth[sector],
                sectors.pattern[sector],
                sector,
                paths.channel[mast]};
    }

    // Calls `take(links, count)` with all the point's links in order, 32 at most at a time. The whole warp must call
    // it.
    template <class Take>
    __device__ void in_batches(Take take) const {
        for (int first = first_path; first < stop_path; first += WARP) {
            const int own_path = first + lane_index();
            const int sectors = own_path < stop_path ? stop_sector(own_path) - first_sector(own_path) : 0;
            const int links_so_far = warp_running_sum(sectors), total = __shfl_sync(ALL_LANES, links_so_far, WARP - 1);
            for (int done = 0; done < total; done += WARP) {
                const int own_link = done + lane_index(), count = min(WARP, total - done);
                const int holder = first_lane_above(links_so_far, own_link), path = first + holder;
                const int from_the_end = __shfl_sync(ALL_LANES, links_so_far, holder) - own_link;
                take(staged(count, [&] { return link(path, stop_sector(path) - from_the_end); }), count);
            }
        }
    }
};

// What a link delivers, and how its logarithm follows the azimuth and the tilt, up to a factor.
struct Beam {
    float power, by_azimuth, by_tilt;

    __device__ Beam(const Visit& visit, const Link link, bool as_today = false) {
        const Sectors& sectors = visit.job.sectors;
        const auto setting = [&](int parameter) {
            const int at = link.sector * PARAMETERS + parameter;
            return __ldg(as_today ? sectors.today + at : visit.settings + at * LANES);
        };
        const float level_db = setting(POWER);
        float aside_deg = link.bearing_deg - setting(AZIMUTH);
        aside_deg = fmaf(floorf(fmaf(aside_deg, 1 / 360.0f, 0.5f)), -360, aside_deg);
        float below_deg = link.depression_deg - setting(TILT), down_db;
        if (link.mechanical_deg != 0) below_deg += versine(aside_deg) * link.mechanical_deg;
        if (link.pattern < 0) {
            const float aside = aside_deg * link.per_beamwidth, below = below_deg * link.per_vertical_beamwidth;
            down_db = fminf(fmaf(aside, aside, below * below) * 12, FLOOR_DB);
            by_azimuth = down_db < FLOOR_DB ? aside : 0, by_tilt = down_db < FLOOR_DB ? below : 0;
        } else {
            const float* row = sectors.patterns + link.pattern;
            down_db = listed_db(row, clamp(aside_deg + 180, 0, 360), by_azimuth);
            const float from_top_deg = clamp(below_deg + 90, 0, 180);
            down_db += listed_db(row + FIRST_VERTICAL, from_top_deg, by_tilt);
            float cap_by_tilt;
            const float cap_db = listed_db(row + FIRST_CAP, from_top_deg, cap_by_tilt);
            if (down_db > cap_db) down_db = cap_db, by_azimuth = 0, by_tilt = cap_by_tilt;
        }
        power = portable_exp2((level_db - down_db) * 0.33219281f) * link.gain;
    }

    // 1 - cos, to four digits.
    __device__ static float versine(float degrees) {
        const float x = degrees * (1 / 180.0f),
                    sine = x * fmaf(x * x, fmaf(x * x, 0.0727102f, -0.6432292f), 1.5706268f);
        return 2 * sine * sine;
    }

    __device__ static float listed_db(const float* cut, float degrees, float& slope) {
        const float whole = floorf(degrees), lower = __ldg(cut + int(whole)),
                    rise = __ldg(cut + int(whole) + 1) - lower;
        slope = clamp(rise, -2, 2);
        return fmaf(rise, degrees - whole, lower);
    }
};

struct Powers {
    float of_replica[LANES];
};

struct Reception {
    float signal_room, signal = 0, runner_up = 0, unwanted;
    int server = 0, second = 0, channel = 0;

    // With the sector `undone` as it is today. The first sector wins a tie. The whole warp must make it.
    __device__ Reception(const Visit& visit, int undone = -1)
        : signal_room(visit.job.paths.signal_room[visit.draw.place]) {
        Powers* const powers = stage_of<Powers>();
        const int lane = visit.point.lane;
        int last_channel = -1;
        float top = 0, rest = 0, beside_server = 0;  // the first two are of the last channel
        visit.in_batches([&](const Link* links, int count) {
#pragma unroll 2
            for (int at = own_half(); at < count; at += 2)
                powers[at].of_replica[lane] = Beam(visit, links[at], undone >= 0 && links[at].sector == undone).power;
            __syncwarp();
#pragma unroll 4
            for (int at = 0; at < count; ++at) {
                const float power = powers[at].of_replica[lane];
                const int sector = links[at].sector;
                if (links[at].channel != last_channel) top = rest = 0;
                last_channel = links[at].channel;
                rest += fminf(power, top), top = fmaxf(power, top);
                second = power > signal ? server : power > runner_up ? sector : second;
                if (power > signal) server = sector, channel = last_channel;
                if (channel == last_channel) beside_server = rest;
                runner_up = fmaxf(runner_up, fminf(power, signal)), signal = fmaxf(power, signal);
            }
        });
        unwanted = fmaf(beside_server, visit.job.paths.load, 1);
    }

    // In nepers, over the threshold and over the least signal.
    __device__ float sinr_margin(const Job& job) const { return portable_log(signal / unwanted) - job.paths.threshold; }
    __device__ float signal_margin() const { return portable_log(signal) + signal_room; }
    __device__ float margin(const Job& job) const { return fminf(sinr_margin(job), signal_margin()); }

    __device__ float sinr() const { return fmaxf(signal / unwanted, LEAST_SINR); }
    // The logarithm of the bits that it would get with its server to itself.
    __device__ float rate() const { return portable_log(portable_log(sinr() + 1) * 1.442695f) * PER_NEPER; }

    __device__ static float crowding(const Job& job, const Item& sector) {
        return job.crowding[sector.at(job.population, 0, job.population.sites)];
    }

    // What a unit of the point's weight adds to the smoothed objective.
    __device__ float value(const Job& job, const Item& point) const {
        if (job.paths.is_throughput) return rate() - crowding(job, point.other(server)) * PER_NEPER;
        return smoothed(margin(job) * job.population.step.survey_sharpness);
    }
};
