// The slope of smoothed coverage by every knob of every site, in one pass over the links.
//
// A warp judges one point for one group (judging.cuh). Its halves then share the links on the way back, and add each
// one's slope to its site as a whole number. Points have no order among them.
//
// A point counts by a logistic step of its best window's margin. Each step visits only some points, each at a
// pace that follows its interest, and makes up for that in its weight.
#include "guards.cuh"
#include "judging.cuh"

constexpr int SMOOTH = 0, COVERED = 1, INTEREST = 2, TOTALS = 3;
constexpr int ALWAYS = 1 << 16;  // the pace of a point that every step visits
constexpr int GOLDEN = 40503;    // spreads the visits of neighbouring points evenly
constexpr i64 NO_PLAN = 0x7fffffffffffffff;
constexpr float FLAT_BEYOND = 10;  // widths from the threshold
constexpr float MOST_WEIGHT = 0x1p27f;
// An echo that just leaves the guard interval has an all but infinite slope, which must not drown the others.
constexpr float DELAY_SCALE = 1 / 16.0f, STEEPEST_DELAY = 4;

// The margin's slope by a term p of either sum is first + second * p. A later link has the slope of its share,
// and a later opener the opposite of all those.
__device__ inline void hand_back(const Job& job, const Visit& visit, const Verdict& best, float pull) {
    const Network& network = job.network;
    const float variance = portable_log(best.wanted_excess + 1) + portable_log(best.unwanted_excess + 1);
    const float caution = network.quantile / sqrtf(variance + LEAST_VARIANCE);
    const float by_wanted = (-1 - caution) / (best.wanted_excess + 1);
    const float by_unwanted = (1 - caution) / (best.unwanted_excess + 1);
    const float wanted_first = pull * best.per_wanted * (1 - by_wanted * best.wanted_excess);
    const float wanted_second = pull * by_wanted * network.excess * best.per_wanted * best.per_wanted;
    const float unwanted_first = pull * best.per_unwanted * (-1 - by_unwanted * best.unwanted_excess);
    const float unwanted_second = pull * by_unwanted * network.excess * best.per_unwanted * best.per_unwanted;
    int* const slope = job.state.slope + site_row(job, visit.part, visit.group, 0) * KNOBS * LANES;
    u32 of_opener = 0;
    for (int link = visit.first() + visit.half; link < visit.stop(); link += 2) {
        const Signal signal(visit, job.window, link, best.centre_us);
        const float by_helps = fmaf(signal.helps, wanted_second, wanted_first);
        const float by_harms = fmaf(signal.harms, unwanted_second, unwanted_first);
        add(slope + visit.knob_at(link, network.direction[link]),
            int(fmaf(signal.helps, by_helps, signal.harms * by_harms)));
        if (job.stride.delay_us_per_db == 0 || signal.root == 1) continue;
        const float by_share = by_helps * signal.wanted - by_harms * signal.harmful;
        const float inwards =
            clamp(by_share * signal.root * DELAY_SCALE, -pull * STEEPEST_DELAY, pull * STEEPEST_DELAY);
        const int later = int(signal.off_us > 0 ? -inwards : inwards);
        add(slope + visit.knob_at(link, DELAY), later);
        of_opener -= later;
    }
    add(slope + visit.knob_at(best.opener, DELAY), int(of_opener));
}

extern "C" __global__ void __launch_bounds__(128, 4) add_slopes(const Job* jobs, int step) {
    const Job& job = own_job(jobs);
    if (!has_point(job)) return press_guard(job, global_thread() - i64(job.groups) * job.network.points * WARP);
    const Visit visit(job);
    const int interest = job.state.interest[i64(visit.group) * job.network.points + visit.point];
    const int pace = max(int(fminf(float(interest) * job.state.pace_per_interest[0], ALWAYS)), job.stride.least_pace);
    if ((i64(visit.point) * GOLDEN + (job.first_step + step) * pace) % ALWAYS >= pace) return;
    const Verdict best = judge(visit, job.window);
    const float x = best.margin * (job.stride.sharpness / job.stride.warmth[visit.group * LANES + visit.lane]);
    const float weight = fminf(float(job.network.weight[visit.point]) * (float(ALWAYS) / float(pace)), MOST_WEIGHT);
    if (fabsf(x) <= FLAT_BEYOND) hand_back(job, visit, best, decay(x) / ((decay(x) + 1) * (decay(x) + 1)) * weight);
}

