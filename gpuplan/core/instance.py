"""An instance: three tables of columns, and the checks that every source's tables go through."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gpuplan.core.errors import InputError
from gpuplan.core.frames import is_frame
from gpuplan.core.limits import require_rows

Array: TypeAlias = NDArray[Any]
Table: TypeAlias = dict[str, Array]
Bounds: TypeAlias = tuple[float, float, float, float]
"""West, south, east and north."""

DIRECTIONS = 36
"""A diagram's directions. Direction d holds the bearings within 5 degrees of 10 d, clockwise from north."""


@dataclass(frozen=True)
class Instance:
    """One network to plan. Each table maps column names to arrays of equal length, or is a data frame.

    `rules` are the instance's own defaults, which a config's rules override.
    """

    name: str
    problem: str
    sites: Table = field(repr=False)
    points: Table = field(repr=False)
    links: Table = field(repr=False)
    rules: dict[str, Any] = field(default_factory=dict)
    crs: str | None = None

    def __post_init__(self) -> None:
        for name in ("sites", "points", "links"):
            if is_frame(table := getattr(self, name)):
                object.__setattr__(self, name, {str(key): np.array(table[key].tolist()) for key in table})

    @property
    def site_count(self) -> int:
        return _length(self.sites)

    @property
    def point_count(self) -> int:
        return _length(self.points)


def _length(table: Table) -> int:
    return len(next(iter(table.values()), ()))


@dataclass(frozen=True)
class Column:
    """What a column may hold: numbers, one of some `words`, or with the type `np.str_` any names.

    `also` lists infinities that have a meaning.
    """

    dtype: type = np.float64
    least: float = -np.inf
    most: float = np.inf
    required: bool = True
    width: int | None = None
    also: tuple[float, ...] = ()
    words: tuple[str, ...] = ()

    def admits(self, values: Array) -> Array:
        good: Array = (
            np.isfinite(values) & (values >= np.float64(self.least)) & (values <= np.float64(self.most))
        )
        if np.dtype(self.dtype).kind != "f" and values.dtype.kind == "f":
            good &= values == np.floor(values)
        for infinity in self.also:
            good |= values == infinity
        return good

    def admits_all(self, values: Array) -> bool:
        """Mostly the extremes tell, which is quicker."""
        may_have_fractions = np.dtype(self.dtype).kind != "f" and values.dtype.kind == "f"
        if values.size and not may_have_fractions:
            extremes = np.array([values.min(), values.max()])
            if (np.isfinite(extremes) & self.admits(extremes)).all():
                return True
        return bool(self.admits(values).all())

    def describe(self) -> str:
        kind = "a finite number" if np.dtype(self.dtype).kind == "f" else "a whole number"
        if np.isfinite(self.most):
            return f"{kind} from {self.least:.10g} to {self.most:.10g}"
        return f"{kind} of {self.least:g} or more" if np.isfinite(self.least) else kind


@dataclass(frozen=True)
class Schema:
    """A problem's columns, beside the `id`, `x`, `y`, `site` and `point` that all problems share."""

    sites: Mapping[str, Column]
    points: Mapping[str, Column]
    links: Mapping[str, Column]
    link_bytes: int = 120
    """About what the problem takes of memory for each link."""
    path_bytes: int = 0
    """And for each path, which the links from one mast share."""
    packing_factor: float = 0
    """Its peak memory in multiples of its packed arrays, if it packs pairs that its links do not list."""


NAMES = Column(np.str_, required=False)
_PLACE = {"x": Column(required=False), "y": Column(required=False)}


def conformed(instance: Instance, schema: Schema) -> Instance:
    """The instance with ids, lists of links and native types throughout, or an InputError."""
    sites = checked_places("sites", instance.sites, schema.sites)
    points = checked_places("points", instance.points, schema.points)
    site_count, point_count = _length(sites), _length(points)
    require_rows("links", max(map(np.size, instance.links.values()), default=0), schema.link_bytes)
    ends = {"site": Column(np.int32, 0, site_count - 1), "point": Column(np.int32, 0, point_count - 1)}
    links = checked_table("links", _listed(instance.links, site_count, point_count), {**ends, **schema.links})
    is_plain = _are_in_order(links["site"], links["point"])
    pair = None if is_plain else _first_repeat(links["site"].astype(np.int64) * point_count + links["point"])
    if pair is not None:
        site, point = divmod(int(pair), point_count)
        rows = np.flatnonzero((links["site"] == site) & (links["point"] == point))
        raise InputError(
            f"links: site {site} and point {point} are linked twice, in rows {rows[0]} and {rows[1]}; "
            "keep one of the links"
        )
    return replace(instance, sites=sites, points=points, links=links)


