// The closed-form part of P.1812: from a surveyed profile to its loss.
#pragma once
#include "survey.cuh"

struct Losses {
    float wanted_db, interfering_db;
};

// What the loss needs that does not depend on the percentage of time.
struct Terms {
    float length, sea_share, angle, horizons;
    float beta0;  // the percentage of time with anomalous refraction
    float free_space_db, median_diffraction_db, beta_diffraction_db, scatter_db;
    float duct_db, duct_log_percent, duct_power;
    float location_db;
};

__device__ inline float squared(float x) { return x * x; }
__device__ inline float positive(float x) { return fmaxf(x, 0.0f); }

__device__ inline float middle_latitude(float tx_lat, float rx_lat, float east, float length_km) {
    const float along = sinf(rx_lat - tx_lat) + sinf(tx_lat) * cosf(rx_lat) * 2 * squared(sinf(east / 2));
    const float bearing = atan2f(cosf(rx_lat) * sinf(east), along), half = length_km / (2 * EARTH_KM);
    return 57.29578f * asinf(fminf(fabsf(sinf(tx_lat) * cosf(half) + cosf(tx_lat) * sinf(half) * cosf(bearing)), 1.0f));
}

// The inverse complementary normal distribution as Attachment 2 approximates it, up to 50 %.
__device__ inline float deviations(float percent) {
    const float t = sqrtf(-2 * logf(fmaxf(percent / 100, 1e-6f)));
    return t -
           (2.515516698f + t * (0.802853f + t * 0.010328f)) / (1 + t * (1.432788f + t * (0.189269f + t * 0.001308f)));
}

// [2, 4, 5]
__device__ inline float anomalous_percent(float latitude_deg, float longest_land, float tau) {
    const float sum = exp10f(-longest_land / (16 - 6.6f * tau)) + exp10f(-5 * (0.496f + 0.354f * tau));
    const float log_mu1 = fminf(0.2f * log10f(sum), 0.0f);
    if (latitude_deg > 70) return 4.17f * exp10f(1.3f * log_mu1);
    return exp10f(1.67f - 0.015f * latitude_deg + (0.065f + 0.0176f * latitude_deg) * log_mu1);
}

// [12-21], with the Bullington point eliminated.
__device__ inline float bullington_db(const Obstacles& obstacles, float length, float wavelength) {
    const float scale = 0.002f * length / wavelength;
    const float nu = obstacles.from_tx < 0 ? -sqrtf(scale * fabsf(obstacles.fresnel))
                                           : sqrtf(scale * obstacles.from_tx * obstacles.from_rx);
    const float edge_db = nu > -0.78f ? 6.9f + 20 * log10f(sqrtf(squared(nu - 0.1f) + 1) + nu - 0.1f) : 0.0f;
    return edge_db + (1 - expf(-edge_db / 6)) * (10 + 0.02f * length);
}

// [34]
__device__ inline float height_gain_db(float u, float k) {
    const float gain_db =
        u > 2 ? 17.6f * sqrtf(u - 1.1f) - 5 * log10f(u - 1.1f) - 8 : 20 * log10f(u + 0.1f * u * u * u);
    return fmaxf(gain_db, 2 + 20 * log10f(k));
}

// [29-36]
__device__ inline float first_term_db(const Radio& radio, const Geometry& g, float length, float radius,
                                      float permittivity, float conductivity) {
    const float f = float(radio.frequency_ghz), lossy = squared(18 * conductivity / f);
    float k = 0.036f / cbrtf(radius * f) / sqrtf(sqrtf(squared(permittivity - 1) + lossy));
    if (radio.vertical) k *= sqrtf(squared(permittivity) + lossy);
    const float k2 = k * k, kappa = (1 + k2 * (1.6f + 0.67f * k2)) / (1 + k2 * (4.5f + 1.53f * k2));
    const float x = 21.88f * kappa * cbrtf(f / squared(radius)) * length;
    const float distance_db = x >= 1.6f ? 11 + 10 * log10f(x) - 17.6f * x : -20 * log10f(x) - 5.6488f * powf(x, 1.425f);
    const float per_metre = 0.9575f * squared(kappa) * cbrtf(squared(f) / radius);
    return -distance_db - height_gain_db(per_metre * g.tx_over_smooth, k) -
           height_gain_db(per_metre * g.rx_over_smooth, k);
}

