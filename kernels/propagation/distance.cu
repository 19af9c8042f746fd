// Basic transmission loss by the models that need only a distance. A thread a pair: see pairs.cuh.
//
// Free space, the power law, Hata and COST 231 are all straight lines in the logarithm of distance, so the
// host reduces each to an intercept and a slope for each site.
#include "pairs.cuh"
#include "gpuplan/propagation/models/distance.py"

extern "C" __global__ void distance_loss(Ends sites, Ends points, Law law, const double* point_db, float* loss_db) {
    if (!is_pair(sites, points, global_thread())) return;
    const Pair pair(sites, points, global_thread());
    const double rise = rise_m(sites, points, pair);
    const double decades = 0.5 * log10(fmax(pair.squared_m2(), 1.0));
    const double free_space_db = law.free_space_db + 10 * log10(fmax(pair.squared_m2() + rise * rise, 1.0));
    const double line_db = law.intercept_db[pair.site] + law.slope_db[pair.site] * decades + point_db[pair.point];
    loss_db[pair.at] = float(fmax(line_db, free_space_db));
}
