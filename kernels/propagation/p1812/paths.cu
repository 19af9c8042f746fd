// Basic transmission loss by Recommendation ITU-R P.1812. Numbers in brackets are its equations.
//
// A thread takes a path and walks its profile twice, keeping only running maxima and sums, so no profile is
// ever stored. A warp's paths leave one site for neighbouring points (pairs.cuh): they are about equally
// long, and at each step they read neighbouring cells of terrain.
//
// Distances are in km, heights in m, angles in mrad and the frequency in GHz. All is float, which consumer
// cards run at full rate; the formulas are arranged so that none overflows or cancels.
#include "loss.cuh"
#include "gpuplan/propagation/p1812/paths.py"

struct TypedProfile {
    const Profile& given;
    int steps;

    __device__ float from_tx(int at) const { return given.from_tx_km[at]; }
    __device__ float to_rx(int at) const { return given.to_rx_km[at]; }
    __device__ Sample operator[](int at) const { return {given.height_m[at], given.clutter_m[at], given.zone[at]}; }
};

// The points come along a Hilbert curve, and `place` gives each one's column in the matrices, of which each
// band has its own. A path that meets a gap in the terrain gets NaN.
extern "C" __global__ void __launch_bounds__(128)
    p1812_terrain(Ends sites, Ends points, Globe globe, Terrain terrain, Bands bands, const int* place, float* loss_db,
                  float* interference_loss_db) {
    if (!is_pair(sites, points, global_thread())) return;
    const Pair pair(sites, points, global_thread());
    const TerrainProfile profile(terrain, sites, pair);
    const float first_m = float(sites.ground_m[pair.site]), last_m = float(points.ground_m[pair.point]);
    const float length_km = profile.from_tx(profile.steps);
    const Path path = {
        length_km,
        first_m,
        last_m,
        first_m + float(sites.height_m[pair.site]),
        last_m + float(points.height_m[pair.point]),
        middle_latitude(float(globe.site_lat[pair.site]), float(globe.point_lat[pair.point]),
                        float(globe.point_lon[pair.point] - globe.site_lon[pair.site]), length_km),
    };
    Radio radio = bands.radio;
    const Survey survey = surveyed(profile, path, radio);
    const Geometry g = geometry_of(path, survey, radio);
    const SmoothSurvey smooth = smooth_surveyed(profile, path, g, radio);
    const bool has_gap = survey.area != survey.area;
    for (int band = 0; band < bands.count; ++band) {
        radio.frequency_ghz = bands.frequency_ghz[band];
        const Losses losses = basic_losses(path, survey, g, smooth, radio, survey.first_sea, survey.last_sea);
        const i64 at = (i64(band) * sites.count + pair.site) * points.count + place[pair.point];
        loss_db[at] = has_gap ? survey.area : losses.wanted_db;
        interference_loss_db[at] = has_gap ? survey.area : losses.interfering_db;
    }
}

// One path; writes its loss for the wanted and for the interfering time percentage.
extern "C" __global__ void p1812_profile(Profile given, Radio radio, float* loss_db) {
    if (global_thread() > 0) return;
    const TypedProfile profile = {given, given.steps};
    const float first_m = given.height_m[0], last_m = given.height_m[given.steps], length_km = given.to_rx_km[0];
    const Path path = {
        length_km,
        first_m,
        last_m,
        first_m + float(given.tx_height_m),
        last_m + float(given.rx_height_m),
        middle_latitude(float(given.tx_lat), float(given.rx_lat), float(given.rx_lon - given.tx_lon), length_km),
    };
    const Survey survey = surveyed(profile, path, radio);
    const Geometry g = geometry_of(path, survey, radio);
    const Losses losses = basic_losses(path, survey, g, smooth_surveyed(profile, path, g, radio), radio,
                                       float(given.tx_coast_km), float(given.rx_coast_km));
    loss_db[0] = losses.wanted_db;
    loss_db[1] = losses.interfering_db;
}
