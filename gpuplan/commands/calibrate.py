"""`gpuplan calibrate`: holds a network's loss model against measurements."""

import itertools
import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from gpuplan.backend.device import Device
from gpuplan.batch.expand import Batch, ConfigLike, expand
from gpuplan.batch.group import by_instance
from gpuplan.batch.inputs import NetworkInput
from gpuplan.config import Correction
from gpuplan.core.errors import InputError, located, require_kind
from gpuplan.core.frames import FrameTable, is_frame
from gpuplan.core.instance import Array, Table
from gpuplan.formats.drafts import replacing
from gpuplan.formats.files import read_bytes
from gpuplan.formats.inputs import refuse_if_spared, sparing
from gpuplan.network.measurements import read_measurements
from gpuplan.propagation import corrections
from gpuplan.propagation.corrections import Errors
from gpuplan.propagation.pairs import bounds_of, rows_of
from gpuplan.propagation.propagator import Propagator
from gpuplan.propagation.scenario import Scenario

log = logging.getLogger(__name__)

_DISTANCES_KM = (1, 3, 10, 30, 100, 300)
_CLUTTER_M = {"open": 2.5, "suburban": 12.5, "urban or trees": 17.5, "dense urban": np.inf}  # each up to this
_SUSPECT_DB = 25
_HEADING = "# A loss correction by gpuplan calibrate. Name this file under network.propagation.correction.\n"


@dataclass(frozen=True)
class Misfit:
    """Predicted less measured level over some measurements. The spread is the standard deviation."""

    group: str
    count: int
    mean_db: float
    spread_db: float


@dataclass(frozen=True)
class Calibration:
    """The errors are those of the model as configured. `correction` is for the model with none.

    The last two are root mean squares. `corrected_rms_db` is of measurements that were left out of the fit, a
    site or a place at a time, as `left_out_by` says.
    """

    overall: Misfit
    by_site: tuple[Misfit, ...]
    by_distance: tuple[Misfit, ...]
    by_clutter: tuple[Misfit, ...]
    correction: dict[str, float]
    left_out_by: str
    uncorrected_rms_db: float
    corrected_rms_db: float

    @property
    def gain_db(self) -> float:
        return self.uncorrected_rms_db - self.corrected_rms_db


def calibrate(
    config: ConfigLike,
    measurements: str | PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    *,
    plot: str | PathLike[str] | None = None,
    correction: str | PathLike[str] | None = None,
) -> Calibration:
    """Hold the loss model of a config's network against a table of measurements, and fit a correction.

    `plot` names a PNG file to write, and `correction` a file for `network.propagation.correction`.
    """
    files = (Path(path).expanduser() if path else None for path in (plot, correction))
    if is_frame(measurements):
        measurements = FrameTable.of(measurements, "measurements")
    require_kind("measurements", measurements, str | PathLike, "a table's path, or a data frame")
    table = measurements if isinstance(measurements, Path) else Path(measurements).expanduser()
    return _calibrated(expand(config, overrides), table, *files)


def _calibrated(batch: Batch, path: Path, plot: Path | None, correction_file: Path | None) -> Calibration:
    if plot and plot.suffix.lower() != ".png":
        raise InputError(f"{plot}: the plot is a PNG; end its name in .png")
    if correction_file and correction_file.exists() and not _is_correction(correction_file):
        raise InputError(f"{correction_file}: this exists and is no correction; choose another name")
    with sparing(batch.inputs(path)):
        if plot:
            refuse_if_spared(plot)
    scenario, network_crs = _scenario(batch)
    measured = read_measurements(path, batch.measurements, scenario, network_crs)
    scenario = scenario.covering(bounds_of(measured))
    x = measured["x"]
    y = measured["y"]
    site = measured["site"]
    with located(path):
        error_db = _predicted_dbw(scenario, measured, batch.hardware.device()) - measured["power_dbw"]
    if abs(error_db.mean()) > _SUSPECT_DB:
        log.warning(
            "%s: the model is out by %.0f dB on average; check the levels' unit", path, error_db.mean()
        )
    distance_km = np.hypot(x - scenario.sites["x"][site], y - scenario.sites["y"][site]) / 1000
    clutter_m = scenario.relief.clutter_at(x, y) if scenario.relief else np.zeros(len(x))
    fold, left_out_by = corrections.folds_of(site, x, y)
    errors = Errors(error_db, distance_km, clutter_m, fold)
    raw = errors._replace(
        db=error_db + corrections.added_db(scenario.propagation.correction or Correction(), errors)
    )
    correction, left_out_db = corrections.fitted(raw), corrections.left_out_db(raw)
    if np.square(left_out_db).sum() > np.square(raw.db).sum():
        log.warning("%s: no correction holds on the measurements that are left out, so none is given", path)
        correction, left_out_db = corrections.none_for(raw), raw.db
    found = Calibration(
        overall=_misfit("all", error_db),
        by_site=_by(error_db, site, scenario.sites["id"].tolist()),
        by_distance=_by(error_db, np.searchsorted(_DISTANCES_KM, distance_km), _distance_names()),
        by_clutter=_by_clutter(error_db, measured, scenario, clutter_m),
        correction=correction.model_dump(exclude={"file", "error_db", "bias_db"}),
        left_out_by=left_out_by,
        uncorrected_rms_db=float(np.sqrt(np.mean(raw.db**2))),
        corrected_rms_db=float(np.sqrt(np.mean(left_out_db**2))),
    )
    if correction_file:
        keys = found.correction | corrections.remaining_errors(left_out_db, site, x, y)
        with replacing(correction_file) as draft:
            draft.write_text(
                _HEADING + "".join(f"{key}: {value:g}\n" for key, value in keys.items()), "utf-8"
            )
    if plot:
        from gpuplan.report.errors import draw_errors

        picture = draw_errors(scenario.propagation.model, raw, correction, left_out_db)
        with replacing(plot) as draft:
            draft.write_bytes(picture)
    return found


