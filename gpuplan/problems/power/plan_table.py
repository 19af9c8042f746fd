"""Plans as tables: a row a site, with its `id`, `erp_dbw_0` to `erp_dbw_350` and `added_delay_us`."""

from pathlib import Path

import numpy as np

from gpuplan.formats.table import UserTable
from gpuplan.instance import DIRECTIONS, Instance, Table
from gpuplan.problems.power.rules import ADDED_DELAY, DIAGRAM, added_delays_us
from gpuplan.propagation.pairs import rows_of
from gpuplan.result import Result


def plan_table(result: Result) -> Table:
    erp_dbw = result.plan["erp_dbw"]
    return {
        **{name: result.sites[name] for name in ("id", "x", "y", "max_dbw") if name in result.sites},
        "on": erp_dbw.max(axis=1) > -np.inf,
        **{f"erp_dbw_{10 * direction}": erp_dbw[:, direction] for direction in range(DIRECTIONS)},
        "added_delay_us": added_delays_us(result.plan),
    }


def read_plan(path: Path, instance: Instance) -> Table:
    """Rows may come in any order. One `erp_dbw` column stands for all directions.

    A blank power is off, and a blank delay is none.
    """
    table = UserTable(path)
    plan = {"erp_dbw": table.numbers("erp_dbw", DIAGRAM, -np.inf)}
    if table.has("added_delay_us"):
        plan["added_delay_us"] = table.numbers("added_delay_us", ADDED_DELAY, 0.0)
    return rows_of(plan, np.array(table.rows_of(instance)))
