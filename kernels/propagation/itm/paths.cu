// Basic transmission loss by the Irregular Terrain Model of Longley and Rice, point to point.
//
// A thread takes a path, and samples the terrain anew in each of its passes. A warp's paths leave one site for
// neighbouring points (pairs.cuh), so their samples share the cache.
#include "../profiles.cuh"
#include "attenuation.cuh"
#include "gpuplan/propagation/itm/paths.py"

__device__ inline float on_curve(const Curve& curve, float distance_m) {
    const float off = (distance_m - float(curve.peak_m)) / float(curve.width_m), squared = distance_m * distance_m;
    const float rise_m = float(curve.rise_m);
    return (float(curve.level_db) + float(curve.peak_db) / (1 + off * off)) * squared / (squared + rise_m * rise_m);
}

// How a path's loss varies with time, location and situation.
class Variability {
    const Radio& radio;
    float distance_m, location_db, situation_db, median_db, free_db;

    __device__ float deviation_db(const Quantile& at) const {
        const float time_db = on_curve(at.time_spread, distance_m), situation = float(at.situation);
        const float of_time = time_db * float(at.time), of_location = location_db * float(at.location);
        const float unknown = situation_db * situation_db + of_time * of_time / (7.8f + situation * situation) +
                              of_location * of_location / (24 + situation * situation);
        const float both = time_db * time_db + location_db * location_db;
        if (radio.mode == SINGLE_MESSAGE) return situation * sqrtf(both + unknown);
        if (radio.mode == ACCIDENTAL) return of_time + situation * sqrtf(location_db * location_db + unknown);
        const float known_db = radio.mode == MOBILE ? float(at.time) * sqrtf(both) : of_time + of_location;
        return known_db + situation * sqrtf(unknown);
    }

   public:
    __device__ Variability(const Radio& radio, const Path& path, float attenuation_db) : radio(radio) {
        const float number = float(radio.wave.number), length_m = path.length_m;
        const float knee_m =
            sqrtf(18e6f * path.tx.effective_m) + sqrtf(18e6f * path.rx.effective_m) + cbrtf(575.7e12f / number);
        distance_m = length_m < knee_m ? 130000 * length_m / knee_m : 130000 + length_m - knee_m;
        const float rough = number * path.irregularity_m * share_of_irregularity(length_m);
        location_db = radio.has_locations ? 10 * rough / (rough + 13) : 0;
        situation_db = radio.has_situations ? 5 + 3 * expf(-distance_m / 100000) : 0;
        median_db = attenuation_db - on_curve(radio.median, distance_m);
        free_db = 32.45f + 20 * log10f(float(radio.wave.mhz) * length_m / 1000) + path.refractivity * 0;
    }

    __device__ float loss_db(const Quantile& at) const {
        const float over_db = median_db - deviation_db(at);
        return free_db + (over_db < 0 ? over_db * (29 - over_db) / (29 - 10 * over_db) : over_db);
    }
};

struct SampledGround {
    TerrainProfile profile;
    int steps;
    double step_m;
    float base_m;

    __device__ SampledGround(const Terrain& terrain, const Ends& sites, const Pair& pair)
        : profile(terrain, sites, pair),
          steps(profile.steps),
          step_m(fmax(sqrt(pair.squared_m2()), 1.0) / steps),
          base_m(float(sites.ground_m[pair.site])) {}

    __device__ float operator[](int at) const { return at ? profile[at].height - base_m : 0; }
};

struct TypedGround {
    const double* height_m;
    int steps;
    double step_m;
    float base_m;

    __device__ float operator[](int at) const { return float(height_m[at] - height_m[0]); }
};

// The points come along a Hilbert curve, and `place` gives each one's column in the matrices. A path that meets a gap
// in the terrain gets NaN.
extern "C" __global__ void __launch_bounds__(128, 4)
    itm_terrain(Ends sites, Ends points, Terrain terrain, Radio radio, const int* place, float* loss_db,
                float* interference_loss_db) {
    if (!is_pair(sites, points, global_thread())) return;
    const Pair pair(sites, points, global_thread());
    const SampledGround ground(terrain, sites, pair);
    const Path path = surveyed(ground, sites.height_m[pair.site], points.height_m[pair.point], float(radio.n0));
    const Variability variability(radio, path, Attenuation(radio.wave, path).db());
    const i64 at = pair.at - pair.point + place[pair.point];
    loss_db[at] = variability.loss_db(radio.wanted);
    interference_loss_db[at] = variability.loss_db(radio.interfering);
}

// One typed path. Writes its loss, the refractivity at the surface, and 1 if the model fails.
extern "C" __global__ void itm_profile(Profile given, Radio radio, double* found) {
    if (global_thread() != 0) return;
    const TypedGround ground{given.height_m, given.steps, given.step_m, float(given.height_m[0])};
    const Path path = surveyed(ground, given.tx_height_m, given.rx_height_m, float(radio.n0));
    const Attenuation attenuation(radio.wave, path);
    found[0] = Variability(radio, path, attenuation.db()).loss_db(radio.wanted);
    found[1] = path.refractivity, found[2] = attenuation.fails;
}
