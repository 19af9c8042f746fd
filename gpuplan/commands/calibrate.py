"""`gpuplan calibrate`: holds a network's loss model against measurements."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from gpuplan.backend.device import Device
from gpuplan.batch.expand import Batch, ConfigLike, Run, expand
from gpuplan.batch.group import by_instance
from gpuplan.batch.inputs import NetworkInput
from gpuplan.calibration import files
from gpuplan.calibration.levels import Transmitters, transmitters_of
from gpuplan.calibration.outcome import Calibration, Misfit
from gpuplan.calibration.study import Study
from gpuplan.config import Network, Points
from gpuplan.core import findings
from gpuplan.core.errors import InputError, located, require_kind
from gpuplan.core.frames import FrameTable, is_frame
from gpuplan.core.instance import Table
from gpuplan.core.loss_model import LOSS_MODELS
from gpuplan.formats.drafts import replacing
from gpuplan.formats.inputs import refuse_if_spared, sparing
from gpuplan.network.measurements import open_measurements, read_measurements

__all__ = ["Calibration", "Misfit", "calibrate"]

log = logging.getLogger(__name__)

_SUFFIXES = {"plot": ".png", "predictions": ".csv", "report": ".html"}


class _Outputs(NamedTuple):
    plot: Path | None
    correction: Path | None
    predictions: Path | None
    report: Path | None


def calibrate(
    config: ConfigLike,
    measurements: str | PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    *,
    plot: str | PathLike[str] | None = None,
    correction: str | PathLike[str] | None = None,
    predictions: str | PathLike[str] | None = None,
    report: str | PathLike[str] | None = None,
) -> Calibration:
    """Hold the loss model of a config's network against a table of measurements, and fit a correction.

    The last four name files to write: a PNG, one for `network.propagation.correction`, the measurements with
    what the config predicts for them, and an HTML page. Only with that page are the other models tried.
    """
    given = (plot, correction, predictions, report)
    outputs = _Outputs(*(Path(path).expanduser() if path else None for path in given))
    if is_frame(measurements):
        measurements = FrameTable.of(measurements, "measurements")
    require_kind("measurements", measurements, str | PathLike, "a table's path, or a data frame")
    path = measurements if isinstance(measurements, Path) else Path(measurements).expanduser()
    batch = expand(config, overrides, method=None)
    _check(outputs, batch, path)
    run, device, network = batch.runs[0], batch.hardware.device(), _network_of(batch)
    configured = plain = _transmitters(run, network, device)
    if network.propagation and network.propagation.correction:
        with findings.collected():  # all has been said
            plain = _transmitters(run, network.under_model({"correction": None}, "network"), device)
    test = read_measurements(path, batch.measurements, plain.scenario, network.crs)
    with located(path):
        study = Study(configured, plain, test)
    found = study.outcome(_rivals_db(run, network, study, device) if outputs.report else {})
    for doubt in (doubts := study.doubts(found)):
        log.warning("%s: %s", path, doubt)
    if outputs.correction:
        files.write_correction(outputs.correction, study, found)
    if outputs.predictions:
        with findings.collected():
            table = open_measurements(path, batch.measurements)
        files.write_predictions(outputs.predictions, table, study, network.crs)
    _draw(outputs, run.instance_name, study, found, doubts)
    return found


def _check(outputs: _Outputs, batch: Batch, measurements: Path) -> None:
    written = [path.resolve() for path in outputs if path]
    if outputs.correction:
        files.refuse_other_files(outputs.correction)
        written.append(files.knots_path(outputs.correction).resolve())
    for path in [path for path in written if written.count(path) > 1][:1]:
        raise InputError(f"{path}: two outputs have this name; give each its own")
    with sparing(batch.inputs(measurements)):
        for name, suffix in _SUFFIXES.items():
            if output := getattr(outputs, name):
                if output.suffix.lower() != suffix:
                    raise InputError(
                        f"{output}: --{name} writes {suffix[1:].upper()}; end its name in {suffix}"
                    )
                refuse_if_spared(output)


def _network_of(batch: Batch) -> Network:
    run = batch.runs[0]
    if not (isinstance(run.input, NetworkInput) and run.input.network.propagation):
        raise InputError(
            f"{run.input.origin}: there is no loss model to calibrate; give a network with a propagation"
        )
    if len(by_instance(batch.runs)) > 1:
        log.warning(
            "the sweep has several networks, of which %s is calibrated; --set picks another",
            run.instance_name,
        )
    if run.coverage:  # it has no points, and needs none
        return run.input.network.model_copy(update={"points": Points(grid=(1, 1), radius_m=1)})
    return run.input.network


def _transmitters(run: Run, network: Network, device: Device) -> Transmitters:
    assert isinstance(run.input, NetworkInput)
    if not (scenario := replace(run.input, network=network).read(run.problem).loss_scenario):
        raise InputError(
            f"{run.input.origin}: under these rules, {run.problem.name} has no loss model to calibrate; "
            "set rules.min_signal_dbw"
        )
    return transmitters_of(scenario, run.rules, device)


def _rivals_db(run: Run, network: Network, study: Study, device: Device) -> Table:
    """The errors of each other model that can take this network."""
    errors_db = {}
    for model in set(LOSS_MODELS.names) - {study.plain.scenario.propagation.model}:
        with suppress(InputError), findings.collected():
            rival = _transmitters(run, network.under_model({"model": model}, model), device)
            errors_db[model] = study.errors_db(rival)
    return dict(sorted(errors_db.items()))


def _draw(outputs: _Outputs, name: str, study: Study, found: Calibration, doubts: list[str]) -> None:
    if outputs.plot:
        from gpuplan.calibration.pictures import by_distance

        with replacing(outputs.plot) as draft:
            draft.write_bytes(by_distance(study))
    if outputs.report:
        from gpuplan.calibration.page import page

        with replacing(outputs.report) as draft:
            draft.write_text(page(name, study, found, doubts), "utf-8")
