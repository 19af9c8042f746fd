// A path's field strength by Recommendation ITU-R P.1546: read off its curves, and then corrected.
//
// The curves are interpolated in distance, height, frequency and time, in that order, for land and for sea. All 45 kB
// of them stay in the cache. Fields are in dB(uV/m) for 1 kW ERP, distances in km, heights in m and angles in degrees.
// All is float, which consumer cards run at full rate.
#pragma once
#include "../../common/block.cuh"
#include "gpuplan/propagation/p1546/field.py"

__device__ inline float between(float low, float high, float share) { return low + (high - low) * share; }

__device__ inline float by_log(float x, float low_x, float low, float high_x, float high) {
    return between(low, high, logf(x / low_x) / logf(high_x / low_x));
}

// Between two tabulated values, or beyond the last two.
struct Place {
    int first = 0;
    float share;

    __device__ Place(const float* logs, int count, float value) {
        const float wanted = log10f(value);
        for (int reach = count - 1; reach > 1; reach -= reach / 2)
            if (logs[first + reach / 2] <= wanted) first += reach / 2;
        share = (wanted - logs[first]) / (logs[first + 1] - logs[first]);
    }
};

__device__ inline float knife_edge_db(float nu) {
    return nu > -0.7806f ? 6.9f + 20 * log10f(sqrtf((nu - 0.1f) * (nu - 0.1f) + 1) + nu - 0.1f) : 0;
}

// Where a path over a smooth Earth just clears 0.6 of the first Fresnel zone.
__device__ inline float clearing_km(float mhz, float tx_m, float rx_m) {
    tx_m = fmaxf(tx_m, 0);
    const float by_frequency = 0.0000389f * mhz * tx_m * rx_m, by_horizon = 4.1f * (sqrtf(tx_m) + sqrtf(rx_m));
    return fmaxf(0.001f, by_frequency * by_horizon / (by_frequency + by_horizon));
}

__device__ inline float sea_gain_db(float km, float rarity) { return 2.38f * (1 - expf(-km / 8.94f)) * rarity; }

__device__ inline float free_space(float km) { return 106.9f - 20 * log10f(km); }

__device__ inline float slant_km(const Path& path, float km) {
    return sqrtf(km * km + 1e-6f * float(path.drop_m) * float(path.drop_m));
}

// The curves for land or for sea, where a path meets them.
struct Reading {
    const Radio& radio;
    bool at_sea;
    float km, height_m, ceiling, rarity;
    Place distance, height;

    __device__ Reading(const Radio& radio, bool at_sea, float km, float height_m, float ceiling, float rarity)
        : radio(radio),
          at_sea(at_sea),
          km(km),
          height_m(at_sea ? fmaxf(height_m, 3) : height_m),
          ceiling(ceiling),
          rarity(rarity),
          distance(radio.log_distance, DISTANCES, km),
          height(radio.log_height, HEIGHTS, fmaxf(height_m, 3)) {}

    __device__ float curve(int table, Place where, int column) const {
        const float* at = radio.curves + (table * DISTANCES + where.first) * HEIGHTS + column;
        return between(at[0], at[HEIGHTS], where.share);
    }

    __device__ float at_height(int table, Place where) const {
        return between(curve(table, where, height.first), curve(table, where, height.first + 1), height.share);
    }

    __device__ static float sunken_db(int table, float height_m) {
        const float factor = table % 3 == 0 ? 1.35f : table % 3 == 1 ? 3.31f : 6.0f;
        return 6.03f - knife_edge_db(factor * atanf(-height_m / 9000) * TO_DEGREES);
    }

    // From the ceiling where the first Fresnel zone is clear, to a field further out.
    __device__ float fading_to(float far, float field) const {
        const float near = clearing_km(float(radio.frequency_mhz), height_m, 10);
        return km <= near ? ceiling : by_log(km, near, free_space(near) + sea_gain_db(near, rarity), far, field);
    }

    __device__ float from_low_mast(int table) const {
        const float ten = curve(table, distance, 0), twenty = curve(table, distance, 1);
        const float zero = ten + (ten - twenty + sunken_db(table, -10)) / 2;
        const float overland = height_m >= 0 ? between(zero, ten, height_m / 10) : zero + sunken_db(table, height_m);
        if (!at_sea) return overland;
        const float far = clearing_km(float(radio.frequency_mhz), 20, 10);
        if (km < far) return fading_to(far, at_height(table, Place(radio.log_distance, DISTANCES, far)));
        return between(overland, at_height(table, distance), far / km);
    }

    __device__ float at_frequency(int time) const {
        float field = 0;
#pragma unroll 1
        for (int upper = 0; upper < 2; ++upper) {
            const int table = (2 * time + at_sea) * 3 + radio.first_frequency + upper;
            const float one = height_m < 10 ? from_low_mast(table) : fminf(at_height(table, distance), ceiling);
            field = upper ? between(field, one, float(radio.frequency_share)) : one;
        }
        return radio.frequency_mhz > 2000 ? fminf(field, ceiling) : field;
    }

    // Below 100 MHz, a short path over the sea is not extrapolated.
    __device__ float at_time(const Time& time) const {
        const float far = at_sea && radio.frequency_mhz < 100 ? clearing_km(600, height_m, 10) : 0;
        const Reading read = km < far ? Reading(radio, at_sea, far, height_m, ceiling, rarity) : *this;
        float field = 0;
#pragma unroll 1
        for (int upper = time.share >= 1; upper <= (time.share > 0); ++upper) {
            const float one = read.at_frequency(time.first + upper);
            field += (km < far ? fading_to(far, one) : one) * float(upper ? time.share : 1 - time.share);
        }
        return field;
    }
};

