// The terrain along a straight path. A thread samples it as it goes, so no profile is ever stored.
#pragma once
#include "pairs.cuh"
#include "gpuplan/propagation/profiles.py"

constexpr int LEAST_STEPS = 4, MOST_STEPS = 4095;

enum Zone { SEA, COASTAL, INLAND };

struct Sample {
    float height, clutter;
    int zone;
};

// A straight line over the terrain, in equal steps.
struct TerrainProfile {
    const Terrain& terrain;
    int steps;
    float step_km, column, row, column_step, row_step;

    __device__ TerrainProfile(const Terrain& terrain, const Ends& sites, const Pair& pair) : terrain(terrain) {
        const double length_m = fmax(sqrt(pair.squared_m2()), 1.0);
        steps = int(fmin(fmax(ceil(length_m / terrain.step_m - 1e-6), double(LEAST_STEPS)), double(MOST_STEPS)));
        step_km = float(length_m / 1000 / steps);
        column = float((sites.x[pair.site] - terrain.west_m) / terrain.cell_east_m);
        row = float((terrain.north_m - sites.y[pair.site]) / terrain.cell_north_m);
        column_step = float(pair.east_m / terrain.cell_east_m / steps);
        row_step = float(-pair.north_m / terrain.cell_north_m / steps);
    }

    __device__ float from_tx(int at) const { return float(at) * step_km; }

    __device__ Sample operator[](int at) const {
        const float x = column + float(at) * column_step, y = row + float(at) * row_step;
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
    __device__ float to_rx(int at) const { return float(steps - at) * step_km; }
};
