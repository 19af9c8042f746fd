"""A table's latitudes and longitudes, from one column or several."""

import re
from typing import TYPE_CHECKING

import numpy as np

from gpuplan.core.instance import Array
from gpuplan.formats.angles import HEMISPHERES, Angle, packing_of, parse_angle
from gpuplan.formats.tables.figures import plain_figures
from gpuplan.formats.tables.rows import is_number

if TYPE_CHECKING:
    from gpuplan.formats.tables.table import UserTable

_HEMISPHERE_NAME = re.compile(r"(^|_)(n_?s|e_?w|n/s|e/w|dir|direction|hem|hemi|hemisphere|ref)$")
_PARTS = (("min", "minutes"), ("sec", "seconds"))
_FEWEST_TELLING = 10


def read_degrees(table: "UserTable") -> tuple[Array, Array]:
    """Longitudes and latitudes."""
    texts = {axis: _texts(table, axis) for axis in ("lon", "lat")}
    angles = {axis: _angles(table, axis, texts[axis]) for axis in texts}
    packing = packing_of(list(angles["lat"].values()), list(angles["lon"].values()))
    found = []
    for axis, written in angles.items():
        values = plain_figures(table, axis, ["0" if text in written else text for text in texts[axis]])
        for row in np.flatnonzero(~np.isfinite(values))[:1].tolist():
            table.refuse(f"{axis} is {texts[axis][row]}; give a finite number", row)
        for row, text in enumerate(texts[axis] if written else ()):
            if angle := written.get(text):
                degrees = angle.degrees(table.options.angles or (packing if angle.packed_digits else None))
                if degrees is None:
                    table.refuse(f"{axis} is {text!r}, with over 59 minutes or seconds; change it", row)
                values[row] = degrees
        is_negative = HEMISPHERES[axis][1] in table.options.hemispheres.upper()
        found.append(-np.abs(values) if is_negative else values)
    if not table.options.angles and _look_sexagesimal([*texts["lat"], *texts["lon"]]):
        table.doubt("the decimals of lat and lon look like minutes and seconds; if so, set angles: dd.mmss")
    return found[0], found[1]


def _angles(table: "UserTable", axis: str, texts: list[str]) -> dict[str, Angle]:
    """Of the cells that are not plain degrees."""
    angles = {}
    for row, text in enumerate(texts):
        if text and text not in angles and (table.options.angles or not is_number(text)):
            if not (angle := parse_angle(text, axis)):
                table.refuse(f"{axis} is {text!r:.60}; give a number, or degrees, minutes and seconds", row)
            angles[text] = angle
    return angles


def _texts(table: "UserTable", axis: str) -> list[str]:
    indices = table.required(axis)
    if len(indices) == 1 and indices[0] is not None:
        indices = [*indices, *_companions(table, axis, indices[0])]
    if len(indices) == 1:
        return table.texts(axis)
    rows = list(zip(*map(table.cells, indices), strict=True))
    for row in [row for row, parts in enumerate(rows) if "" in parts][:1]:
        table.refuse(f"a part of {axis} is blank; fill it in", row)
    return [" ".join(parts) for parts in rows]


def _companions(table: "UserTable", axis: str, index: int) -> list[int]:
    """The minutes, seconds and hemisphere that plainly go with a column of degrees."""
    keys, found = table.header.keys, []
    stem, _, ending = keys[index].rpartition("_")
    if ending in ("deg", "degrees") and all(re.fullmatch(r"-?\d*", text) for text in table.cells(index)):
        for spellings in _PARTS:
            if not (names := [name for one in spellings if (name := f"{stem}_{one}") in keys]):
                break
            found.append(keys.index(names[0]))
    letters = [
        at
        for at, key in enumerate(keys)
        if _HEMISPHERE_NAME.search(key) and _holds_hemispheres(table.cells(at), axis)
    ]
    if len(letters) == 1 and not any(
        re.search(r"(?i)^[-\u2212]|[nsew]", text) for text in table.cells(index)
    ):
        found += letters
    table.use(axis, found)
    return found


def _holds_hemispheres(texts: list[str], axis: str) -> bool:
    words = {"lat": {"N", "S", "NORTH", "SOUTH"}, "lon": {"E", "W", "EAST", "WEST"}}[axis]
    return any(texts) and {text.upper() for text in texts if text} <= words


def _look_sexagesimal(texts: list[str]) -> bool:
    """Of true decimals, about one in three passes for minutes and seconds."""
    if not all(re.fullmatch(r"-?\d{1,3}(\.[0-5](\d([0-5]\d?)?)?)?", text) for text in texts):
        return False
    return len({text[-4:] for text in texts if re.search(r"\.\d{3}[1-9]$", text)}) >= _FEWEST_TELLING
