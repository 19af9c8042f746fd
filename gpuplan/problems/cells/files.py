"""Plans of `cells` as tables."""

from pathlib import Path

import numpy as np

from gpuplan.core.instance import Column, Instance, Table
from gpuplan.core.result import Result
from gpuplan.problems.cells.rules import ERP
from gpuplan.problems.common.plan_tables import unrounded
from gpuplan.problems.common.served_plan import read_served, served_table


def plan_table(result: Result) -> Table:
    of_sites = {name: result.plan[name] for name in ("erp_dbw", "channel")}
    of_sites |= {name: result.sites[name] for name in ("served", "used_mhz") if name in result.sites}
    return served_table(result, of_sites, {"sinr_db": result.points["sinr_db"].round(2)})


def read_plan(path: Path, instance: Instance) -> Table:
    sites, rows, server = read_served(path, instance)
    return {
        "erp_dbw": unrounded(sites.numbers("erp_dbw", ERP, -np.inf)[rows], instance.sites["max_dbw"]),
        "channel": sites.numbers("channel", Column(np.int32, 0, 2**30), 0)[rows],
        "server": server,
    }
