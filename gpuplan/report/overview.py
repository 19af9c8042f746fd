"""A map of a network's input: sites, people and terrain together, so that a misplaced layer shows."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LightSource, ListedColormap, LogNorm

from gpuplan.core.grid import NearestPoint
from gpuplan.core.instance import Bounds, Table
from gpuplan.formats.projection import crs_label
from gpuplan.network.layers import Layers
from gpuplan.propagation.pairs import bounds_of
from gpuplan.propagation.relief import Relief
from gpuplan.report.drawing import BLUE, INK, ORANGE, canvas, png
from gpuplan.report.map_layers import site_labels

_MOST_DOTS, _MOST_NAMES, _MOST_PIXELS, _BINS = 3000, 40, 1200, 400
_SEA = "#d4e6f4"
_GROUND = ListedColormap(colormaps["gist_earth"](np.linspace(0.4, 0.97, 128)))


def draw_overview(name: str, layers: Layers) -> bytes:
    sites, points, crs, _, relief, foreign, _ = layers
    west, south, east, north = bounds_of(
        *(table for table in (sites, points, foreign) if table and "x" in table)
    )
    pad_m = 0.05 * max(east - west, north - south, 100)
    bounds = (west - pad_m, south - pad_m, east + pad_m, north + pad_m)
    upright = (bounds[3] - bounds[1]) / (bounds[2] - bounds[0])
    with canvas(10, min(9, max(4.5, 1.2 + 7 * upright))) as figure:
        axes = figure.subplots()
        if relief:
            _draw_terrain(axes, relief)
        if "x" in points:
            _draw_people(axes, points, bounds)
        for table, colour, label in ((foreign, BLUE, "foreign sites"), (sites, INK, "sites")):
            if table and "x" in table:
                _draw_sites(axes, table, colour, label)
        axes.set(xlim=np.divide(bounds[::2], 1000), ylim=np.divide(bounds[1::2], 1000), aspect="equal")
        axes.set(title=f"{name:.60}, in {crs_label(crs)}", xlabel="km east", ylabel="km north")
        if axes.get_legend_handles_labels()[0]:
            figure.legend(loc="outside lower center", ncols=3, frameon=False)
        return png(figure)


def _draw_terrain(axes: Axes, relief: Relief) -> None:
    step = max(relief.height_m.shape) // _MOST_PIXELS + 1
    height_m, sea = relief.height_m[::step, ::step], relief.is_sea(step)
    west, south, east, north = (edge / 1000 for edge in relief.mesh.bounds)
    extent, cell_m = (west, east, south, north), step * relief.mesh.cell_east
    drawn = axes.imshow(np.where(sea, np.nan, height_m), _GROUND, extent=extent, alpha=0.7)
    shade = LightSource().hillshade(np.nan_to_num(height_m), 3, cell_m, cell_m)
    axes.imshow(np.where(sea | np.isnan(height_m), np.nan, shade), "gray", extent=extent, alpha=0.25)
    axes.imshow(np.where(sea, 1, np.nan), ListedColormap([_SEA]), extent=extent)
    axes.figure.colorbar(drawn, ax=axes, shrink=0.5, label="terrain, m above sea level")


def _draw_people(axes: Axes, points: Table, bounds: Bounds) -> None:
    x, y = points["x"] / 1000, points["y"] / 1000
    weight = points.get("weight", points.get("demand", np.ones(len(x))))
    if len(x) <= _MOST_DOTS or not weight.any():
        size = np.clip(900 / np.sqrt(len(x)), 12, 120) * (0.1 + np.sqrt(weight / (weight.max() or 1)))
        axes.scatter(x, y, size, ORANGE, alpha=0.75, linewidths=0, label="points, by their people")
        return
    west, south, east, north = np.divide(bounds, 1000)
    # Bins of a whole number of the points' own cells, or a lattice would show as stripes.
    step = NearestPoint(points).spacing_m / 1000
    cell = step * np.ceil(max(east - west, north - south) / _BINS / step)
    edges = [np.arange(axis.min() - step / 2, axis.max() + cell, cell) for axis in (x, y)]
    people = np.histogram2d(x, y, edges, weights=weight)[0].T / cell**2
    drawn = axes.pcolormesh(
        *edges, np.ma.masked_equal(people, 0), cmap="RdPu", norm=LogNorm(people.max() / 1000), alpha=0.6
    )
    axes.figure.colorbar(drawn, ax=axes, shrink=0.5, format="%g", label="people a square km")


def _draw_sites(axes: Axes, sites: Table, colour: str, label: str) -> None:
    x, y = sites["x"] / 1000, sites["y"] / 1000
    size = np.clip(300 / np.sqrt(len(x)), 6, 70)
    axes.scatter(x, y, size, colour, marker="^", edgecolors="white", linewidths=0.4, label=label)
    for at, name in enumerate(site_labels(sites) if len(x) <= _MOST_NAMES and "id" in sites else ()):
        axes.annotate(name[:24], (x[at], y[at]), (5, 4), textcoords="offset points", size=8)