def _is_correction(path: Path) -> bool:
    return read_bytes(path).startswith(_HEADING.encode()[:-1])


def _scenario(batch: Batch) -> tuple[Scenario, str | None]:
    run = batch.runs[0]
    if not (isinstance(run.input, NetworkInput) and (source := run.input.read(run.problem).modelled)):
        raise InputError(
            f"{run.input.origin}: there is no loss model to calibrate; give a network with a propagation, "
            "for a problem such as power"
        )
    if "azimuth_deg" in run.problem.schema.sites:
        raise InputError(
            f"{run.input.origin}: {run.problem.name} leaves its antennas out of the losses; "
            "calibrate the same table as problem: power, with a row a sector and its antenna file"
        )
    if len(by_instance(batch.runs)) > 1:
        log.warning(
            "the sweep has several networks, of which %s is calibrated; --set picks another",
            run.instance_name,
        )
    return source.scenario, run.input.network.crs


def _predicted_dbw(scenario: Scenario, measured: Table, device: Device) -> Array:
    """Under today's diagrams, and with an aerial that points at the site."""
    sites, power_dbw = scenario.sites, np.empty(len(measured["x"]))
    for height_m in np.unique(heights_m := measured["height_m"].round(1)).tolist():
        receiver = scenario.receiver.model_copy(update={"height_m": height_m, "discrimination": "none"})
        propagator = Propagator(replace(scenario, receiver=receiver), device)
        for site in np.unique(measured["site"][heights_m == height_m]).tolist():
            rows = np.flatnonzero((measured["site"] == site) & (heights_m == height_m))
            links = propagator.links(
                rows_of(sites, slice(site, site + 1)), {axis: measured[axis][rows] for axis in "xy"}
            )
            sent_dbw = sites.get("current_dbw", sites["max_dbw"])[site]
            power_dbw[rows] = (sent_dbw[links["direction"]] if sent_dbw.ndim else sent_dbw) - links["loss_db"]
    for site in measured["site"][np.isinf(power_dbw)][:1]:
        raise InputError(
            f"site {sites['id'][site]} was heard where it sends nothing today; check its diagram"
        )
    return power_dbw


def _misfit(group: str, error_db: Array) -> Misfit:
    return Misfit(group, len(error_db), float(error_db.mean()), float(error_db.std()))


def _by(error_db: Array, group: Array, names: list[str]) -> tuple[Misfit, ...]:
    return tuple(_misfit(names[at], error_db[group == at]) for at in np.unique(group).tolist())


def _distance_names() -> list[str]:
    between = [f"{near} to {far} km" for near, far in itertools.pairwise((0, *_DISTANCES_KM))]
    return [*between, f"over {_DISTANCES_KM[-1]} km"]


def _by_clutter(error_db: Array, measured: Table, scenario: Scenario, clutter_m: Array) -> tuple[Misfit, ...]:
    """By the table's own names, else by the raster's heights, if there is either."""
    if "clutter" in measured:
        names, group = np.unique(measured["clutter"], return_inverse=True)
        return _by(error_db, group, [name or "not named" for name in names.tolist()])
    if not scenario.relief or scenario.relief.clutter_m is None:
        return ()
    return _by(error_db, np.searchsorted(list(_CLUTTER_M.values()), clutter_m), list(_CLUTTER_M))
