"""Writes a calibration's correction, and its predictions."""

import re
from collections import UserString
from pathlib import Path

import numpy as np
import yaml

from gpuplan.calibration.outcome import Calibration
from gpuplan.calibration.study import Study
from gpuplan.core import findings
from gpuplan.core.errors import InputError
from gpuplan.core.instance import Table
from gpuplan.formats.drafts import replacing
from gpuplan.formats.files import read_bytes
from gpuplan.formats.tables.delimited import write_rows
from gpuplan.formats.tables.table import UserTable
from gpuplan.network.correction import settings_of
from gpuplan.network.measurements import FIELD, POWER, read_paths

_HEADING = "# A loss correction by gpuplan calibrate. Name this file under network.propagation.correction."
_OF_A_KNOT = ("site", "x", "y", "weight_db")
_DBM_OVER_DBW = 30
_SIGNED = re.compile(r"[-+][\d.,]+([eE][-+]?\d+)?")


def refuse_other_files(correction: Path) -> None:
    """Only an earlier correction is written over."""
    for path, start in ((correction, _HEADING), (knots_path(correction), ",".join(_OF_A_KNOT))):
        if path.exists() and not read_bytes(path).startswith(start.encode()):
            raise InputError(f"{path}: this exists and is no correction; choose another name")


def write_correction(path: Path, study: Study, found: Calibration) -> None:
    scenario, knots = study.plain.scenario, study.local.knots
    keys: dict[str, object] = found.correction | {"error_db": found.error_db, "bias_db": found.bias_db}
    keys["fitted_to"] = settings_of(scenario.propagation, bool(scenario.buildings))
    if knots:
        columns = [scenario.sites["id"][knots["site"]], *(knots[name] for name in _OF_A_KNOT[1:])]
        write_rows(knots_path(path), _OF_A_KNOT, zip(*(one.tolist() for one in columns), strict=True))
        local = {"file": knots_path(path).name, "range_m": float(study.local.range_m), "crs": scenario.crs}
        keys["local_errors"] = local
    if found.site_offsets_db:
        keys["site_offsets_db"] = found.site_offsets_db
    with replacing(path) as draft:
        draft.write_text(f"{_HEADING}\n{yaml.safe_dump(keys, sort_keys=False, allow_unicode=True)}", "utf-8")


def write_predictions(path: Path, table: UserTable, study: Study, network_crs: str | None) -> None:
    """Each row as it stands, with what the config predicts for it, if it has a place and a site."""
    rows, names = np.array(table.kept_rows), table.header.names
    own = [at for at, name in enumerate(names) if name not in ("predicted_dbm", "predicted_dbuv_m")]
    columns = {at: list(map(_as_typed, table.cells(at))) for at in own}
    header, paths = [names[at] for at in columns], study.test.rows
    try:
        with findings.collected():
            every = read_paths(table, study.configured.scenario, network_crs)
        paths, levels = every, _predicted(study, every)
    except InputError as error:  # rows without a level may hold anything
        findings.doubt(f"{error}. Until then, only the rows that were fitted are predicted")
        levels = _predicted(study, paths)
    predicted = np.full((len(levels), len(rows)), "", object)
    for texts, values in zip(predicted, levels.values(), strict=True):
        is_heard = np.isfinite(values)
        texts[np.searchsorted(rows, paths["row"][is_heard])] = values[is_heard].round(2).tolist()
    write_rows(path, [*header, *levels], zip(*columns.values(), *predicted, strict=True))


def _predicted(study: Study, paths: Table) -> Table:
    transmitters, level = study.configured, study.test.level
    transmitters.cover(paths)
    levels = {"predicted_dbm": transmitters.levels(paths, POWER if level == FIELD else level) + _DBM_OVER_DBW}
    return levels | ({"predicted_dbuv_m": transmitters.levels(paths, FIELD)} if level == FIELD else {})


def _as_typed(text: str) -> str | UserString:
    """A signed number is no formula, and `write_rows` leaves alone what is no `str`."""
    return UserString(text) if _SIGNED.fullmatch(text) else text


def knots_path(correction: Path) -> Path:
    return correction.with_name(f"{correction.stem}-local.csv")
