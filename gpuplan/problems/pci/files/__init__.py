"""The files of `pci`: plans as tables, and AT&T's public instances."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from gpuplan.core.instance import Instance, Table
from gpuplan.core.result import Result
from gpuplan.formats.archives import suffix_of
from gpuplan.formats.tables.table import UserTable
from gpuplan.problems.common.plan_tables import rows_of_plan
from gpuplan.problems.pci.files.public import read_public
from gpuplan.problems.pci.rules import IDENTITY, NONE


def plan_table(result: Result) -> Table:
    sites, name = result.sites, result.config["rules"]["assign"]
    today = np.array(["" if one == NONE else one for one in sites[name].tolist()], object)
    described = {key: sites[key] for key in ("id", "x", "y", "mast", "carrier") if key in sites}
    return described | {name: result.plan[name], f"today_{name}": today, "changed": sites["changed"]}


def read_plan(path: Path, instance: Instance) -> Table:
    table = UserTable(path)
    rows, names = rows_of_plan(table, instance), list(filter(table.has, ("pci", "rsi")))
    if not names:
        table.refuse("there is no column pci or rsi; add the one that is planned")
    return {name: table.numbers(name, IDENTITY, NONE)[rows].astype(np.int32) for name in names}


def reader_of(path: Path) -> Callable[[Path], Instance] | None:
    return read_public if suffix_of(path.name) == ".txt" else None
