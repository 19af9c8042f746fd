"""The files of `power`: plans as tables with a row a site, and diagrams for an antenna maker."""

import logging
import unicodedata
from collections import Counter
from itertools import takewhile
from pathlib import Path

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.instance import DIRECTIONS, NAMES, Array, Column, Instance, Table
from gpuplan.core.result import Result
from gpuplan.formats.antennas.planet import FROM_NORTH, msi_text
from gpuplan.formats.drafts import replacing
from gpuplan.formats.files import read_bytes
from gpuplan.formats.tables.table import UserTable
from gpuplan.problems.common.plan_tables import doubt_stale, rows_of_plan, unrounded
from gpuplan.problems.power.antennas import ANGLE, MOST_FACES
from gpuplan.problems.power.rules import (
    ADDED_DELAY,
    DIAGRAM,
    added_delays_us,
    baseline,
    changed_sites,
    checked_plan,
    kilowatts,
)
from gpuplan.propagation.pairs import rows_of
from gpuplan.store.output import file_stem

log = logging.getLogger(__name__)

_OF_ANTENNA = {"antenna": NAMES, "azimuth_deg": ANGLE, "rotation_deg": ANGLE}
_OF_FACE = {"share_twelfths": "share_{}_twelfths", "phase_deg": "phase_{}_deg"}


def plan_table(result: Result) -> Table:
    erp_dbw = result.plan["erp_dbw"]
    return {
        **{name: result.sites[name] for name in ("id", "x", "y", "max_dbw") if name in result.sites},
        "on": erp_dbw.max(axis=1) > -np.inf,
        **{f"erp_dbw_{10 * direction}": erp_dbw[:, direction] for direction in range(DIRECTIONS)},
        "added_delay_us": added_delays_us(result.plan),
        **_antenna_columns(result.plan),
        **{
            name: result.sites[name]
            for name in ("network", "changed", "baseline_kw", "kw", "cost")
            if name in result.sites
        },
    }


def _antenna_columns(plan: Table) -> Table:
    columns = {name: plan[name] for name in _OF_ANTENNA if name in plan}
    for name, heading in _OF_FACE.items():
        of_faces = np.transpose(plan.get(name, ()))
        columns |= {heading.format(face): values for face, values in enumerate(of_faces, 1)}
    return columns


def _read_antennas(table: UserTable) -> Table:
    """Blanks are zeros."""
    antennas = {
        name: table.values(name, column, 0.0)
        for name, column in _OF_ANTENNA.items()
        if table.has(name) and not table.is_guessed(name)
    }
    for name, heading in _OF_FACE.items():
        if present := list(takewhile(table.has, map(heading.format, range(1, MOST_FACES + 1)))):
            antennas[name] = np.column_stack([table.numbers(one, blank=0.0) for one in present])
    return antennas


def read_plan(path: Path, instance: Instance) -> Table:
    """Rows may come in any order. One `erp_dbw` column stands for all directions.

    A blank power is off, and a blank delay is none.
    """
    table, today_dbw = UserTable(path), baseline(instance)["erp_dbw"]
    erp_dbw, rows = table.numbers("erp_dbw", DIAGRAM, -np.inf), rows_of_plan(table, instance)
    is_on = _switched_on(table, erp_dbw.max(axis=1) > -np.inf)[rows]
    erp_dbw = unrounded(erp_dbw[rows], instance.sites["max_dbw"][:, None], [today_dbw])
    reason = "it only follows from the powers and the delay, which count"
    doubt_stale(table, "kw", rows, kilowatts(erp_dbw), reason)
    plan = {"erp_dbw": erp_dbw, **rows_of(_read_antennas(table), rows)}
    if table.has("added_delay_us"):
        plan["added_delay_us"] = table.numbers("added_delay_us", ADDED_DELAY, 0.0)[rows]
    doubt_stale(table, "changed", rows, changed_sites(instance, checked_plan(instance, plan)), reason)
    return plan | {"erp_dbw": np.where(is_on[:, None], erp_dbw, -np.inf)}


def _switched_on(table: UserTable, has_power: Array) -> Array:
    """Where `on` and the powers disagree, `kw` still shows how the site was, and so which was edited."""
    if not table.has("on"):
        return has_power
    is_on = table.numbers("on", Column(np.bool_, 0, 1), np.nan)
    kw = table.numbers("kw", blank=np.nan) if table.has("kw") else np.full(len(table), np.nan)
    for row in np.flatnonzero((is_on == 1) & ~has_power & (kw == 0))[:1].tolist():
        table.refuse("on is true, but the site has no powers; fill in erp_dbw_0 to erp_dbw_350", row)
    return np.asarray(has_power & ((is_on != 0) | (kw == 0)))


def write_diagrams(path: Path, result: Result) -> None:
    """An MSI file for each site that is on: for `plan.msi`, `plan-ID.msi`."""
    sites, added_us = result.sites, added_delays_us(result.plan)
    frequency_mhz = result.config.get("propagation", {}).get("frequency_mhz")
    stems = [file_stem(f"{path.stem}-{site}") for site in sites["id"].tolist()]
    alike = Counter(unicodedata.normalize("NFC", stem).casefold() for stem in stems)
    files = []
    for site, stem in enumerate(stems):
        # Some file systems would take two such names for one.
        number = f"%%{site}" if alike[unicodedata.normalize("NFC", stem).casefold()] > 1 else ""
        files.append(own := path.with_name(f"{stem}{number}{path.suffix}"))
        if own.is_file() and (data := read_bytes(own)) and FROM_NORTH.encode() not in data:
            raise InputError(f"{own}: this is no exported diagram, and would be lost; write to another name")
    for site, (own, erp_dbw) in enumerate(zip(files, result.plan["erp_dbw"], strict=True)):
        peak_dbw = erp_dbw.max()
        if peak_dbw > -np.inf:
            comment = (
                f"Peak ERP {peak_dbw:.2f} dBW, added delay {added_us[site]:g} us. No vertical cut is planned."
            )
            name = sites.get("name", sites["id"])[site] or sites["id"][site]
            with replacing(own) as draft:
                draft.write_bytes(msi_text(name, peak_dbw - erp_dbw, frequency_mhz, comment).encode())
        elif own.exists():
            log.warning("%s is from another plan: in this one, its site is off", own)
    log.info("each site that is on has its diagram in %s", path.with_name(f"{path.stem}-ID{path.suffix}"))