def checked_column(name: str, values: Any, column: Column) -> Array:
    """`values` as the column's type. `name` is what an error calls them."""
    array = np.asarray(values)
    if column.words:
        return _checked_words(name, array, column.words)
    if column.dtype is np.str_:
        return _as_names(array.ravel())
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {array.dtype.name}, not numbers; store it as numbers")
    if column.width is None and array.ndim == 2 and 1 in array.shape:
        array = array.ravel()
    if array.ndim == 0 or array.shape[1:] != (() if column.width is None else (column.width,)):
        wanted = "one value" if column.width is None else f"{column.width} values"
        raise InputError(f"{name} has the shape {list(array.shape)}; give {wanted} a row")
    if not column.admits_all(array):
        at = np.unravel_index(np.argmin(column.admits(array)), array.shape)
        where = ", ".join(map(str, at))
        raise InputError(f"{name}[{where}] is {array[at]}; give {column.describe()}")
    # float32 links stay as they are: they are most of an instance's memory, and widen exactly.
    keep = column.dtype is np.float32 and array.dtype.kind == "f" and array.dtype.itemsize > 4
    return np.ascontiguousarray(array, np.float64 if keep else column.dtype)


def _as_names(values: Array) -> Array:
    """Numbers will do as names. NaN or a negative one stands for none, which is the empty name."""
    if values.dtype.kind not in "iuf":
        return np.strings.strip(_as_text(values))
    has_one = np.isfinite(values) & (values >= 0)
    return np.where(has_one, _as_text(np.where(has_one, values, 0)), "")


def _checked_words(name: str, values: Array, words: tuple[str, ...]) -> Array:
    known, texts = {word.casefold(): word for word in words}, _as_text(values.ravel()).tolist()
    for row, text in enumerate(texts):
        if text.strip().casefold() not in known:
            raise InputError(f"{name}[{row}] is {text!r}; give one of {', '.join(words)}")
    return np.array([known[text.strip().casefold()] for text in texts], str)


def checked_plan(plan: Table, name: str, column: Column, rows: int) -> Array:
    """One column of a plan."""
    if name not in plan:
        raise InputError(f"the plan has no {name}; add it")
    values = checked_column(f"plan/{name}", plan[name], column)
    if len(values) != rows:
        raise InputError(f"plan/{name} has {len(values)} rows; give {rows}, in the instance's order")
    return values


def checked_table(name: str, table: Table, columns: Mapping[str, Column]) -> Table:
    result = {}
    for key, column in columns.items():
        if key in table:
            result[key] = checked_column(f"{name}/{key}", table[key], column)
        elif column.required:
            raise InputError(f"{name}/{key} is missing; add that column")
    rows = _length(result)
    for key, values in result.items():
        if len(values) != rows:
            raise InputError(
                f"{name}/{key} has {len(values)} rows and {name}/{next(iter(result))} has {rows}; "
                "give every column the same length"
            )
    return result


def checked_places(name: str, table: Table, columns: Mapping[str, Column]) -> Table:
    result = checked_table(name, table, {**columns, **_PLACE})
    rows = _length(result) or len(np.ravel(table.get("id", ())))
    require_rows(name, rows)
    if rows == 0:
        raise InputError(f"{name} is empty; give at least one row")
    if ("x" in result) != ("y" in result):
        raise InputError(f"{name} has only one of x and y; give both or neither")
    ids = _as_text(np.ravel(table["id"])) if "id" in table else np.arange(rows).astype(str)
    if len(ids) != rows:
        raise InputError(f"{name}/id has {len(ids)} rows and the other columns {rows}; give one id a row")
    if "id" in table and (repeat := _first_repeat(ids)) is not None:
        row = np.flatnonzero(ids == repeat)[1]
        raise InputError(f"{name}/id holds {str(repeat)!r} twice, again in row {row}; give each its own id")
    has_names = name == "sites" and np.size(table.get("name", ())) == rows
    return {"id": ids, **({"name": _as_text(np.ravel(table["name"]))} if has_names else {}), **result}


def _as_text(ids: Array) -> Array:
    if ids.dtype.kind == "f" and np.isfinite(ids).all() and (ids == np.floor(ids)).all():
        ids = ids.astype(np.int64)
    if ids.dtype.kind in "SO":
        return np.array([i.decode(errors="replace") if isinstance(i, bytes) else str(i) for i in ids], str)
    return ids.astype(str)


def _listed(links: Table, site_count: int, point_count: int) -> Table:
    """Turn [sites, points] matrices into lists of links."""
    if "site" in links or "point" in links or not links:
        return links
    for key, matrix in links.items():
        if np.shape(matrix) != (site_count, point_count):
            raise InputError(
                f"links/{key} has the shape {list(np.shape(matrix))}; add links/site and links/point, "
                f"or give a [{site_count}, {point_count}] matrix of sites by points"
            )
    site, point = np.indices((site_count, point_count), np.int32).reshape(2, -1)
    return {"site": site, "point": point, **{key: np.ravel(matrix) for key, matrix in links.items()}}


def _are_in_order(site: Array, point: Array) -> bool:
    """By site and then by point, with no pair twice."""
    return bool((site[1:] >= site[:-1]).all() and ((site[1:] > site[:-1]) | (point[1:] > point[:-1])).all())


def _first_repeat(values: Array) -> Any:
    ordered = np.sort(values)
    repeats = ordered[1:][ordered[1:] == ordered[:-1]]
    return repeats[0] if len(repeats) else None