__device__ inline float from_curves(const Radio& radio, const Path& path, const Time& time, float height_m,
                                    float ceiling) {
    const float km = float(path.land_km + path.sea_km);
    float overland = 0, field = 0;
#pragma unroll 1
    for (int at_sea = path.land_km <= 0; at_sea <= (path.sea_km > 0); ++at_sea) {
        overland = field;
        field = Reading(radio, at_sea, fmaxf(km, 1), height_m, ceiling, float(time.rarity)).at_time(time);
    }
    if (path.land_km <= 0 || path.sea_km <= 0) return field;
    const float wetness = 1 - powf(float(path.land_km) / km, 2.0f / 3);
    return between(overland, field, powf(wetness, fmaxf(1, 1 + (field - overland) / 40)));
}

// The transmitter's, as the curves take it.
__device__ inline float entering_height_m(const Radio& radio, const Path& path, float km) {
    float height_m = float(path.effective_m);
    if (path.land_km <= 0)
        height_m = fmaxf(height_m, 3);
    else if (km < 15 && !radio.has_terrain)
        height_m = between(float(path.tx_m), height_m, fmaxf(km - 3, 0) / 12);
    return fminf(height_m, 3000);
}

__device__ inline float street_nu(const Radio& radio, float depth_m) {
    return 0.0108f * sqrtf(float(radio.frequency_mhz) * depth_m * atanf(depth_m / 27) * TO_DEGREES);
}

__device__ inline float receiver_db(const Radio& radio, const Path& path, float km, float height_m) {
    const float slope = 3.2f + 6.2f * float(radio.log_frequency), rx_m = float(path.rx_m);
    if (path.surroundings >= SUBURBAN) {
        const float clutter_m = fmaxf(1, (1000 * km * float(path.rx_clutter_m) - 15 * height_m) / (1000 * km - 15));
        const float low_db = clutter_m < 10 ? slope * log10f(10 / clutter_m) : 0;
        if (rx_m < clutter_m) return 6.03f - knife_edge_db(street_nu(radio, clutter_m - rx_m)) - low_db;
        return slope * log10f(rx_m / clutter_m) - low_db;
    }
    const float whole_db = slope * log10f(rx_m / 10), mhz = float(radio.frequency_mhz);
    if (path.surroundings == RURAL || rx_m >= 10) return whole_db;
    const float near = clearing_km(mhz, height_m, rx_m), far = clearing_km(mhz, height_m, 10);
    return km >= far ? whole_db : km <= near ? 0 : by_log(km, near, 0, far, whole_db);
}

__device__ inline float transmitter_db(const Radio& radio, const Path& path) {
    if (path.tx_clutter_m < 0) return 0;
    const float depth_m = float(path.tx_clutter_m - path.tx_m);
    return -knife_edge_db(copysignf(street_nu(radio, fabsf(depth_m)), depth_m));
}

__device__ inline float location_db(const Radio& radio, const Path& path) {
    const float sigma_db = radio.sigma_db >= 0 ? float(radio.sigma_db) : 14.0f - 2 * path.surroundings;
    return path.surroundings != BY_THE_SEA ? float(radio.deviations) * sigma_db : 0;
}

struct Losses {
    float wanted_db, interfering_db;
};

__device__ inline Losses basic_losses_db(const Radio& radio, const Path& path) {
    const float km = float(path.land_km + path.sea_km), x = fmaxf(km, 1), free = free_space(slant_km(path, km));
    const float height_m = entering_height_m(radio, path, km), log_mhz = float(radio.log_frequency);
    float clearance_db = 0, scatter = -infinity();
    if (radio.has_terrain) {
        const float angle = fminf(fmaxf(float(path.rx_angle), 0.55f), 40), root_mhz = sqrtf(float(radio.frequency_mhz));
        clearance_db = float(radio.open_view_db) - knife_edge_db(0.065f * angle * root_mhz);
        const float scatter_angle = fmaxf(0, x * TO_DEGREES / (6370 * 4.0f / 3) + float(path.tx_angle + path.rx_angle));
        scatter = float(radio.scatter_dbuv_m) - 20 * log10f(x) - 10 * scatter_angle;
    }
    float ends_db = transmitter_db(radio, path) + 20 * log10f(x / slant_km(path, x));
    if (km > NEAREST_KM) ends_db += receiver_db(radio, path, km, height_m);
    Losses losses = {};
#pragma unroll 1
    for (int turn = 0; turn <= (radio.interfering.rarity != radio.wanted.rarity); ++turn) {
        const Time time = turn ? radio.interfering : radio.wanted;
        const float ceiling = free + sea_gain_db(km, float(time.rarity)) * float(path.sea_km) / km;
        float field = from_curves(radio, path, time, height_m, ceiling);
        field = fmaxf(field + clearance_db, scatter + float(time.scatter_db)) + ends_db;
        if (km < 1) {
            const float nearest = slant_km(path, NEAREST_KM);
            const float closer = by_log(slant_km(path, km), nearest, free_space(nearest), slant_km(path, 1), field);
            field = km > NEAREST_KM ? closer : free;
        }
        losses.interfering_db = 139.3f + 20 * log_mhz - fminf(field + location_db(radio, path), ceiling);
        if (!turn) losses.wanted_db = losses.interfering_db;
    }
    return losses;
}
