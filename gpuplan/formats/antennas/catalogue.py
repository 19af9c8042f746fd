"""Finds the pattern that a table means: by its file or its model, and then by frequency and tilt."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, cached_property, partial
from pathlib import Path, PurePosixPath
from typing import NamedTuple, TypeVar

from gpuplan.core.errors import InputError, located, suggest
from gpuplan.core.findings import doubt, note
from gpuplan.formats.antennas.entries import entries_of
from gpuplan.formats.antennas.pattern import Entry, Pattern, checked
from gpuplan.formats.files import all_matching

Item = TypeVar("Item")

_OTHER_BAND = 1.25  # times the frequency, or its inverse
_SAME_TILT_DEG = 0.5
_MOST_NAMED = 4


class Antenna(NamedTuple):
    name: str
    pattern: Pattern
    label: str
    """No other has it."""


class _Filed(NamedTuple):
    path: Path
    entry: Entry
    number: int | None  # in its file, if that has several

    @property
    def name(self) -> str:
        return PurePosixPath(self.entry.member).stem or self.entry.name or self.path.stem

    @property
    def names(self) -> list[str]:
        return [self.name, self.entry.name, self.entry.model]


class Catalogue:
    """Files are sought from each of `folders`, and models in the folders, archives and files of `shelves`."""

    def __init__(self, folders: Sequence[Path], shelves: Sequence[Path], frequency_mhz: float | None) -> None:
        self._folders, self._shelves, self._frequency_mhz = folders, shelves, frequency_mhz
        self._in_file = cache(partial(_in_file, frequency_mhz=frequency_mhz))
        self._antennas: dict[str, Antenna] = {}

    def find(self, text: str, tilt_deg: float | None = None) -> Antenna:
        """`text` is a file, `file#model` or a model. Of a model's patterns, the nearest in tilt counts."""
        file, _, model = text.rpartition("#")
        if path := self._file(text):
            return self._chosen(text, self._in_file(path), tilt_deg, is_one_model=False)
        if path := self._file(file):
            return self._chosen(text, self._of_model(model, self._in_file(path), path), tilt_deg)
        if not self._shelves:
            raise InputError(
                f"there is no file {self._folders[0] / text}; check the path. If it is the name of a model, "
                "give the folder of patterns under antennas, or leave the column out with ignore"
            )
        by_file = [one for path in _called(text, self._files, _stem) for one in self._readable(path)]
        by_name = _called(text, by_file, lambda one: one.names) or by_file
        found = by_name or self._of_model(text, self._everything, "antennas")
        if len(found) == 1 and _letters(text) not in map(_letters, [*found[0].names, *_stem(found[0].path)]):
            doubt(f"there is no model {text!r}, and {found[0].name!r} is taken; its name settles it")
        return self._chosen(text, found, tilt_deg)

    def in_band(self) -> list[Antenna]:
        """All on its shelves that are not for another band. Of several with one name, the nearest counts."""
        if not self._everything:
            for path in self._files[:1]:
                self._in_file(path)  # says what is wrong with it
            raise InputError(f"{self._shelves[0]} holds no pattern; give antenna files, or a folder of them")
        near = [one for one in self._everything if self._octaves_off(one) <= math.log2(_OTHER_BAND)]
        if not near:
            first = min(self._everything, key=self._octaves_off)
            raise InputError(f"{first.path}: {self._mismatch(first)}; give antennas for that band")
        for one in self._everything:
            if one.name not in {other.name for other in near}:
                doubt(f"{one.path}: {self._mismatch(one)}, so it is left out")
        nearest = {(one.path, one.name): one for one in sorted(near, key=self._octaves_off, reverse=True)}
        return [self._checked(one, str(one.path)) for one in near if nearest[one.path, one.name] is one]

    def _mismatch(self, one: _Filed) -> str:
        band = " to ".join(f"{mhz:g}" for mhz in dict.fromkeys(one.entry.band_mhz or ()))
        return f"it is for {band} MHz, and the network is at {self._frequency_mhz:g} MHz"

    def _file(self, text: str) -> Path | None:
        given = Path(text.replace("\\", "/"))
        with suppress(OSError, RuntimeError, ValueError):  # it cannot be a path
            given = given.expanduser()
            places = (folder / given for folder in (*self._folders, *self._shelves))
            return next((place for place in places if place.is_file()), None) if text else None
        return None

    @cached_property
    def _files(self) -> list[Path]:
        found = (sorted(path.rglob("*")) if path.is_dir() else [path] for path in all_matching(self._shelves))
        return [path for paths in found for path in paths if path.is_file() and not path.name.startswith(".")]

    @cached_property
    def _everything(self) -> list[_Filed]:
        return [one for path in self._files for one in self._readable(path)]

    def _readable(self, path: Path) -> list[_Filed]:
        with suppress(InputError):  # such as a data sheet
            return self._in_file(path)
        return []

    def _of_model(self, model: str, among: list[_Filed], place: object) -> list[_Filed]:
        if not (found := _called(model, among, lambda one: one.names)):
            known = {one.entry.model or one.name for one in among}
            cure = suggest(model, sorted(known)[:200]) if known else "it holds no pattern that can be read"
            raise InputError(f"there is no model {model!r} in {place}; {cure}")
        return found

    def _chosen(
        self, text: str, found: list[_Filed], tilt_deg: float | None, is_one_model: bool = True
    ) -> Antenna:
        nearest = _least(found, self._octaves_off, 1e-9)
        is_one_model |= all(one.entry.model for one in nearest)
        if len(nearest) > 1 and (is_one_model or tilt_deg is not None):
            nearest = _least(
                nearest, lambda one: abs(one.entry.pattern.beam_tilt_deg - (tilt_deg or 0)), _SAME_TILT_DEG
            )
        names = ", ".join(repr(one.name) for one in nearest[:_MOST_NAMED])
        if len(nearest) > 1 and not is_one_model:
            raise InputError(f"{text} holds several patterns, such as {names}; name one, as in {text}#NAME")
        chosen = nearest[0]
        label = (
            str(chosen.path) if chosen.number is None else f"{chosen.path}#{chosen.name} ({chosen.number})"
        )
        if label not in self._antennas:
            if len(found) > 1:
                doubt(f"{text} has {len(found)} patterns, and {chosen.name!r} is taken; its name settles it")
            self._antennas[label] = self._checked(chosen, label)
        return self._antennas[label]

    def _checked(self, chosen: _Filed, label: str) -> Antenna:
        entry = chosen.entry
        note(f"{label}: an antenna pattern in the format of {entry.kind}")
        if entry.band_mhz and self._octaves_off(chosen) > math.log2(_OTHER_BAND):
            doubt(f"{label}: {self._mismatch(chosen)}")
        with located(label):
            pattern = checked(entry.pattern, label, entry.faces_front)
        return Antenna(chosen.path.name if chosen.number is None else chosen.name, pattern, label)

    def _octaves_off(self, one: _Filed) -> float:
        """A pattern that names no frequency comes after those in the band, and before those outside."""
        if not (self._frequency_mhz and one.entry.band_mhz):
            return math.log2(_OTHER_BAND)
        low, high = one.entry.band_mhz
        return math.log2(max(low / self._frequency_mhz, self._frequency_mhz / high, 1))


def _in_file(path: Path, frequency_mhz: float | None) -> list[_Filed]:
    entries = entries_of(path, frequency_mhz)
    return [_Filed(path, entry, at if len(entries) > 1 else None) for at, entry in enumerate(entries, 1)]


def _stem(path: Path) -> list[str]:
    return [path.stem, path.name]


def _letters(name: str) -> list[str]:
    return re.findall(r"[^\W_]", name.casefold())


def _called(model: str, items: list[Item], names_of: Callable[[Item], list[str]]) -> list[Item]:
    """Those with just that name, or else those whose names go on with a port, a frequency or a tilt."""
    letters = _letters(model)
    spelt = r"[\W_]*".join(letters)
    for pattern in (rf"[\W_]*{spelt}[\W_]*", rf"{spelt}[\W_].*") if letters else ():
        if found := [one for one in items if any(re.fullmatch(pattern, n.casefold()) for n in names_of(one))]:
            return found
    return []


def _least(found: list[_Filed], cost: Callable[[_Filed], float], slack: float) -> list[_Filed]:
    costs = list(map(cost, found))
    most = min(costs) + slack
    return [one for one, own in zip(found, costs, strict=True) if own <= most]
