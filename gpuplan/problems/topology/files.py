"""Plans as tables. A site's row has its parents, and how many trunks of each type lead to them."""

from pathlib import Path

import numpy as np

from gpuplan.core.instance import Column, Instance, Table
from gpuplan.core.result import Result
from gpuplan.problems.common.served_plan import ids_of, indices_of, read_served, served_table
from gpuplan.problems.topology.rules import TYPE

_PARENTS = {"OC-3": "rnc", "OC-12": "rnc", "DS-3": "msc", "GE": "sgsn"}


def _column(trunk: str) -> str:
    return trunk.lower().replace("-", "")


def plan_table(result: Result) -> Table:
    sites, plan, count = result.sites, result.plan, len(result.plan["type"])
    parents, trunks = {kind: np.full(count, -1) for kind in _PARENTS.values()}, {}
    for name, kind in _PARENTS.items():
        start, end, number = (
            plan[f"trunks/{key}"][plan["trunks/type"] == name] for key in ("from", "to", "count")
        )
        parents[kind][start], trunks[_column(name)] = end, np.bincount(start, number, count).astype(int)
    of_sites = {
        "kind": sites["kind"],
        "type": plan["type"],
        **{kind: ids_of(sites, parent) for kind, parent in parents.items()},
    }
    return served_table(
        result,
        {**of_sites, **trunks, **{name: sites[name] for name in ("cost", "circuits", "data_mbps")}},
        {},
    )


def read_plan(path: Path, instance: Instance) -> Table:
    sites, rows, server = read_served(path, instance)
    count = np.array([sites.numbers(_column(name), Column(np.int32, 0, 10**9), 0)[rows] for name in _PARENTS])
    end = np.array([indices_of(sites, kind, instance)[rows] for kind in _PARENTS.values()])
    for trunk, site in np.argwhere((count > 0) & (end < 0))[:1]:
        sites.refuse(
            f"{list(_PARENTS.values())[trunk]} is blank, but there are trunks to it; name it", rows[site]
        )
    trunk, site = np.nonzero(count)
    return {
        "type": sites.numbers("type", TYPE, 0)[rows],
        "server": server,
        "trunks/from": site,
        "trunks/to": end[trunk, site],
        "trunks/type": np.array(list(_PARENTS))[trunk],
        "trunks/count": count[trunk, site],
    }
