// Moves every site at once: up its slopes, or to what another replica has.
//
// A block takes one site of one group, and its threads the 37 knobs of its 16 replicas. A step is Adam's. The
// rules are then eased back into, each broken one by the least change in Adam's own measure: a direction with
// much at stake has little give, and its neighbours yield to it. Rules that share no direction are eased at the
// same time. What little stays broken is mended by later steps, and at last by rounding.
#include "../../common/float_math.cuh"
#include "../../common/philox.cuh"
#include "guards.cuh"

constexpr int PARENTS = 4;
constexpr int RING = DIRECTIONS * LANES, CELLS = KNOBS * LANES;
constexpr double MEAN_DECAY = 0.7, SQUARE_DECAY = 0.95;
constexpr double BORROWED = 0.03;  // of its ring's mean square, so that a direction with no points has a scale
constexpr float STEEPEST_TOLL = 0x1p40f;
constexpr float KICK_DB = 15, KICK_SCATTER_DB = 10;

// The block's site.
struct Site {
    int group, index;
    float* knobs;

    __device__ explicit Site(const Job& job)
        : group(blockIdx.x / job.bounds.sites), index(blockIdx.x % job.bounds.sites) {
        knobs = job.state.knobs + i64(blockIdx.x) * LAYERS * CELLS;
    }
};

struct Extremes {
    float lowest, highest;

    __device__ Extremes(const float* value, int lane) : lowest(value[lane]), highest(value[lane]) {
        for (int at = LANES + lane; at < RING; at += LANES)
            lowest = fminf(lowest, value[at]), highest = fmaxf(highest, value[at]);
    }
};

// A thread keeps one replica throughout, since blocks are whole warps.
__device__ inline int own_lane() { return threadIdx.x % LANES; }

__device__ inline float on_step(float value, float step) { return floorf(value / step + 0.5f) * step; }

__device__ inline float power_of(const Job& job, float level_db, bool is_off) {
    constexpr float OCTAVES_PER_DB = 0.33219281f;
    if (!job.stride.snaps) return portable_exp2(level_db * OCTAVES_PER_DB);
    level_db = fmaxf(level_db, job.bounds.floor_db);
    if (job.stride.step_db > 0) level_db = on_step(level_db, job.stride.step_db);
    return is_off ? 0 : portable_exp2(level_db * OCTAVES_PER_DB);
}

// Stores the values, and what they stand for.
__device__ inline void send(const Job& job, const Site& site, const float* value) {
    const Bounds& bounds = job.bounds;
    const bool is_off = Extremes(value, own_lane()).highest < bounds.floor_db - FADE_DB / 2;
    for (int at = threadIdx.x; at < CELLS; at += blockDim.x) {
        float sent;
        if (value[RING + own_lane()] == infinity())
            sent = at >= RING ? 0 : bounds.today_power[site.index * DIRECTIONS + at / LANES];
        else if (at >= RING)
            sent = on_step(value[at], bounds.delay_step_us);
        else if (bounds.fixed[site.index])
            sent = bounds.fixed_power[site.index * DIRECTIONS + at / LANES];
        else
            sent = power_of(job, value[at], is_off);
        job.state.sent[i64(blockIdx.x) * CELLS + at] = sent;
        site.knobs[VALUE * CELLS + at] = value[at];
    }
}

// Folds the slopes into their running means, and clears them. Those of coverage come times the smoothing's width.
__device__ inline void take_in_slopes(const Job& job, const Site& site) {
    for (int at = threadIdx.x; at < CELLS; at += blockDim.x) {
        u32 total = 0;
        for (int part = 0; part < job.parts; ++part) {
            int& sum = job.state.slope[site_row(job, part, site.group, site.index) * CELLS + at];
            total += sum, sum = 0;
        }
        float slope = float(int(total));
        if (job.costs.apply && at < RING) {
            const float toll = toll_of(job, site.group, site.index, at / LANES, own_lane());
            const float width = job.stride.warmth[site.group * LANES + own_lane()] / job.stride.sharpness;
            slope -= fminf(toll * job.state.sent[i64(blockIdx.x) * CELLS + at] * width, STEEPEST_TOLL);
        }
        // The small constants keep the means clear of subnormal numbers, on which devices differ.
        float &mean = site.knobs[MEAN * CELLS + at], &square = site.knobs[SQUARE * CELLS + at];
        mean = mean * float(MEAN_DECAY) + (slope + 1e-6f) * float(1 - MEAN_DECAY);
        square = square * float(SQUARE_DECAY) + (slope * slope + 1) * float(1 - SQUARE_DECAY);
    }
}

