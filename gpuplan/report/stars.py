"""Maps that draw a line from each point to its server."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from gpuplan.core.instance import Array, Table
from gpuplan.propagation.pairs import bounds_of
from gpuplan.report.drawing import FAINT, INK, canvas, frame

_MOST_LABELS = 60
_NEIGHBOURS = 30
PALETTE = ("#332288", "#88ccee", "#44aa99", "#117733", "#999933", "#ddcc77", "#cc6677", "#882255", "#aa4499")
"""Paul Tol's muted colours, which colour-blind readers can tell apart."""


@contextmanager
def plain_map(title: str, *tables: Table) -> Iterator[tuple[Figure, Axes]]:
    """Over all the tables' places, in kilometres."""
    west, south, east, north = bounds_of(*tables)
    pad_m = 0.06 * max(east - west, north - south, 1)
    width, height = east - west + 2 * pad_m, north - south + 2 * pad_m
    scale = min(10 / width, 8 / height)
    with canvas(max(6.5, width * scale), max(2, height * scale) + 0.5 + (0.4 if title else 0)) as drawing:
        axes = drawing.add_subplot(aspect="equal")
        frame(axes, (west - pad_m, south - pad_m, east + pad_m, north + pad_m))
        if title:
            drawing.suptitle(title, x=0.012, ha="left", size=14, weight="bold")
        yield drawing, axes


def distinct_colours(sites: Table, used: Array) -> Array:
    """Each site in use takes the colour of the palette whose nearest bearer is farthest from it."""
    from scipy.spatial import KDTree

    places, choice = np.c_[sites["x"], sites["y"]][used], np.zeros(len(used), int)
    taken = np.full(len(places) + 1, -1)
    for at, near in enumerate(KDTree(places).query(places, _NEIGHBOURS)[1]):
        borne = dict.fromkeys(colour for colour in taken[near].tolist() if colour >= 0)
        free = [colour for colour in range(len(PALETTE)) if colour not in borne]
        taken[at] = free[at % len(free)] if free else list(borne)[-1]
    choice[used] = taken[:-1]
    return choice


def colours_of(sites: Table, used: Array) -> Array:
    """[sites, 4], as RGBA."""
    return np.asarray(to_rgba_array(PALETTE)[distinct_colours(sites, used)])


def draw_sites(axes: Axes, sites: Table, used: Array, labels: Sequence[str], name: str) -> None:
    """`name` is what the legend calls a site in use."""
    x, y, size = sites["x"] / 1000, sites["y"] / 1000, np.clip(300 / np.sqrt(used.sum() + 1), 5, 70)
    style: dict[str, Any] = {"marker": "^", "linewidths": 0.5, "zorder": 3}
    if len(x) <= 1000:
        axes.scatter(x[~used], y[~used], size / 2, "white", edgecolors=FAINT, label="site not used", **style)
    axes.scatter(x[used], y[used], size, INK, edgecolors="white", label=name, **style)
    for site in np.flatnonzero(used).tolist() if used.sum() <= _MOST_LABELS else ():
        label = axes.annotate(labels[site], (x[site], y[site]), (5, 5), textcoords="offset points", size=8.5)
        if x[site] > np.dot(axes.get_xlim(), [0.25, 0.75]):
            label.set(horizontalalignment="right", position=(-5, 5))
        label.set(zorder=5, in_layout=False, path_effects=[withStroke(linewidth=2.5, foreground="white")])


def draw_stars(axes: Axes, sites: Table, points: Table, colours: Array) -> None:
    server, at = points["server"], np.c_[points["x"], points["y"]] / 1000
    served, size = server >= 0, float(np.clip(200 / np.sqrt(len(server)), 0.6, 16))
    lines = np.stack([at[served], np.c_[sites["x"], sites["y"]][server[served]] / 1000], axis=1)
    axes.add_collection(
        LineCollection(list(lines), colors=colours[server[served]], linewidths=0.5, alpha=0.45)
    )
    x, y = at.T
    axes.scatter(x[served], y[served], size, colours[server[served]], linewidths=0, label="served", zorder=2)
    if not served.all():
        width = min(0.9, size / 4)
        axes.scatter(
            x[~served], y[~served], 2 * size, INK, marker="x", linewidths=width, label="not served", zorder=2
        )
