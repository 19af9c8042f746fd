"""Points each site's antenna, and samples its pattern for kernels/propagation/fading.cu."""

from collections.abc import Collection
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuplan.config import Sites
from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array, Column, Table
from gpuplan.formats.antennas.catalogue import Antenna, Catalogue
from gpuplan.formats.antennas.pattern import Pattern
from gpuplan.formats.tables import quantities
from gpuplan.formats.tables.table import UserTable
from gpuplan.propagation.fading import HORIZONTAL_SAMPLES, SAMPLES_PER_DEGREE, VERTICAL_SAMPLES

ALL_ROUND = r"omni.*|(non|not)_?direct.*|nd|n/d|rundstr.*|all_(a?round|directions)"
"""What sheets have in place of the azimuth or the beamwidth of an omnidirectional antenna."""
AZIMUTH, TILT = Column(least=-360, most=360), Column(least=-90, most=90)

_STEEPEST_DEG = 25
_ELEVATIONS_DEG = np.arange(VERTICAL_SAMPLES) / SAMPLES_PER_DEGREE - 90


class ElectricalTilts(NamedTuple):
    """NaN where a table has none."""

    whole_deg: Array
    """In place of the antenna file's own."""
    added_deg: Array
    """On top of it."""

    @classmethod
    def of(cls, table: UserTable, may_guess: bool = True) -> "ElectricalTilts":
        whole, added = (tilt_deg_of(table, f"{kind}_tilt_deg", may_guess) for kind in ("electrical", "added"))
        if not quantities.means(heading := table.heading("electrical_tilt_deg"), "added_tilt_deg"):
            return cls(whole, added)
        if table.has("antenna"):
            table.doubt(f"{heading!r} is added to the antenna file's tilt; columns.added_tilt_deg settles it")
        return cls(added, whole)


class Antennas:
    """The patterns that a network's sites use, each sampled once."""

    def __init__(self, frequency_mhz: float | None) -> None:
        self._frequency_mhz = frequency_mhz
        self._index: dict[tuple[str, float], int] = {}
        self._patterns: list[Pattern] = []

    def read(self, table: UserTable, north_deg: Array | float) -> Table:
        """The columns `pattern` and `rotation` for a table's `antenna`, `azimuth_deg` and tilts."""
        if not table.has("antenna"):
            _doubt_unnamed_antennas(table)
            _doubt_aims_without_patterns(table)
            return {}
        antennas = antennas_of(table, self._frequency_mhz, _tilts_that_pick_deg(table))
        azimuth_deg = np.nan_to_num(azimuth_deg_of(table, is_needed=any(antennas)), posinf=0)
        tilt_deg = _mechanical_deg(table, is_needed=any(antennas))
        added_deg = np.nan_to_num(tilt_deg_of(table, "added_tilt_deg")).tolist()
        table.doubt_ignored(
            table.hinted("electrical_tilt_deg"), "if the patterns lack it, name it as added_tilt_deg"
        )
        pattern = np.array([self._number(*own) for own in zip(antennas, added_deg, strict=True)])
        bearing_deg = azimuth_deg + north_deg
        own = np.array([self._patterns[number][2:4] if number >= 0 else (0, 0) for number in pattern])
        rotation = _tilted(
            _tilted(_level_axes(bearing_deg), own[:, 0], bearing_deg + own[:, 1]), tilt_deg, bearing_deg
        )
        return {"pattern": pattern, "rotation": rotation}

    def samples(self) -> Array:
        """All patterns, flat."""
        azimuth_deg = np.arange(HORIZONTAL_SAMPLES) / SAMPLES_PER_DEGREE
        cuts = [
            np.append(p.horizontal_db(azimuth_deg), p.vertical_db(_ELEVATIONS_DEG)) for p in self._patterns
        ]
        return np.array(cuts, np.float32).ravel()

    def caps(self) -> Array | None:
        """The caps of all patterns, flat, if there are any."""
        caps_db = [pattern.cap_db(_ELEVATIONS_DEG) for pattern in self._patterns]
        return np.array(caps_db, np.float32).ravel() if caps_db else None

    def _number(self, antenna: Antenna | None, added_deg: float) -> int:
        if not antenna:
            return -1
        if (key := (antenna.label, added_deg)) not in self._index:
            self._patterns.append(antenna.pattern.tilted(added_deg))
            self._index[key] = len(self._index)
        return self._index[key]


