"""A plan's coverage of any places, whatever the sites' capacity."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpuplan.core.instance import Bounds, Instance, Table
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.siting.reach import Reach, SurveyedInstance
from gpuplan.problems.siting.rules import Rules, is_placed, range_m, signal_dbw
from gpuplan.problems.siting.score import ci_db
from gpuplan.propagation.pairs import rows_of


def judge_of(
    instance: Instance, rules: Rules, plan: Table, bounds: Bounds
) -> Callable[[Table], Table] | None:
    """None if the instance lists its links and does not say how they came about."""
    if isinstance(instance, SurveyedInstance):
        reach = replace(
            instance.reach, range_m=min(instance.reach.range_m, range_m(instance, rules))
        ).covering(bounds)
    elif instance.links or not is_placed(instance):
        return None
    else:
        reach = Reach(range_m(instance, rules))
    is_open = plan["open"] > 0
    opened = np.flatnonzero(is_open)
    sites = rows_of({name: np.asarray(values) for name, values in instance.sites.items()}, opened)
    site_at = instance.sites["x"] + 1j * instance.sites["y"]

    def judge(places: Table) -> Table:
        """Each place takes the open site that is strongest there, or without signals the nearest."""
        place_at, server = places["x"] + 1j * places["y"], np.full(len(places["x"]), -1)
        if len(opened):
            links = reach.links(sites, places)
            merit = -(apart_m := np.abs(site_at[opened][links["site"]] - place_at[links["point"]]))
            if rules.min_signal_dbw is not None:
                merit = signal_dbw(sites, rules, links, apart_m)
                links, merit = (
                    rows_of(links, is_heard := merit >= rules.min_signal_dbw - TIE),
                    merit[is_heard],
                )
            order = np.argsort(merit, kind="stable")
            server[links["point"][order]] = opened[links["site"][order]]
        ratio_db = ci_db(site_at, place_at, is_open, server)
        covered = (server >= 0) & (
            ratio_db >= (-np.inf if rules.min_ci_db is None else rules.min_ci_db - TIE)
        )
        return {"covered": covered, "server": np.where(covered, server, -1), "sinr_db": ratio_db}

    return judge
