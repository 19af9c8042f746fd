"""The files of `separation`: plans as tables or COST 259 assignments, and the readers of public formats."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.instance import Column, Instance, Table
from gpuplan.core.result import Result
from gpuplan.formats.archives import suffix_of
from gpuplan.formats.tables.sources import PLAIN_SUFFIXES
from gpuplan.formats.tables.table import UserTable
from gpuplan.problems.common.plan_tables import doubt_other_network
from gpuplan.problems.separation.constraints import MOST_CHANNEL
from gpuplan.problems.separation.files.cardiff import read_cardiff
from gpuplan.problems.separation.files.celar import read_celar
from gpuplan.problems.separation.files.colouring import read_colouring
from gpuplan.problems.separation.files.constraint_table import read_constraint_table
from gpuplan.problems.separation.files.cost259 import read_assignment, read_scenario, write_assignment
from gpuplan.propagation.pairs import rows_of


def plan_table(result: Result) -> Table:
    index_of = {site: index for index, site in enumerate(result.sites["id"].tolist())}
    site = [index_of[carrier] for carrier in result.plan["carrier"].tolist()]
    places = {axis: result.sites[axis][site] for axis in "xy" if axis in result.sites}
    return {"id": result.plan["carrier"], **places, "channel": result.plan["channel"]}


def read_plan(path: Path, instance: Instance) -> Table:
    """Sites may come in any order, each with its control carrier first."""
    if suffix_of(path.name) == ".ass":
        channels = read_assignment(path)
    else:
        table = UserTable(path)
        ids = table.texts("carrier" if table.has("carrier") else "id")
        channels = by_site(
            ids, table.numbers("channel", Column(np.int32, 0, MOST_CHANNEL)).astype(int).tolist()
        )
        row_of = {site: row for row, site in enumerate(ids)}
        rows = np.array([row_of.get(site, -1) for site in instance.sites["id"].tolist()])
        doubt_other_network(table, rows[rows >= 0], rows_of(instance.sites, rows >= 0), instance.crs)
    ids = instance.sites["id"].tolist()
    for unknown in sorted(channels.keys() - set(ids))[:1]:
        raise InputError(f"{path}: {instance.name} has no site {unknown!r}; remove it, or change its id")
    counts = [len(channels.get(site, ())) for site in ids]
    if set(counts) != {1}:  # as under `multiple: false`, which the scorer checks
        for site in np.flatnonzero(counts != instance.sites["carriers"])[:1]:
            needed = instance.sites["carriers"][site]
            raise InputError(f"{path}: site {ids[site]!r} has {counts[site]} channels; give it {needed}")
    return {
        "carrier": np.repeat(ids, counts),
        "channel": np.array([c for site in ids for c in channels.get(site, ())]),
    }


def write_ass(path: Path, result: Result) -> None:
    note = f"gpuplan {result.method}, {result.config['rules']['objective']} {result.objective:.7g}"
    channels = by_site(result.plan["carrier"].tolist(), result.plan["channel"].tolist())
    write_assignment(path, result.instance.partition("@")[0], note, channels)


def by_site(ids: list[str], channels: list[int]) -> dict[str, list[int]]:
    own: dict[str, list[int]] = {}
    for site, channel in zip(ids, channels, strict=True):
        own.setdefault(site, []).append(channel)
    return own


_READERS = {
    ".scen": read_scenario,
    ".col": read_colouring,
    ".ctr": read_cardiff,
    **dict.fromkeys(PLAIN_SUFFIXES, read_constraint_table),
}


def reader_of(path: Path) -> Callable[[Path], Instance] | None:
    return read_celar if path.is_dir() else _READERS.get(suffix_of(path.name))
