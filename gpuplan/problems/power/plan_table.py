"""Plans as tables: a row a site, with its `id` and `erp_dbw_0` to `erp_dbw_350`."""

from pathlib import Path

import numpy as np

from gpuplan.formats.table import UserTable
from gpuplan.instance import DIRECTIONS, Column, Instance, Table
from gpuplan.result import Result


def plan_table(result: Result) -> Table:
    erp_dbw = result.plan["erp_dbw"]
    return {
        **{name: result.sites[name] for name in ("id", "x", "y", "max_dbw") if name in result.sites},
        "on": erp_dbw.max(axis=1) > -np.inf,
        **{f"erp_dbw_{10 * direction}": erp_dbw[:, direction] for direction in range(DIRECTIONS)},
    }


def read_plan(path: Path, instance: Instance) -> Table:
    """Rows may come in any order. One `erp_dbw` column stands for all directions; a blank is off."""
    table = UserTable(path)
    erp_dbw = table.numbers(
        "erp_dbw", Column(least=-300, most=300, width=DIRECTIONS, also=(-np.inf,)), -np.inf
    )
    return {"erp_dbw": erp_dbw[table.rows_of(instance)]}
