"""The twin of kernels/power/gradient/costs.cu. A lane is a replica."""

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.float_math import log
from gpuplan.backend.jit import float32, inline, jit
from gpuplan.backend.simd import LANES, Lanes, fma, load, maximum, store, where
from gpuplan.backend.sums import add_to
from gpuplan.core.instance import DIRECTIONS
from gpuplan.problems.power.anneal.gradient.layout import Job
from gpuplan.problems.power.anneal.gradient.overspill import charge_overspill
from gpuplan.problems.power.anneal.gradient.penalties import LEAST_LOAD, links_of_parameter, load_of
from gpuplan.problems.power.anneal.gradient.undoing import changes_a_site, row_of_change, undone_setting
from gpuplan.search.gradient.objective import charge, charge_site
from gpuplan.search.gradient.population import is_changed, share_of


@inline
def _charge_site(job: Job, group: int, site: int) -> None:
    power = simd.splat(float32(0))
    if site < job.bounds.sites:
        for direction in range(DIRECTIONS):
            power += load(job.population.settings[group, site], direction * LANES)
        power *= job.bounds.power_cost[site]
    charge_site(job.population, group, site, power)


@inline
def _charge_protected(job: Job, group: int, point: int) -> None:
    total, price = load_of(job, group, point), load(job.multipliers.price[group], point * LANES)
    store(job.multipliers.load[group], point * LANES, total)
    charge(job.population, group, maximum(log(total), 0) * (price + job.protection.penalty))


@jit
def charge_costs(start: int, stop: int, job: Job) -> None:
    population = job.population
    for group in share_of(population, population.groups, start, stop):
        for site in range(population.sites):
            _charge_site(job, group, site)
        for point in range(job.protection.points):
            _charge_protected(job, group, point)
        for network in range(job.overspill.networks):
            charge_overspill(job, group, network)


@inline
def _saving(job: Job, group: int, site: int, row: int) -> Lanes:
    protection, saving = job.protection, simd.splat(float32(0))
    for direction in range(DIRECTIONS):
        more = undone_setting(job, group, site, row, direction) - load(
            job.population.settings[group, site], direction * LANES
        )
        saving += more * job.bounds.power_cost[site]
        for link in links_of_parameter(job, site, direction):
            at = protection.point[link] * LANES
            total, price = load(job.multipliers.load[group], at), load(job.multipliers.price[group], at)
            now = log(maximum(total, LEAST_LOAD))
            then = log(maximum(fma(more, protection.parameter_gain[link], total), LEAST_LOAD))
            saving += (maximum(then, 0) - maximum(now, 0)) * protection.penalty
            saving += (maximum(then, -1) - maximum(now, -1)) * price
    return saving


@jit
def weigh_costs(start: int, stop: int, job: Job) -> None:
    population = job.population
    for group in range(population.groups):
        for site in share_of(population, job.bounds.sites, start, stop):
            for change in range(changes_a_site(job)):
                row = row_of_change(job, site, change)
                if row >= 0:
                    saving = where(is_changed(population, group, row), _saving(job, group, site, row), 0)
                    add_to(population.change_value[0, group], row * LANES, simd.convert(saving, np.int64))
