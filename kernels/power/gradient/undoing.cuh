// The changes of a site that can be weighed, and what it would send without each.
#pragma once
#include "shapes.cuh"

__device__ inline int changes_a_site(const Job& job) { return job.retrofit.first_shape ? 1 + SWITCHES : 1; }

// The first is the site's whole change, and the others are its switches. Negative if it is not chosen.
__device__ inline int row_of_change(const Job& job, const Item& site, int change) {
    if (change) return switch_of(job, site, change - 1);
    return job.population.terms.pool[site.index] == COUNTED ? site.index : BARRED;
}

// undoing.cu has left a switch's in its settings.
__device__ inline float undone_setting(const Job& job, const Item& site, int row, int parameter) {
    if (row != site.index) return settings_of(job.population, site.other(row))[parameter * LANES];
    return parameter == DELAY ? 0 : job.bounds.today_power[site.index * DIRECTIONS + parameter];
}
