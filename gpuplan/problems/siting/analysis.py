"""What can be said of an instance before any search: section 3.9 of the thesis."""

import numpy as np

from gpuplan.core.instance import Array, Instance, Table
from gpuplan.network.sight import pairs_within
from gpuplan.problems.common.links import some_of
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.siting.rules import Rules, farthest_m, is_placed, kept_open, range_m, signal_dbw


def legal_links(instance: Instance, rules: Rules) -> Table:
    """The pairs that may connect, with their `cost` and `distance_m`, which is 0 without coordinates."""
    sites, points, reach_m = instance.sites, instance.points, range_m(instance, rules)
    links = instance.links or pairs_within(sites, points, min(reach_m, farthest_m(sites, rules)))
    site, point = links["site"], links["point"]
    links = {"cost": np.zeros(len(site)), "distance_m": np.zeros(len(site)), **links}
    if is_placed(instance):
        links["distance_m"] = np.hypot(*(sites[axis][site] - points[axis][point] for axis in "xy"))
    is_legal = links["distance_m"] <= reach_m
    if rules.min_signal_dbw is not None:
        is_legal &= signal_dbw(sites, rules, links, links["distance_m"]) >= rules.min_signal_dbw - TIE
    return {name: values[is_legal] for name, values in links.items()}


class Analysis:
    """`links` are the legal ones whose site could carry its user."""

    def __init__(self, instance: Instance, rules: Rules) -> None:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        self._instance, self._rules = instance, rules
        self._capacity, self._demand = instance.sites["capacity"] * (1 + TIE), instance.points["demand"]
        sites, users, links = instance.site_count, instance.point_count, legal_links(instance, rules)
        self._in_range = np.bincount(links["point"], minlength=users) > 0
        fits = self._demand[links["point"]] <= self._capacity[links["site"]]
        self.links = {name: values[fits] for name, values in links.items()}
        site, point = self.links["site"], self.links["point"]
        choices = np.bincount(point, minlength=users)
        self.reachable = choices > 0
        self.useful = np.bincount(site, minlength=sites) > 0
        self.essential = np.bincount(site[choices[point] == 1], minlength=sites) > 0
        graph = coo_array((np.ones(len(site), bool), (site, sites + point)), (sites + users,) * 2)
        label, linked = connected_components(graph, directed=False)[1], np.r_[self.useful, self.reachable]
        component = np.full(sites + users, -1, np.int32)
        component[linked] = np.unique(label[linked], return_inverse=True)[1]
        self._of_site = component[:sites]
        self._of_user = component[sites:]
        self._components = component.max() + 1

    def site_columns(self) -> Table:
        return {"essential": self.essential, "component": self._of_site}

    def figures(self) -> dict[str, float]:
        return {
            "unreachable_users": int((~self.reachable).sum()),
            "essential_sites": int(self.essential.sum()),
            "components": int(self._components),
            "least_stations": self.least_stations(),
        }

    def least_stations(self) -> int:
        """For all users in reach: in each component its essential sites, then the largest of the rest."""
        sure = self.essential | kept_open(self._instance, self._rules)
        order = np.lexsort((-self._capacity, ~sure, self._of_site))
        component, capacity = self._of_site[order], self._capacity[order]
        before = np.cumsum(capacity) - capacity
        before -= before[np.searchsorted(component, component)]
        needed = (component >= 0) & (before < np.append(self._demands(), 0)[component])
        return int((sure[order] | needed).sum())

    def most_weight(self, weight: Array, stations: int | None) -> float:
        """A bound on what so many stations connect: the best users for their demand, the last in part."""
        room = np.sort(self._capacity[self.useful])[::-1][:stations].sum()
        weight, demand = weight[self.reachable], self._demand[self.reachable]
        order = np.argsort(demand / np.maximum(weight, 1e-200), kind="stable")
        free, order = order[demand[order] == 0], order[demand[order] > 0]
        carried, gained = (np.append(0, values[order].cumsum()) for values in (demand, weight))
        return float(weight[free].sum() + np.interp(room, carried, gained))

    def causes(self, weight: Array) -> list[str]:
        """Why a plan may fall short of the coverage that is required."""
        ids, rules, causes = self._instance.points["id"], self._rules, []
        for where, cause in (
            (~self._in_range, "out of every site's reach"),
            (self._in_range & ~self.reachable, "with more demand than any site in reach can carry"),
        ):
            if where.any():
                causes.append(f"{where.sum():,} {cause} ({some_of(ids[where])})")
        demand = self._demands()
        capacity = np.bincount(self._of_site[self.useful], self._capacity[self.useful])
        for part in np.flatnonzero(demand > capacity)[:5]:
            causes.append(
                f"capacity: sites {some_of(self._instance.sites['id'][self._of_site == part])} hold "
                f"{capacity[part]:.7g}, and the users that only they reach ask for {demand[part]:.7g}"
            )
        if rules.stations is not None and rules.stations < self.least_stations():
            most = 100 * self.most_weight(weight, rules.stations) / weight.sum()
            causes.append(
                f"stations: all users in reach need at least {self.least_stations()}, "
                f"and {rules.stations} can carry at most {most:.4g} %"
            )
        others = [
            rule for rule in ("stations", "min_load", "overlap", "taper", "min_ci_db") if getattr(rules, rule)
        ]
        return causes or [f"all are in reach, so what binds is {' or '.join(['capacity', *others])}"]

    def _demands(self) -> Array:
        return np.bincount(self._of_user[self.reachable], self._demand[self.reachable], self._components)
