"""Plans of `sectors` as tables, with a row a sector."""

from pathlib import Path

import numpy as np

from gpuplan.core.instance import Instance, Table
from gpuplan.core.result import Result
from gpuplan.formats.tables.table import UserTable
from gpuplan.problems.sectors.rules import SETTINGS


def plan_table(result: Result) -> Table:
    sites = result.sites
    return {
        **{name: sites[name] for name in ("id", "x", "y", "channel") if name in sites},
        **result.plan,
        "electrical_tilt_deg": result.plan["tilt_deg"] - sites["mechanical_tilt_deg"],
        **{f"baseline_{name}": result.baseline[name] for name in SETTINGS},
        **{name: sites[name] for name in ("changed", "served")},
    }


def read_plan(path: Path, instance: Instance) -> Table:
    """Rows may come in any order."""
    table = UserTable(path)
    plan = {name: table.numbers(name, column) for name, column in SETTINGS.items()}
    rows = np.array(table.rows_of(instance))
    return {name: values[rows] for name, values in plan.items()}
