"""A plan's coverage of any places, whatever the sites' capacity."""

from dataclasses import replace

import numpy as np

from gpuplan.backend.device import Device
from gpuplan.core.instance import Bounds, Instance, Table
from gpuplan.core.result import Result
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.siting.reach import Reach
from gpuplan.problems.siting.rules import Rules, is_placed, range_m, signal_dbw
from gpuplan.problems.siting.score import ci_db
from gpuplan.problems.source import Judge, Listed
from gpuplan.propagation.pairs import rows_of


class ListedSites(Listed):
    def judge(self, rules: Rules, result: Result, bounds: Bounds, device: Device) -> Judge | None:
        """None if the instance lists its links, since it does not say how they came about."""
        if self.given.links or not is_placed(self.given):
            return None
        return judge_of(self.given, rules, result.plan, Reach(np.inf), device)


def judge_of(instance: Instance, rules: Rules, plan: Table, reach: Reach, device: Device) -> Judge:
    reach = replace(reach, range_m=min(reach.range_m, range_m(instance, rules)))
    is_open = plan["open"] > 0
    opened = np.flatnonzero(is_open)
    sites = rows_of({name: np.asarray(values) for name, values in instance.sites.items()}, opened)
    site_at = instance.sites["x"] + 1j * instance.sites["y"]

    def judge(places: Table) -> Table:
        """Each place takes the open site that is strongest there, or without signals the nearest."""
        place_at, server = places["x"] + 1j * places["y"], np.full(len(places["x"]), -1)
        if len(opened):
            links = reach.links(sites, places, device)
            merit = -(apart_m := np.abs(site_at[opened][links["site"]] - place_at[links["point"]]))
            if rules.min_signal_dbw is not None:
                merit = signal_dbw(sites, rules, links, apart_m)
                links = rows_of(links, is_heard := merit >= rules.min_signal_dbw - TIE)
                merit = merit[is_heard]
            order = np.argsort(merit, kind="stable")
            server[links["point"][order]] = opened[links["site"][order]]
        ratio_db = ci_db(site_at, place_at, is_open, server)
        covered = (server >= 0) & (
            ratio_db >= (-np.inf if rules.min_ci_db is None else rules.min_ci_db - TIE)
        )
        return {"covered": covered, "server": np.where(covered, server, -1), "sinr_db": ratio_db}

    return judge
