"""Which of a table's columns stand for ours."""

import re
import unicodedata

from gpuplan.config import TableOptions
from gpuplan.core.errors import InputError, suggest
from gpuplan.core.instance import DIRECTIONS
from gpuplan.formats.angles import HEMISPHERES
from gpuplan.formats.tables.rows import Rows, is_position

_COMMON_NAMES = {
    "lat": ("latitude", "lat_deg", "latitude_deg", "lat_degrees", "latitude_degrees"),
    "lon": (
        *("longitude", "long", "lng"),
        *("lon_deg", "long_deg", "longitude_deg", "lon_degrees", "long_degrees", "longitude_degrees"),
    ),
    "x": ("easting", "eastings"),
    "y": ("northing", "northings"),
    "weight": ("population", "people"),
    "height_ft": ("height_feet",),
    "ground_ft": ("ground_feet",),
}
_UNITS = (
    {"m": "m", "ft": "ft", "feet": "ft", "km": "km", "cm": "cm", "mm": "mm"},
    {unit: unit for unit in ("dbw", "dbm", "w", "kw")} | {"watt": "w", "watts": "w"},
    {unit: unit for unit in ("us", "ms", "ns")},
)
_MOST_PARTS = 4  # of an angle: degrees, minutes, seconds and hemisphere


def key_of(name: str) -> str:
    return re.sub(r"[\s_()\[\]°-]+", "_", unicodedata.normalize("NFC", name).casefold()).strip("_")


class Header:
    """A column that the options name wins over any that is known by its own name."""

    def __init__(self, rows: Rows, options: TableOptions) -> None:
        self.names, self.keys = rows.header, [key_of(name) for name in rows.header]
        self._columns, self._longest = options.columns, rows.longest_name

    def indices(self, ours: str) -> list[int]:
        """None, one, the parts of an angle, or the directions of a diagram."""
        theirs = self._columns.get(ours)
        if theirs is None:
            for candidate in (ours, *_COMMON_NAMES.get(ours, ())):
                if candidate[: self._longest] in self.keys:
                    return [self.index(candidate[: self._longest])]
            if f"{ours}_0" not in self.keys:
                return []
            theirs = ours + "_{bearing}"
        if isinstance(theirs, str):
            bearings = range(0, 360, 10) if "{bearing}" in theirs else [0]
            theirs = [theirs.replace("{bearing}", str(bearing)) for bearing in bearings]
        if ours in HEMISPHERES and not 1 <= len(theirs) <= _MOST_PARTS:
            raise InputError(f"columns.{ours}: list degrees, minutes, seconds and hemisphere, or fewer")
        if ours not in HEMISPHERES and len(theirs) not in (1, DIRECTIONS):
            raise InputError(
                f"columns.{ours} lists {len(theirs)} columns; list one, or {DIRECTIONS} for a diagram"
            )
        indices = [self.index(column) for column in theirs]
        self._refuse_other_unit(ours, indices[0])
        return indices

    def index(self, theirs: str) -> int:
        """By its name, else by its place, counted from 1."""
        if self.names.count(theirs) == 1:
            return self.names.index(theirs)
        if self.keys.count(key := key_of(theirs)) > 1:
            raise InputError(f"two columns are called {theirs!r}; rename one, or give its number")
        if key in self.keys:
            return self.keys.index(key)
        if is_position(theirs) and int(theirs) <= len(self.names):
            return int(theirs) - 1
        raise InputError(f"there is no column {theirs!r}; {suggest(theirs, self.names[:200])}")

    def _refuse_other_unit(self, ours: str, index: int) -> None:
        stem, _, our_unit = ours.rpartition("_")
        before, _, their_unit = self.keys[index].rpartition("_")
        for units in _UNITS:
            if before and our_unit in units and units.get(their_unit, our_unit) != our_unit:
                raise InputError(
                    f"columns.{ours} is {self.names[index]!r}, whose unit is another; "
                    f"give it as {stem}_{units[their_unit]} if there is such a name, or convert it"
                )
