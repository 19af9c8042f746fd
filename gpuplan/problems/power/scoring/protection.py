"""Protected points: adding them to a network's instance, and what a plan sends them."""

from dataclasses import replace

import numpy as np

from gpuplan.core.instance import Array, Instance, Table
from gpuplan.problems.common.levels import ratio
from gpuplan.problems.power.rules import SCHEMA, baseline, protected_points, with_limits_in_dbw
from gpuplan.problems.power.scoring.links import links_at
from gpuplan.propagation.propagator import Propagator

_SILENCE_DBW = -400


class Exposure:
    """The links from all sites to some points, by default the protected ones, as [points, sites]."""

    def __init__(self, instance: Instance, point: Array | None = None) -> None:
        self.point = protected_points(instance) if point is None else point
        self.limit_dbw = instance.points.get("protect_dbw", np.zeros(instance.point_count))[self.point]
        row = np.full(instance.point_count, -1, np.int32)
        row[self.point] = np.arange(len(self.point))
        rows = np.flatnonzero((row >= 0)[instance.links["point"]]) if len(self.point) else slice(0)
        links, shape = links_at(instance, rows), (len(self.point), instance.site_count)
        self.loss_db, self.direction = np.full(shape, np.inf), np.zeros(shape, np.uint8)
        self.loss_db[row[links.point], links.site] = links.interference_loss_db
        self.direction[row[links.point], links.site] = links.direction

    def received_w(self, erp_dbw: Array) -> Array:
        return ratio(erp_dbw[np.arange(len(erp_dbw)), self.direction] - self.loss_db)

    def total_dbw(self, erp_dbw: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.asarray(10 * np.log10(self.received_w(erp_dbw).sum(axis=1)))

    def margins_db(self, erp_dbw: Array) -> Array:
        return np.asarray(self.limit_dbw - self.total_dbw(erp_dbw))


def with_protected(instance: Instance, propagator: Propagator) -> Instance:
    """With the scenario's protected points after its own. All signals there only interfere."""
    if not (scenario := propagator.scenario.protected):
        return instance
    count = len(scenario.points["x"])
    points = {
        **scenario.points,
        "weight": np.zeros(count),
        "noise_dbw": np.full(count, instance.points["noise_dbw"].max()),
    }
    if scenario.field_offset_db is not None:
        points["field_offset_db"] = np.full(count, scenario.field_offset_db)
    points = with_limits_in_dbw(points) if "protect_dbuv_m" in points else points
    links = Propagator(scenario, propagator.device).links(scenario.sites, scenario.points, SCHEMA.links)
    links |= {"interference_loss_db": links.get("interference_loss_db", links["loss_db"])}
    links["loss_db"] = np.full_like(links["loss_db"], np.inf)
    if (over_today_db := points.pop("over_today_db", None)) is not None:
        theirs = replace(instance, points=points, links=links)
        today_dbw = Exposure(theirs, np.arange(count)).total_dbw(baseline(instance)["erp_dbw"])
        given_dbw = points.get("protect_dbw", np.inf)
        least_dbw = np.where(np.isfinite(given_dbw), given_dbw, _SILENCE_DBW)
        points["protect_dbw"] = np.maximum(today_dbw + over_today_db, least_dbw)
    links["point"] = links["point"] + np.int32(instance.point_count)
    own = {"interference_loss_db": instance.links["loss_db"], **instance.links}
    place = np.searchsorted(own["site"], links["site"], "right")
    links = {name: np.insert(values, place, links[name]) for name, values in own.items()}
    return replace(instance, points=_joined(instance.points, points), links=links)


def _joined(own: Table, protected: Table) -> Table:
    own = {"id": np.arange(len(own["x"])).astype(str), **own}
    while np.isin(protected["id"], own["id"]).any():
        protected = {**protected, "id": np.strings.add("protected ", protected["id"])}
    blanks = {"network": "", "area": "", "required": 0, "field_offset_db": 0}
    return {
        name: np.concatenate(
            [one.get(name, np.full(len(one["x"]), blanks.get(name, np.inf))) for one in (own, protected)]
        )
        for name in {**own, **protected}
    }
