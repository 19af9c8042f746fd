// Adds to each change what a point would lose without it. A generation's last weighing also adds to each switch that is
// not thrown what the point would gain by it. A warp takes a point and a group.
//
// Most flips only change the interference, which takes no more than their own links. The point's reception is worked
// out again only for one that touches its server or may take its place.
#include "../search/gradient/objective.cuh"
#include "reception.cuh"

extern "C" __global__ void __launch_bounds__(VISIT_BLOCK, VISIT_BLOCKS_AT_ONCE / 2) weigh_sectors(const Job* jobs) {
    const Job& job = own_job(jobs);
    const Population& population = job.population;
    if (!has_point(population)) return;
    const Visit visit(job, population.step.count);
    const Item& point = visit.point;
    const Reception reception(visit);
    const float now = reception.net_value(visit), weight = float(population.terms.weight[point.index]);
    // Under `carried`, a cell that goes off frees no time for others: its capacity goes with it.
    const float rent = reception.value(visit) - now;
    const int silencer = job.sectors.held_by[reception.server * PARAMETERS + POWER];
    const bool counts = !own_half() && point.replica() < population.replicas;
    const int stop = job.paths.first_effect[visit.draw.place + 1];
    float more = 0;
    bool upsets = false;
    for (int at = job.paths.first_effect[visit.draw.place]; at < stop; ++at) {
        const int* const effect = job.paths.effects + i64(at) * EFFECT_WIDTH;
        const Item site = point.other(effect[ACTING_SITE]);
        const bool is_made = is_changed(population, site);
        const bool is_weighed = counts && (is_made || is_tried(population, site.index));
        if (is_weighed) {
            const Link link = visit.link(effect[ITS_PATH], effect[ITS_SECTOR]);
            const float power = Beam(visit, link, site.index).power, change = power - Beam(visit, link).power;
            const bool interferes = link.channel == reception.channel;
            const int rank = interferes ? reception.rank : Reception::rank_of(visit, link.sector, power);
            upsets |= change != 0 && (link.sector == reception.server || reception.yields_to(rank, power));
            if (interferes)
                more += job.paths.is_coupled ? change * traffic_of(job, point.other(link.sector), LOAD) : change;
        }
        if (at + 1 < stop && effect[EFFECT_WIDTH + ACTING_SITE] == site.index) continue;
        Reception disturbed = reception;
        disturbed.unwanted =
            fmaxf(fmaf(more, job.paths.load, reception.unwanted), job.sectors.noise_factor[reception.server]);
        float then = more == 0 ? now : disturbed.net_value(visit);
        if (__ballot_sync(ALL_LANES, upsets)) {
            const float afresh = Reception(visit, site.index).net_value(visit);
            if (upsets) then = silencer == site.index ? afresh - rent : afresh;
        }
        if (is_weighed && then != now)
            add(population.change_value + site.at(population, part_of(population, point.index), population.sites),
                i64((is_made ? now - then : then - now) * weight));
        more = 0, upsets = false;
    }
}