__device__ inline void climb(const Job& job, const Site& site, float* value, float* give) {
    const float *old = site.knobs + VALUE * CELLS, *mean = site.knobs + MEAN * CELLS,
                *square = site.knobs + SQUARE * CELLS;
    const float rate_db = job.stride.warmth[site.group * LANES + own_lane()] * job.stride.rate_db;
    const float most_us = job.bounds.delay_range_us;
    float of_ring = 0;
    for (int at = own_lane(); at < RING; at += LANES) of_ring += square[at];
    for (int at = threadIdx.x; at < CELLS; at += blockDim.x) {
        if (at < RING) {
            give[at] = 1 / sqrtf(square[at] + of_ring * float(BORROWED / DIRECTIONS));
            value[at] = old[at] + rate_db * give[at] * mean[at];
        } else {
            const float later_us = rate_db * job.stride.delay_us_per_db * mean[at] / sqrtf(square[at]);
            value[at] = old[at] < infinity() ? clamp(old[at] + later_us, -most_us, most_us) : old[at];
        }
    }
}

// Calls `ease` with the cell of each direction, in `span` turns: no two calls of a turn are within `span`.
template <class Ease>
__device__ inline void in_turns(int span, Ease ease) {
    for (int turn = 0; turn < span; ++turn) {
        for (int first = turn + span * (threadIdx.x / LANES); first < DIRECTIONS; first += span * (blockDim.x / LANES))
            ease(first * LANES + own_lane());
        __syncthreads();
    }
}

__device__ inline void ease_turns(float* value, const float* give, float most_db) {
    in_turns(2, [=](int a) {
        const int b = (a + LANES) % RING;
        const float turn_db = value[a] - value[b];
        const float force = (turn_db - clamp(turn_db, -most_db, most_db)) / (give[a] + give[b]);
        value[a] -= force * give[a], value[b] += force * give[b];
    });
}

__device__ inline void ease_bends(float* value, const float* give, float most_db) {
    in_turns(3, [=](int a) {
        const int b = (a + LANES) % RING, c = (b + LANES) % RING;
        const float bend_db = value[a] + value[c] - 2 * value[b];
        const float force = (bend_db - clamp(bend_db, -most_db, most_db)) / (give[a] + give[c] + 4 * give[b]);
        value[a] -= force * give[a], value[b] += 2 * force * give[b], value[c] -= force * give[c];
    });
}

// Into the band that those outside it pull into balance, and under the ceiling. Only a diagram that lies on the
// floor all round can sink through it.
__device__ inline void confine(const Bounds& bounds, const Site& site, float* value, const float* give) {
    const Extremes extremes(value, own_lane());
    float top_db = (extremes.lowest + extremes.highest + bounds.spread_db) * 0.5f, moment = 0, mass = 1e-20f;
    for (int at = own_lane(); at < RING; at += LANES) {
        const float beyond_db = value[at] - clamp(value[at], top_db - bounds.spread_db, top_db);
        if (beyond_db != 0) moment += beyond_db * (1 / give[at]), mass += 1 / give[at];
    }
    top_db += moment / mass;
    const float floor_db = clamp(fminf(extremes.highest, top_db), bounds.floor_db - FADE_DB, bounds.floor_db);
    __syncthreads();
    for (int at = threadIdx.x; at < RING; at += blockDim.x) {
        const float banded_db = clamp(value[at], top_db - bounds.spread_db, top_db);
        value[at] = clamp(banded_db, floor_db, bounds.ceiling_db[site.index * DIRECTIONS + at / LANES]);
    }
    __syncthreads();
}