// [22-28]
__device__ inline float spherical_db(const Radio& radio, const Geometry& g, float length, float radius,
                                     float sea_share) {
    const float tx = g.tx_over_smooth, rx = g.rx_over_smooth;
    const float grazing_radius = 500 * squared(length / (sqrtf(tx) + sqrtf(rx)));
    const float used = fminf(radius, grazing_radius);
    const float loss_db = sea_share * first_term_db(radio, g, length, used, 80, 5) +
                          (1 - sea_share) * first_term_db(radio, g, length, used, 22, 0.003f);
    if (grazing_radius >= radius) return loss_db;
    const float m = 250 * squared(length) / (radius * (tx + rx));
    const float sine = 1.5f * (tx - rx) / (tx + rx) * sqrtf(3 * m / (squared(m + 1) * (m + 1)));
    const float b = 2 * sqrtf((m + 1) / (3 * m)) * sinf(asinf(fmaxf(fminf(sine, 1.0f), -1.0f)) / 3);
    const float x1 = length * (1 + b) / 2, x2 = length - x1;
    const float clearance = ((tx - 500 * squared(x1) / radius) * x2 + (rx - 500 * squared(x2) / radius) * x1) / length;
    const float needed = 17.456f * sqrtf(x1 * x2 * 0.2998f / float(radio.frequency_ghz) / length);
    return positive(1 - clearance / needed) * positive(loss_db);
}

// [39]
__device__ inline float diffraction_db(const Radio& radio, const Geometry& g, const Terms& t, float radius,
                                       const Obstacles& real, const Obstacles& smooth) {
    const float wavelength = 0.2998f / float(radio.frequency_ghz);
    return bullington_db(real, t.length, wavelength) + positive(spherical_db(radio, g, t.length, radius, t.sea_share) -
                                                                bullington_db(smooth, t.length, wavelength));
}

// Shielding and coupling over the sea at one end [48, 49].
__device__ inline float terminal_db(float f, float angle, float horizon, float coast, float height, float sea_share) {
    const float shielded = positive(angle - 0.1f * horizon);
    const float shielding_db = 20 * log10f(1 + 0.361f * shielded * sqrtf(f * horizon)) + 0.264f * shielded * cbrtf(f);
    // Equal steps make exact ties common here, and rounding must not decide them.
    if (sea_share < 0.75f - 1e-5f || coast > fminf(horizon, 5) + 1e-3f) return shielding_db;
    return shielding_db - 3 * expf(-0.25f * squared(coast)) * (1 + tanhf(0.07f * (50 - height)));
}

// [46-56]
__device__ inline void add_ducting(Terms& t, const Radio& radio, const Path& path, const Geometry& g, float roughness,
                                   float tau, float tx_coast, float rx_coast) {
    const float f = float(radio.frequency_ghz), earth = float(radio.earth_km), length = t.length;
    const float tx_horizon = g.tx_horizon_at, rx_horizon = length - g.rx_horizon_at;
    const float angle =
        1000 * length / earth + fminf(g.tx_angle, 0.1f * tx_horizon) + fminf(g.rx_angle, 0.1f * rx_horizon);
    t.duct_db = 102.45f + 20 * log10f(f * t.horizons) + (f < 0.5f ? 45.375f - 137 * f + 92.5f * f * f : 0.0f) +
                terminal_db(f, g.tx_angle, tx_horizon, tx_coast, path.tx, t.sea_share) +
                terminal_db(f, g.rx_angle, rx_horizon, rx_coast, path.rx, t.sea_share) +
                5e-5f * earth * cbrtf(f) * angle;
    const float alpha = fmaxf(-3.4f, -0.6f - 3.5e-9f * powf(length, 3.1f) * tau);
    const float heights = sqrtf(path.tx - g.duct_first) + sqrtf(path.rx - g.duct_last);
    const float log_mu2 = fminf(alpha * log10f(500 * squared(length / heights) / earth), 0.0f);
    const float log_mu3 =
        -4.6e-5f * 0.43429448f * positive(roughness - 10) * (43 + 6 * fminf(length - t.horizons, 40.0f));
    const float log_beta = t.duct_log_percent = log10f(t.beta0) + log_mu2 + log_mu3;
    t.duct_power = 1.076f * powf(2.0058f - log_beta, -1.012f) *
                   expf(-1e-6f * powf(length, 1.13f) * (9.51f + log_beta * (0.198f * log_beta - 4.8f)));
}

