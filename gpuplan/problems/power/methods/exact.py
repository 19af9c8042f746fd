"""`power` with one power a site, for the exact methods: a unit is a free site, and an option a window."""

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.instance import DIRECTIONS, Array, Instance, Table
from gpuplan.problems.common.links import first_rows, runs
from gpuplan.problems.common.service.model import Posed, service_of
from gpuplan.problems.power.anneal.model import build_model, whole_plan
from gpuplan.problems.power.rules import Rules, baseline, checked_plan
from gpuplan.search.milp import require_room


def pose(instance: Instance, rules: Rules) -> Posed:
    if rules.directions != 1:
        raise InputError(
            "rules.directions: the exact methods choose one power a site; set it to 1, or use anneal"
        )
    model, batches = build_model(instance, rules)
    links = batches.of_free_sites(model.weight > 0)
    wanted_gain = links.gain * model.per_threshold
    units, (points, windows) = np.arange(len(model.free_site)), model.base_wanted.shape
    unit, ceiling = units.repeat(np.diff(links.first_link)), model.ceiling.min(axis=1)
    base, loudest = model.base_wanted - model.base_harm, wanted_gain * model.power[ceiling[unit]]
    helps = [
        np.bincount(links.point, loudest * (links.wanted_in >> window & 1), points)
        for window in range(windows)
    ]
    point, window = np.nonzero((base + np.transpose(helps) >= 0) & (model.weight > 0)[:, None])
    first_link = first_rows(links.point, points)
    terms = np.diff(first_link)[point]
    require_room(float(terms.sum()))
    link = np.argsort(links.point, kind="stable")[runs(first_link[point], terms)]
    is_wanted = links.wanted_in[link] >> window.astype(np.uint8).repeat(terms) & 1
    service = service_of(
        terms=terms,
        power=model.power,
        cost=np.zeros(len(units)),
        weight=model.weight,
        unit_site=units,
        ceiling=ceiling,
        point=point,
        site=np.zeros(len(point)),
        take=np.zeros(len(point)),
        base=base[point, window],
        unit=unit[link],
        gain=np.where(is_wanted, wanted_gain[link], -links.harmful_gain[link]),
    )

    def encode(plan: Table) -> tuple[Array, Array]:
        level = rules.level_of(checked_plan(instance, plan)["erp_dbw"].max(axis=1), instance.sites["max_dbw"])
        return level[model.free_site].astype(np.int64), np.zeros(points, np.int64)

    def decode(level: Array, _: Array) -> Table:
        return whole_plan(instance, rules, model, level[:, None].repeat(DIRECTIONS, axis=1))

    return Posed(service, encode, decode, baseline(instance))
