// Weighs each change by what the points would lose if it alone were undone. A warp takes a point.
#include "gpuplan/problems/power/anneal/gradient/changes.py"
#include "margins.cuh"
#include "overspill.cuh"
#include "undoing.cuh"

constexpr int WINDOWS_A_HALF = MOST_WINDOWS / 2;

// What a link's site would send without a change.
struct Instead {
    float power, arrival_us;
};

// A window's margin with one link's change undone. The link that opens it takes it along, so it is summed afresh.
// The same links stay the openers.
__device__ inline float margin_without(const Job& job, const Visit& visit, Sums sums, int opener, int undone,
                                       Instead instead) {
    const float noise = visit.noise();
    if (undone == opener) {
        sums = {instead.arrival_us + job.true_window.half_us, NO_SIGNAL, 0, noise, 0};
        for (int link = visit.first; link < visit.stop; ++link)
            if (link != undone) sums.add(Signal(visit, job.true_window, visit.link(link), sums.centre_us));
    } else {
        const Signal own(visit, job.true_window, visit.link(undone), sums.centre_us);
        sums.wanted = fmaxf(sums.wanted - own.helps, NO_SIGNAL),
        sums.unwanted = fmaxf(sums.unwanted - own.harms, noise);
        sums.wanted_squares = clamp(sums.wanted_squares - own.helps * own.helps, 0, sums.wanted * sums.wanted);
        sums.unwanted_squares = clamp(sums.unwanted_squares - own.harms * own.harms, 0, sums.unwanted * sums.unwanted);
    }
    sums.add(Signal(job.true_window, visit.link(undone), instead.power, instead.arrival_us - sums.centre_us));
    return verdict_of(job.links, sums, opener).margin;
}

extern "C" __global__ void __launch_bounds__(VISIT_BLOCK, VISIT_BLOCKS_AT_ONCE / 2) weigh_changes(const Job* jobs) {
    __shared__ Sums held[WINDOWS_A_HALF][VISIT_BLOCK];
    __shared__ int held_opener[WINDOWS_A_HALF][VISIT_BLOCK];
    const Job& job = own_job(jobs);
    const Population& population = job.population;
    if (!has_point(population)) return;
    const Visit visit(job, population.step.count);
    float margin = -infinity();
    sum_windows(visit, job.true_window, [&](int window, int opener, const Sums& sums) {
        held_opener[window / 2][threadIdx.x] = opener;
        held[window / 2][threadIdx.x] = sums;
        margin = fmaxf(margin, verdict_of(job.links, sums, opener).margin);
    });
    const float now = smoothed(fmaxf(margin, of_other_half(margin)) * population.step.survey_sharpness);
    const float worth = worth_of(job, visit.point, visit.draw.place);
    for (int link = visit.first; link < visit.stop; ++link) {
        const Item site = visit.point.other(job.links.site[link]);
        for (int change = 0; change < changes_a_site(job); ++change) {
            const int row = row_of_change(job, site, change);
            const bool changed = row >= 0 && is_changed(population, site.other(row));
            if (!__ballot_sync(ALL_LANES, changed)) continue;
            const Instead instead = {undone_setting(job, site, row, job.links.direction[link]),
                                     undone_setting(job, site, row, DELAY) + job.links.delay_us[link]};
            margin = -infinity();
            for (int window = own_half(); window < visit.windows(); window += 2)
                margin = fmaxf(margin, margin_without(job, visit, held[window / 2][threadIdx.x],
                                                      held_opener[window / 2][threadIdx.x], link, instead));
            const float without = smoothed(fmaxf(margin, of_other_half(margin)) * population.step.survey_sharpness);
            const float lost = (now - without) * float(population.terms.weight[visit.point.index]) * worth;
            const int part = part_of(population, visit.point.index);
            if (changed && !own_half())
                add(population.change_value + site.other(row).at(population, part, population.sites), i64(lost));
        }
    }
}
