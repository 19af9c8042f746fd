"""A path's profile as a picture, with its link budget beneath."""

import textwrap

import numpy as np
from matplotlib.axes import Axes

from gpuplan.prediction.profile import FREE_SHARE, Profile
from gpuplan.report.drawing import BLUE, FAINT, INK, ORANGE, canvas, png

_EARTH, _GROUND, _CLUTTER, _SEA = "#dfe3e8", "#b9a58a", "#5f8a5a", "#62a5cd"
_PLOT_INCHES, _LINE_INCHES = 4.6, 0.23
_LABELS_END = 0.3  # of the width


def draw_profile(profile: Profile) -> bytes:
    lines = profile.budget_lines()
    notes = [part for model, note in profile.notes.items() for part in textwrap.wrap(f"{model}: {note}", 150)]
    rows = len(lines) + len(notes) + 2
    with canvas(11, _PLOT_INCHES + rows * _LINE_INCHES) as drawing:
        path, table = drawing.subplots(2, height_ratios=[_PLOT_INCHES - 1, rows * _LINE_INCHES])
        _draw_path(path, profile)
        _draw_budget(table, lines, notes, rows)
        return png(drawing)


def _draw_path(axes: Axes, profile: Profile) -> None:
    samples = profile.samples
    km, ray_m, radius_m = samples["distance_km"], samples["ray_m"], samples.get("fresnel_m", np.zeros(1))
    ground_m = samples["ground_m"] + samples["bulge_m"]
    top_m = ground_m + samples["clutter_m"]
    lowest_m, highest_m = min(ground_m.min(), ray_m.min()), max(top_m.max(), (ray_m + radius_m).max())
    span_m = max(highest_m - lowest_m, 10)
    floor_m = lowest_m - 0.1 * span_m
    earth_m = samples["bulge_m"] + min(samples["ground_m"].min(), max(floor_m, 0))
    axes.fill_between(km, earth_m, ground_m, color=_GROUND, linewidth=0, label="terrain")
    axes.fill_between(km, floor_m, earth_m, color=_EARTH, linewidth=0, label="the Earth's bulge, k = 4/3")
    if samples["clutter_m"].any():
        axes.fill_between(km, ground_m, top_m, color=_CLUTTER, linewidth=0, label="clutter")
    if samples["is_sea"].any():
        axes.plot(km, np.where(samples["is_sea"], ground_m, np.nan), color=_SEA, linewidth=2.5, label="sea")
    if radius_m.any():
        zone = f"first Fresnel zone at {profile.frequency_mhz:g} MHz"
        axes.fill_between(km, ray_m - radius_m, ray_m + radius_m, color=BLUE, alpha=0.13, lw=0, label=zone)
        free = f"{100 * FREE_SHARE:.0f} % of it"
        axes.plot(km, ray_m - FREE_SHARE * radius_m, color=BLUE, linestyle="--", linewidth=0.8, label=free)
    axes.plot(km, ray_m, color=BLUE, linewidth=1.3, label="line of sight")
    if profile.clearance_m < 0:
        blocked_m = np.where(samples["clearance_m"] < 0, ray_m, np.nan)
        axes.plot(km, blocked_m, color=ORANGE, linewidth=2.2, label="blocked")
    axes.vlines(km[[0, -1]], ground_m[[0, -1]], ray_m[[0, -1]], INK, linewidth=2.5, clip_on=False)
    axes.set(xlim=(-0.005 * km[-1], 1.005 * km[-1]), ylim=(floor_m, highest_m + 0.16 * span_m))
    axes.set(
        title=textwrap.fill(profile.summary(), 120), xlabel="km", ylabel="m above sea level, with the bulge"
    )
    axes.legend(loc="upper center", ncols=7, frameon=False, fontsize=8.5, columnspacing=1.2)


def _draw_budget(axes: Axes, lines: dict[str, dict[str, str]], notes: list[str], rows: int) -> None:
    axes.set(xlim=(0, 1), ylim=(rows - 0.5, -0.5))
    axes.axis("off")
    models = list(next(iter(lines.values())))
    across = _LABELS_END + min(0.12, (1 - _LABELS_END) / len(models)) * np.arange(1, len(models) + 1)
    for row, (label, cells) in enumerate({"Link budget": {name: name for name in models}, **lines}.items()):
        weight = "bold" if not row or label.startswith("=") else "normal"
        axes.text(0, row, label.replace("- ", "\N{MINUS SIGN} "), va="center", weight=weight)
        axes.hlines(row + 0.5, 0, across[-1], _EARTH, linewidth=0.6)
        for x, cell in zip(across, cells.values(), strict=True):
            axes.text(x, row, cell, ha="right", va="center", weight=weight)
    for row, note in enumerate(notes, len(lines) + 2):
        axes.text(0, row - 0.4, note, va="center", color=FAINT, size=8.5)
