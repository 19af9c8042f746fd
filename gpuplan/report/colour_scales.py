"""How a map colours a result: values fall into classes, and each class has a colour and a label.

Red is never set against green, so that colour-blind readers can tell all classes apart.
"""

import io
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import BoundaryNorm, ListedColormap, to_hex, to_rgb
from PIL import Image, ImageColor

from gpuplan.core.instance import Array, Table
from gpuplan.core.result import SEA_M, UNKNOWN_M
from gpuplan.report.drawing import BLUE, ORANGE, probability_scale, sinr_scale
from gpuplan.report.stars import PALETTE, distinct_colours

BLANK = 255
"""The class of a place that is left clear."""
_GREY = "#8b939c"
_LOSSES, _GAINS = ("#fbd5bd", "#ec8e6f", "#b2403c"), ("#c9e2f0", "#74b0d3", BLUE)


class Key(NamedTuple):
    colour: str
    label: str


class ColourScale(NamedTuple):
    """`classify` takes the columns of points, or the layers of a grid, and gives each place its key."""

    title: str
    keys: Sequence[Key]
    classify: Callable[[Table], Array]
    column: str | None = None
    """One that it reads, and that not every grid has."""

    @property
    def needs_today(self) -> bool:
        return self.column == "covered_today"

    def classes(self, table: Table) -> Array:
        """A grid that repeats its nearest points is blank where there is none."""
        is_blank = np.isnan(table.get("sinr_db", 0.0)) | table.get("is_blank", False)
        return np.where(is_blank, BLANK, self.classify(table)).astype(np.uint8)


COVERAGE = ColourScale(
    "Coverage",
    [Key("#f09c7c", "not covered"), Key("#3480b9", "covered")],
    lambda table: table["covered"],
    "covered",
)
TODAY = ColourScale(
    "Coverage today", COVERAGE.keys, lambda table: table["covered_today"], column="covered_today"
)
CHANGE = ColourScale(
    "The plan against today",
    [
        Key(_GREY, "never covered"),
        Key(ORANGE, "lost"),
        Key(BLUE, "gained"),
        Key("#d5dde5", "covered both times"),
    ],
    lambda table: table["covered_today"] + 2 * table["covered"],
    column="covered_today",
)


def sinr(threshold_db: float, name: str = "SINR") -> ColourScale:
    return _of_scale(f"{name}, dB", "sinr_db", 1, *sinr_scale(threshold_db))


def probability(threshold_percent: float) -> ColourScale:
    return _of_scale("Locations served, %", "probability", 100, *probability_scale(threshold_percent))


def _of_scale(
    title: str, column: str, factor: float, colours: ListedColormap, norm: BoundaryNorm
) -> ColourScale:
    shades = [to_hex(colours(at)) for at in range(colours.N)]
    return _stepped(title, column, factor, norm.boundaries.round(5), shades)


def rising(title: str, column: str, edges: Sequence[float] | Array, colours: str = "viridis") -> ColourScale:
    shades = colormaps[colours](np.linspace(0, 1, len(edges) + 1))
    return _stepped(title, column, 1, np.array(edges), list(map(to_hex, shades)))


def of_servers(title: str, values: Array, edges: Sequence[float]) -> ColourScale:
    """Each place has the value of its server."""
    scale = rising(title, "value", edges, "YlOrBr")
    classes = np.append(scale.classify({"value": values}), BLANK)
    return ColourScale(title, scale.keys, lambda table: classes[table["server"]])


def changes(title: str, column: str) -> ColourScale:
    """In dB, in the colours of losses and gains."""
    shades = [*reversed(_LOSSES), "#eef1f4", *_GAINS]
    return _stepped(title, column, 1, np.array([-10, -3, -1, 1, 3, 10]), shades)


def _stepped(title: str, column: str, factor: float, edges: Array, colours: Sequence[str]) -> ColourScale:
    marks = [f"{edge:z,.5g}" for edge in edges]
    labels = [f"under {marks[0]}", *map(" to ".join, pairwise(marks)), f"{marks[-1]} or more"]
    return ColourScale(
        title,
        list(map(Key, colours, labels)),
        lambda table: np.digitize(table[column] * factor, edges - 1e-7 * abs(edges)),
        column,
    )


def channels(channel: Array, of: Callable[[Table], Array]) -> ColourScale:
    """`of` gives each place's channel, or -1. Many channels are shown in a dozen bands."""
    used = np.unique(channel[channel >= 0])
    bands = np.array_split(used, min(12, len(used))) if len(used) else []
    labels = [f"{band[0]}" + (f" to {band[-1]}" if len(band) > 1 else "") for band in bands]
    shades = map(to_hex, colormaps["viridis"](np.linspace(0, 1, len(bands))))
    firsts = [band[0] for band in bands]
    return ColourScale(
        "Channel",
        list(map(Key, shades, labels)),
        lambda table: np.where(of(table) < 0, BLANK, np.digitize(of(table), firsts) - 1),
    )


def servers(sites: Table, on: Array) -> ColourScale:
    number = distinct_colours(sites, on) if "x" in sites else np.arange(len(on)) % len(PALETTE)
    number = np.append(number, len(PALETTE))
    keys = [
        *(Key(to_hex(0.3 + 0.7 * np.array(to_rgb(colour))), "") for colour in PALETTE),
        Key("#d9dde1", "no server"),
    ]
    return ColourScale("Servers, in colours that repeat", keys, lambda table: number[table["server"]])


def terrain(height_m: Array) -> ColourScale:
    """Land in steps of height, from green over sand to brown."""
    from matplotlib.ticker import MaxNLocator

    land_m = height_m[height_m > SEA_M]
    least, most = (land_m.min(), land_m.max()) if len(land_m) else (0, 0)
    edges = np.array(MaxNLocator(7, integer=True).tick_values(least, max(most, least + 10))[1:-1])
    shades = colormaps["gist_earth"](np.linspace(0.55, 0.95, len(edges) + 1))
    land = _stepped("Terrain, m above sea level", "height_m", 1, edges, list(map(to_hex, shades)))

    def classify(table: Table) -> Array:
        kinds = [table["height_m"] == UNKNOWN_M, table["height_m"] == SEA_M]
        return np.select(kinds, [BLANK, 0], 1 + land.classify(table))

    return ColourScale(land.title, [Key("#edf3f8", "sea"), *land.keys], classify)


def rgb(keys: Sequence[Key]) -> Array:
    return np.array([ImageColor.getrgb(key.colour) for key in keys], np.uint8)


def picture(classes: Array, colours: Array) -> bytes:
    """A PNG with a pixel for each class of [rows, columns], given the classes' RGB."""
    image, buffer = Image.fromarray(classes), io.BytesIO()
    image.putpalette(np.pad(colours, ((0, 256 - len(colours)), (0, 0))).tobytes())
    image.save(buffer, "png", transparency=BLANK)
    return buffer.getvalue()
