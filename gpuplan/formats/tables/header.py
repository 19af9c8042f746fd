"""Which of a table's columns stand for ours, and in what unit."""

import re
from typing import NamedTuple

from gpuplan.config import TableOptions
from gpuplan.core.errors import InputError, suggest
from gpuplan.core.instance import DIRECTIONS
from gpuplan.formats import units
from gpuplan.formats.angles import HEMISPHERES
from gpuplan.formats.tables import quantities
from gpuplan.formats.tables.rows import Rows, is_position
from gpuplan.formats.units import key_of

_MOST_PARTS = 4  # of an angle: degrees, minutes, seconds and hemisphere
_OF_UNITS = r"(units?|uom|einheit|eenheid|unit[eé]|unidad)"
_OF_POWER = r"power|pwr|leistung|vermogen|puissance|potencia"
_ROWS_JUDGED = 200
_WAIVED_BY_A_DEFAULT = ("azimuth_deg", "tilt_deg")  # which says that no column holds them


class Source(NamedTuple):
    """One column, the parts of an angle, or the directions of a diagram."""

    name: str
    """Ours, in the unit that the config or the header gives."""
    indices: list[int]
    is_guess: bool = False


class Header:
    """A column that the options name wins over any that is known by its own name, and that over a guess."""

    def __init__(self, rows: Rows, options: TableOptions) -> None:
        self.names, self.keys = rows.header, [key_of(name) for name in rows.header]
        self._rows, self._options = rows, options
        self._sources: dict[str, list[Source]] = {}
        self.ignored: set[int] = set()

    def ignore(self, theirs: str) -> None:
        self.ignored.add(index := self.index(theirs))
        self.keys[index] = ""
        self._sources.clear()

    def sources(self, ours: str) -> list[Source]:
        """Several, where tables that were joined give the same thing in different ways."""
        if ours not in self._sources:
            self._sources[ours] = self._configured(ours) or self._by_own_name(ours) or self._guessed(ours)
        return self._sources[ours]

    def indices(self, ours: str) -> list[int]:
        return next((source.indices for source in self.sources(ours)), [])

    def has_default(self, ours: str) -> bool:
        return bool(self._options.defaults.keys() & quantities.spellings(ours))

    def index(self, theirs: str) -> int:
        """By its name, else by its place, counted from 1."""
        if self.names.count(theirs) == 1:
            return self.names.index(theirs)
        if self.keys.count(key := key_of(theirs)) > 1:
            raise InputError(f"two columns are called {theirs!r}; rename one, or give its number")
        if key in self.keys:
            return self.keys.index(key)
        if (
            len(bare := [at for at, name in enumerate(self.names) if key_of(name.rpartition(" (")[0]) == key])
            == 1
        ):
            return bare[0]  # a row of units has added to its name
        if is_position(theirs) and int(theirs) <= len(self.names):
            return int(theirs) - 1
        raise InputError(f"there is no column {theirs!r}; {suggest(theirs, self.names[:200])}")

    def unit_column(self, index: int) -> int | None:
        """That which gives each row's unit for another: it is called after it, or comes next."""
        stem = units.named(self.names[index]).stem
        own = rf"{re.escape(stem)}_?{_OF_UNITS}|{_OF_UNITS}_{re.escape(stem)}"
        words = "|".join([*map(re.escape, stem.split("_")), _OF_POWER])
        for at, key in enumerate(self.keys):
            is_next = at == index + 1 and re.fullmatch(rf"(({words})_)*{_OF_UNITS}", key)
            if re.fullmatch(own, key) or (is_next and self._holds_units(at)):
                return at
        return None

    def _holds_units(self, index: int) -> bool:
        return any(units.unit_called(row[index]) for row in self._rows.cells[:_ROWS_JUDGED])

    def _configured(self, ours: str) -> list[Source]:
        columns = self._options.columns
        return [self._listed(name, columns[name]) for name in quantities.spellings(ours) if name in columns]

    def _listed(self, ours: str, theirs: str | list[str]) -> Source:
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
        if (stated := self._in_stated_unit(ours, indices[0])) != ours:
            raise InputError(
                f"columns.{ours} is {self.names[indices[0]]!r}, whose unit is another; give it as {stated}"
            )
        if {quantities.identity(name)[1] for name in (ours, self.names[indices[0]])} == {"power", "field"}:
            raise InputError(
                f"columns.{ours} is {self.names[indices[0]]!r}, and one is a power and the other a field; "
                "give it under the name of what it holds"
            )
        return Source(ours, indices)

    def _by_own_name(self, ours: str) -> list[Source]:
        found: list[Source] = []
        for name in quantities.spellings(ours):
            longest = self._rows.longest_name if name == ours else None
            keys = [key for one in (name, *quantities.synonyms(name)) if (key := one[:longest]) in self.keys]
            spelt_out = (at for at in self._free() if self._spells(at, name))
            indices = [self.index(keys[0])] if keys else list(spelt_out)[:1]
            if indices and not any(indices == source.indices for source in found):
                found.append(Source(name, indices))
            if f"{name}_0" in self.keys:
                found.append(self._listed(name, name + "_{bearing}"))
        return found

    def _spells(self, index: int, ours: str) -> bool:
        """As "Height (feet)" does `height_ft`."""
        own = units.named(ours)
        return own.unit is not None and units.named(self.names[index])[:2] == own[:2]

    def _guessed(self, ours: str) -> list[Source]:
        found = [at for at in self._free() if quantities.means(self.names[at], ours) and self._is_filled(at)]
        if len(found) != 1 or (quantities.needs_unit(ours) and not self._has_unit(found[0])):
            return []
        has_blanks = not all(row[found[0]] for row in self._rows.cells)
        if ours in _WAIVED_BY_A_DEFAULT and self.has_default(ours) and not has_blanks:
            return []
        return [Source(self._in_stated_unit(ours, found[0]), found, is_guess=True)]

    def _free(self) -> list[int]:
        """The columns that the options leave open."""
        single = [theirs for theirs in self._options.columns.values() if isinstance(theirs, str)]
        taken = {key_of(theirs) for theirs in single}
        return [at for at, key in enumerate(self.keys) if key and not {key, str(at + 1)} & taken]

    def _is_filled(self, index: int) -> bool:
        """With anything that may be a figure, and not only with words."""
        return any(re.search(r"\d|^omni", row[index], re.IGNORECASE) for row in self._rows.cells)

    def _has_unit(self, index: int) -> bool:
        if units.named(self.names[index]).unit or self.unit_column(index) is not None:
            return True
        return all(units.parted(cell)[1] for cell in {row[index] for row in self._rows.cells} - {""})

    def _in_stated_unit(self, ours: str, index: int) -> str:
        (stem, our_unit, _), their_unit = units.named(ours), units.named(self.names[index]).unit
        is_sibling = our_unit and their_unit and their_unit.kind == our_unit.kind
        return f"{stem}_{their_unit.symbol}" if their_unit and is_sibling else ours
