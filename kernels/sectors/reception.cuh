// What a point receives: its server, the runner-up, and the rest of the server's channel. The server is the best cell
// of the channel with the highest rank, and the strongest among equals.
//
// A warp takes a point for 16 replicas (visits.cuh), so a link is loaded once for them all, and what they read of a
// sector is one aligned run of 64 bytes. Its halves work out the powers of every other link. Then both add them up in
// order, so that float sums come out as the twin's. Nothing is kept for a point between steps, so a replica's memory
// grows with the sectors alone.
//
// No loop over links is unrolled: at half occupancy a thread has 64 registers, and it would spill.
#pragma once
#include "../search/gradient/visits.cuh"

// Its structs hold those above.
#include "gpuplan/problems/sectors/anneal/layout.py"
#include "gpuplan/problems/sectors/anneal/reception.py"
#include "gpuplan/problems/sectors/model.py"
#include "gpuplan/problems/sectors/traffic.py"

// One sector along one path: what is the same in all replicas. The gain has its errors.
struct alignas(16) Link {
    float bearing_deg, depression_deg, gain, mechanical_deg;
    float per_beamwidth, per_vertical_beamwidth;
    int pattern, sector;
    int channel, leader;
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
        return {paths.bearing_deg[path],       paths.depression_deg[path],
                paths.gain[path] * factor,     sectors.mechanical_deg[sector],
                sectors.per_beamwidth[sector], sectors.per_vertical_beamwidth[sector],
                sectors.pattern[sector],       sector,
                paths.channel[mast],           sectors.leader[sector]};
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

// Whether its switch holds a setting. The change of the site `flipped` counts as undone if it is made, and the reverse.
__device__ inline bool is_held(const Job& job, const Item& sector, int parameter, int flipped = -1) {
    const int held_by = job.sectors.held_by[sector.index * PARAMETERS + parameter];
    if (held_by < 0) return false;
    const bool is_sleep = job.sectors.is_sleep[held_by - job.population.terms.first_switch];
    return is_changed(job.population, sector.other(held_by)) == (is_sleep != (held_by == flipped));
}

__device__ inline float setting_of(const Job& job, const Item& sector, int parameter, int flipped = -1) {
    const Population& population = job.population;
    const int at = sector.index * PARAMETERS + parameter;
    if (is_held(job, sector, parameter, flipped)) return parameter == POWER ? OFF_DB : job.sectors.today[at];
    if (sector.index == flipped || !is_changed(population, sector)) return job.sectors.today[at];
    const float value = parameters_of(population, sector)[parameter * LANES];
    const float steps = population.step.is_rounded ? floorf(value + 0.5f) : value;
    return fmaf(steps, job.sectors.step[parameter], job.sectors.origin[at]);
}

// What a link delivers, and how its logarithm follows the azimuth and the tilt, up to a factor.
struct Beam {
    float power, by_azimuth, by_tilt;

