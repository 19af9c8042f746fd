// The search over the set of sites that change: each replica grows its set, and then prunes it.
//
// No slope says what a change is worth, since changes help each other and stand in for each other. So a replica takes
// in more sites than it may keep, by the steepness of their slopes and by chance, and the steps then plan them all
// together. Each change is weighed by undoing it alone, and the lightest go, a few at a time.
#include "../../common/philox.cuh"
#include "guards.cuh"
#include "judging.cuh"

constexpr int WINDOWS_A_HALF = 4, BOLD_PERIOD = 3, BOLD_DROPS = 3;
constexpr float ENTRY_DB = 24, ENTRY_UP = 0.25f, STAKE_SHARE = 0.25f;

// What a link would add if its site were as today.
__device__ inline Signal as_today(const Job& job, const Visit& visit, int link, float centre_us) {
    const Network& network = job.network;
    const float power = job.bounds.today_power[network.site[link] * DIRECTIONS + network.direction[link]];
    return Signal(network, job.true_window, link, power, network.delay_us[link] - centre_us);
}

// A window's margin with one link as today. The link that opens it takes it along, so it is summed afresh.
// The same links stay the openers.
__device__ inline float margin_without(const Job& job, const Visit& visit, Sums sums, int opener, int undone) {
    const float noise = job.network.noise[visit.point];
    if (undone == opener) {
        sums = {job.network.delay_us[undone] + job.true_window.half_us, NO_SIGNAL, 0, noise, 0};
        for (int link = visit.first(); link < visit.stop(); ++link)
            if (link != undone) sums.add(Signal(visit, job.true_window, link, sums.centre_us));
    } else {
        const Signal own(visit, job.true_window, undone, sums.centre_us);
        sums.wanted = fmaxf(sums.wanted - own.helps, NO_SIGNAL),
        sums.unwanted = fmaxf(sums.unwanted - own.harms, noise);
        sums.wanted_squares = clamp(sums.wanted_squares - own.helps * own.helps, 0, sums.wanted * sums.wanted);
        sums.unwanted_squares = clamp(sums.unwanted_squares - own.harms * own.harms, 0, sums.unwanted * sums.unwanted);
    }
    sums.add(as_today(job, visit, undone, sums.centre_us));
    return verdict_of(job.network, sums, opener).margin;
}

// A warp takes a point, as for the slopes, and adds to each changed site what the point would lose without it.
extern "C" __global__ void __launch_bounds__(128) weigh_changes(const Job* jobs) {
    __shared__ Sums held[WINDOWS_A_HALF][128];
    __shared__ int held_opener[WINDOWS_A_HALF][128];
    const Job& job = own_job(jobs);
    if (!has_point(job)) return;
    const Visit visit(job);
    const int windows = job.network.windows[visit.point];
    float margin = -infinity();
    Openers openers;
    for (int window = visit.half; window < windows; window += 2) {
        const int opener = held_opener[window / 2][threadIdx.x] = openers.next(visit, window);
        held[window / 2][threadIdx.x] = sums_of(visit, job.true_window, opener);
        margin = fmaxf(margin, verdict_of(job.network, held[window / 2][threadIdx.x], opener).margin);
    }
    const float now = smoothed(fmaxf(margin, of_other_half(margin)) * job.stride.survey_sharpness);
    for (int link = visit.first(); link < visit.stop(); ++link) {
        const int site = job.network.site[link];
        const bool changed = is_changed(job, visit.group, site, visit.lane);
        if (!__ballot_sync(ALL_LANES, changed)) continue;
        margin = -infinity();
        for (int window = visit.half; window < windows; window += 2)
            margin = fmaxf(margin, margin_without(job, visit, held[window / 2][threadIdx.x],
                                                  held_opener[window / 2][threadIdx.x], link));
        const float without = smoothed(fmaxf(margin, of_other_half(margin)) * job.stride.survey_sharpness);
        if (changed && !visit.half)
            add(job.state.worth + site_row(job, visit.part, visit.group, site) * LANES + visit.lane,
                int((now - without) * float(job.network.weight[visit.point])));
    }
}

// What undoing a change would lose: coverage, the watts that it saves, and the room that it leaves under the limits.
__device__ inline float worth_of(const Job& job, const Item& site, int coverage) {
    const Guards& guards = job.guards;
    const float* sent = job.state.sent + site_row(job, 0, site.group, site.index) * KNOBS * LANES + site.lane;
    float worth = float(coverage) - job.choice.least_worth[site.index];
    for (int direction = 0; direction < DIRECTIONS; ++direction) {
        const float more = job.bounds.today_power[site.index * DIRECTIONS + direction] - sent[direction * LANES];
        const int knob = site.index * KNOBS + direction;
        worth += more * job.costs.of_power[site.index];
        for (int link = guards.first_of_knob[knob]; link < guards.first_of_knob[knob + 1]; ++link) {
            const i64 at = (i64(site.group) * guards.count + guards.guard[link]) * LANES + site.lane;
            const float now = portable_log(fmaxf(job.state.load[at], LEAST_LOAD));
            const float then = portable_log(fmaxf(fmaf(more, guards.knob_gain[link], job.state.load[at]), LEAST_LOAD));
            worth += (fmaxf(then, 0) - fmaxf(now, 0)) * guards.fine +
                     (fmaxf(then, -1) - fmaxf(now, -1)) * job.state.price[at];
        }
    }
    return worth;
}

