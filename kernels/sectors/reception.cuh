// What a point receives: its server, the runner-up, and the rest of the server's channel.
//
// A thread takes a point in one replica. Half a warp has the same point, so a path is loaded once for 16 replicas and
// for all sectors of its mast, and what they read of a sector is one aligned run of 64 bytes. Nothing is kept for a
// point between steps, so a replica's memory grows with the sectors alone.
#pragma once
#include "../search/gradient/errors.cuh"

// Its structs hold those above.
#include "gpuplan/problems/sectors/anneal/layout.py"
#include "gpuplan/problems/sectors/anneal/reception.py"
#include "gpuplan/problems/sectors/model.py"
#include "gpuplan/problems/sectors/rules.py"

// What one sector delivers along one path, and how its logarithm follows the azimuth and the tilt, up to a factor.
struct Beam {
    float power, by_azimuth, by_tilt;

    __device__ Beam(const Job& job, const Draw& draw, int path, const Item& sector, bool as_today = false) {
        const Sectors& sectors = job.sectors;
        const int own = sector.index, stride = as_today ? 1 : LANES;
        const float* setting = as_today ? sectors.today + own * PARAMETERS : settings_of(job.population, sector);
        float aside_deg = job.paths.bearing_deg[path] - setting[AZIMUTH * stride];
        aside_deg = fmaf(floorf(fmaf(aside_deg, 1 / 360.0f, 0.5f)), -360, aside_deg);
        float below_deg = job.paths.depression_deg[path] - setting[TILT * stride], down_db;
        if (sectors.mechanical_deg[own] != 0) below_deg += versine(aside_deg) * sectors.mechanical_deg[own];
        if (sectors.pattern[own] < 0) {
            const float aside = aside_deg * sectors.per_beamwidth[own],
                        below = below_deg * sectors.per_vertical_beamwidth[own];
            down_db = fminf(fmaf(aside, aside, below * below) * 12, FLOOR_DB);
            by_azimuth = down_db < FLOOR_DB ? aside : 0, by_tilt = down_db < FLOOR_DB ? below : 0;
        } else {
            const float* row = sectors.patterns + sectors.pattern[own];
            down_db = listed_db(row, clamp(aside_deg + 180, 0, 360), by_azimuth);
            const float from_top_deg = clamp(below_deg + 90, 0, 180);
            down_db += listed_db(row + FIRST_VERTICAL, from_top_deg, by_tilt);
            float cap_by_tilt;
            const float cap_db = listed_db(row + FIRST_CAP, from_top_deg, cap_by_tilt);
            if (down_db > cap_db) down_db = cap_db, by_azimuth = 0, by_tilt = cap_by_tilt;
        }
        const float factor = draw.path_factor(job.paths.site[job.paths.mast[path]]) * draw.of_place;
        power = portable_exp2((setting[POWER * stride] - down_db) * 0.33219281f) * (job.paths.gain[path] * factor);
    }

    // 1 - cos, to four digits.
    __device__ static float versine(float degrees) {
        const float x = degrees * (1 / 180.0f),
                    sine = x * fmaf(x * x, fmaf(x * x, 0.0727102f, -0.6432292f), 1.5706268f);
        return 2 * sine * sine;
    }

    __device__ static float listed_db(const float* cut, float degrees, float& slope) {
        const float whole = floorf(degrees), lower = cut[int(whole)], rise = cut[int(whole) + 1] - lower;
        slope = clamp(rise, -2, 2);
        return fmaf(rise, degrees - whole, lower);
    }
};

struct Reception {
    float signal_room, signal = 0, runner_up = 0, unwanted = 1;
    int server = 0, second = 0, channel = 0;

    // With the sector `undone` as it is today. The first sector wins a tie.
    __device__ Reception(const Job& job, const Draw& draw, const Item& point, int undone = -1)
        : signal_room(job.paths.signal_room[draw.place]) {
        const MastPaths& paths = job.paths;
        const int stop = paths.first_path[draw.place + 1];
        for (int path = paths.first_path[draw.place]; path < stop;) {
            const int own_channel = paths.channel[paths.mast[path]];
            const float before = signal;
            float top = 0, rest = 0;
            for (; path < stop && paths.channel[paths.mast[path]] == own_channel; ++path) {
                const int mast = paths.mast[path];
                for (int sector = paths.first_sector[mast]; sector < paths.first_sector[mast + 1]; ++sector) {
                    const float power = Beam(job, draw, path, point.other(sector), sector == undone).power;
                    rest += fminf(power, top), top = fmaxf(power, top);
                    second = power > signal ? server : power > runner_up ? sector : second;
                    server = power > signal ? sector : server;
                    runner_up = fmaxf(runner_up, fminf(power, signal)), signal = fmaxf(power, signal);
                }
            }
            if (signal > before) unwanted = fmaf(rest, paths.load, 1), channel = own_channel;
        }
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