// Blends line of sight, diffraction, ducting and troposcatter for a percentage of time [9-11, 40-44, 57-63, 69].
__device__ inline float blended_db(const Terms& t, float percent) {
    const float focusing = 2.6f * (1 - expf(-t.horizons / 10));
    const float sight_db = t.free_space_db + focusing * log10f(percent / 50);
    const float beta_sight_db = t.free_space_db + focusing * log10f(t.beta0 / 50);
    const float towards_beta = percent == 50       ? 0.0f
                               : percent > t.beta0 ? deviations(percent) / deviations(t.beta0)
                                                   : 1.0f;
    const float diffracted_db =
        t.median_diffraction_db + towards_beta * (t.beta_diffraction_db - t.median_diffraction_db);
    const float median_db = t.free_space_db + t.median_diffraction_db, bent_db = sight_db + diffracted_db;
    const float over_land_db = (1 - t.sea_share) * diffracted_db;
    const float least_sight_db = percent < t.beta0
                                     ? sight_db + over_land_db
                                     : median_db + towards_beta * (beta_sight_db + over_land_db - median_db);

    const float rarity = log10f(percent) - t.duct_log_percent;
    const float duct_db = t.duct_db - 12 + (1.2f + 0.0037f * t.length) * rarity + 12 * exp10f(rarity * t.duct_power);
    const float least_duct_db = fmaxf(duct_db, sight_db) + 2.5f * logf(1 + expf(-fabsf(duct_db - sight_db) / 2.5f));
    const float near = 0.5f * (1 - tanhf(0.075f * (t.length - 20))), level = 0.5f * (1 - tanhf(8 * (t.angle - 0.3f)));
    const float ducted_db = least_duct_db > bent_db ? bent_db : least_duct_db + near * (bent_db - least_duct_db);
    const float mixed_db = ducted_db + level * (least_sight_db - ducted_db);

    const float scatter_db = t.scatter_db - 10.125f * powf(log10f(50 / percent), 0.7f);
    const float both_db = fminf(scatter_db, mixed_db) - 5 * log10f(1 + exp10f(-0.2f * fabsf(scatter_db - mixed_db)));
    return fmaxf(sight_db, both_db + t.location_db);
}

__device__ inline Losses basic_losses(const Path& path, const Survey& survey, const Geometry& g,
                                      const SmoothSurvey& smooth, const Radio& radio, float tx_coast, float rx_coast) {
    const float f = float(radio.frequency_ghz), earth = float(radio.earth_km), length = path.length;
    const float tau = 1 - expf(-4.12e-4f * powf(survey.inland.longest, 2.41f));  // [3]
    Terms t;
    t.length = length;
    t.sea_share = survey.sea / length;
    t.angle = 1000 * length / earth + g.tx_angle + g.rx_angle;  // [82]
    t.horizons = g.tx_horizon_at + (length - g.rx_horizon_at);
    t.beta0 = anomalous_percent(path.latitude_deg, survey.land.longest, tau);
    t.free_space_db =
        92.4f + 20 * log10f(f) + 10 * log10f(squared(length) + squared((path.tx - path.rx) / 1000));  // [8]
    t.median_diffraction_db = diffraction_db(radio, g, t, earth, survey.median, smooth.median);
    t.beta_diffraction_db = diffraction_db(radio, g, t, BETA_EARTH_KM, survey.beta, smooth.beta);
    t.scatter_db = 190.1f + 25 * log10f(f) - 2.5f * squared(log10f(f / 2)) + 20 * log10f(length) + 0.573f * t.angle -
                   0.15f * float(radio.n0);  // [44, 45]
    t.location_db = survey.last_sea == 0 ? 0.0f : float(radio.location_db);
    add_ducting(t, radio, path, g, smooth.roughness, tau, tx_coast, rx_coast);
    return {blended_db(t, float(radio.wanted_percent)), blended_db(t, float(radio.interfering_percent))};
}
