// The two passes of P.1812 over a profile: everything that the loss needs from the terrain.
//
// A profile offers `steps`, and for each of its steps + 1 points `from_tx`, `to_rx` and a Sample.
#pragma once
#include "../profiles.cuh"
#include "gpuplan/propagation/p1812/survey.py"

struct Path {
    float length, first_height, last_height;
    float tx, rx;  // the antennas, above sea level
    float latitude_deg;
};

// The steepest slopes and the largest diffraction parameter of obstacles that rise c above the direct ray.
struct Obstacles {
    float from_tx = LOWEST, from_rx = LOWEST;
    float fresnel = LOWEST;  // c |c| / (d e): orders points as the parameter does, without a root

    __device__ void meet(float c, float per_d, float per_e) {
        from_tx = fmaxf(from_tx, c * per_d);
        from_rx = fmaxf(from_rx, c * per_e);
        fresnel = fmaxf(fresnel, c * fabsf(c) * (per_d * per_e));
    }
};

// The largest of some value so far, and how far from the transmitter it lies.
struct Peak {
    float value = LOWEST, at = 0;

    __device__ void keep_if(bool better, float new_value, float d) {
        if (better) value = new_value, at = d;
    }
};

struct Run {
    float current = 0, longest = 0;

    __device__ void extend(bool unbroken, float width) {
        current = unbroken ? current + width : 0.0f;
        longest = fmaxf(longest, current);
    }
};

struct Survey {
    float sea = 0, first_sea = 500, last_sea = 500;  // its length, and its distance from each end
    Run land, inland;
    float area = 0, moment = 0;                                                  // v1 and v2 [83, 84]
    float highest = LOWEST, highest_from_tx = LOWEST, highest_from_rx = LOWEST;  // over the ray, on a flat Earth [87]
    Peak tx_horizon, rx_horizon, worst_edge;
    Obstacles median, beta;  // with clutter, for each Earth radius
};

template <class Profile>
__device__ inline Survey surveyed(const Profile& profile, const Path& path, const Radio& radio) {
    Survey s;
    const float slope = (path.rx - path.tx) / path.length, curve = 500 / float(radio.earth_km);
    for (int at = 0; at <= profile.steps; ++at) {
        const Sample sample = profile[at];
        const float d = profile.from_tx(at), e = profile.to_rx(at);
        const float before = profile.from_tx(max(at - 1, 0)), after = profile.from_tx(min(at + 1, profile.steps));
        const float h = at == 0 ? path.first_height : sample.height, width = 0.5f * (after - before);
        if (sample.zone == SEA) s.sea += width, s.first_sea = fminf(s.first_sea, d), s.last_sea = e;
        s.land.extend(sample.zone != SEA, width);
        s.inland.extend(sample.zone == INLAND, width);
        s.area += 2 * width * h;
        s.moment += 2 * width * h * (before + d + after);
        if (at == 0 || at == profile.steps) continue;

        const float per_de = 1 / (d * e), per_d = e * per_de, per_e = d * per_de;
        const float over_ray = h - path.tx - slope * d;
        s.highest = fmaxf(s.highest, over_ray);
        s.highest_from_tx = fmaxf(s.highest_from_tx, over_ray * per_d);
        s.highest_from_rx = fmaxf(s.highest_from_rx, over_ray * per_e);
        // Tangents of elevations, in thousandths. On a tie the point nearest to each antenna counts.
        const float seen_from_tx = (h - path.tx) * per_d - curve * d, seen_from_rx = (h - path.rx) * per_e - curve * e;
        s.tx_horizon.keep_if(seen_from_tx > s.tx_horizon.value, seen_from_tx, d);
        s.rx_horizon.keep_if(seen_from_rx >= s.rx_horizon.value, seen_from_rx, d);
        const float bare = over_ray + curve * (d * e), fresnel = bare * fabsf(bare) * per_de;
        s.worst_edge.keep_if(fresnel >= s.worst_edge.value, fresnel, d);
        s.median.meet(bare + sample.clutter, per_d, per_e);
        s.beta.meet(over_ray + sample.clutter + 500 / BETA_EARTH_KM * (d * e), per_d, per_e);
    }
    return s;
}

struct Geometry {
    float tx_angle, rx_angle;              // of the horizons [77-80]
    float tx_horizon_at, rx_horizon_at;    // both from the transmitter
    float tx_over_smooth, rx_over_smooth;  // for diffraction [37]
    float duct_first, duct_last;           // the smooth surface for ducting [90]
};

__device__ inline float elevation(float tangent_thousandths) { return 1000 * atanf(tangent_thousandths / 1000); }

__device__ inline Geometry geometry_of(const Path& path, const Survey& s, const Radio& radio) {
    const float slope = (path.rx - path.tx) / path.length, dip = 500 / float(radio.earth_km) * path.length;
    const bool beyond_horizon = s.tx_horizon.value > slope - dip;
    const float first = (2 * s.area - s.moment / path.length) / path.length;  // [85]
    const float last = (s.moment / path.length - s.area) / path.length;       // [86]
    const float share = s.highest > 0 ? s.highest / (s.highest_from_tx + s.highest_from_rx) : 0.0f;
    return {
        elevation(beyond_horizon ? s.tx_horizon.value : slope - dip),
        elevation(beyond_horizon ? s.rx_horizon.value : -slope - dip),
        beyond_horizon ? s.tx_horizon.at : s.worst_edge.at,
        beyond_horizon ? s.rx_horizon.at : s.worst_edge.at,
        path.tx - fminf(first - share * s.highest_from_tx, path.first_height),  // [88, 89]
        path.rx - fminf(last - share * s.highest_from_rx, path.last_height),
        fminf(first, path.first_height),
        fminf(last, path.last_height),
    };
}

struct SmoothSurvey {
    Obstacles median, beta;    // the Earth's bulge alone
    float roughness = LOWEST;  // between the horizons [93]
};

template <class Profile>
__device__ inline SmoothSurvey smooth_surveyed(const Profile& profile, const Path& path, const Geometry& g,
                                               const Radio& radio) {
    SmoothSurvey s;
    const float slope = (g.rx_over_smooth - g.tx_over_smooth) / path.length, curve = 500 / float(radio.earth_km);
    const float duct_slope = (g.duct_last - g.duct_first) / path.length;
    for (int at = 1; at < profile.steps; ++at) {
        const float d = profile.from_tx(at), e = profile.to_rx(at);
        const float per_de = 1 / (d * e), per_d = e * per_de, per_e = d * per_de, ray = g.tx_over_smooth + slope * d;
        s.median.meet(curve * (d * e) - ray, per_d, per_e);
        s.beta.meet(500 / BETA_EARTH_KM * (d * e) - ray, per_d, per_e);
        if (d >= g.tx_horizon_at && d <= g.rx_horizon_at)
            s.roughness = fmaxf(s.roughness, profile[at].height - g.duct_first - duct_slope * d);
    }
    return s;
}
