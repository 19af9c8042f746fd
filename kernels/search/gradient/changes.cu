// The search over the set of sites that change: each replica grows its set, and then prunes it.
//
// No gradient says what a change is worth, since changes help each other and stand in for each other. So a replica
// takes in more sites than it may keep, by their gradients and by chance, and the steps then plan them all together.
// The problem weighs each change by undoing it alone, and the lightest go, a few at a time.
//
// A block takes a replica. It finds the lowest keys by bisection, so that its work grows in step with the sites.
#include "adam.cuh"
#include "gpuplan/search/gradient/changes.py"

// It rises with the merit, and no two sites tie.
__device__ inline i64 key_of(float merit, int site) {
    const i64 bits = __float_as_int(merit);
    return (bits >= 0 ? bits + (1ll << 31) : ~bits) << SITE_BITS | site;
}

template <class Term>
__device__ inline int sum_over_sites(const Population& population, Term term) {
    i64 sum = 0;
    for (int index = threadIdx.x; index < population.sites; index += blockDim.x)
        sum += term(Item::in_replica(blockIdx.x, index));
    return int(block_sum(sum));
}

// So many keys lie below it, or all that there are.
__device__ inline i64 limit_for(const Population& population, const i64* keys, int count) {
    i64 limit = 0;
    int found = 0;
    for (i64 bit = NO_KEY / 2; bit && found < count; bit /= 2) {
        const int fewer = sum_over_sites(population, [=](const Item& site) { return keys[site.index] < limit + bit; });
        if (fewer <= count) limit += bit, found = fewer;
    }
    return limit;
}

// A share of the changes that are too many, or that cost more than they are worth.
__device__ inline void prune(const Population& population, i64* keys, int changes) {
    const int worthless = sum_over_sites(population, [&](const Item& site) {
        const i64 value = take_sum(population, population.change_value, site, population.sites) -
                          population.terms.least_value[site.index];
        keys[site.index] = is_changed(population, site) ? key_of(float(value), site.index) : NO_KEY;
        return is_changed(population, site) && value <= 0;
    });
    const int excess = max(changes - population.terms.most_changes, worthless);
    const int prunings = population.generation.prunings;
    const i64 limit = limit_for(population, keys, (excess + prunings - 1) / prunings);
    for (int index = threadIdx.x; index < population.sites; index += blockDim.x)
        if (keys[index] < limit) last_parameter(population, Item::in_replica(blockIdx.x, index)) = infinity();
}

// Taking the highest draws sites in proportion to their gradients, after Efraimidis and Spirakis (2006).
__device__ inline float promise_of(const Population& population, const Item& site) {
    float steepness = float(population.terms.mutation_chance[site.index]) * CHANCE_SHARE + 1;
    for (int parameter = 0; parameter < population.width; ++parameter)
        steepness += sqrtf(layer_of(population, site, SQUARE, parameter));
    return steepness / float(exponential(draws_of(population, site, ENTRY_DRAWS).word[0]) + 1);
}

// Enough to fill the set, and some more. Now and then a change goes unweighed, since it may have kept out a better
// one that does the same work.
__device__ inline void grow(const Population& population, i64* keys, int changes) {
    const Terms& terms = population.terms;
    for (int index = threadIdx.x; index < population.sites; index += blockDim.x) {
        const Item site = Item::in_replica(blockIdx.x, index);
        const bool may_enter = terms.movable[index] && !is_changed(population, site);
        keys[index] = may_enter ? key_of(-promise_of(population, site), index) : NO_KEY;
    }
    const Words draws = draws_of(population, Item::in_replica(blockIdx.x, 0), GROWTH_DRAWS);
    const int room = terms.most_changes < population.sites ? max(terms.most_changes - changes, 0) : 0;
    int newcomers = room + 1 + below(draws.word[0], 2 + (changes + room) / 3);
    int drops_one_in = 2 * changes;
    if (below(draws.word[1], BOLD_PERIOD) == 0) {
        newcomers += 2 * BOLD_DROPS;
        drops_one_in = max(2, changes / BOLD_DROPS);
    }
    const i64 limit = limit_for(population, keys, newcomers);
    for (int index = threadIdx.x; index < population.sites; index += blockDim.x) {
        const Item site = Item::in_replica(blockIdx.x, index);
        if (keys[index] < limit) event_of(population, site) = ENTERS;
        const bool may_go = is_changed(population, site) && terms.least_value[index] >= 0;
        if (may_go && below(draws_of(population, site, ENTRY_DRAWS).word[1], drops_one_in) == 0)
            last_parameter(population, site) = infinity();
    }
}

__device__ inline void start_again(const Population& population, const float* rival) {
    for (int at = threadIdx.x; at < population.sites * population.width; at += blockDim.x) {
        const Item site = Item::in_replica(blockIdx.x, at / population.width);
        parameters_of(population, site)[at % population.width * LANES] = rival[at];
    }
    __syncthreads();
}

extern "C" __global__ void __launch_bounds__(256) choose_changes(const Population* jobs) {
    const Population& population = own_job(jobs);
    if (blockIdx.x >= population.replicas) return;
    if (const int from_last = population.replicas - 1 - population.place[blockIdx.x];
        from_last < population.generation.rivals)
        start_again(population, population.rivals + i64(from_last) * population.sites * population.width);
    i64* const keys = population.rank_key + i64(blockIdx.x) * population.sites;
    const int changes = sum_over_sites(population, [&](const Item& site) { return is_changed(population, site); });
    if (population.generation.prunings)
        prune(population, keys, changes);
    else if (is_offspring(population, blockIdx.x))
        grow(population, keys, changes);
}
