"""Fills in the keys that a config leaves to a file, or that `coverage` can do without."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gpuplan.config import Correction, parse
from gpuplan.config.receiver import NO_NOISE_DBW
from gpuplan.config.section import is_row
from gpuplan.core.errors import InputError
from gpuplan.formats.lrp import read_lrp
from gpuplan.network.correction import read_correction
from gpuplan.problems.common.errors import CALIBRATED

_LATTICE = (160, 160)
_USUAL_RADIUS_M = {"power": 50_000, "sectors": 10_000}


def with_lrp(values: Mapping[str, Any], folder: Path) -> Mapping[str, Any]:
    """Keys that are given win over the file's."""
    network = _section(values, "network")
    given = {"model": "itm", **_section(network, "propagation")}
    if not isinstance(given.get("file"), str | Path) or str(given["model"]).lower() != "itm":
        return values
    keys, erp_w = read_lrp(folder / Path(given.pop("file")).expanduser())
    network["propagation"], sites = keys | given, network.get("sites")
    sites = dict(sites) if isinstance(sites, Mapping) and not is_row(sites) else {"file": sites}
    defaults = _section(sites, "defaults")
    if erp_w and not any(str(name).startswith(("max_", "eirp_", "tx_")) for name in defaults):
        network["sites"] = sites | {"defaults": defaults | {"max_w": erp_w}}
    return {**values, "network": network}


def with_calibrated_errors(values: Mapping[str, Any], folder: Path) -> Mapping[str, Any]:
    """`error_db: calibrated` also brings the calibration's `bias_db`, unless that is given."""
    rules = _section(values, "rules")
    asked = [key for key in ("error_db", "bias_db") if str(rules.get(key)).lower() == CALIBRATED]
    if not asked or "network.propagation.correction" in _section(values, "sweep"):  # each value has its own
        return values
    given = _section(_section(values, "network"), "propagation").get("correction")
    correction = read_correction(parse(Correction, given or {}, "network.propagation.correction", folder))
    for key in asked:
        if getattr(correction, key) is None:
            raise InputError(
                f"rules.{key}: no calibration gives it; name the file of gpuplan calibrate "
                "under network.propagation.correction, or give a figure"
            )
    taken = {key: getattr(correction, key) for key in asked}
    return {**values, "rules": {"bias_db": correction.bias_db or 0} | rules | taken}


def is_only_an_area(values: Mapping[str, Any]) -> bool:
    """Whether it has a network that `coverage` takes, and no points."""
    network = _section(values, "network")
    return bool(network) and network.get("points") is None and _problem_of(values) in _USUAL_RADIUS_M


def for_coverage(values: Mapping[str, Any]) -> Mapping[str, Any]:
    """Without people it gets a lattice of points, and without a noise one that nothing sinks into."""
    values = {**values, "verify": False}
    if not isinstance(values.get("network"), Mapping):
        return values
    network = _section(values, "network")
    network |= {"protected": None, "other_models": []}
    if values.get("grid") is None:
        values["grid"] = {}
    if network.get("points") is None:
        grid = _section(values, "grid")
        radius_m = _USUAL_RADIUS_M.get(_problem_of(values))
        area = {key: grid[key] for key in ("bounds", "radius_m") if grid.get(key)}
        network["points"] = {"grid": _LATTICE, **(area or {"radius_m": radius_m, "within_terrain": True})}
    receiver = network.get("receiver") or {}
    has_no_noise = isinstance(receiver, Mapping) and receiver.get("noise_dbw") is None
    if has_no_noise and not _section(values, "rules").get("receiver"):
        network["receiver"] = {**receiver, "noise_dbw": NO_NOISE_DBW}
    return {**values, "network": network}


def _problem_of(values: Mapping[str, Any]) -> str:
    return str(values.get("problem")).lower()


def _section(values: Mapping[str, Any], key: str) -> dict[str, Any]:
    """Empty if it is no mapping, which the config's own check then says."""
    return dict(found) if isinstance(found := values.get(key), Mapping) else {}