    __device__ Beam(const Visit& visit, const Link link, int flipped = -1) {
        const Sectors& sectors = visit.job.sectors;
        const auto setting = [&](int parameter) {
            const int holder = parameter == AZIMUTH ? link.leader : link.sector;
            if (flipped >= 0 && (holder == flipped || sectors.held_by[holder * PARAMETERS + parameter] == flipped))
                return setting_of(visit.job, visit.point.other(holder), parameter, flipped);
            return __ldg(visit.settings + (holder * PARAMETERS + parameter) * LANES);
        };
        const float level_db = setting(POWER);
        float aside_deg = link.bearing_deg - setting(AZIMUTH);
        aside_deg = fmaf(floorf(fmaf(aside_deg, 1 / 360.0f, 0.5f)), -360, aside_deg);
        float below_deg = link.depression_deg - setting(TILT), down_db;
        if (link.mechanical_deg != 0) below_deg += versine(aside_deg) * link.mechanical_deg;
        if (link.pattern < 0) {
            const float aside = aside_deg * link.per_beamwidth, below = below_deg * link.per_vertical_beamwidth;
            const float vertical_db = fminf(below * below * 12, sectors.vertical_floor_db);
            down_db = fminf(fmaf(aside * aside, 12, vertical_db), sectors.floor_db);
            by_azimuth = down_db < sectors.floor_db ? aside : 0;
            by_tilt = down_db < sectors.floor_db && vertical_db < sectors.vertical_floor_db ? below : 0;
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

// A row of a cell's traffic, in one replica.
__device__ inline float& traffic_of(const Job& job, const Item& cell, int row) {
    return job.traffic[cell.at(job.population, 0, job.population.sites, TRAFFIC_ROWS) + row * LANES];
}

struct Powers {
    float of_replica[LANES];
};

// The links of one channel so far.
struct Offer {
    float top = 0, below_top = 0, rest = 0, top_sent = 0;
    int first = 0, second = 0, channel = -1;
};

// The best cell of a channel.
struct Best {
    float signal, unwanted;
    int server, rank;
};

// The cell that is nearest to taking over from a server, and that server's channel.
struct Rivalry {
    float runner_up;
    float second_sinr;  // only if the second is on another channel
    int second, channel;
};

struct Reception : Best, Rivalry {
    __device__ static int rank_of(const Visit& visit, int sector, float power) {
        const Sectors& sectors = visit.job.sectors;
        if (!sectors.has_layers) return 1;
        return power * visit.job.paths.noise_w[visit.draw.place] >= sectors.camp_w[sector] ? sectors.rank[sector] : 0;
    }

    __device__ bool yields_to(int its_rank, float power) const {
        return its_rank > rank || (its_rank == rank && power > signal);
    }

    // Keeps the better of two channels. The best cell of the other becomes the second if it is nearer to taking over.
    __device__ void weigh(const Visit& visit, const Offer& offer, Rivalry& rivalry) {
        const Sectors& sectors = visit.job.sectors;
        const float noise = sectors.has_layers ? sectors.noise_factor[offer.first] : 1;
        Best loser{offer.top, fmaf(offer.rest, visit.job.paths.load, noise), offer.first,
                   rank_of(visit, offer.first, offer.top)};
        if (yields_to(loser.rank, loser.signal)) {
            const Best winner = loser;
            loser = *this;
            static_cast<Best&>(*this) = winner;
            rivalry = {offer.below_top, 0, offer.second, offer.channel};
        }
        if (loser.signal <= 0) return;
        const float challenge = challenge_of(visit, loser);
        if (challenge > rivalry.runner_up)
            rivalry = {challenge, loser.signal / loser.unwanted, loser.server, rivalry.channel};
    }

    // A power that lies as far below the signal as the point is from changing to the loser. Between layers, that
    // happens when the loser becomes strong enough to camp on, or the server too weak.
    __device__ float challenge_of(const Visit& visit, const Best& loser) const {
        const Sectors& sectors = visit.job.sectors;
        if (!sectors.has_layers) return loser.signal;
        const float noise_w = visit.job.paths.noise_w[visit.draw.place];
        if (loser.rank == 0 && sectors.rank[loser.server] > rank)
            return signal * (loser.signal * noise_w / sectors.camp_w[loser.server]);
        return loser.rank == rank ? loser.signal : sectors.camp_w[server] / noise_w;
    }

    // The first sector wins a tie. The whole warp must make it.
    __device__ Reception(const Visit& visit, int flipped = -1) : Best{0, 1, 0, -1} {
        Powers* const powers = stage_of<Powers>();
        const int lane = visit.point.lane;
        Rivalry& rivalry = stage_of<Rivalry>()[lane_index()];  // it is rarely touched, and registers are scarce
        rivalry = {};
        Offer offer;
        visit.in_batches([&](const Link* links, int count) {
#pragma unroll 1
            for (int at = own_half(); at < count; at += 2)
                powers[at].of_replica[lane] = Beam(visit, links[at], flipped).power;
            __syncwarp();
#pragma unroll 1
            for (int at = 0; at < count; ++at) {
                const float power = powers[at].of_replica[lane];
                const int sector = links[at].sector;
                if (links[at].channel != offer.channel) {
                    if (offer.channel >= 0) weigh(visit, offer, rivalry);
                    offer.top = offer.below_top = offer.rest = offer.top_sent = 0, offer.channel = links[at].channel;
                }
                offer.second = power > offer.top ? offer.first : power > offer.below_top ? sector : offer.second;
                if (power > offer.top) offer.first = sector;
                const bool is_coupled = visit.job.paths.is_coupled;
                const float sent = is_coupled ? power * traffic_of(visit.job, visit.point.other(sector), LOAD) : power;
                offer.rest += power > offer.top ? offer.top_sent : sent;
                if (power > offer.top) offer.top_sent = sent;
                offer.below_top = fmaxf(offer.below_top, fminf(power, offer.top)), offer.top = fmaxf(power, offer.top);
            }
        });
        weigh(visit, offer, rivalry);
        static_cast<Rivalry&>(*this) = rivalry;
    }

    // In nepers, over the threshold and over the least signal.
    __device__ float sinr_margin(const Job& job) const { return portable_log(signal / unwanted) - job.paths.threshold; }
    __device__ float signal_margin(const Visit& visit) const {
        return portable_log(signal) + visit.job.paths.signal_room[visit.draw.place];
    }
    __device__ float margin(const Visit& visit) const { return fminf(sinr_margin(visit.job), signal_margin(visit)); }

    __device__ float sinr() const { return fmaxf(signal / unwanted, LEAST_SINR); }
    // The logarithm of the bits that it would get with its server to itself.
    __device__ float rate() const { return portable_log(portable_log(sinr() + 1) * 1.442695f) * PER_NEPER; }

    // For each second and hertz.
    __device__ static float bits_at(float sinr) {
        return fminf(portable_log(fmaxf(sinr, LEAST_CARRYING) + 1) * BITS_A_NEPER, MOST_BITS);
    }
    __device__ float bits() const { return bits_at(sinr()); }

    __device__ static float crowding(const Job& job, const Item& sector) {
        return job.crowding[sector.at(job.population, 0, job.population.sites)];
    }

    // What a unit of the point's weight adds to the smoothed objective.
    __device__ float value(const Visit& visit) const {
        const Job& job = visit.job;
        const Item& point = visit.point;
        if (job.paths.is_throughput) return rate() - crowding(job, point.other(server)) * PER_NEPER;
        const float sharpness = job.population.step.survey_sharpness;
        if (job.paths.is_carried)
            return smoothed(sinr_margin(job) * sharpness) * traffic_of(job, point.other(server), SHARE);
        return smoothed(margin(visit) * sharpness);
    }

    // Under `carried`, less what the time that it takes is worth to its cell's other points.
    __device__ float net_value(const Visit& visit) const {
        const Job& job = visit.job;
        const Item& point = visit.point;
        const float own = value(visit);
        return job.paths.is_carried ? own - traffic_of(job, point.other(server), PRICE) / bits() : own;
    }
};
