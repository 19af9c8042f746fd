// Weighs each change by what the points would lose if it alone were undone. A warp takes a point.
#include "gpuplan/problems/power/anneal/gradient/changes.py"
#include "margins.cuh"

constexpr int WINDOWS_A_HALF = MOST_WINDOWS / 2;

// What a link would add if its site were as today.
__device__ inline Signal as_today(const Job& job, const Visit& visit, int link, float centre_us) {
    const PointLinks& links = job.links;
    const float power = job.bounds.today_power[links.site[link] * DIRECTIONS + links.direction[link]];
    return Signal(visit, job.true_window, link, power, links.delay_us[link] - centre_us);
}

// A window's margin with one link as today. The link that opens it takes it along, so it is summed afresh.
// The same links stay the openers.
__device__ inline float margin_without(const Job& job, const Visit& visit, Sums sums, int opener, int undone) {
    const float noise = visit.noise();
    if (undone == opener) {
        sums = {job.links.delay_us[undone] + job.true_window.half_us, NO_SIGNAL, 0, noise, 0};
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
    return verdict_of(job.links, sums, opener).margin;
}

extern "C" __global__ void __launch_bounds__(128, 4) weigh_changes(const Job* jobs) {
    __shared__ Sums held[WINDOWS_A_HALF][128];
    __shared__ int held_opener[WINDOWS_A_HALF][128];
    const Job& job = own_job(jobs);
    if (!has_point(job)) return;
    const Population& population = job.population;
    const Visit visit(job, population.step.count);
    const int windows = visit.windows();
    float margin = -infinity();
    Openers openers;
    for (int window = visit.half; window < windows; window += 2) {
        const int opener = held_opener[window / 2][threadIdx.x] = openers.next(visit, window);
        held[window / 2][threadIdx.x] = sums_of(visit, job.true_window, opener);
        margin = fmaxf(margin, verdict_of(job.links, held[window / 2][threadIdx.x], opener).margin);
    }
    const float now = smoothed(fmaxf(margin, of_other_half(margin)) * population.step.survey_sharpness);
    for (int link = visit.first(); link < visit.stop(); ++link) {
        const Item site = visit.point.other(job.links.site[link]);
        const bool changed = is_changed(population, site);
        if (!__ballot_sync(ALL_LANES, changed)) continue;
        margin = -infinity();
        for (int window = visit.half; window < windows; window += 2)
            margin = fmaxf(margin, margin_without(job, visit, held[window / 2][threadIdx.x],
                                                  held_opener[window / 2][threadIdx.x], link));
        const float without = smoothed(fmaxf(margin, of_other_half(margin)) * population.step.survey_sharpness);
        const float lost = (now - without) * float(population.terms.weight[visit.point.index]);
        if (changed && !visit.half)
            add(population.change_value + site.at(population, part_of(population, visit.point.index), population.sites),
                i64(lost));
    }
}
