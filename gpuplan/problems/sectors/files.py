"""Plans of `sectors` as tables, with a row a sector."""

from pathlib import Path

import numpy as np

from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.result import Result
from gpuplan.formats.tables.table import UserTable
from gpuplan.problems.common.plan_tables import differs, doubt_stale, rows_of_plan, unrounded
from gpuplan.problems.sectors.cells import SLACK_DEG
from gpuplan.problems.sectors.rules import FLAG, SETTINGS, baseline, changes_of


def plan_table(result: Result) -> Table:
    sites, is_on = result.sites, result.plan["erp_dbw"] > -np.inf
    return {
        **{name: sites[name] for name in ("id", "x", "y", "channel") if name in sites},
        **result.plan,
        "electrical_tilt_deg": result.plan["tilt_deg"] - sites["mechanical_tilt_deg"],
        **{f"baseline_{name}": result.baseline[name] for name in SETTINGS},
        **{name: sites[name] for name in ("changed", "served")},
        "exported_tilt_deg": result.plan["tilt_deg"],
        **{name: sites[name] for name in ("frequency_mhz", "antenna_id", "load") if name in sites},
        **({"on": is_on} if "candidate" in sites or not is_on.all() else {}),
    }


def read_plan(path: Path, instance: Instance) -> Table:
    """Rows may come in any order."""
    table, sites, today = UserTable(path), instance.sites, baseline(instance)
    rows = rows_of_plan(table, instance)
    plan = {"azimuth_deg": table.numbers("azimuth_deg", SETTINGS["azimuth_deg"])[rows]}
    plan["erp_dbw"] = _powers_dbw(table)[rows]
    plan["erp_dbw"] = unrounded(plan["erp_dbw"], sites["max_dbw"], [sites["current_dbw"]])
    plan["tilt_deg"] = _tilts_deg(table, rows, sites["mechanical_tilt_deg"])
    for row in rows[differs(table, "channel", rows, sites["channel"])][:1].tolist():
        table.refuse("a plan cannot change channel; change it in the network, or remove this column", row)
    for name, values in today.items():
        doubt_stale(
            table, f"baseline_{name}", rows, values, "a plan cannot change it, so the network's counts"
        )
    doubt_stale(table, "changed", rows, np.any(changes_of(instance, plan), axis=1), "the settings count")
    return {name: plan[name] for name in SETTINGS}


def _powers_dbw(table: UserTable) -> Array:
    """A blank is a cell that is off only if the column `on` says so, since it may be a slip."""
    if not table.has("on") or table.is_guessed("on"):
        return table.numbers("erp_dbw", SETTINGS["erp_dbw"])
    is_on = table.numbers("on", FLAG) != 0
    erp_dbw = table.numbers("erp_dbw", SETTINGS["erp_dbw"], -np.inf)
    for row in np.flatnonzero(is_on & np.isinf(erp_dbw))[:1].tolist():
        table.refuse("on is true, and erp_dbw is blank; give the cell a power", row)
    for row in np.flatnonzero(~is_on & np.isfinite(erp_dbw))[:1].tolist():
        table.doubt("on is false, so the cell is off whatever its erp_dbw", row)
    return np.where(is_on, erp_dbw, -np.inf)


def _tilts_deg(table: UserTable, rows: Array, mechanical_deg: Array) -> Array:
    """From the whole tilt or from its electrical part, whichever has been edited since the export."""
    whole, electrical, exported = (
        table.numbers(name, SETTINGS.get(name), np.nan)[rows]
        if table.has(name)
        else np.full(len(rows), np.nan)
        for name in ("tilt_deg", "electrical_tilt_deg", "exported_tilt_deg")
    )
    by_parts = np.round(electrical + mechanical_deg, 9)
    disagree = np.abs(whole - by_parts) > SLACK_DEG
    is_whole_edited, is_part_edited = (np.abs(one - exported) > SLACK_DEG for one in (whole, by_parts))
    text = "tilt_deg is not the mechanical tilt plus electrical_tilt_deg"
    for row in rows[disagree & is_whole_edited & is_part_edited][:1].tolist():
        table.refuse(f"{text}; make them agree, or leave one blank", row)
    for row in rows[disagree & np.isnan(exported)][:1].tolist():
        table.doubt(f"{text}, and it counts; leave it blank for the other to count", row)
    tilt_deg = np.where(np.isnan(whole) | (disagree & is_part_edited), by_parts, whole)
    for row in rows[np.isnan(tilt_deg)][:1].tolist():
        table.required("tilt_deg")
        table.refuse_blank("tilt_deg", row)
    return tilt_deg
