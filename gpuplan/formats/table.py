"""A user's table, read by our column names. Every error names the file, the line and the cure."""

import itertools
import re
from functools import cached_property
from pathlib import Path
from typing import NoReturn

import numpy as np

from gpuplan.config import TableOptions
from gpuplan.errors import InputError, located, suggest
from gpuplan.formats import geojson, numbers, workbook
from gpuplan.formats.rows import Rows, read_rows
from gpuplan.instance import DIRECTIONS, Array, Column, Instance

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xls", ".ods", *geojson.SUFFIXES, *workbook.SUFFIXES)

_COMMON_NAMES = {
    "lat": ("latitude",),
    "lon": ("longitude", "long", "lng"),
    "x": ("easting", "eastings"),
    "y": ("northing", "northings"),
    "weight": ("population", "people"),
}
_FLAGS = {"true": "1", "yes": "1", "y": "1", "false": "0", "no": "0", "n": "0"}
_HEMISPHERES = {"lat": "NS", "lon": "EW"}


def _key(name: str) -> str:
    return re.sub(r"[\s_()\[\]-]+", "_", name.casefold()).strip("_")


def _read(path: Path, sheet: str | None) -> Rows:
    if path.suffix.lower() in workbook.SUFFIXES:
        return workbook.read_sheet(path, sheet)
    if sheet is not None:
        raise InputError("sheet is given, but this is no .xlsx file; remove it")
    return geojson.read_features(path) if path.suffix.lower() in geojson.SUFFIXES else read_rows(path)


