"""The files of `power`: plans as tables with a row a site, and diagrams for an antenna maker."""

import logging
import unicodedata
from collections import Counter
from pathlib import Path

import numpy as np

from gpuplan.core.instance import DIRECTIONS, Instance, Table
from gpuplan.core.result import Result
from gpuplan.formats.antennas.planet import msi_text
from gpuplan.formats.drafts import replacing
from gpuplan.formats.tables.table import UserTable
from gpuplan.problems.power.rules import ADDED_DELAY, DIAGRAM, added_delays_us
from gpuplan.propagation.pairs import rows_of
from gpuplan.store.output import file_stem

log = logging.getLogger(__name__)


def plan_table(result: Result) -> Table:
    erp_dbw = result.plan["erp_dbw"]
    return {
        **{name: result.sites[name] for name in ("id", "x", "y", "max_dbw") if name in result.sites},
        "on": erp_dbw.max(axis=1) > -np.inf,
        **{f"erp_dbw_{10 * direction}": erp_dbw[:, direction] for direction in range(DIRECTIONS)},
        "added_delay_us": added_delays_us(result.plan),
        **{
            name: result.sites[name]
            for name in ("network", "changed", "baseline_kw", "kw")
            if name in result.sites
        },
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


def write_diagrams(path: Path, result: Result) -> None:
    """An MSI file for each site that is on: for `plan.msi`, `plan-ID.msi`."""
    sites, added_us = result.sites, added_delays_us(result.plan)
    frequency_mhz = result.config.get("propagation", {}).get("frequency_mhz")
    stems = [file_stem(f"{path.stem}-{site}") for site in sites["id"].tolist()]
    alike = Counter(unicodedata.normalize("NFC", stem).casefold() for stem in stems)
    for site, (stem, erp_dbw) in enumerate(zip(stems, result.plan["erp_dbw"], strict=True)):
        # Some file systems would take two such names for one.
        number = f"%%{site}" if alike[unicodedata.normalize("NFC", stem).casefold()] > 1 else ""
        own, peak_dbw = path.with_name(f"{stem}{number}{path.suffix}"), erp_dbw.max()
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
