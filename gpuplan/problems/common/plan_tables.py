"""What the readers of plan tables share. An export also has columns that only describe the network."""

from collections.abc import Sequence

import numpy as np

from gpuplan.core.findings import counted
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.formats.projection import WGS84, transformed
from gpuplan.formats.tables.table import UserTable

DB_DECIMALS = 4
"""Of a power in an exported table."""

_SLACK = {"x": 1.0, "y": 1.0, "lat": 1e-5, "lon": 1e-5}
_USUAL_SLACK = 0.01


def rows_of_plan(table: UserTable, instance: Instance, role: str = "site") -> Array:
    """The row of each site or point. A row that describes it otherwise than the network does is doubted."""
    rows, own = (
        np.array(table.rows_of(instance, role), int),
        instance.sites if role == "site" else instance.points,
    )
    doubt_other_network(table, rows, own, instance.crs)
    return rows


def doubt_other_network(table: UserTable, rows: Array, own: Table, crs: str | None) -> None:
    """It may be the network that has changed, and a plan can be scored on that."""
    facts: Table = {name: own[name] for name in ("x", "y", "max_dbw", "network", "kind") if name in own}
    if crs and "x" in own:
        facts["lon"], facts["lat"] = transformed(own["x"], own["y"], crs, WGS84)
    if table.is_drawn:  # its x and y are those of its shapes, in their own CRS
        facts = {name: values for name, values in facts.items() if name not in ("x", "y")}
    for name, values in facts.items():
        doubt_stale(table, name, rows, values, "a plan cannot change it, so the network's counts")


def doubt_stale(table: UserTable, name: str, rows: Array, right: Array, reason: str) -> None:
    """Of a column that is not read, if it does not hold the `right` values."""
    if len(wrong := rows[differs(table, name, rows, right)]):
        table.doubt(f"{name} does not agree on {counted(len(wrong), 'row')}; {reason}", int(wrong.min()))


def differs(table: UserTable, name: str, rows: Array, right: Array) -> Array:
    """Nowhere, if the table lacks the column or the cell."""
    if not table.has(name) or table.is_guessed(name):
        return np.zeros(len(rows), bool)
    if right.dtype.kind == "U":
        texts = np.array(table.texts(name, ""))[rows]
        return np.asarray((texts != "") & (texts != right))
    slack = _SLACK.get(name, _USUAL_SLACK * np.maximum(np.abs(right.astype(float)) / 100, 1))
    return np.asarray(np.abs(table.numbers(name, blank=np.nan)[rows] - right) > slack)


def unrounded(erp_dbw: Array, max_dbw: Array, others: Sequence[Array] = ()) -> Array:
    """Powers that a table has rounded, back on whole steps below the highest, or on one of `others`."""
    with np.errstate(invalid="ignore"):
        for exact_dbw in (max_dbw + np.round(erp_dbw - max_dbw, DB_DECIMALS - 1), *others):
            erp_dbw = np.where(np.abs(erp_dbw - exact_dbw) <= 0.51 * 10.0**-DB_DECIMALS, exact_dbw, erp_dbw)
    return erp_dbw
