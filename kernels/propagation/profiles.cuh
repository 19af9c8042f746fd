// The terrain along a straight path. A thread samples it as it goes, so no profile is ever stored.
#pragma once
#include "pairs.cuh"
#include "gpuplan/propagation/profiles.py"

struct Sample {
    float height, clutter;
    int zone;
};

// A straight line over the terrain: in equal steps, and then in the terrain's `near_steps` to the receiver.
struct TerrainProfile {
    const Terrain& terrain;
    int steps, far_steps;
    float step_km, near_step, column, row, column_step, row_step;

    __device__ TerrainProfile(const Terrain& terrain, const Ends& sites, const Pair& pair) : terrain(terrain) {
        const double length_m = fmax(sqrt(pair.squared_m2()), 1.0);
        const double near = fmin(fmax(floor(length_m / terrain.near_step_m) - 1, 0.0), double(terrain.near_steps));
        const double far_m = length_m - near * terrain.near_step_m, far_share = far_m / length_m;
        far_steps = int(fmin(fmax(ceil(far_m / terrain.step_m - 1e-6), double(LEAST_STEPS)), MOST_STEPS - near));
        steps = far_steps + int(near);
        step_km = float(far_m / 1000 / far_steps);
        near_step = float(terrain.near_step_m * far_steps / far_m);
        column = float((sites.x[pair.site] - terrain.west_m) / terrain.cell_east_m);
        row = float((terrain.north_m - sites.y[pair.site]) / terrain.cell_north_m);
        column_step = float(pair.east_m * far_share / terrain.cell_east_m / far_steps);
        row_step = float(-pair.north_m * far_share / terrain.cell_north_m / far_steps);
    }

    // The distance to a sample, in units of a far step.
    __device__ float taken(int at) const {
        return float(min(at, far_steps)) + float(max(at - far_steps, 0)) * near_step;
    }

    __device__ float from_tx(int at) const { return taken(at) * step_km; }

    __device__ Sample operator[](int at) const {
        const float x = column + taken(at) * column_step, y = row + taken(at) * row_step;
        const int left = int(x), top = int(y);
        const float east = x - float(left), south = y - float(top);
        const int cell = top * terrain.columns + left;
        const float2* pairs = reinterpret_cast<const float2*>(terrain.height_m) + cell;
        const auto [a, c] = __ldg(pairs);
        const auto [b, d] = __ldg(pairs + 1);
        const float above = a + (b - a) * east, beneath = c + (d - c) * east;
        const float nearest = south < 0.5f ? (east < 0.5f ? a : b) : (east < 0.5f ? c : d);
        const int nearest_cell = cell + (south < 0.5f ? 0 : terrain.columns) + (east < 0.5f ? 0 : 1);
        return {above + (beneath - above) * south, terrain.has_clutter ? __ldg(terrain.clutter_m + nearest_cell) : 0.0f,
                __float_as_int(nearest) & 3};
    }
    __device__ float to_rx(int at) const { return (taken(steps) - taken(at)) * step_km; }
};
