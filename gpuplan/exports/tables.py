"""What all exported tables share: names beside ids, and figures of a sensible length."""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import numpy as np

from gpuplan.core import findings
from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array, Table
from gpuplan.core.result import Result
from gpuplan.formats.tables.table import UserTable
from gpuplan.network.places import COORDINATES
from gpuplan.problems.common.plan_tables import DB_DECIMALS

_DIGITS = 12
_OF_PLANS = ("erp_dbw", "role", "changed", "gain", "margin_db")


def readable(table: Table, result: Result) -> Table:
    """The names come last, where they move no other column."""
    table = {name: _rounded(name, values) for name, values in table.items()}
    if "name" not in result.sites or (ids := table.get("id", table.get("site"))) is None:
        return table
    name_of = dict(zip(result.sites["id"].tolist(), result.sites["name"].tolist(), strict=True))
    names = np.array([name_of.get(one, "") for one in ids.tolist()], str)
    return table | {"name": np.where(table.get("role", "site") == "site", names, "")}


def _rounded(name: str, values: Array) -> Array:
    def rounded(value: object) -> object:
        if not isinstance(value, float):
            return value
        return round(value, DB_DECIMALS) + 0.0 if "dbw" in name else float(f"{value:.{_DIGITS}g}")

    return (
        np.array(list(map(rounded, values.tolist())), values.dtype) if values.dtype.kind in "fO" else values
    )


def refuse_table_of_places(path: Path, result: Result, columns: Collection[str]) -> None:
    """Older results do not list their inputs, so a table of places that is no export is taken for one."""
    if result.inputs or "propagation" not in result.config or not path.is_file():
        return
    is_users = False
    with suppress(InputError), findings.collected():
        table = UserTable(path)
        is_export = any(map(table.has, _OF_PLANS)) or set(table.header.names) <= {*columns, *COORDINATES}
        is_users = any(map(table.has, COORDINATES)) and not is_export
    if is_users:
        raise InputError(f"{path}: this table is no export, and may be an input; write to another name")
