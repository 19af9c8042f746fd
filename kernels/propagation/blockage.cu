// How much of each path lies below the roofs, and how far below. A thread a pair: see pairs.cuh.
//
// A thread walks from the receiver towards the mast, a cell at a time, and holds the ray against the top of the cell
// under it. The ray sags by the Earth's curvature. The points come in the order of a Hilbert curve, so a warp's paths
// are about as long and read neighbouring cells; `place` says where each point's figures belong.
#include "pairs.cuh"
#include "gpuplan/propagation/blockage.py"
#include "gpuplan/propagation/fading.py"

// In cells and in steps.
struct Ray {
    float column, row, column_step, row_step, height_m, climb_m, sag_m;
    int steps;

    __device__ Ray(const Ends& sites, const Ends& points, const Tops& tops, const Pair& pair) {
        const double length_m = fmax(sqrt(pair.squared_m2()), 1.0), share = tops.step_m / length_m;
        const double bulge_m = length_m * (tops.step_m / (2 * EFFECTIVE_EARTH_M));
        column = float((points.x[pair.point] - tops.west_m) / tops.cell_east_m);
        row = float((tops.north_m - points.y[pair.point]) / tops.cell_north_m);
        column_step = float(-pair.east_m * share / tops.cell_east_m);
        row_step = float(pair.north_m * share / tops.cell_north_m);
        height_m = float(points.ground_m[pair.point] + points.height_m[pair.point]);
        climb_m = float(-rise_m(sites, points, pair) * share - bulge_m);
        sag_m = float(tops.step_m * tops.step_m / (2 * EFFECTIVE_EARTH_M));
        steps = int(fmin(length_m - OWN_ROOF_M, REACH_M) / tops.step_m);
    }

    __device__ float depth_m(const Tops& tops, int step) const {
        const float taken = float(step);
        const int x = int(fminf(fmaxf(column + column_step * taken, 0), float(tops.columns - 1)));
        const int y = int(fminf(fmaxf(row + row_step * taken, 0), float(tops.rows - 1)));
        return __ldg(tops.height_m + y * tops.columns + x) - (height_m + (climb_m + sag_m * taken) * taken);
    }
};

extern "C" __global__ void trace_buildings(Ends sites, Ends points, Tops tops, const int* place, Blockage found) {
    if (!is_pair(sites, points, global_thread())) return;
    const Pair pair(sites, points, global_thread());
    const Ray ray(sites, points, tops, pair);
    const int own_steps = int(OWN_ROOMS_M / tops.step_m);
    int blocked = 0;
    float deepest_m = 0;
    bool is_inside = ray.depth_m(tops, 0) > 0;
    for (int step = 1; step <= ray.steps; ++step) {
        const float depth_m = ray.depth_m(tops, step);
        is_inside = is_inside && depth_m > 0 && step <= own_steps;
        if (is_inside || depth_m <= 0) continue;
        ++blocked;
        deepest_m = fmaxf(depth_m, deepest_m);
    }
    const i64 at = i64(pair.site) * points.count + place[pair.point];
    found.length_m[at] = float(blocked * tops.step_m);
    found.depth_m[at] = deepest_m;
}
