"""A user's table, read by our column names. Every error names the file, the line and the cure."""

import itertools
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import NoReturn

import numpy as np

from gpuplan.config import TableOptions
from gpuplan.core import findings
from gpuplan.core.errors import InputError, located, suggest
from gpuplan.core.instance import Array, Column, Instance
from gpuplan.formats import numbers
from gpuplan.formats.angles import HEMISPHERES
from gpuplan.formats.files import all_matching
from gpuplan.formats.tables.header import Header, key_of
from gpuplan.formats.tables.rows import Rows, is_number, joined
from gpuplan.formats.tables.sources import read_rows

_FLAGS = {"true": "1", "yes": "1", "y": "1", "false": "0", "no": "0", "n": "0"}
_MOST_LISTED = 12


class UserTable:
    """The rows of some files that pass `where`, with `columns`, `defaults` and `decimal` applied.

    `needs` picks one of several sheets or layers: each item lists names of which the table must have one.
    Of two that will do, one without polygons wins if `wants_points`.
    """

    def __init__(
        self,
        files: Path | Sequence[Path],
        options: TableOptions | None = None,
        needs: Sequence[Collection[str]] = (),
        wants_points: bool = False,
    ) -> None:
        self.options, self._needs, self._wants_points = options or TableOptions(), needs, wants_points
        self.path = files if isinstance(files, Path) else files[0]
        self._rows = self._read([files] if isinstance(files, Path) else all_matching(files))
        if self._rows.fault:
            self.refuse(self._rows.fault)
        for text in self._rows.doubts:
            self.doubt(text)
        self.header = Header(self._rows, self.options)
        self.crs, self.is_drawn = self.options.crs or self._rows.crs, self._rows.is_drawn
        self._asked: set[str] = set()
        self._used: dict[str, dict[int, None]] = {}
        self._kept = list(range(len(self._rows.cells)))
        for name, allowed in self.options.where.items():
            self._keep(name, allowed)
        if not self._kept:
            self.refuse_missing("there are no rows below the header", "add some")

    def __len__(self) -> int:
        return len(self._kept)

    def refuse(self, reason: str, row: int | None = None) -> NoReturn:
        raise InputError(self._about(reason, row))

    def refuse_missing(self, what: str, cure: str) -> NoReturn:
        """The true cause may be that the first row is no header."""
        if sum(map(is_number, self.header.names)) > 1 and self.options.header is None:
            cure = "the first row holds figures: add a header, or set header: false and number the columns"
        self.refuse(f"{what}; {cure}")

    def doubt(self, text: str, row: int | None = None) -> None:
        findings.doubt(self._about(text, row))

    def has(self, name: str) -> bool:
        self._asked.add(name)
        return name in self.options.defaults or bool(self.indices(name))

    def given(self, names: Collection[str]) -> list[str]:
        """Of names for the same thing, those that `columns` has, or else those that the table has."""
        found = [name for name in names if self.has(name)]
        return [name for name in found if name in self.options.columns] or found

    def indices(self, name: str) -> list[int]:
        with located(self.path):
            return self.header.indices(name)

    def required(self, name: str) -> Sequence[int | None]:
        """The columns of a name, which count as used from now on. None stands for a default alone."""
        if not self.has(name):
            among = ", ".join(self.header.names[:_MOST_LISTED])
            self.refuse_missing(
                f"there is no column {name} among {among:.300}", "name it under columns, or give it a default"
            )
        self.use(name, indices := self.indices(name))
        return indices or [None]

    def cells(self, index: int | None) -> list[str]:
        return ["" if index is None else self._rows.cells[row][index] for row in self._kept]

    def shapes(self) -> Array | None:
        """Shapely's, one a row, if the table is drawn on a map."""
        return None if self._rows.shapes is None else self._rows.shapes[self._kept]

    def use(self, name: str, indices: Sequence[int]) -> None:
        self._used.setdefault(name, {}).update(dict.fromkeys(indices))

    def unused(self) -> list[int]:
        used = {index for indices in self._used.values() for index in indices}
        return [index for index in range(len(self.header.names)) if index not in used]

    @contextmanager
    def peeking(self) -> Iterator[None]:
        """What is read inside is not told of, and does not count as used."""
        used, self._used = self._used, {}
        try:
            with findings.collected():
                yield
        finally:
            self._used = used

    def finish(self, *harmless: str) -> None:
        """Refuse a name under `columns` or `defaults` that nothing has asked for, and tell what was used."""
        known = self._asked | set(harmless)
        for name in sorted({*self.options.columns, *self.options.defaults} - known):
            self.refuse(f"columns or defaults name {name!r}, which is unknown; {suggest(name, known)}")
        names, unused = self.header.names, self.unused()
        for name in sorted(self._asked - self._used.keys()):
            stem = name.rpartition("_")[0]
            is_read = any(other.startswith(f"{stem}_") for other in self._used)
            for index in unused if stem and not (is_read or self.has(name) or name.endswith("_ft")) else ():
                if self.header.keys[index] == stem:
                    self.doubt(
                        f"the column {names[index]!r} is ignored; if it is {name}, say so under columns"
                    )
        theirs = {ours: [names[index] for index in indices] for ours, indices in self._used.items()}
        used = [
            ours if given == [ours] else f"{ours} from {_listed(given, 4) or 'defaults'}"
            for ours, given in theirs.items()
        ]
        source = f" of {self._rows.name!r}" if self._rows.name else ""
        findings.note(
            self._about(f"{len(self):,} of the {findings.counted(len(self._rows.cells), 'row')}{source}")
        )
        findings.note(self._about(f"columns used: {'; '.join(used)}"))
        findings.note(
            self._about(f"columns ignored: {_listed([names[index] for index in unused], 60) or 'none'}")
        )

    def texts(self, name: str, blank: str | None = None) -> list[str]:
        """A column as typed. An empty cell takes the config's default, else `blank`, else is an error."""
        texts, default = self.cells(self.required(name)[0]), self.options.defaults.get(name, blank)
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
                places = (self.options.folder / given, self.path.parent / given)
                found[text] = next((place for place in places if place.is_file()), None)
                if not found[text]:
                    self.refuse(f"{name}: there is no file {places[0]}; check the path", row)
        return [found[text] for text in texts]

    def ids(self) -> Array:
        """Placemarks and other features go by their names, if each has its own."""
        if not self.has("id"):
            named = [at for at, key in enumerate(self.header.keys) if key == "name" and self._rows.is_named]
            if named and len(set(self.cells(named[0])) - {""}) == len(self):
                self.use("id", named[:1])
                return np.array(self.cells(named[0]))
            return np.arange(len(self)).astype(str)
        ids, seen = self.texts("id"), set()
        for row, text in enumerate(ids):
            if text in seen:
                self.refuse(f"the id {text!r} is repeated; give each row an id of its own", row)
            seen.add(text)
        for row in [row for row, text in enumerate(ids) if "\xa0" in text][:1]:
            self.doubt(f"the id {ids[row]!r} keeps its no-break space, which a typed plan must have too", row)
        return np.array(ids)

    def rows_of(self, instance: Instance, role: str = "site") -> list[int]:
        """The row of each of an instance's sites or points, in a plan that must have just those."""
        row_of = {text: row for row, text in enumerate(self.ids().tolist())}
        ids = (instance.sites if role == "site" else instance.points)["id"].tolist()
        for unknown in sorted(row_of.keys() - set(ids), key=row_of.__getitem__)[:1]:
            self.refuse(
                f"{instance.name} has no {role} {unknown!r}; remove the row, or change its id",
                row_of[unknown],
            )
        for missing in [text for text in ids if text not in row_of][:1]:
            self.refuse(f"{role} {missing!r} has no row; add one")
        return [row_of[text] for text in ids]

    def values(self, name: str, column: Column, blank: float | None = None) -> Array:
        """`numbers`, or a column of words or names."""
        if column.dtype is np.str_:
            return np.array([unicodedata.normalize("NFC", text) for text in self.texts(name, "")])
        if not column.words:
            return self.numbers(name, column, blank)
        known, texts = {key_of(word).replace("_", ""): word for word in column.words}, self.texts(name)
        keys = [key_of(text).replace("_", "") for text in texts]
        for row in [row for row, key in enumerate(keys) if key not in known][:1]:
            self.refuse(f"{name} is {texts[row]!r}; {suggest(texts[row], column.words)}", row)
        return np.array([known[key] for key in keys])

    def numbers(self, name: str, column: Column | None = None, blank: float | None = None) -> Array:
        """A column of numbers within the column's limits: [rows], or [rows, 36] for a diagram."""
        column = column or Column()
        parts = [self.numbers_of(name, self.cells(index), column, blank) for index in self.required(name)]
        if column.width is None and len(parts) > 1:
            self.refuse(f"{name} is given {len(parts)} columns; give it one")
        return np.column_stack(parts * (column.width // len(parts))) if column.width else parts[0]

    def numbers_of(
        self, name: str, texts: list[str], column: Column | None = None, blank: float | None = None
    ) -> Array:
        column = column or Column()
        shown = numbers.marks_shown(set(texts))
        if len(shown) > 1 and not self.options.decimal:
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

    def _read(self, paths: list[Path]) -> Rows:
        tables = [read_rows(path, self.options, self._fit) for path in paths]
        with located(self.path):
            named = [rows._replace(name=path.name) for rows, path in zip(tables, paths, strict=True)]
            return joined(named) if len(tables) > 1 else tables[0]

    def _fit(self, rows: Rows) -> int:
        header, defaults = Header(rows, self.options), self.options.defaults
        with suppress(InputError):
            met = [any(name in defaults or header.indices(name) for name in names) for names in self._needs]
            if all(met) and rows.header:
                return 2 + (self._wants_points and not rows.has_areas)
            return int(any(met[:1]))
        return 0

    def _about(self, text: str, row: int | None = None) -> str:
        place = "" if row is None else f"{self._rows.places[self._kept[row]]}: "
        return f"{self.path}: {place}{text}"

    def _keep(self, name: str, allowed: list[str]) -> None:
        with located(self.path):
            index = self.indices(name)[0] if name in self.options.columns else self.header.index(name)
        self.use("where", [index])
        found = set(self.cells(index))
        wanted = {text for text in found if any(_same(text, value) for value in allowed)}
        self._kept = [row for row in self._kept if self._rows.cells[row][index] in wanted]
        if not self._kept and found:
            self.refuse(f"where: no row has {name} = {allowed}; {suggest(allowed, sorted(found)[:40])}")

    def _refuse_blank(self, name: str, row: int) -> NoReturn:
        self.refuse(f"{name} is blank; fill it in, or give one under defaults", row)

    def _default(self, name: str, blank: float | None, row: int) -> float:
        text = self.options.defaults.get(name)
        if text is None:
            return self._refuse_blank(name, row) if blank is None else blank
        value = numbers.readings(_FLAGS.get(text.lower(), text)).get(".")
        return self.refuse(f"defaults.{name} is {text!r}; give a number") if value is None else value

    def _number(self, name: str, text: str, shown: set[str], row: int) -> float:
        meanings = numbers.readings(_FLAGS.get(text.lower(), text))
        decimal = self.options.decimal
        if not meanings or (decimal and decimal not in meanings):
            mark = f" with {decimal!r} as its decimal mark" if decimal else ""
            self.refuse(f"{name} is {text!r}; give a number{mark}", row)
        if decimal or len(set(meanings.values())) == 1:
            return meanings[decimal] if decimal else max(meanings.values())
        marks = shown or self._marks_of_table
        # With no sign either way, 1.234 is what it seems, unless the table is parted by semicolons.
        if "," not in text and not marks and (self._rows.delimiter != ";" or name in HEMISPHERES):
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


def _listed(names: list[str], most: int) -> str:
    shown = [repr(name) for name in names[:most]]
    return ", ".join(shown) + (f" and {len(names) - most} more" if len(names) > most else "")


def _as_it_looks(text: str) -> list[str]:
    return unicodedata.normalize("NFC", text).casefold().split()


def _same(cell: str, value: str) -> bool:
    if _as_it_looks(cell) == _as_it_looks(value):
        return True
    # 5.0 is 5, but an id such as 007 is not 7.
    number = numbers.readings(value).get(".")
    return (
        number is not None
        and "." in (cell + value).replace(",", ".")
        and number in numbers.readings(cell).values()
    )
