"""A plan that gives each point a server, as one flat table: the sites' rows, and then the points'."""

from pathlib import Path

import numpy as np

from gpuplan.config import TableOptions
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.result import Result
from gpuplan.formats.tables.table import UserTable
from gpuplan.problems.common.plan_tables import rows_of_plan


def served_table(result: Result, of_sites: Table, of_points: Table) -> Table:
    """`role` tells the two kinds of row apart. A cell that does not apply is None."""
    sites, points = result.sites, result.points
    counts = len(sites["id"]), len(points["id"])
    placed = ("x", "y") if "x" in sites and "x" in points else ()
    table = {
        "id": np.r_[sites["id"], points["id"]],
        "role": np.repeat(["site", "point"], counts),
        **{axis: np.r_[sites[axis], points[axis]] for axis in placed},
    }
    for name, values in of_sites.items():
        table[name] = np.r_[values.astype(object), np.full(counts[1], None)]
    for name, values in {"server": ids_of(sites, result.plan["server"]), **of_points}.items():
        table[name] = np.r_[np.full(counts[0], None), values.astype(object)]
    return table


def ids_of(sites: Table, index: Array) -> Array:
    return np.where(index >= 0, sites["id"].astype(object)[index], np.array(None))


def read_served(path: Path, instance: Instance) -> tuple[UserTable, Array, Array]:
    """The table of sites, the row of each site in it, and each point's server."""
    sites, points = (UserTable(path, TableOptions(where={"role": [role]})) for role in ("site", "point"))
    return (
        sites,
        rows_of_plan(sites, instance),
        indices_of(points, "server", instance)[rows_of_plan(points, instance, "point")],
    )


def indices_of(table: UserTable, name: str, instance: Instance) -> Array:
    """A column of sites' ids as their indices, with -1 for a blank."""
    index = {"": -1} | {text: site for site, text in enumerate(instance.sites["id"].tolist())}
    texts = table.texts(name, "")
    for row in [row for row, text in enumerate(texts) if text not in index][:1]:
        table.refuse(f"{name} is {texts[row]!r}, which is no site of {instance.name}; change it", row)
    return np.array([index[text] for text in texts], np.int32)
