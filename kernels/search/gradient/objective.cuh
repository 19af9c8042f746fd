// Which points a step visits, and how a survey of all of them adds up.
//
// A step samples the points by importance, which the last survey has found: heavy ones near their threshold come up
// every time, and others more rarely but with more weight.
#pragma once
#include "gpuplan/search/gradient/objective.py"
#include "visits.cuh"

// What the point weighs in this step: 0 if the step passes it over.
__device__ inline float visit_weight(const Population& population, int step, const Item& point) {
    const int importance = population.importance[i64(point.group) * population.points + point.index];
    const float wanted_rate = float(importance) * population.rate_per_importance[0];
    const int rate = max(int(fminf(wanted_rate, ALWAYS)), population.step.least_rate);
    if ((i64(point.index) * GOLDEN + (population.step.first + step) * rate) % ALWAYS >= rate) return 0;
    return fminf(float(population.terms.weight[point.index]) * (float(ALWAYS) / float(rate)), MOST_WEIGHT);
}

__device__ inline float logistic_density(float x) {
    return fabsf(x) > FLAT_BEYOND ? 0 : decay(x) / ((decay(x) + 1) * (decay(x) + 1));
}

__device__ inline void add_total(const Population& population, int part, const Item& item, int kind, i64 amount) {
    add(population.totals + item.other(kind).at(population, part, TOTALS), amount);
}

// Adds what a point is worth. The nearer its margin is to 0 in the group, the more important it is.
// The whole warp must call it, and only one of its halves `counts`.
__device__ inline void record_point(const Population& population, const Item& point, i64 smooth, i64 exact,
                                    float margin, bool counts) {
    const float x = margin * population.step.importance_sharpness;
    const float nearness = 1 / fmaf(x, x, 1);
    int shares = int(nearness * nearness * nearness * (ALWAYS / LANES));
    for (int apart = LANES / 2; apart > 0; apart /= 2) shares += __shfl_xor_sync(ALL_LANES, shares, apart);
    if (!counts) return;
    const int part = part_of(population, point.index);
    add_total(population, part, point, SMOOTH, smooth);
    add_total(population, part, point, EXACT, exact);
    if (point.lane) return;
    const int importance = int(sqrtf(float(shares) / ALWAYS) * float(population.terms.weight[point.index]));
    population.importance[i64(point.group) * population.points + point.index] = importance;
    add_total(population, part, point, IMPORTANCE, importance);
}

__device__ inline void add_local(const Population& population, int part, const Item& site, float amount) {
    add(population.local_objective + site.at(population, part, population.sites),
        int(amount * population.step.survey_share));
}

// How much a site matters to a point, up to 1.
struct alignas(8) Influence {
    int site;
    float share;
};

// Adds a point's value to the local objective of each site that its links name. The whole warp must call it.
template <class InfluenceOf>
__device__ inline void spread_locally(const Population& population, const Item& point, float value, int first_link,
                                      int stop_link, InfluenceOf influence_of) {
    const int part = part_of(population, point.index);
    walk<IN_TURNS>(first_link, stop_link, influence_of, [&](const Influence influence, int) {
        add_local(population, part, point.other(influence.site), value * influence.share);
    });
}

__device__ inline void charge(const Population& population, const Item& item, float cost) {
    add_total(population, 0, item, SMOOTH, i64(-cost));
    add_total(population, 0, item, EXACT, i64(-cost));
}

// With the cost of its change, which it counts.
__device__ inline void charge_site(const Population& population, const Item& site, float own_cost) {
    const Terms& terms = population.terms;
    const bool changed = is_changed(population, site);
    const int changes = changed && terms.pool[site.index] == COUNTED;
    const float cost = clamp(fmaf(float(changes), terms.change_cost, own_cost), -MOST_COST, MOST_COST);
    charge(population, site, cost);
    add_total(population, 0, site, CHANGES, changes);
    if (changed && terms.pool[site.index] == PURCHASED) {
        add_total(population, 0, site, PURCHASES, 1);
        add_total(population, 0, site, SPENT, terms.price[site.index - terms.first_switch]);
    }
    add_local(population, 0, site.other(terms.region[site.index]), -clamp(cost, -MOST_LOCAL_COST, MOST_LOCAL_COST));
}
