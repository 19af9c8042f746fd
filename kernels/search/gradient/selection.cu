// Keeps the best plan, and breeds new replicas from the better ones.
//
// Far parts of a network hardly affect each other, so the replica that is best in all is seldom best everywhere. An
// offspring takes each region from whichever of its parents does best there. The next steps smooth the seams.
#include "gpuplan/search/gradient/selection.py"
#include "gpuplan/search/space.py"
#include "population.cuh"

// A block a search turns the survey's totals into energies, and keeps the best plan that keeps the limits.
extern "C" __global__ void __launch_bounds__(1024, 1) keep_best(const Population* jobs) {
    const Population& population = own_job(jobs);
    const Terms& terms = population.terms;
    const i64 best_energy = population.best_energy[0];
    i64 importance = 0, least = NO_PLAN;
    int own_leader = 0;
    for (int replica = threadIdx.x; replica < population.groups * LANES; replica += blockDim.x) {
        const auto total = [&](int kind) {
            return take_sum(population, population.totals, Item::in_replica(replica, kind), TOTALS);
        };
        const i64 smooth = total(SMOOTH), energy = terms.offset - total(EXACT);
        const i64 changes = total(CHANGES), purchases = total(PURCHASES), spent = total(SPENT);
        const bool is_allowed =
            changes <= terms.most_changes && purchases <= terms.most_purchases && spent <= terms.budget;
        importance += total(IMPORTANCE);
        if (replica >= population.replicas) continue;
        population.energy[replica] = terms.offset - smooth;
        if (energy < least && is_allowed) least = energy, own_leader = replica;
    }
    importance = block_sum(importance);
    const i64 energy = block_min(least);
    const int leader = block_min(least == energy ? own_leader : population.replicas);
    if (threadIdx.x == 0) population.rate_per_importance[0] = population.step.total_rate / float(max(importance, 1ll));
    if (energy == NO_PLAN || (energy > best_energy && population.step.holds_best)) return;
    if (threadIdx.x == 0) population.best_energy[0] = energy;
    for (int at = threadIdx.x; at < population.sites * population.width; at += blockDim.x) {
        const float* values = parameters_of(population, Item::in_replica(leader, at / population.width));
        population.best_plan[at] = values[at % population.width * LANES];
    }
}

// Of the best replica and three others at random, the one that does best in a region. The first wins a tie.
__device__ inline int best_parent(const Population& population, const Item& region) {
    const Words draws = draws_of(population, region.other(0), PARENT_DRAWS);
    int best = 0;
    i64 most = 0;
#pragma unroll
    for (int at = 0; at < PARENTS; ++at) {
        const int parent = population.ranking[at ? 1 + below(draws.word[at], population.replicas - 1) : 0];
        const Item theirs = Item::in_replica(parent, region.index);
        i64 objective = 0;
        for (int part = 0; part < population.parts; ++part)
            objective += population.local_objective[theirs.at(population, part, population.sites)];
        if (at == 0 || objective > most) best = parent, most = objective;
    }
    return best;
}

// A thread takes a site in one replica. It marks a mutation, which the problem's own kernel then carries out.
extern "C" __global__ void __launch_bounds__(256) cross_over(const Population* jobs) {
    const Population& population = own_job(jobs);
    if (global_thread() >= threads_for(population, population.sites)) return;
    const Item site(global_thread(), population.sites);
    const bool is_new = is_offspring(population, site.replica());
    int parent = is_new ? best_parent(population, site.other(population.terms.region[site.index])) : site.replica();
    if (is_new && population.terms.pool[site.index] == PURCHASED && !population.generation.buys)
        parent = population.ranking[0];
    const int rows = LAYERS * population.width;
    const float* given =
        population.parents + Item::in_replica(parent, site.index).at(population, 0, population.sites, rows);
    float* own = parameters_of(population, site);
    for (int at = 0; at < rows * LANES; at += LANES) own[at] = given[at];
    if (!(is_new && population.generation.mutates && is_changed(population, site))) return;
    const int chance = int(draws_of(population, site, MUTATION_DRAWS).word[0] >> 8);
    if (chance < population.terms.mutation_chance[site.index]) event_of(population, site) = MUTATES;
}
