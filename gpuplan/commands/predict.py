"""Multiple regression of a sweep's objectives on its keys, judged on networks that the fit has not seen."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuplan.batch.expand import Batch, ConfigLike, expand
from gpuplan.core.errors import InputError
from gpuplan.planning import ANNEAL
from gpuplan.store.output import Output
from gpuplan.store.result_file import read_heading

log = logging.getLogger(__name__)

_FOLDS = 10


@dataclass(frozen=True)
class Regression:
    """`error` is the mean absolute one, by cross-validation that leaves out a network's runs together."""

    intercept: float
    slopes: dict[str, float]
    r_squared: float
    error: float
    error_percent: float
    runs: int
    networks: int

    def at(self, values: Mapping[str, float]) -> float:
        """The prediction for a value of each swept key."""
        if values.keys() != self.slopes.keys() or not all(
            isinstance(v, int | float) for v in values.values()
        ):
            raise InputError(f"to predict, give a number for each of {', '.join(self.slopes)}")
        return self.intercept + sum(slope * values[key] for key, slope in self.slopes.items())


def predict(
    config: ConfigLike, overrides: Mapping[str, Any] | None = None, *, method: str = ANNEAL
) -> Regression:
    """Fit the objective of a finished sweep as a linear function of the swept keys."""
    return _regress(expand(config, overrides, method))


def _regress(batch: Batch) -> Regression:
    """Seeds only repeat a run, so they are no factors. Networks from one seed count as one."""
    runs, output = batch.runs, Output(batch.folder)
    swept = [key for key, first in runs[0].swept.items() if any(run.swept[key] != first for run in runs)]
    keys = [key for key in swept if not key.endswith(".seed")]
    if not keys or not all(isinstance(run.swept[key], int | float) for key in keys for run in runs):
        raise InputError("sweep: a fit needs keys that each take several numbers, and no others; change it")
    output.refuse_other_configs({run.name: run.settings_digest for run in runs})
    rows, names = [], []
    for run in runs:
        path = output.result_path(run.name)
        if path.exists() and (heading := read_heading(path)).finished and heading.feasible:
            rows.append([1, *(run.swept[key] for key in keys), heading.objective])
            names.append(run.input.name)
    networks, fold = np.unique(names, return_inverse=True)
    if len(networks) < 2:
        raise InputError(
            f"{output.folder}: a fit needs results on two networks or more; run the config on them"
        )
    if len(rows) < len(runs):
        log.warning("%d of %d runs have no feasible, finished result", len(runs) - len(rows), len(runs))
    table, fold = np.array(rows, float), fold % _FOLDS
    factors, objective, missed = table[:, :-1], table[:, -1], np.zeros(len(rows))
    for out in (fold == number for number in np.unique(fold)):
        missed[out] = factors[out] @ np.linalg.lstsq(factors[~out], objective[~out])[0] - objective[out]
    fit = np.linalg.lstsq(factors, objective)[0]
    error = float(np.abs(missed).mean())
    return Regression(
        intercept=float(fit[0]),
        slopes=dict(zip(keys, fit[1:].tolist(), strict=True)),
        r_squared=float(1 - np.var(factors @ fit - objective) / (np.var(objective) or 1)),
        error=error,
        error_percent=100 * error / (float(np.abs(objective).mean()) or 1),
        runs=len(rows),
        networks=len(networks),
    )