extern "C" __global__ void __launch_bounds__(512) move_sites(const Job* jobs, int step) {
    __shared__ float value[CELLS], give[RING];
    const Job& job = own_job(jobs);
    if (blockIdx.x >= job.groups * job.bounds.sites) return;
    const Site site(job);
    for (int part = 0; part < job.parts && step == 0 && threadIdx.x < LANES; ++part)  // for the next survey
        job.state.credit[site_row(job, part, site.group, site.index) * LANES + threadIdx.x] = 0;
    take_in_slopes(job, site);
    if (job.bounds.fixed[site.index]) return;
    __syncthreads();
    climb(job, site, value, give);
    __syncthreads();
    ease_turns(value, give, job.bounds.adjacent_db);
    if (job.bounds.bend_db < infinity()) ease_bends(value, give, job.bounds.bend_db);
    confine(job.bounds, site, value, give);
    send(job, site, value);
}

// Of the best replica and three at random, the one that covers most around the site. The first wins a tie.
__device__ inline int donor_of(const Job& job, int child, int site) {
    const Words draws = philox(job.seed, job.brood.generation, 0, 1u << 31, child);
    int donor = 0, most = 0;
#pragma unroll
    for (int at = 0; at < PARENTS; ++at) {
        const int parent = job.brood.ranking[at ? 1 + draws.word[at] % (job.replicas - 1) : 0];
        int credit = 0;
        for (int part = 0; part < job.parts; ++part)
            credit += job.state.credit[site_row(job, part, parent / LANES, site) * LANES + parent % LANES];
        if (at == 0 || credit > most) donor = parent, most = credit;
    }
    return donor;
}

// A jump that no slope would lead to: of the whole diagram up or down, of the delay, or of both.
__device__ inline float kicked(const Job& job, int site, int knob, float value, const Words& draws) {
    const Bounds& bounds = job.bounds;
    const bool of_delay = bounds.delay_range_us > 0 && draws.word[1] & 1;
    if (knob == DELAY ? !of_delay : of_delay && draws.word[1] & 4) return value;
    const float share = float(int(draws.word[2] >> 8) - (1 << 23)) * 0x1p-23f;
    if (knob == DELAY) return clamp(value + share * job.brood.kick_us, -bounds.delay_range_us, bounds.delay_range_us);
    const float shift_db = (draws.word[1] & 2 ? KICK_DB : -KICK_DB) + share * KICK_SCATTER_DB;
    return clamp(value + shift_db, bounds.floor_db - FADE_DB, bounds.ceiling_db[site * DIRECTIONS + knob]);
}

// Far parts of a network hardly affect each other, so the replica that is best in all is seldom best everywhere.
// A new replica takes each site from the best of its parents there. The next steps mend the seams.
extern "C" __global__ void __launch_bounds__(512) splice_sites(const Job* jobs) {
    __shared__ float value[CELLS];
    const Job& job = own_job(jobs);
    if (blockIdx.x >= job.groups * job.bounds.sites) return;
    const Site site(job);
    const int replica = site.group * LANES + own_lane();
    const int child = replica < job.replicas ? job.brood.place[replica] - (job.replicas - job.brood.restarts) : -1;
    const int donor = child < 0 ? replica : donor_of(job, child, site.index);
    const float* given =
        job.brood.elder_knobs + site_row(job, 0, donor / LANES, site.index) * LAYERS * CELLS + donor % LANES;
    const Words draws = philox(job.seed, job.brood.generation, site.index, replica, 0);
    const bool kicks = job.brood.kicks && child >= 0 && given[RING] < infinity() &&
                       int(draws.word[0] >> 8) < job.brood.kick_chance[site.index];
    for (int at = threadIdx.x; at < CELLS; at += blockDim.x) {
        const int first = at - own_lane();
        value[at] = kicks ? kicked(job, site.index, at / LANES, given[first], draws) : given[first];
        site.knobs[MEAN * CELLS + at] = given[MEAN * CELLS + first];
        site.knobs[SQUARE * CELLS + at] = given[SQUARE * CELLS + first];
    }
    __syncthreads();
    send(job, site, value);
}
