// The gradient of smoothed coverage by every parameter of every site, in one pass over the links; and the survey.
//
// A warp judges one point for one group (margins.cuh). Its halves then share the links on the way back, and add each
// one's gradient to its site as a whole number. A point counts by a logistic step of its best window's margin.
#include "../../search/gradient/objective.cuh"
#include "gpuplan/problems/power/anneal/gradient/backpropagation.py"
#include "margins.cuh"
#include "overspill.cuh"
#include "penalties.cuh"

// The margin's gradient by a term p of either sum is first + second * p. A later link has the gradient of its share,
// and a later opener the opposite of all those.
__device__ inline void backpropagate(const Job& job, const Visit& visit, const Verdict& best, float by_margin) {
    const Population& population = job.population;
    const PointLinks& links = job.links;
    const float variance = portable_log(best.wanted_excess + 1) + portable_log(best.unwanted_excess + 1);
    const float by_deviation = links.quantile / sqrtf(variance + LEAST_VARIANCE);
    const float by_wanted = (-1 - by_deviation) / (best.wanted_excess + 1);
    const float by_unwanted = (1 - by_deviation) / (best.unwanted_excess + 1);
    const float wanted_first = by_margin * best.per_wanted * (1 - by_wanted * best.wanted_excess);
    const float wanted_second = by_margin * by_wanted * links.excess * best.per_wanted * best.per_wanted;
    const float unwanted_first = by_margin * best.per_unwanted * (-1 - by_unwanted * best.unwanted_excess);
    const float unwanted_second = by_margin * by_unwanted * links.excess * best.per_unwanted * best.per_unwanted;
    const float steepest = fminf(fabsf(by_margin) * job.steepest_delay, MOST_TERM);
    const OwnCells<int> gradient(population, population.gradient, part_of(population, visit.point.index), visit.point);
    const Window shape = job.window;
    const bool moves_delays = job.delay_us_per_db > 0;
    u32 of_opener = 0;
    visit.walk_links<IN_TURNS>([&](const Link link, int) {
        const Signal signal(visit, shape, link, best.centre_us);
        const float by_helps = fmaf(signal.helps, wanted_second, wanted_first);
        const float by_harms = fmaf(signal.harms, unwanted_second, unwanted_first);
        const float by_power = fmaf(signal.helps, by_helps, signal.harms * by_harms);
        const float by_share = by_helps * signal.wanted - by_harms * signal.harmful;
        const float inwards = clamp(by_share * signal.root * DELAY_SCALE, -steepest, steepest);
        const int later = moves_delays && signal.root < 1 ? int(signal.off_us > 0 ? -inwards : inwards) : 0;
        add(gradient + link.power_at, int(by_power));
        add(gradient + link.delay_at, later);
        of_opener -= later;
    });
    add(gradient + visit.link(best.opener).delay_at, int(of_opener));
}

extern "C" __global__ void __launch_bounds__(VISIT_BLOCK, VISIT_BLOCKS_AT_ONCE)
    add_power_gradient(const Job* jobs, int step) {
    const Job& job = own_job(jobs);
    const Population& population = job.population;
    if (!has_point(population))
        return update_multiplier(job, global_thread() - 2 * threads_for(population, population.points));
    const float weight = visit_weight(population, step, own_point(population));
    if (weight == 0) return;
    const Visit visit(job, step);
    const Verdict best = judge(visit, job.window);
    const float by_margin = logistic_density(best.margin * sharpness_of(population, visit.point.replica())) * weight;
    if (__ballot_sync(ALL_LANES, by_margin > 0))
        backpropagate(job, visit, best, by_margin * worth_of(job, visit.point, visit.draw.place));
}

// Judges every point. A site's influence on one is the root of its gain there, against that of the strongest site.
extern "C" __global__ void __launch_bounds__(VISIT_BLOCK, VISIT_BLOCKS_AT_ONCE) survey_points(const Job* jobs) {
    const Job& job = own_job(jobs);
    const Population& population = job.population;
    if (!has_point(population)) return;
    const PointLinks& links = job.links;
    const Visit visit(job, population.step.count);
    const float margin = judge(visit, job.true_window).margin;
    const int weight = population.terms.weight[visit.point.index];
    const float smooth = smoothed(margin * population.step.survey_sharpness) * float(weight);
    const float local = smooth * worth_of(job, visit.point, visit.draw.place);
    spread_locally(population, visit.point, local, visit.first, visit.stop, [&](int link) {
        return Influence{links.site[link], sqrtf(links.wanted_gain[link] / links.wanted_gain[visit.first])};
    });
    const int exact = margin >= 0 ? weight : 0, network = links.overspill_of[visit.draw.place];
    const bool is_inside = network == INSIDE;
    if (!is_inside && !own_half()) {
        const int part = part_of(population, visit.point.index);
        add(job.multipliers.overspill + visit.point.other(network).at(population, part, job.overspill.networks),
            i64(exact));
    }
    record_point(population, visit.point, is_inside ? i64(smooth) : 0, is_inside ? exact : 0, margin, !own_half());
}
