"""A user's table as text, found by our column names. Every error names the file, the line and the cure."""

import itertools
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import NoReturn

import numpy as np

from gpuplan.config import TableOptions
from gpuplan.core import findings
from gpuplan.core.errors import InputError, located, suggest
from gpuplan.core.instance import Array
from gpuplan.formats import numbers, units
from gpuplan.formats.files import all_matching
from gpuplan.formats.tables import quantities
from gpuplan.formats.tables.header import Header, Source
from gpuplan.formats.tables.joining import read_joined
from gpuplan.formats.tables.rows import is_number

_MOST_LISTED = 12


class TextTable:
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
        self.options = options or TableOptions()
        self.path = files if isinstance(files, Path) else files[0]
        paths = [files] if isinstance(files, Path) else all_matching(files)
        self._rows = read_joined(paths, self.options, needs, wants_points)
        if self._rows.fault:
            self.refuse(self._rows.fault)
        for text in self._rows.doubts:
            self.doubt(text)
        self.header = Header(self._rows, self.options)
        self.crs, self.is_drawn = self.options.crs or self._rows.crs, self._rows.is_drawn
        self.delimiter = self._rows.delimiter
        self._asked: set[str] = set()
        self._used: dict[str, dict[int, None]] = {}
        self._doubted: set[int] = set()
        self._passed_over: set[str] = set()
        self._kept = list(range(len(self._rows.cells)))
        for name, allowed in self.options.where.items():
            self._keep(name, allowed)
        for name, barred in self.options.where_not.items():
            self.keep(~self._matches(name, barred))
        with located(self.path):
            for name in self.options.ignore:
                self.header.ignore(name)
        if not self._kept:
            self.refuse_missing("there are no rows below the header", "add some")
        for row in [row for row, at in enumerate(self._kept) if at in self._rows.row_faults][:1]:
            self.refuse(self._rows.row_faults[self._kept[row]], row)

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
        return bool(self.default_name(name) or self._sources(name))

    def is_named(self, name: str) -> bool:
        """Under `columns`."""
        return bool(self.options.columns.keys() & quantities.spellings(name))

    def is_guessed(self, name: str) -> bool:
        return any(source.is_guess for source in self._sources(name))

    def default_name(self, name: str) -> str | None:
        return next((one for one in quantities.spellings(name) if one in self.options.defaults), None)

    def given(self, names: Collection[str]) -> list[str]:
        """Of ways to give one thing, those that `columns` has, or else those that the table has, with its
        guesses only as a last resort.
        """
        found = [name for name in names if self.has(name)]
        stated = [name for name in found if not self.is_guessed(name)]
        return list(filter(self.is_named, found)) or stated or found

    def indices(self, name: str) -> list[int]:
        return next((source.indices for source in self._sources(name)), [])

    def heading(self, name: str) -> str:
        """What the table calls one of our columns; empty if it has none."""
        return next((self.header.names[index] for index in self.indices(name)), "")

    def sources(self, name: str) -> list[Source]:
        """Those of a name, which count as used from now on. There are none for a default alone."""
        if not self.has(name):
            among = ", ".join(self.header.names[:_MOST_LISTED])
            self.refuse_missing(
                f"there is no column {name} among {among:.300}", "name it under columns, or give it a default"
            )
        sources = self._sources(name)
        for ours, indices, is_guess in sources or [Source(self.default_name(name) or name, [])]:
            if is_guess and ours not in self._used:
                theirs = self.header.names[indices[0]]
                self.doubt(f"the column {theirs!r} is read as {ours}; columns.{ours} settles it")
            self.use(ours, indices)
        return sources

    def required(self, name: str) -> Sequence[int | None]:
        """The columns of its first source. None stands for a default alone."""
        sources = self.sources(name)
        return sources[0].indices if sources else [None]

    def hinted(self, name: str, in_words: bool = False) -> list[int]:
        """The columns that may mean this, that say anything, and that nothing has read or spoken of."""
        return [
            index
            for index in self.unused()
            if index not in self._doubted
            and quantities.hints_at(self.header.names[index], name)
            and any(map(bool if in_words else _is_telling, set(self.cells(index))))
        ]

    def doubt_ignored(self, indices: Sequence[int], reason: str) -> None:
        for index in indices:
            self._doubted.add(index)
            self.doubt(
                f"the column {self.header.names[index]!r} is ignored; {reason}, or list it under ignore"
            )

    def pass_over(self, *names: str) -> None:
        """`finish` is to say nothing of columns that may mean these."""
        self._passed_over.update(names)

    def keep(self, is_kept: Array) -> None:
        """Leave out the other rows from now on."""
        self._kept = list(itertools.compress(self._kept, is_kept))

    @property
    def kept_rows(self) -> Sequence[int]:
        """Where each of its rows stands among all that were read."""
        return self._kept

    def cells(self, index: int | None) -> list[str]:
        return ["" if index is None else self._rows.cells[row][index] for row in self._kept]

    def shapes(self) -> Array | None:
        """Shapely's, one a row, if the table is drawn on a map."""
        return None if self._rows.shapes is None else self._rows.shapes[self._kept]

    def use(self, name: str, indices: Sequence[int]) -> None:
        self._used.setdefault(name, {}).update(dict.fromkeys(indices))

    def unused(self) -> list[int]:
        used = {index for indices in self._used.values() for index in indices}
        return [index for index in range(len(self.header.names)) if index not in used | self.header.ignored]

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
        known = {spelt for name in (*self._asked, *harmless) for spelt in quantities.spellings(name)}
        for name in sorted({*self.options.columns, *self.options.defaults} - known):
            self.refuse(f"columns or defaults name {name!r}, which is unknown; {suggest(name, known)}")
        read = {quantities.identity(name) for name, indices in self._used.items() if indices}
        for name in sorted(self._asked - self._passed_over):
            if quantities.identity(name) not in read:
                self.doubt_ignored(self.hinted(name), f"if it is {name}, say so under columns")
            elif not self.is_named(name):
                rivals = [at for at in self.hinted(name) if quantities.means(self.header.names[at], name)]
                self.doubt_ignored(rivals, f"{self.heading(name)!r} counts; name the right one under columns")
        names, unused = self.header.names, self.unused()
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

    def refuse_blank(self, name: str, row: int) -> NoReturn:
        self.refuse(f"{name} is blank; fill it in, or give one under defaults", row)

    @cached_property
    def decimal_marks(self) -> set[str]:
        return numbers.marks_shown(set(itertools.chain.from_iterable(self._rows.cells[:2000])))

    def _sources(self, name: str) -> list[Source]:
        with located(self.path):
            return self.header.sources(name)

    def _about(self, text: str, row: int | None = None) -> str:
        place = "" if row is None else f"{self._rows.places[self._kept[row]]}: "
        return f"{self.path}: {place}{text}"

    def _keep(self, name: str, allowed: list[str]) -> None:
        found = set(self.cells(self._filtered_by(name)))
        self.keep(self._matches(name, allowed))
        if not self._kept and found:
            self.refuse(f"where: no row has {name} = {allowed}; {suggest(allowed, sorted(found)[:40])}")

    def _matches(self, name: str, values: list[str]) -> Array:
        cells = self.cells(self._filtered_by(name))
        matching = {text for text in set(cells) if any(_same(text, value) for value in values)}
        return np.array([text in matching for text in cells], bool)

    def _filtered_by(self, name: str) -> int:
        with located(self.path):
            index = self.indices(name)[0] if name in self.options.columns else self.header.index(name)
        self.use("where", [index])
        return index


def _is_telling(cell: str) -> bool:
    """A figure other than 0."""
    return any(numbers.readings(units.parted(cell)[0]).values())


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