// Negative. Taking the lowest draws sites in proportion to their slopes, with some chance for any that has a say.
__device__ inline float promise_of(const Job& job, const Item& site) {
    const float* square =
        job.state.knobs + (site_row(job, 0, site.group, site.index) * LAYERS + SQUARE) * KNOBS * LANES;
    float steepness = float(job.brood.kick_chance[site.index]) * STAKE_SHARE + 1;
    for (int direction = 0; direction < DIRECTIONS; ++direction)
        steepness += sqrtf(square[direction * LANES + site.lane]);
    const Words draws = philox(job.seed, job.choice.turn, site.index, site.group * LANES + site.lane, 1);
    return -steepness / float(exponential(draws.word[0]) + 1);
}

// A thread takes a site in one replica. Sites that have no part in this turn get the merit of infinity, and those that
// may never change 0.
extern "C" __global__ void __launch_bounds__(256) appraise_sites(const Job* jobs) {
    const Job& job = own_job(jobs);
    if (global_thread() >= i64(job.groups) * job.bounds.sites * LANES) return;
    const Item site(global_thread(), job.bounds.sites);
    u32 coverage = 0;
    for (int part = 0; part < job.parts; ++part) {
        int& sum = job.state.worth[site_row(job, part, site.group, site.index) * LANES + site.lane];
        coverage += sum, sum = 0;
    }
    const bool changed = is_changed(job, site.group, site.index, site.lane);
    if (job.choice.prunings)
        job.state.merit[site.at] = changed ? worth_of(job, site, int(coverage)) : infinity();
    else
        job.state.merit[site.at] = changed ? infinity() : job.choice.movable[site.index] ? promise_of(job, site) : 0;
}

// How a replica's set grows in one turn. Now and then a change goes unweighed, since it may have kept out a better one
// that does the same work. A bold replica lets several go at once.
struct Growth {
    int newcomers, one_in;

    __device__ Growth(const Job& job, int replica, int changed) {
        const Words draws = philox(job.seed, job.choice.turn, 0, replica, 2);
        const int room = job.choice.most < job.bounds.sites ? max(job.choice.most - changed, 0) : 0;
        const bool is_bold = draws.word[1] % BOLD_PERIOD == 0;
        newcomers = room + 1 + below(draws.word[0], 2 + (changed + room) / 3) + is_bold * 2 * BOLD_DROPS;
        one_in = is_bold ? max(2, changed / BOLD_DROPS) : 2 * changed;
    }
};

// As today, some way up or down, or off; and mostly with another delay.
__device__ inline void take_in(const Job& job, const Item& site, float* value) {
    const Words draws = philox(job.seed, job.choice.turn, site.index, site.group * LANES + site.lane, 1);
    const float shift_db = draws.word[1] & 1 ? (ENTRY_UP - float(draws.word[2] >> 8) * 0x1p-24f) * ENTRY_DB : 0;
    for (int direction = 0; direction < DIRECTIONS; ++direction) {
        const int at = site.index * DIRECTIONS + direction;
        const float level_db =
            clamp(job.choice.entry_db[at] + shift_db, job.bounds.floor_db, job.bounds.ceiling_db[at]);
        value[direction * LANES] = draws.word[1] & 0x38 ? level_db : job.bounds.floor_db - FADE_DB;
    }
    const float share = float(int(draws.word[3] >> 8) - (1 << 23)) * 0x1p-23f;
    value[DELAY * LANES] = draws.word[1] & 6 ? share * job.brood.kick_us : 0;
}

// A thread takes a site in one replica, and finds its rank among all.
extern "C" __global__ void __launch_bounds__(256) choose_changes(const Job* jobs) {
    const Job& job = own_job(jobs);
    if (global_thread() >= i64(job.groups) * job.bounds.sites * LANES) return;
    const Item site(global_thread(), job.bounds.sites);
    const float* merits = job.state.merit + site_row(job, 0, site.group, 0) * LANES + site.lane;
    const float own = merits[site.index * LANES];
    int rank = 0, rivals = 0, worthless = 0;
    for (int other = 0; other < job.bounds.sites; ++other) {
        const float merit = merits[other * LANES];
        rank += merit < own || (merit == own && other < site.index);
        rivals += merit < infinity(), worthless += merit <= 0;
    }
    float* value =
        job.state.knobs + (site_row(job, 0, site.group, site.index) * LAYERS + VALUE) * KNOBS * LANES + site.lane;
    const int replica = site.group * LANES + site.lane, changed = job.bounds.sites - rivals;
    if (job.choice.prunings) {
        if (rank * job.choice.prunings < max(rivals - job.choice.most, worthless)) value[DELAY * LANES] = infinity();
    } else if (replica < job.replicas && job.brood.place[replica] >= job.choice.elite) {
        const Growth growth(job, replica, changed);
        if (own < 0 && rank < growth.newcomers) take_in(job, site, value);
        const bool may_go = own == infinity() && job.choice.least_worth[site.index] >= 0;
        if (may_go && !below(philox(job.seed, job.choice.turn, site.index, replica, 1).word[0], growth.one_in))
            value[DELAY * LANES] = infinity();
    }
}
