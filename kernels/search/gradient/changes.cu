// The search over the set of sites that change: each replica grows its set, and then prunes it.
//
// No gradient says what a change is worth, since changes help each other and stand in for each other. So a replica
// takes in more sites than it may keep, by their gradients and by chance, and the steps then plan them all together.
// The problem weighs each change by undoing it alone, and the lightest go, a few at a time.
//
// Each pool of sites has its own set. A switch has no gradient to draw it in, so the last weighing of a generation
// also tries those that are not thrown, and their values take the place of their gradients.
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
__device__ inline i64 sum_over_sites(const Population& population, Term term) {
    i64 sum = 0;
    for (int index = threadIdx.x; index < population.sites; index += blockDim.x)
        sum += term(Item::in_replica(blockIdx.x, index));
    return block_sum(sum);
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

__device__ inline int most_of(const Terms& terms, int pool) {
    return pool == COUNTED ? terms.most_changes : pool == PURCHASED ? terms.most_purchases : NO_LIMIT;
}

__device__ inline i64 price_of(const Terms& terms, const Item& site) {
    return site.index < terms.first_switch ? 0 : terms.price[site.index - terms.first_switch];
}

__device__ inline void drop_below(const Population& population, const i64* keys, i64 limit) {
    for (int index = threadIdx.x; index < population.sites; index += blockDim.x)
        if (keys[index] < limit) last_parameter(population, Item::in_replica(blockIdx.x, index)) = infinity();
}

// A share of the changes that are too many, or that cost more than they are worth.
__device__ inline void prune(const Population& population, int pool, i64* keys, int changes) {
    const Terms& terms = population.terms;
    const int prunings = population.generation.prunings;
    const int worthless = sum_over_sites(population, [&](const Item& site) {
        keys[site.index] = NO_KEY;
        if (terms.pool[site.index] != pool) return false;
        const i64 value =
            take_sum(population, population.change_value, site, population.sites) - terms.least_value[site.index];
        const bool changed = is_changed(population, site);
        if (changed) keys[site.index] = key_of(float(value), site.index);
        const float merit = float(max(value, 0ll));
        if (site.index >= terms.first_switch && (changed || is_tried(population, site.index)))
            layer_of(population, site, SQUARE, 0) = merit * merit;
        return changed && value <= 0;
    });
    const int excess = max(changes - most_of(terms, pool), worthless);
    drop_below(population, keys, limit_for(population, keys, (excess + prunings - 1) / prunings));
}

// Saves a share of what the purchases cost beyond the budget. Going by value for the money alone, no replica would
// keep a dear purchase that just fits.
__device__ inline void save(const Population& population, i64* keys) {
    const Terms& terms = population.terms;
    const Words draws = draws_of(population, Item::in_replica(blockIdx.x, PURCHASED), GROWTH_DRAWS);
    const bool goes_by_ratio = below(draws.word[2], BY_VALUE_PERIOD) > 0;
    const i64 spent = sum_over_sites(population, [&](const Item& site) {
        const i64 price = is_changed(population, site) ? price_of(terms, site) : 0;
        const float value = sqrtf(layer_of(population, site, SQUARE, 0));
        keys[site.index] = price ? key_of(goes_by_ratio ? value / float(price) : value, site.index) : NO_KEY;
        return price;
    });
    if (spent <= terms.budget) return;
    const i64 saving = (spent - terms.budget - 1) / population.generation.prunings + 1;
    i64 limit = 0;
    for (i64 bit = NO_KEY / 2; bit; bit /= 2) {
        const auto price_below = [&](const Item& site) {
            return keys[site.index] < limit + bit ? price_of(terms, site) : 0;
        };
        if (sum_over_sites(population, price_below) < saving) limit += bit;
    }
    drop_below(population, keys, limit + 1);
}

// Taking the highest draws sites in proportion to their gradients, after Efraimidis and Spirakis (2006).
__device__ inline float promise_of(const Population& population, const Item& site) {
    float steepness = float(population.terms.mutation_chance[site.index]) * CHANCE_SHARE + 1;
    for (int parameter = 0; parameter < population.width; ++parameter)
        steepness += sqrtf(layer_of(population, site, SQUARE, parameter));
    return steepness / float(exponential(draws_of(population, site, ENTRY_DRAWS).word[0]) + 1);
}

// For how many more changes a set has room. A pool without a limit tries any share of those that are waiting.
__device__ inline int room_in(const Population& population, int pool, int changes, int waiting, u32 draw) {
    const Terms& terms = population.terms;
    if (pool == OPTIONAL) return below(draw, waiting + 1);
    const int room = most_of(terms, pool) < population.sites ? max(most_of(terms, pool) - changes, 0) : 0;
    if (pool != PURCHASED || !terms.budget) return room;
    const i64 spent = sum_over_sites(
        population, [&](const Item& site) { return is_changed(population, site) ? price_of(terms, site) : 0; });
    const i64 asked = sum_over_sites(population, [&](const Item& site) { return price_of(terms, site); });
    return int(min(i64(room), max(terms.budget - spent, 0ll) / (1 + asked / max(changes + waiting, 1))));
}

// The lowest of the purchased switches of its region, which follow each other.
__device__ inline i64 first_rival_key(const Population& population, const i64* keys, int site) {
    const Terms& terms = population.terms;
    i64 first = keys[site];
    for (int way = -1; way <= 1; way += 2)
        for (int other = site + way;
             other >= terms.first_switch && other < population.sites && terms.region[other] == terms.region[site];
             other += way)
            first = min(first, keys[other]);
    return first;
}

// Enough to fill the set, and some more. Now and then a change goes unweighed, since it may have kept out a better
// one that does the same work. A switch is thrown here and now, so that no later kernel both reads and writes it.
__device__ inline void grow(const Population& population, int pool, i64* keys, int changes) {
    const Terms& terms = population.terms;
    const int waiting = sum_over_sites(population, [&](const Item& site) {
        const bool may_enter =
            terms.pool[site.index] == pool && terms.movable[site.index] && !is_changed(population, site);
        keys[site.index] = may_enter ? key_of(-promise_of(population, site), site.index) : NO_KEY;
        return may_enter;
    });
    const Words draws = draws_of(population, Item::in_replica(blockIdx.x, pool), GROWTH_DRAWS);
    const int room = room_in(population, pool, changes, waiting, draws.word[3]);
    int newcomers = room + 1 + below(draws.word[0], 2 + (changes + room) / 3);
    int drops_one_in = 2 * changes;
    if (below(draws.word[1], BOLD_PERIOD) == 0) {
        newcomers += 2 * BOLD_DROPS;
        drops_one_in = max(2, changes / BOLD_DROPS);
    }
    const i64 limit = limit_for(population, keys, newcomers);
    for (int index = threadIdx.x; index < population.sites; index += blockDim.x) {
        if (terms.pool[index] != pool) continue;
        const Item site = Item::in_replica(blockIdx.x, index);
        const i64 first = pool == PURCHASED ? first_rival_key(population, keys, index) : keys[index];
        const bool may_go = is_changed(population, site) && terms.least_value[index] != SETTLED;
        if (first < limit && index >= terms.first_switch)
            last_parameter(population, site) = first == keys[index] ? 0 : infinity();
        else if (first < limit)
            event_of(population, site) = ENTERS;
        else if (may_go && below(draws_of(population, site, ENTRY_DRAWS).word[1], drops_one_in) == 0)
            last_parameter(population, site) = infinity();
    }
}

__device__ inline void start_again(const Population& population, const float* rival) {
    for (int at = threadIdx.x; at < population.sites * population.width; at += blockDim.x) {
        const Item site = Item::in_replica(blockIdx.x, at / population.width);
        if (population.terms.pool[site.index] == PURCHASED) continue;  // it would take too long to find them again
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
    const int pools = population.terms.first_switch < population.sites ? UNCHOSEN : COUNTED + 1;
#pragma unroll 1
    for (int pool = 0; pool < pools; ++pool) {
        const int changes = sum_over_sites(population, [&](const Item& site) {
            return population.terms.pool[site.index] == pool && is_changed(population, site);
        });
        if (population.generation.prunings) {
            prune(population, pool, keys, changes);
            if (pool == PURCHASED) save(population, keys);
        } else if (is_offspring(population, blockIdx.x) && (pool != PURCHASED || population.generation.buys)) {
            grow(population, pool, keys, changes);
        }
    }
}
