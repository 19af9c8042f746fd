"""The terms that a calibration may learn, and the correction that their figures make."""

from typing import Any, NamedTuple

import numpy as np

from gpuplan.calibration.folds import Folds
from gpuplan.calibration.levels import Transmitters
from gpuplan.calibration.regression import Fit, Regression, Term
from gpuplan.config import Correction
from gpuplan.core.instance import Array, Table
from gpuplan.propagation.correction.ends import masts_m, point_factors, site_factors, tenfolds
from gpuplan.propagation.correction.paths import SIGHT_PIVOT_M
from gpuplan.propagation.fading import PIVOT_M
from gpuplan.propagation.pairs import column

_LISTED, _POWER = "listed pattern", "listed power"
_VERTICAL_RATIOS = {f"pattern {ratio}": ratio for ratio in (1, 2, 0.5, 0.25)}
"""Of the vertical cut's depth to the horizontal one's."""
_DEPTHS = (0.05, 1.5)
_BY_CLASS = ("band_db", "landcover_db")
_FEWEST_MASTS = 8
"""With fewer, any term of the masts fits their own errors by chance."""
_LEAST_RIDGE, _RIDGE_SHARE = 10, 0.002
_NEAREST_M = _LOWEST_M = 1


class Learnt(NamedTuple):
    figures: dict[str, Any]
    """The keys of a correction."""
    power_share: float
    """So much of the differences between the sites' listed powers does not show in the measurements."""
    site_db: Array
    """[sites] what that adds to their losses."""
    fit: Fit


def learn(transmitters: Transmitters, paths: Table, error_db: Array, folds: Folds) -> Learnt:
    """`error_db` is the predicted level less the measured one, and so the loss to add."""
    aimed, site = transmitters.aimed(paths), paths["site"]
    ranges = _ranges(transmitters.scenario.sites, aimed)
    factors = _factors(transmitters, paths, aimed, Correction.model_validate(ranges), folds)
    peak_dbw = transmitters.peak_dbw
    excess_db = peak_dbw.clip(peak_dbw[site].min(), peak_dbw[site].max()) - peak_dbw[site].mean()
    excess_db[column(transmitters.scenario.sites, "candidate") > 0] = 0
    if folds.masts >= _FEWEST_MASTS:
        factors[_POWER] = excess_db[site]
    classes = {key: np.unique(factors[key][~np.isnan(factors[key])]) for key in _BY_CLASS if key in factors}
    terms = {key: Term(values[:, None]) for key, values in factors.items()}
    for key, found in classes.items():
        terms[key] = Term(factors[key][:, None] == found, max(_LEAST_RIDGE, _RIDGE_SHARE * len(site)))
    cuts = transmitters.cuts(aimed)
    terms[_LISTED] = Term(cuts.down_db()[:, None], limits=(1, 1))
    for name, ratio in _VERTICAL_RATIOS.items():
        terms[name] = Term(cuts.down_db(1, ratio)[:, None], limits=_DEPTHS)
    fit = Regression(terms, _LISTED, error_db + cuts.down_db(), folds.fold).fit()
    power_share = float(fit.figures[_POWER][0]) if _POWER in fit.figures else 0.0
    return Learnt(_figures(fit, classes, ranges), power_share, power_share * excess_db, fit)


def _ranges(sites: Table, aimed: Table) -> dict[str, float]:
    """No slope is carried beyond what was measured."""
    distance_km = aimed["distance_m"].clip(_NEAREST_M) / 1000
    ranges = {"nearest_km": distance_km.min(), "farthest_km": distance_km.max()}
    if (mast_m := masts_m(sites)) is not None:
        mast_m = mast_m[aimed["site"]].clip(_LOWEST_M)
        ranges |= {"lowest_m": mast_m.min(), "highest_m": mast_m.max()}
    return {key: float(f"{value:.3g}") for key, value in ranges.items()}


def _factors(
    transmitters: Transmitters, paths: Table, aimed: Table, ranges: Correction, folds: Folds
) -> Table:
    scenario = transmitters.scenario
    distance_m = aimed["distance_m"].clip(1000 * ranges.nearest_km, 1000 * ranges.farthest_km)
    factors = {key: factor() for key, factor in point_factors(scenario, paths).items()}
    factors["slope_db"] = np.log10(distance_m / PIVOT_M)
    for key, factor in site_factors(scenario, scenario.sites, ranges).items():
        if folds.masts >= _FEWEST_MASTS or key == "band_db":
            factors[key] = factor()[paths["site"]]
    if scenario.buildings:
        length_m, depth_m = transmitters.blockage(paths)
        factors["out_of_sight_db"] = is_blocked = (length_m > 0).astype(float)
        factors["out_of_sight_slope_db"] = is_blocked * np.log10(distance_m / SIGHT_PIVOT_M)
        factors["blocked_length_db"] = tenfolds(length_m)
        factors["blocked_depth_db"] = tenfolds(depth_m)
    return factors


def _figures(fit: Fit, classes: Table, ranges: dict[str, float]) -> dict[str, Any]:
    figures: dict[str, Any] = dict.fromkeys(("offset_db", "slope_db", "clutter_db"), 0.0)
    figures |= {key: ranges[key] for key in ("nearest_km", "farthest_km")}
    for key, values in fit.figures.items():
        rounded = (values.round(2) + 0.0).tolist()
        if key in _VERTICAL_RATIOS:
            depths = values[0] * np.array([1, _VERTICAL_RATIOS[key]])
            figures["horizontal_depth"], figures["vertical_depth"] = depths.round(3).tolist()
        elif key in classes:
            names = classes[key].astype(int if key == "landcover_db" else float).tolist()
            figures[key] = dict(zip(names, rounded, strict=True))
        elif key != _POWER:
            figures[key] = rounded[0]
    return figures | (
        {key: ranges[key] for key in ("lowest_m", "highest_m")} if "height_db" in figures else {}
    )
