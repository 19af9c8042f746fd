// What a calibration adds to the basic losses, where that depends on a whole path. A thread a pair: see pairs.cuh.
#include "../pairs.cuh"
#include "gpuplan/propagation/blockage.py"
#include "gpuplan/propagation/correction/paths.py"
#include "gpuplan/propagation/knots.py"

// The two may be one array.
__device__ inline void add(float extra_db, i64 at, float* loss_db, float* interference_loss_db) {
    const float wanted_db = loss_db[at], interfering_db = interference_loss_db[at];
    loss_db[at] = wanted_db + extra_db;
    interference_loss_db[at] = interfering_db + extra_db;
}

extern "C" __global__ void add_blockage(Ends sites, Ends points, Blockage blockage, BlockageTerms terms, float* loss_db,
                                        float* interference_loss_db) {
    if (!is_pair(sites, points, global_thread())) return;
    const Pair pair(sites, points, global_thread());
    const float length_m = blockage.length_m[pair.at], unit_m = float(terms.unit_m);
    if (length_m == 0) return;
    const double distance_m = fmin(fmax(sqrt(pair.squared_m2()), terms.nearest_m), terms.farthest_m);
    const double extra_db = terms.out_of_sight_db +
                            terms.out_of_sight_slope_db * log10f(float(distance_m / SIGHT_PIVOT_M)) +
                            terms.blocked_length_db * log10f(1 + length_m / unit_m) +
                            terms.blocked_depth_db * log10f(1 + blockage.depth_m[pair.at] / unit_m);
    add(float(extra_db), pair.at, loss_db, interference_loss_db);
}

// A warp shares its site, so its threads read each knot together. Pairs beyond the site's reach leave at once.
extern "C" __global__ void add_local_errors(Ends sites, Ends points, const int* measured, Knots knots, float* loss_db,
                                            float* interference_loss_db) {
    if (!is_pair(sites, points, global_thread())) return;
    const Pair pair(sites, points, global_thread());
    const int own = measured[pair.site];
    const float east_m = float(pair.east_m), north_m = float(pair.north_m), per_metre = 1 / knots.range_m;
    if (own < 0 || sqrtf(east_m * east_m + north_m * north_m) >= knots.reach_m[own]) return;
    float extra_db = 0;
    for (int knot = knots.first[own]; knot < knots.first[own + 1]; ++knot) {
        const float across_m = east_m - knots.east_m[knot], along_m = north_m - knots.north_m[knot];
        const float left = fmaxf(1 - sqrtf(across_m * across_m + along_m * along_m) * per_metre, 0);
        extra_db += (left * left) * (left * left) * knots.weight_db[knot];
    }
    add(extra_db, pair.at, loss_db, interference_loss_db);
}
