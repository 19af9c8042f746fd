// Sites, points and the matrix of their pairs, as gpuplan/propagation/pairs.py packs them.
//
// A matrix is [sites, points] with the points padded to a multiple of 16. A thread takes a pair, so a warp
// shares one site, reads neighbouring points and writes one run of memory. Coordinates are double, since a
// float is good only to half a metre at the northings of a UTM zone.
#pragma once
#include "../common/block.cuh"
#include "gpuplan/propagation/pairs.py"

struct Pair {
    i64 at;
    int site, point;
    double east_m, north_m;  // from the site to the point, along the grid's axes

    __device__ Pair(const Ends& sites, const Ends& points, i64 index)
        : at(index),
          site(int(index / points.count)),
          point(int(index % points.count)),
          east_m(points.x[point] - sites.x[site]),
          north_m(points.y[point] - sites.y[site]) {}

    __device__ double squared_m2() const { return east_m * east_m + north_m * north_m; }
};

__device__ inline bool is_pair(const Ends& sites, const Ends& points, i64 index) {
    return index < i64(sites.count) * points.count;
}

__device__ inline double rise_m(const Ends& sites, const Ends& points, const Pair& pair) {
    return points.ground_m[pair.point] + points.height_m[pair.point] - sites.ground_m[pair.site] -
           sites.height_m[pair.site];
}
