"""The drawing style, and maps of values at points or on a grid."""

import base64
import io
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from gpuplan.core.grid import Grid, NearestPoint, layout
from gpuplan.core.instance import Array, Bounds, Table

INK, FAINT, BLUE, ORANGE = "#1c2733", "#6b7785", "#2166ac", "#d6604d"
_ONE_AT_A_TIME = threading.RLock()  # since the style is set for the whole process
_PIXELS = 1100
_MARGINS_DB = [-12, -6, -3, 0, 3, 6, 12, 20]
_PERCENTS = [5, 10, 30, 50, 70, 90, 95, 99, 99.9, 99.99]
_WARM = ["#a8323a", "#d6604d", "#f09c7c", "#fbd5bd"]
_COOL = ["#c9e2f0", "#9bc9e0", "#62a5cd", "#3480b9", "#1c5a9c"]
_STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "text.color": INK,
    "font.size": 9.5,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": FAINT,
    "xtick.color": FAINT,
    "ytick.color": FAINT,
}


class Picture(bytes):
    """A PNG, with the figure that it shows."""

    figure: Figure


class _NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        """Without pyplot, a notebook does not know how to show a figure."""
        return bytes(png(self))


@contextmanager
def canvas(width: float, height: float) -> Iterator[Figure]:
    """A figure of so many inches. Text is never read as mathematics, since it may be a user's."""
    with _ONE_AT_A_TIME, matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield _NotebookFigure((width, height), layout="constrained")


def png(figure: Figure) -> Picture:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=150, metadata={"Software": "gpuplan"})
    picture = Picture(buffer.getvalue())
    picture.figure = figure
    return picture


def embedded(image: bytes) -> str:
    """A PNG as an address that holds it whole."""
    return "data:image/png;base64," + base64.b64encode(image).decode()


def sinr_scale(threshold_db: float, lowest: str | None = None) -> tuple[ListedColormap, BoundaryNorm]:
    """Blue from the threshold up, and red below it."""
    colours = ListedColormap([lowest or _WARM[0], *_WARM[1:], *_COOL])
    # Just under each edge, so that a point on the threshold is drawn as covered.
    return colours, BoundaryNorm(threshold_db + np.array(_MARGINS_DB) - 1e-6, colours.N, extend="both")


def probability_scale(
    threshold_percent: float, lowest: str | None = None
) -> tuple[ListedColormap, BoundaryNorm]:
    """As `sinr_scale`, in percent."""
    below = [edge for edge in _PERCENTS if edge < threshold_percent][-3:]
    above = [edge for edge in _PERCENTS if edge > threshold_percent][:2]
    colours = ListedColormap([lowest or _WARM[0], *_WARM[1:], *_COOL[::2][: len(above) + 1]])
    return colours, BoundaryNorm(
        np.array([*below, threshold_percent, *above]) - 1e-6, colours.N, extend="both"
    )


def tick(value: float, _: int) -> str:
    """For a colour bar, whose edges may lie a hair under a round number."""
    return f"{round(value, 5):z.4g}"


class Atlas:
    """Draws maps of one network, all over the same area."""

    def __init__(self, sites: Table, points: Table) -> None:
        self._sites, nearest = sites, NearestPoint(points)
        west, south, east, north = nearest.bounds
        pixel_m = max(east - west, north - south) / _PIXELS
        pad_m = 20 * pixel_m
        self.bounds: Bounds = (west - pad_m, south - pad_m, east + pad_m, north + pad_m)
        self._point = nearest.at(*layout(self.bounds, pixel_m, snap=False), 3 * pixel_m)

    def size(self, most_width: float, most_height: float) -> tuple[float, float]:
        """The inches that a map fills within a box."""
        rows, columns = self._point.shape
        scale = min(most_width / columns, most_height / rows)
        return max(columns * scale, 3.2), max(rows * scale, 1.5)

    def draw_points(self, axes: Axes, values: Array, colours: Colormap, norm: Normalize) -> AxesImage:
        image = np.where(self._point < 0, np.nan, values[self._point])
        return self.draw(axes, image, self.bounds, colours, norm)

    def draw_grid(
        self,
        axes: Axes,
        grid: Grid,
        colours: Colormap,
        norm: Normalize,
        layer: str = "sinr_db",
        factor: float = 1,
    ) -> AxesImage:
        values = grid.read(max(len(grid.x), len(grid.y)) // (2 * _PIXELS) + 1)[layer] * factor
        return self.draw(axes, np.maximum(values, -200), grid.bounds, colours, norm)

    def draw_sites(self, axes: Axes, on: Array) -> None:
        if "x" in self._sites:
            x = self._sites["x"] / 1000
            y = self._sites["y"] / 1000
            size = np.clip(220 / np.sqrt(len(on)), 7, 45)
            axes.scatter(
                x[on], y[on], size, INK, marker="^", edgecolors="white", linewidths=0.35, label="site on"
            )
            axes.scatter(
                x[~on], y[~on], size, "white", marker="^", edgecolors=INK, linewidths=0.5, label="site off"
            )

    def draw(self, axes: Axes, image: Array, bounds: Bounds, colours: Colormap, norm: Normalize) -> AxesImage:
        west, south, east, north = (edge / 1000 for edge in bounds)
        drawn = axes.imshow(
            image, colours, norm, extent=(west, east, south, north), interpolation_stage="rgba"
        )
        frame(axes, bounds)
        return drawn


def frame(axes: Axes, bounds: Bounds) -> None:
    """Make axes a map, in kilometres, of bounds in metres."""
    west, south, east, north = (edge / 1000 for edge in bounds)
    axes.set(xlim=(west, east), ylim=(south, north), xticks=[], yticks=[], facecolor="#f3f6f9")
    axes.spines[:].set_visible(False)
    _scale_bar(axes, west, south, east, north)


def _scale_bar(axes: Axes, west: float, south: float, east: float, north: float) -> None:
    decade = 10 ** np.floor(np.log10((east - west) / 4))
    length = max(step * decade for step in (1, 2, 5) if step * decade <= (east - west) / 4 * 1.001)
    x, y = east - 0.04 * (east - west) - length, north - 0.05 * (north - south)
    axes.plot([x, x + length], [y, y], color=INK, linewidth=2, solid_capstyle="butt")
    axes.annotate(
        f"{length:g} km", (x + length / 2, y), (0, 3), textcoords="offset points", ha="center", size=8
    )