def antennas_of(
    table: UserTable, frequency_mhz: Array | float | None, tilt_deg: Array
) -> list[Antenna | None]:
    """Each row's. `tilt_deg` picks among a model's patterns, unless it is NaN."""
    if not table.has("antenna"):
        _doubt_unnamed_antennas(table)
        return [None] * len(table)
    folders = [table.options.folder, table.path.parent]
    catalogue_for = cache(partial(Catalogue, folders, _shelves(table)))
    bands = frequency_mhz.tolist() if isinstance(frequency_mhz, np.ndarray) else [frequency_mhz] * len(table)
    tilts_deg = [None if np.isnan(one) else one for one in tilt_deg.tolist()]
    wanted = list(zip(table.texts("antenna", ""), tilts_deg, bands, strict=True))
    found: dict[tuple[str, float | None, float | None], Antenna] = {}
    for row, key in enumerate(wanted):
        if key[0] and key not in found:
            try:
                found[key] = catalogue_for(key[2]).find(*key[:2])
            except InputError as error:
                table.refuse(f"antenna: {error}", row)
    return list(map(found.get, wanted))


def _shelves(table: UserTable) -> list[Path]:
    return (table.options.antennas or []) if isinstance(table.options, Sites) else []


def _tilts_that_pick_deg(table: UserTable) -> Array:
    """Where patterns are not tilted anew, an electrical tilt can only pick among a model's."""
    return ElectricalTilts.of(table).whole_deg if _shelves(table) else np.full(len(table), np.nan)


def _doubt_unnamed_antennas(table: UserTable) -> None:
    table.doubt_ignored(
        table.hinted("antenna", in_words=True), "if it names patterns, say so as columns.antenna"
    )


def azimuth_deg_of(table: UserTable, is_needed: bool) -> Array:
    """Infinite for an omnidirectional antenna, and NaN where the table has none."""
    if table.has("azimuth_deg"):
        return table.numbers("azimuth_deg", replace(AZIMUTH, also=(np.inf,)), np.nan, {ALL_ROUND: np.inf})
    if is_needed:
        _refuse_hints(table, "azimuth_deg")
    return np.full(len(table), np.nan)


def tilt_deg_of(table: UserTable, name: str, may_guess: bool = True) -> Array:
    """NaN where the table has none. A guessed column must plainly count downwards."""
    if not table.has(name) or (table.is_guessed(name) and not may_guess):
        return np.full(len(table), np.nan)
    tilt_deg = table.numbers(name, TILT, np.nan)
    if table.is_guessed(name) and (tilt_deg < 0).any() and not (tilt_deg > 0).any():
        table.refuse(
            f"{table.heading(name)!r} is never positive, and {name} counts downwards; "
            f"change its sign, or {_settle(name)}"
        )
    for row in np.flatnonzero(np.abs(tilt_deg) > _STEEPEST_DEG)[:1].tolist():
        table.doubt(
            f"{name} is {tilt_deg[row]:g}, which is very steep; if it is in tenths, say so in its header", row
        )
    return tilt_deg


def _mechanical_deg(table: UserTable, is_needed: bool) -> Array:
    name = (table.given(["mechanical_tilt_deg", "tilt_deg"]) or ["tilt_deg"])[0]
    if table.has("tilt_deg") and not table.is_guessed("tilt_deg"):
        name = "tilt_deg"
    if is_needed and not table.has(name):
        electrical = {*table.hinted("electrical_tilt_deg"), *table.indices("added_tilt_deg")}
        _refuse_hints(table, name, but=electrical)
    return np.nan_to_num(tilt_deg_of(table, name))


def _refuse_hints(table: UserTable, name: str, but: Collection[int] = ()) -> None:
    """Without the angle the network would be another, so a column that may hold it is not passed over."""
    if hinted := [table.header.names[at] for at in table.hinted(name) if at not in but]:
        table.refuse(f"{' or '.join(map(repr, hinted[:3]))} may hold the antennas' {name}; {_settle(name)}")


def _settle(name: str) -> str:
    return f"set columns.{name} to it, or defaults.{name} to 0"


def _doubt_aims_without_patterns(table: UserTable) -> None:
    reason = "has no effect without a pattern; name the column of files as antenna"
    for name in ("azimuth_deg", "tilt_deg"):
        if table.has(name) and not table.is_guessed(name):
            table.use(name, table.indices(name))
            table.doubt(f"{name} {reason}")
        table.doubt_ignored(table.hinted(name), f"it {reason}")


def _level_axes(bearing_deg: Array) -> Array:
    """[sites, 3, 3]: right, front and up, each as east, north and up."""
    sine = np.sin(np.radians(bearing_deg))
    cosine = np.cos(np.radians(bearing_deg))
    zero = np.zeros(len(bearing_deg))
    return np.array([[cosine, -sine, zero], [sine, cosine, zero], [zero, zero, zero + 1]]).transpose(2, 0, 1)


def _tilted(axes: Array, tilt_deg: Array, towards_deg: Array) -> Array:
    from scipy.spatial.transform import Rotation

    turn = Rotation.from_rotvec(-np.radians(tilt_deg)[:, None] * _level_axes(towards_deg)[:, 0])
    return np.ascontiguousarray(axes @ turn.as_matrix().transpose(0, 2, 1))
