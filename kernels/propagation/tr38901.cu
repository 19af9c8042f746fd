// Basic transmission loss by 3GPP TR 38.901: urban macrocells, microcells in streets, and rural macrocells. A thread
// a pair: see pairs.cuh.
//
// A path has one loss in sight of its mast and another out of sight, which is never less. Their mean in dB is taken by
// the chance of sight. Lengths are in metres, heights count from the ground, and the frequency is in GHz.
#include "gpuplan/propagation/models/tr38901.py"
#include "pairs.cuh"

struct Link {
    float ground_m, slant_m, mast_m, receiver_m;
};

constexpr float HALF_TURN = 3.14159265f;

// Up to the break point.
__device__ inline float rural_near_db(float distance_m, float f) {
    const float clutter = powf(BUILDING_M, 1.72f);
    return 20 * log10f(40 * HALF_TURN * distance_m * f / 3) + fminf(0.03f * clutter, 10) * log10f(distance_m) -
           fminf(0.044f * clutter, 14.77f) + 0.002f * distance_m * log10f(BUILDING_M);
}

__device__ inline float in_sight_db(const Link& link, int environment, float f) {
    if (environment == RURAL) {
        const float break_m = 2 * HALF_TURN * link.mast_m * link.receiver_m * f / LIGHT_M_PER_NS;
        if (link.ground_m <= break_m) return rural_near_db(link.slant_m, f);
        return rural_near_db(break_m, f) + 40 * log10f(link.slant_m / break_m);
    }
    const float break_m =
        4 * (link.mast_m - ENVIRONMENT_M) * fmaxf(link.receiver_m - ENVIRONMENT_M, 0) * f / LIGHT_M_PER_NS;
    const float rise_m = link.mast_m - link.receiver_m, slope_db = environment == URBAN ? 22 : 21;
    const float at_1_m_db = (environment == URBAN ? 28 : 32.4f) + 20 * log10f(f);
    if (link.ground_m <= break_m) return at_1_m_db + slope_db * log10f(link.slant_m);
    return at_1_m_db + 40 * log10f(link.slant_m) - (40 - slope_db) / 2 * log10f(break_m * break_m + rise_m * rise_m);
}

__device__ inline float out_of_sight_db(const Link& link, int environment, float f) {
    const float log_f = log10f(f), log_slant = log10f(link.slant_m);
    if (environment == URBAN) return 13.54f + 39.08f * log_slant + 20 * log_f - 0.6f * (link.receiver_m - 1.5f);
    if (environment == MICRO) return 22.4f + 35.3f * log_slant + 21.3f * log_f - 0.3f * (link.receiver_m - 1.5f);
    const float log_mast = log10f(link.mast_m), log_receiver = log10f(11.75f * link.receiver_m);
    const float roofs = BUILDING_M / link.mast_m;
    const float at_1_km_db = 161.04f - 7.1f * log10f(STREET_M) + 7.5f * log10f(BUILDING_M) + 20 * log_f -
                             (24.37f - 3.7f * roofs * roofs) * log_mast;
    return at_1_km_db + (43.42f - 3.1f * log_mast) * (log_slant - 3) - (3.2f * log_receiver * log_receiver - 4.97f);
}

__device__ inline float chance_of_sight(const Link& link, int environment) {
    const float d = link.ground_m, near = fminf(18 / d, 1);
    if (environment == RURAL) return fminf(expf((10 - d) / 1000), 1);
    if (environment == MICRO) return near + (1 - near) * expf(d / -36);
    const float upstairs = fmaxf(link.receiver_m - 13, 0) / 10;
    const float over_roofs = 1.25f * upstairs * sqrtf(upstairs) * (d * d * d / 1e6f) * expf(d / -150);
    return fminf((near + (1 - near) * expf(d / -63)) * (1 + over_roofs), 1);
}

__device__ inline float share_in_sight(const Link& link, const Scene& scene, int point, const float* blocked_m) {
    if (scene.has_buildings && *blocked_m > 0) return 0;
    if (scene.has_buildings && scene.in_town[point] > 0) return 1;
    return scene.share_in_sight < 0 ? chance_of_sight(link, scene.environment) : float(scene.share_in_sight);
}

// With buildings, `loss_db` comes with each path's blocked length in it: see blockage.cu.
extern "C" __global__ void tr38901_loss(Ends sites, Ends points, Scene scene, float* loss_db) {
    if (!is_pair(sites, points, global_thread())) return;
    const Pair pair(sites, points, global_thread());
    const float mast_m = float(sites.height_m[pair.site]), receiver_m = float(points.height_m[pair.point]);
    const float squared_m2 = fmaxf(float(pair.squared_m2()), 1), rise_m = mast_m - receiver_m;
    const Link link = {sqrtf(squared_m2), sqrtf(squared_m2 + rise_m * rise_m), mast_m, receiver_m};
    const float f = float(scene.frequency_ghz), clear_db = in_sight_db(link, scene.environment, f);
    const float share = share_in_sight(link, scene, pair.point, loss_db + pair.at);
    loss_db[pair.at] = clear_db + (1 - share) * fmaxf(out_of_sight_db(link, scene.environment, f) - clear_db, 0);
}
