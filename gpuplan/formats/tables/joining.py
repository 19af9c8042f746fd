"""Several files as one table: one below the other, or side by side by a key."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from gpuplan.config import Join, TableOptions
from gpuplan.core.errors import InputError, located
from gpuplan.formats.files import all_matching
from gpuplan.formats.tables.header import Header
from gpuplan.formats.tables.rows import Rows, stacked
from gpuplan.formats.tables.sources import read_rows
from gpuplan.formats.units import key_of

Needs = Sequence[Collection[str]]

_MOST_COLUMNS_TRIED = 200


def read_joined(paths: list[Path], options: TableOptions, needs: Needs, wants_points: bool) -> Rows:
    """For `needs` and `wants_points`, see `TextTable`."""
    fit = partial(_fit, options, needs, wants_points)
    tables = [read_rows(path, options, fit) for path in paths]
    with located(paths[0]):
        rows = tables[0] if len(tables) == 1 else _as_one(paths, tables, options, needs)
    if not (join := options.join) or rows.fault:
        return rows
    other = read_joined(
        all_matching(join.file), _options_of(join, options), [list(join.keys.values())], False
    )
    with located(join.file[0]):
        if other.fault:
            raise InputError(other.fault)
        theirs = [Header(other, TableOptions()).index(name) for name in join.keys.values()]
    with located(paths[0]):
        ours = [Header(rows, TableOptions()).index(name) for name in join.keys]
        return _beside(rows, ours, other._replace(name=join.file[0].name), theirs)


def _options_of(join: Join, options: TableOptions) -> TableOptions:
    own = join.model_dump(exclude={"file", "key"}, exclude_none=True)
    return TableOptions(**{"encoding": options.encoding, **own})


def _fit(options: TableOptions, needs: Needs, wants_points: bool, rows: Rows) -> int:
    met = [_has_any(rows, options, names) for names in needs]
    if all(met) and rows.header:
        return 2 + (wants_points and not rows.has_areas)
    return int(any(met[:1]))


def _has_any(rows: Rows, options: TableOptions, names: Collection[str]) -> bool:
    """Or has a default for one."""
    header = Header(rows, options)
    with suppress(InputError):
        return any(header.has_default(name) or header.indices(name) for name in names)
    return False


def _as_one(paths: list[Path], tables: list[Rows], options: TableOptions, needs: Needs) -> Rows:
    """A table that lacks the first thing needed, which is mostly a place, cannot go below the others."""
    tables = [rows._replace(name=path.name) for rows, path in zip(tables, paths, strict=True)]
    lacking = [rows for rows in tables if needs and not _has_any(rows, options, needs[0])]
    if options.join or len(lacking) in (0, len(tables)) or any(rows.fault for rows in tables):
        return stacked(tables)
    rows, other = lacking[0], next(one for one in tables if all(one is not each for each in lacking))
    keys = _possible_keys(rows, other) if len(tables) == 2 else []
    if len(keys) != 1:
        raise InputError(
            f"{rows.name} and {other.name} have different columns, so they cannot be stacked; "
            f"if a key ties them together, name {other.name} and that key under join"
        )
    ((ours, theirs),) = keys
    key = f"{{{rows.header[ours]}: {other.header[theirs]}}}"
    doubt = f"{other.name} is joined to {rows.name} by the key {key}; join settles it"
    joined = _beside(rows, [ours], other, [theirs])
    return joined._replace(name="", doubts=(*joined.doubts, doubt))


def _possible_keys(rows: Rows, other: Rows) -> list[tuple[int, int]]:
    """Pairs of columns by which each row finds just one of the other's. Those of one name go first."""
    ours, theirs = (
        [{row[at] for row in one.cells} for at in range(min(len(one.header), _MOST_COLUMNS_TRIED))]
        for one in (rows, other)
    )
    pairs = [
        (own, their)
        for their, keys in enumerate(theirs)
        if len(keys) == len(other.cells) and "" not in keys
        for own, wanted in enumerate(ours)
        if wanted <= keys
    ]
    return [(a, b) for a, b in pairs if key_of(rows.header[a]) == key_of(other.header[b])] or pairs


def _key(cells: list[str], indices: list[int]) -> tuple[str, ...]:
    """As it looks, and with 1001.0 as 1001."""
    texts = (" ".join(unicodedata.normalize("NFC", cells[index]).split()) for index in indices)
    return tuple(re.sub(r"^(\d+)[.,]0$", r"\1", text) for text in texts)


def _beside(rows: Rows, ours: list[int], other: Rows, theirs: list[int]) -> Rows:
    """Where both have a column, the other's fills only the blanks."""
    row_of: dict[tuple[str, ...], int] = {}
    for at, cells in enumerate(other.cells):
        key = _key(cells, theirs)
        if any(key) and other.cells[row_of.setdefault(key, at)] != cells:
            raise InputError(
                f"join: {other.name}, {other.places[at]} repeats the key {', '.join(key)!r}; "
                "join by a column that has each value once"
            )
    keys = [key_of(name) for name in rows.header]
    added = [name for name in other.header if key_of(name) not in keys]
    keys += map(key_of, added)
    targets = [keys.index(key_of(name)) for name in other.header]
    joined, matches, faults = [], [], {}
    for at, cells in enumerate(rows.cells):
        key, whole = _key(cells, ours), cells + [""] * len(added)
        if key in row_of:
            for target, cell in zip(targets, other.cells[row_of[key]], strict=True):
                whole[target] = whole[target] or cell
        else:
            faults[at] = (
                f"{other.name} has no row {', '.join(key)!r}; add one, or leave this out by where_not"
            )
        joined.append(whole)
        matches.append(row_of.get(key, 0))
    if rows.shapes is None and other.shapes is not None and len(other.cells):
        rows = rows._replace(crs=other.crs, is_drawn=True, shapes=other.shapes[matches])
    doubts = (*rows.doubts, *(f"{other.name}: {text}" for text in other.doubts))
    return rows._replace(header=rows.header + added, cells=joined, row_faults=faults, doubts=doubts)