class UserTable:
    """The rows of a file that pass `where`, with `columns`, `defaults` and `decimal` applied."""

    def __init__(self, path: Path, options: TableOptions | None = None) -> None:
        self.path, self._options = path, options or TableOptions()
        self._asked: set[str] = set()
        with located(path):
            self._rows = _read(path, self._options.sheet)
        self._keys = [_key(name) for name in self._rows.header]
        self.crs = self._options.crs or self._rows.crs
        self._kept = list(range(len(self._rows.cells)))
        for name, allowed in self._options.where.items():
            self._keep(name, allowed)
        if not self._kept:
            self.refuse("there are no rows below the header; add some")

    def __len__(self) -> int:
        return len(self._kept)

    def refuse(self, reason: str, row: int | None = None) -> NoReturn:
        place = "" if row is None else f"{self._rows.places[self._kept[row]]}: "
        raise InputError(f"{self.path}: {place}{reason}")

    def has(self, name: str) -> bool:
        self._asked.add(name)
        return name in self._options.defaults or bool(self._indices(name))

    def check_all_used(self, *harmless: str) -> None:
        """Refuse a name under `columns` or `defaults` that nothing has asked for."""
        self._asked.update(harmless)
        for name in sorted({*self._options.columns, *self._options.defaults} - self._asked):
            self.refuse(f"columns or defaults name {name!r}, which is unknown; {suggest(name, self._asked)}")

    def texts(self, name: str, blank: str | None = None) -> list[str]:
        """A column as typed. An empty cell takes the config's default, else `blank`, else is an error."""
        texts, default = self._cells(self._required(name)[0]), self._options.defaults.get(name, blank)
        if default is None and "" in texts:
            self._refuse_blank(name, texts.index(""))
        return [text or default or "" for text in texts]

    def paths(self, name: str) -> list[Path | None]:
        """A column of file names, each sought from the config's folder and then from the table's."""
        texts = self.texts(name, "")
        found: dict[str, Path | None] = {"": None}
        for row, text in enumerate(texts):
            if text not in found:
                given = Path(text.replace("\\", "/")).expanduser()
                places = (self._options.folder / given, self.path.parent / given)
                found[text] = next((place for place in places if place.is_file()), None)
                if not found[text]:
                    self.refuse(f"{name}: there is no file {places[0]}; check the path", row)
        return [found[text] for text in texts]

    def ids(self) -> Array:
        if not self.has("id"):
            return np.arange(len(self)).astype(str)
        ids, seen = self.texts("id"), set()
        for row, text in enumerate(ids):
            if text in seen:
                self.refuse(f"the id {text!r} is repeated; give each row an id of its own", row)
            seen.add(text)
        return np.array(ids)

    def rows_of(self, instance: Instance, role: str = "site") -> list[int]:
        """The row of each of an instance's sites or points, in a plan that must have just those."""
        row_of = {text: row for row, text in enumerate(self.ids().tolist())}
        ids = (instance.sites if role == "site" else instance.points)["id"].tolist()
        for unknown in sorted(row_of.keys() - set(ids), key=row_of.__getitem__)[:1]:
            self.refuse(
                f"{instance.name} has no {role} {unknown!r}; remove the row, or mend its id", row_of[unknown]
            )
        for missing in [text for text in ids if text not in row_of][:1]:
            self.refuse(f"{role} {missing!r} has no row; add one")
        return [row_of[text] for text in ids]

    def values(self, name: str, column: Column, blank: float | None = None) -> Array:
        """`numbers`, or a column of words."""
        if not column.words:
            return self.numbers(name, column, blank)
        known, texts = {_key(word).replace("_", ""): word for word in column.words}, self.texts(name)
        keys = [_key(text).replace("_", "") for text in texts]
        for row in [row for row, key in enumerate(keys) if key not in known][:1]:
            self.refuse(f"{name} is {texts[row]!r}; {suggest(texts[row], column.words)}", row)
        return np.array([known[key] for key in keys])

    def numbers(self, name: str, column: Column | None = None, blank: float | None = None) -> Array:
        """A column of numbers within the column's limits: [rows], or [rows, 36] for a diagram."""
        column = column or Column()
        parts = [self._numbers(name, index, column, blank) for index in self._required(name)]
        if column.width is None and len(parts) > 1:
            self.refuse(f"{name} is given {len(parts)} columns; give it one")
        return np.column_stack(parts * (column.width // len(parts))) if column.width else parts[0]

    def _keep(self, name: str, allowed: list[str]) -> None:
        index = self._indices(name)[0] if name in self._options.columns else self._their_index(name)
        found = {self._rows.cells[row][index] for row in self._kept}
        wanted = {text for text in found if any(_same(text, value) for value in allowed)}
        self._kept = [row for row in self._kept if self._rows.cells[row][index] in wanted]
        if not self._kept and found:
            self.refuse(f"where: no row has {name} = {allowed}; {suggest(allowed, sorted(found)[:40])}")

    def _their_index(self, name: str) -> int:
        if self._rows.header.count(name) == 1:
            return self._rows.header.index(name)
        if _key(name) not in self._keys:
            self.refuse(f"there is no column {name!r}; {suggest(name, self._rows.header)}")
        if self._keys.count(_key(name)) > 1:
            self.refuse(f"two columns are called {name!r}; rename one")
        return self._keys.index(_key(name))

    def _indices(self, name: str) -> list[int]:
        theirs = self._options.columns.get(name)
        if theirs is None:
            for candidate in (name, *_COMMON_NAMES.get(name, ())):
                if candidate in self._keys:
                    return [self._their_index(candidate)]
            if f"{name}_0" not in self._keys:
                return []
            theirs = name + "_{bearing}"
        if isinstance(theirs, str):
            bearings = range(0, 360, 10) if "{bearing}" in theirs else [0]
            theirs = [theirs.replace("{bearing}", str(bearing)) for bearing in bearings]
        if len(theirs) not in (1, DIRECTIONS):
            self.refuse(
                f"columns.{name} lists {len(theirs)} columns; list one, or {DIRECTIONS} for a diagram"
            )
        return [self._their_index(column) for column in theirs]

    def _required(self, name: str) -> list[int] | list[None]:
        if not self.has(name):
            header = ", ".join(self._rows.header[:12])
            self.refuse(
                f"there is no column {name} among {header}; name it under columns, or give it a default"
            )
        return self._indices(name) or [None]

    def _cells(self, index: int | None) -> list[str]:
        return ["" if index is None else self._rows.cells[row][index] for row in self._kept]

    def _refuse_blank(self, name: str, row: int) -> NoReturn:
        self.refuse(f"{name} is blank; fill it in, or give one under defaults", row)

    def _numbers(self, name: str, index: int | None, column: Column, blank: float | None) -> Array:
        texts = self._cells(index)
        shown = numbers.marks_shown(set(texts))
        if len(shown) > 1 and not self._options.decimal:
            row = next(row for row, text in enumerate(texts) if numbers.marks_shown([text]) == {","})
            self.refuse(f"{name} is {texts[row]!r}, but other rows have a decimal point; use one mark", row)
        known = {"": self._default(name, blank, texts.index(""))} if "" in texts else {}
        for row, text in enumerate(texts):
            if text not in known and not isinstance(text, numbers.Exact):
                known[text] = self._number(name, text, shown, row)
        values = np.array([float(text) if isinstance(text, numbers.Exact) else known[text] for text in texts])
        for row in np.flatnonzero(~column.admits(values) & ~np.isnan(values))[:1].tolist():
            self.refuse(f"{name} is {values[row]:.10g}; give {column.describe()}", row)
        return values

    def _default(self, name: str, blank: float | None, row: int) -> float:
        text = self._options.defaults.get(name)
        if text is None:
            return self._refuse_blank(name, row) if blank is None else blank
        value = numbers.readings(_FLAGS.get(text.lower(), text)).get(".")
        return self.refuse(f"defaults.{name} is {text!r}; give a number") if value is None else value

    def _number(self, name: str, text: str, shown: set[str], row: int) -> float:
        meanings = numbers.readings(_FLAGS.get(text.lower(), text))
        if (
            not meanings
            and name in _HEMISPHERES
            and (angle := numbers.degrees(text, _HEMISPHERES[name])) is not None
        ):
            return angle
        decimal = self._options.decimal
        if not meanings or (decimal and decimal not in meanings):
            mark = f" with {decimal!r} as its decimal mark" if decimal else ""
            self.refuse(f"{name} is {text!r}; give a number{mark}", row)
        if decimal or len(set(meanings.values())) == 1:
            return meanings[decimal] if decimal else max(meanings.values())
        marks = shown or self._marks_of_table
        # With no sign either way, 1.234 is what it seems, unless the table is parted by semicolons.
        if "," not in text and not marks and (self._rows.delimiter != ";" or name in _HEMISPHERES):
            marks = {"."}
        if len(marks) != 1 or ("," in text and "." in text):
            self.refuse(
                f"{name} is {text!r}, which may be {meanings['.']:.10g} or {meanings[',']:.10g}; "
                'set decimal to "." or ","',
                row,
            )
        return meanings[next(iter(marks))]

    @cached_property
    def _marks_of_table(self) -> set[str]:
        return numbers.marks_shown(set(itertools.chain.from_iterable(self._rows.cells[:2000])))


def _same(cell: str, value: str) -> bool:
    if cell.casefold() == value.strip().casefold():
        return True
    # 5.0 is 5, but an id such as 007 is not 7.
    number = numbers.readings(value).get(".")
    return (
        number is not None
        and "." in (cell + value).replace(",", ".")
        and number in numbers.readings(cell).values()
    )
