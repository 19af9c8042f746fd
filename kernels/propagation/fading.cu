// From basic losses to the fading matrix, and from that to a list of the links that matter.
//
// shape_links has a thread a pair (pairs.cuh). count_links and gather_links have a block a site: it walks
// the site's row a block's width at a time, and ballots give each kept link its place, so links come out
// in order without an atomic or a sort.
#include "../common/block.cuh"
#include "pairs.cuh"
#include "gpuplan/propagation/fading.py"
#include "gpuplan/propagation/pairs.py"

__device__ inline double interpolated(const float* samples, double degrees) {
    const int below = int(degrees * SAMPLES_PER_DEGREE);
    const double lower = samples[below];
    return lower + (samples[below + 1] - lower) * (degrees * SAMPLES_PER_DEGREE - below);
}

__device__ inline double pattern_db(const Radios& radios, const Pair& pair, double up_m) {
    const double* axes = radios.rotation + 9 * pair.site;
    const double right = axes[0] * pair.east_m + axes[1] * pair.north_m + axes[2] * up_m;
    const double front = axes[3] * pair.east_m + axes[4] * pair.north_m + axes[5] * up_m;
    const double up = axes[6] * pair.east_m + axes[7] * pair.north_m + axes[8] * up_m;
    const double azimuth = atan2(right, front) * DEGREES;
    const double elevation = atan2(up, sqrt(right * right + front * front)) * DEGREES;
    const float* samples = radios.patterns + i64(radios.pattern[pair.site]) * PATTERN_SAMPLES;
    const double down_db = interpolated(samples, azimuth < 0 ? azimuth + 360 : azimuth) +
                           interpolated(samples + HORIZONTAL_SAMPLES, elevation + 90);
    if (!radios.has_caps) return down_db;
    return fmin(down_db, interpolated(radios.caps + i64(radios.pattern[pair.site]) * VERTICAL_SAMPLES, elevation + 90));
}

// Turns the basic losses in `matrix` into links' losses, in place, and adds delays and directions.
extern "C" __global__ void shape_links(Ends sites, Ends points, Radios radios, Fading matrix) {
    if (!is_pair(sites, points, global_thread())) return;
    const Pair pair(sites, points, global_thread());
    double extra_db = radios.point_db[pair.point] + radios.site_db[pair.site] - radios.gain_db;
    if (radios.slope_db != 0)
        extra_db +=
            log10(fmin(fmax(sqrt(pair.squared_m2()), radios.nearest_m), radios.farthest_m) / PIVOT_M) * radios.slope_db;
    if (radios.pattern[pair.site] >= 0)
        extra_db += pattern_db(radios, pair, rise_m(sites, points, pair) - pair.squared_m2() / (2 * EFFECTIVE_EARTH_M));
    const float loss_db = float(fmax(matrix.loss_db[pair.at] + extra_db, 0.0));
    const float interference_loss_db = float(fmax(matrix.interference_loss_db[pair.at] + extra_db, 0.0));
    const bool heard =
        radios.peak_dbw[pair.site] - fminf(loss_db, interference_loss_db) >= radios.floor_dbw[pair.point];
    matrix.loss_db[pair.at] = heard ? loss_db : infinity();
    matrix.interference_loss_db[pair.at] = heard ? interference_loss_db : infinity();
    matrix.delay_us[pair.at] = float(sqrt(pair.squared_m2()) / LIGHT_M_PER_US + radios.delay_us[pair.site]);
    // The nudge sends a bearing that lies on a border, as diagonals of a grid do, the same way everywhere.
    const double bearing = atan2(pair.east_m, pair.north_m) * DEGREES - radios.north_deg[pair.site];
    matrix.direction[pair.at] = u8(int((bearing + (725 + 1e-7)) / 10) % DIRECTIONS);
}

extern "C" __global__ void count_links(int points, Fading matrix, i64* counts) {
    i64 count = 0;
    for (int point = threadIdx.x; point < points; point += blockDim.x)
        count += matrix.loss_db[i64(blockIdx.x) * points + point] < infinity();
    count = block_sum(count);
    if (threadIdx.x == 0) counts[blockIdx.x] = count;
}

extern "C" __global__ void gather_links(int points, Fading matrix, const i64* first_link, int* link_point,
                                        Fading links) {
    __shared__ int kept_by_warp[WARP];
    i64 next = first_link[blockIdx.x];
    for (int start = 0; start < points; start += blockDim.x) {
        const int point = start + threadIdx.x;
        const i64 at = i64(blockIdx.x) * points + point;
        const bool keep = point < points && matrix.loss_db[at] < infinity();
        const u32 kept = __ballot_sync(ALL_LANES, keep);
        if (lane_index() == 0) kept_by_warp[warp_index()] = __popc(kept);
        __syncthreads();
        i64 link = next + __popc(kept & ((1u << lane_index()) - 1));
        for (int warp = 0; warp < blockDim.x / WARP; ++warp) {
            if (warp < warp_index()) link += kept_by_warp[warp];
            next += kept_by_warp[warp];
        }
        if (keep) {
            link_point[link] = point;
            links.loss_db[link] = matrix.loss_db[at];
            links.interference_loss_db[link] = matrix.interference_loss_db[at];
            links.delay_us[link] = matrix.delay_us[at];
            links.direction[link] = matrix.direction[at];
        }
        __syncthreads();
    }
}
