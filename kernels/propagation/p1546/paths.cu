// Basic transmission loss by Recommendation ITU-R P.1546.
//
// A thread takes a path and walks its profile once. Of the heights, only the first 15 km and the last 16 count; the
// rest tells how much of the path is sea. A warp's paths leave one site for neighbouring points (pairs.cuh).
#include "../profiles.cuh"
#include "field.cuh"
#include "gpuplan/propagation/p1546/paths.py"

// Fills in what the terrain says of a path, and returns whether it has no gap.
__device__ inline bool survey(const TerrainProfile& profile, float tx, float rx, Path& path) {
    const float length = profile.from_tx(profile.steps);
    const float nearest = length < TX_REACH_KM ? length / 5 : 3;
    float tx_slope = -infinity(), rx_slope = -infinity(), first = 0, last = 0, sum = 0, all = 0;
    int count = 0, wet = 0;
    for (int at = 0; at <= profile.steps; ++at) {
        const Sample sample = profile[at];
        const float d = profile.from_tx(at), e = profile.to_rx(at);
        all += sample.height;
        if (sample.zone == SEA) wet += at == 0 || at == profile.steps ? 1 : 2;
        if (at > 0 && d <= TX_REACH_KM + SLACK_KM) {
            tx_slope = fmaxf(tx_slope, (sample.height - tx) / d);
            if (d >= nearest - SLACK_KM) first = count++ ? first : sample.height, last = sample.height, sum += last;
        }
        if (at < profile.steps && e <= RX_REACH_KM + SLACK_KM) rx_slope = fmaxf(rx_slope, (sample.height - rx) / e);
    }
    path.sea_km = length * (float(wet) / float(2 * profile.steps));
    path.land_km = length - float(path.sea_km);
    path.effective_m = tx - (sum - (first + last) / 2) / float(count - 1);
    path.tx_angle = atanf(tx_slope / 1000) * TO_DEGREES, path.rx_angle = atanf(rx_slope / 1000) * TO_DEGREES;
    return all == all;
}

// The points come along a Hilbert curve, and `place` gives each one's column in the matrices. A path that meets a gap
// in the terrain gets NaN.
extern "C" __global__ void __launch_bounds__(128, 4)
    p1546_terrain(Ends sites, Ends points, Clutter clutter, Terrain terrain, Radio radio, const int* place,
                  float* loss_db, float* interference_loss_db) {
    if (!is_pair(sites, points, global_thread())) return;
    const Pair pair(sites, points, global_thread());
    const double tx_m = sites.height_m[pair.site], rx_m = points.height_m[pair.point];
    Path path = {fmax(sqrt(pair.squared_m2()), 1.0) / 1000,
                 0,
                 tx_m,
                 tx_m,
                 rx_m,
                 -rise_m(sites, points, pair),
                 0,
                 0,
                 clutter.site_m[pair.site],
                 clutter.point_m[pair.point],
                 int(clutter.surroundings[pair.point])};
    const bool is_whole =
        !radio.has_terrain || survey(TerrainProfile(terrain, sites, pair), float(sites.ground_m[pair.site] + tx_m),
                                     float(points.ground_m[pair.point] + rx_m), path);
    const float gap = __int_as_float(0x7fc00000);
    const Losses losses = is_whole ? basic_losses_db(radio, path) : Losses{gap, gap};
    const i64 at = pair.at - pair.point + place[pair.point];
    loss_db[at] = losses.wanted_db;
    interference_loss_db[at] = losses.interfering_db;
}

// One path that is already surveyed; writes its loss for the wanted percentage of time.
extern "C" __global__ void p1546_path(Path path, Radio radio, double* loss_db) {
    if (global_thread() == 0) loss_db[0] = basic_losses_db(radio, path).wanted_db;
}