// Judges every point, for the replicas' energies, for the credit that splices go by, and for the points' paces.
// A site has a say in a point by the root of its gain there, against that of the strongest site.
extern "C" __global__ void __launch_bounds__(128, 4) survey_points(const Job* jobs) {
    const Job& job = own_job(jobs);
    if (!has_point(job)) return;
    const Visit visit(job);
    const Network& network = job.network;
    const float margin = judge(visit, job.true_window).margin;
    const int weight = network.weight[visit.point];
    const float worth = smoothed(margin * job.stride.survey_sharpness) * float(weight);
    for (int link = visit.first() + visit.half; link < visit.stop(); link += 2) {
        const float say = sqrtf(network.wanted_gain[link] / network.wanted_gain[visit.first()]);
        add(job.state.credit + site_row(job, visit.part, visit.group, network.site[link]) * LANES + visit.lane,
            int(worth * say));
    }
    const float x = margin * job.stride.interest_sharpness, nearness = 1 / fmaf(x, x, 1);
    const int near = warp_sum(visit.half ? 0 : int(nearness * nearness * nearness * (ALWAYS / LANES)));
    if (visit.half) return;
    int* const totals = job.state.totals + (visit.part * job.groups + visit.group) * TOTALS * LANES;
    add(totals + SMOOTH * LANES + visit.lane, int(worth));
    add(totals + COVERED * LANES + visit.lane, margin >= 0 ? weight : 0);
    if (visit.lane) return;
    const int interest = int(sqrtf(float(near) / ALWAYS) * float(weight));
    job.state.interest[i64(visit.group) * network.points + visit.point] = interest;
    add(totals + INTEREST * LANES, interest);
}

// One of a replica's totals over all parts, which it clears.
__device__ inline i64 take_total(const Job& job, int kind, int replica) {
    i64 total = 0;
    for (int part = 0; part < job.parts; ++part) {
        int& sum = job.state.totals[((part * job.groups + replica / LANES) * TOTALS + kind) * LANES + replica % LANES];
        total += sum, sum = 0;
    }
    return total;
}

// A block a search turns the survey's totals into energies and paces, and keeps the best plan that changes no more
// sites than it may.
extern "C" __global__ void __launch_bounds__(256) sum_survey(const Job* jobs) {
    const Job& job = own_job(jobs);
    const State& state = job.state;
    const i64 best_energy = state.best_energy[0];
    i64 interest = 0;
    i64 least = NO_PLAN;
    int own_leader = 0;
    for (int replica = threadIdx.x; replica < job.groups * LANES; replica += blockDim.x) {
        const i64 smooth = take_total(job, SMOOTH, replica), covered = take_total(job, COVERED, replica);
        interest += take_total(job, INTEREST, replica);
        i64* const tallies = state.tallies + replica / LANES * TALLIES * LANES + replica % LANES;
        const i64 bill = job.costs.owed + tallies[BILL * LANES], changes = tallies[CHANGES * LANES];
        tallies[BILL * LANES] = tallies[CHANGES * LANES] = 0;
        if (replica >= job.replicas) continue;
        state.energy[replica] = bill - smooth;
        if (bill - covered < least && changes <= job.choice.most) least = bill - covered, own_leader = replica;
    }
    interest = block_sum(interest);
    const i64 energy = block_min(least);
    const int leader = block_min(least == energy ? own_leader : job.replicas);
    if (threadIdx.x == 0) state.pace_per_interest[0] = job.stride.total_pace / float(max(interest, 1ll));
    if (energy == NO_PLAN || (energy > best_energy && job.stride.holds_best)) return;
    if (threadIdx.x == 0) state.best_energy[0] = energy;
    for (int at = threadIdx.x; at < job.bounds.sites * KNOBS; at += blockDim.x) {
        const i64 row = site_row(job, 0, leader / LANES, at / KNOBS) * LAYERS + VALUE;
        state.best_plan[at] = state.knobs[(row * KNOBS + at % KNOBS) * LANES + leader % LANES];
    }
}
