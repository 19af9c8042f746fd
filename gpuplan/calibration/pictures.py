"""A calibration's errors, before and after: against distance and angle, and on a map."""

import numpy as np
from matplotlib.axes import Axes

from gpuplan.calibration.folds import labels, means, rms
from gpuplan.calibration.study import Study
from gpuplan.core.instance import Array
from gpuplan.problems.sectors.rules import wrapped_deg
from gpuplan.propagation.pairs import bounds_of, widened
from gpuplan.report.drawing import BLUE, INK, ORANGE, canvas, frame, png

_LABEL = "predicted less measured, dB"
_MOST_DOTS, _MOST_BINS, _ROWS_A_BIN = 4000, 24, 20
_SQUARES_A_SIDE, _MAP_DB = 150, 20


def by_distance(study: Study) -> bytes:
    """With the histograms."""
    distance_km = study.aimed["distance_m"].clip(1) / 1000
    with canvas(11, 4.2) as drawing:
        along, spread = drawing.subplots(1, 2, width_ratios=(3, 2))
        _draw_against(along, study, distance_km)
        along.set(xscale="log", xlabel="distance from the site, km")
        along.set_title(f"Errors of {study.plain.scenario.propagation.model}")
        along.xaxis.set_major_formatter("{x:g}")
        along.xaxis.set_minor_formatter("{x:g}" if distance_km.max() < 10 * distance_km.min() else "")
        sides = _sides(study)
        edges = np.histogram_bin_edges(
            [one for _, one, _ in sides], min(60, 5 + int(np.sqrt(len(distance_km))))
        )
        for name, error_db, colour in sides:
            spread.hist(
                error_db,
                edges.tolist(),
                color=colour,
                alpha=0.55,
                label=f"{name}: {rms(error_db):.1f} dB rms",
            )
        spread.set(title="Before and after", xlabel=_LABEL, ylabel="measurements")
        spread.margins(y=0.25)
        spread.legend(frameon=False, loc="upper left")
        return png(drawing)


def by_angle(study: Study) -> bytes:
    aimed, sites = study.aimed, study.plain.scenario.sites
    angles = {"bearing from the site": aimed["bearing_deg"], "below the horizon": aimed["depression_deg"]}
    if "azimuth_deg" in sites:
        angles = {
            "clockwise from the azimuth": wrapped_deg(
                aimed["bearing_deg"] - sites["azimuth_deg"][aimed["site"]]
            ),
            "below the tilt": aimed["depression_deg"] - sites["tilt_deg"][aimed["site"]],
        }
    with canvas(11, 4) as drawing:
        for axes, (name, angle_deg) in zip(drawing.subplots(1, 2, sharey=True), angles.items(), strict=True):
            _draw_against(axes, study, angle_deg)
            axes.set_xlabel(f"{name}, degrees")
        return png(drawing)


def on_a_map(study: Study) -> bytes:
    paths, sites = study.test.rows, study.plain.scenario.sites
    masts = {axis: sites[axis][np.unique(paths["site"])] for axis in "xy"}
    west, south, east, north = bounds = bounds_of(paths, masts)
    side_m = max(east - west, north - south, 1) / _SQUARES_A_SIDE
    square = labels(paths["x"] // side_m, paths["y"] // side_m)
    x_km, y_km = (means(square, paths[axis]) / 1000 for axis in "xy")
    size = np.clip(8000 / len(x_km), 6, 40)
    with canvas(11, 5.6) as drawing:
        maps = drawing.subplots(1, 2)
        for axes, (name, error_db, _) in zip(maps, _sides(study), strict=True):
            dots = axes.scatter(
                x_km, y_km, size, means(square, error_db), marker="s", cmap="RdBu_r", linewidths=0
            )
            dots.set_clim(-_MAP_DB, _MAP_DB)
            axes.scatter(masts["x"] / 1000, masts["y"] / 1000, 14, INK, marker="^", linewidths=0)
            axes.set(title=name.capitalize(), aspect="equal")
            frame(axes, widened(bounds, 6 * side_m))
        drawing.colorbar(dots, ax=maps, label=_LABEL, shrink=0.7, extend="both")
        return png(drawing)


def _sides(study: Study) -> list[tuple[str, Array, str]]:
    return [
        ("uncorrected", study.plain_db, ORANGE),
        ("left out of the fit", study.learnt.fit.left_out_db, BLUE),
    ]


def _draw_against(axes: Axes, study: Study, values: Array) -> None:
    """Some of the errors as dots, and a line through the means of runs of equal size."""
    shown = slice(None, None, len(values) // _MOST_DOTS + 1)
    bins = int(np.clip(len(values) // _ROWS_A_BIN, 1, _MOST_BINS))
    run = np.argsort(np.argsort(values)) * bins // len(values)
    for name, error_db, colour in _sides(study):
        axes.plot(
            values[shown], error_db[shown], ".", color=colour, markersize=3, alpha=0.3, markeredgewidth=0
        )
        axes.plot(means(run, values), means(run, error_db), color=colour, linewidth=2.2, label=name, zorder=3)
    axes.axhline(0, color=INK, linewidth=0.6)
    axes.set_ylabel(_LABEL)
    axes.legend(frameon=False)
