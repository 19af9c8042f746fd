"""MSI/Planet files, and Atoll's table, which counts its angles alike: vertical ones grow downwards."""

import csv
import io
import itertools
import re

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array
from gpuplan.formats.antennas.pattern import (
    DEEPEST_NULL_DB,
    FLAT,
    Entry,
    Pattern,
    band_of,
    from_gains,
    is_number,
    numbers_in,
)
from gpuplan.formats.lines import Line
from gpuplan.formats.units import key_of

FROM_NORTH = "Angles count clockwise from true north."
"""In a file with this comment, the main lobe may point anywhere."""
_PLANES = ("HORIZONTAL", "VERTICAL")


def is_msi(lines: list[Line]) -> bool:
    return any(_promised(lines, at, plane) is not None for at in range(len(lines)) for plane in _PLANES)


def read_msi(lines: list[Line]) -> list[Entry]:
    """Several patterns may follow one another, each with its own heading."""
    lines = [_parted_at_commas(line) for line in lines]
    starts, seen, heading = [0], set[str](), 0
    for at, line in enumerate(lines):
        for plane in [plane for plane in _PLANES if _promised(lines, at, plane) is not None]:
            if len(seen) == len(_PLANES):
                starts.append(heading)
                seen.clear()
            seen.add(plane)
        heading = at + 1 if is_number(line.words[0]) else heading
    return [_msi_entry(lines[start:end]) for start, end in itertools.pairwise([*starts, len(lines)])]


def _msi_entry(lines: list[Line]) -> Entry:
    keys = {line.words[0].upper().rstrip(":"): " ".join(line.words[1:]) for line in reversed(lines)}
    pattern = pattern_of_cuts(*(_msi_cut(lines, plane) for plane in _PLANES))
    return Entry(pattern, keys.get("NAME", ""), band_of(keys.get("FREQUENCY", "")))


def _parted_at_commas(line: Line) -> Line:
    """A lone word with one comma is a row of CSV, since a row has two figures."""
    words = [word.rstrip(",") for word in line.words]
    if len(words) == 1 and words[0].count(",") == 1:
        words = words[0].split(",")
    return line._replace(words=words)


def msi_text(name: str, down_db: Array, frequency_mhz: float | None, comment: str) -> str:
    """For a horizontal diagram that is given in even steps from true north, in dB below its peak."""
    degrees, steps_deg = np.arange(360), np.linspace(0, 360, len(down_db), endpoint=False)
    horizontal_db = np.interp(degrees, steps_deg, np.minimum(down_db, DEEPEST_NULL_DB), period=360)
    lines = [
        f"NAME {' '.join(''.join(letter if letter.isprintable() else ' ' for letter in name).split())}",
        *([f"FREQUENCY {frequency_mhz:g}"] if frequency_mhz else []),
        "GAIN 0 dBd",
        f"COMMENT {comment} {FROM_NORTH}",
        "HORIZONTAL 360",
        *(f"{angle} {loss_db:z.2f}" for angle, loss_db in zip(degrees, horizontal_db, strict=True)),
        "VERTICAL 360",
        *(f"{angle} 0.00" for angle in degrees),
    ]
    return "".join(f"{line}\r\n" for line in lines)


def _promised(lines: list[Line], at: int, plane: str) -> int | None:
    """How many rows a line such as `HORIZONTAL 360` announces, 0 if it does not say. None for other lines."""
    words = lines[at].words
    found = len(words) <= 4 and re.fullmatch(
        rf"{plane}(?:[ :=,]+(\d{{1,6}})(?: 0)?|:?)", " ".join(words).upper()
    )
    if found and found[1]:
        return int(found[1])
    return 0 if found and any(line.words[0][:1].isdigit() for line in lines[at + 1 : at + 2]) else None


def _msi_cut(lines: list[Line], keyword: str) -> Array:
    for at, line in enumerate(lines):
        if (promised := _promised(lines, at, keyword)) is not None:
            below = lines[at + 1 :]
            more = itertools.takewhile(
                lambda row: len(row.words) == 2 and is_number(row.words[0]), below[promised:]
            )
            cut = numbers_in([*below[:promised], *more], 2)
            if len(cut) < promised:
                raise InputError(
                    f"line {line.number} promises {promised} rows and {len(cut)} follow; copy it again"
                )
            # More rows count if they are finer steps, and not if they start another turn.
            return cut if len(np.unique(cut[:, 0] % 360)) == len(cut) else cut[: promised or None]
    raise InputError(f"there is no line `{keyword} 360`; check that the file is whole")


def is_atoll(text: str) -> bool:
    return bool(re.search(r'(?im)(^|[\t;,])"?pattern"? *([\t;,]|$)', text.lstrip().partition("\n")[0]))


def read_atoll(text: str) -> list[Entry]:
    """A row an antenna. The cell `Pattern` holds the number of cuts; then for each its plane, its angle, its
    number of points, and those as an angle and a loss.
    """
    text = text.lstrip()
    delimiter = next((mark for mark in "\t;" if mark in text.partition("\n")[0]), ",")
    try:
        header, *rows = (row for row in csv.reader(io.StringIO(text), delimiter=delimiter) if any(row))
    except (csv.Error, ValueError):
        raise InputError("this Atoll table cannot be split into columns; export it again") from None
    records = [dict(zip(map(key_of, header), row, strict=False)) for row in rows]
    if not records:
        raise InputError("this Atoll table has no antenna; export it again")
    return [
        Entry(
            _atoll_pattern(line, one.get("pattern", "")),
            one.get("name", ""),
            band_of(one.get("frequency", "")),
        )
        for line, one in enumerate(records, 2)
    ]


def _atoll_pattern(line: int, cell: str) -> Pattern:
    values, cuts = numbers_in([Line(line, [word]) for word in cell.split()], 1)[1:, 0], dict[float, Array]()
    while len(values) >= 3 and 1 <= values[2] <= (len(values) - 3) / 2:
        plane, end = values[0], 3 + 2 * int(values[2])
        cuts.setdefault(plane, values[3:end].reshape(-1, 2))
        values = values[end:]
    if 0 not in cuts or values[:3].any():
        raise InputError("the Pattern cell of this Atoll table is cut short; export it again")
    return pattern_of_cuts(cuts[0], cuts.get(1, FLAT))


def pattern_of_cuts(horizontal: Array, vertical: Array) -> Pattern:
    """Some makers write gains below 0 in place of losses above, and their peak may be a little over 0."""
    horizontal, vertical = (
        from_gains(cut) if -cut[:, 1].min() > cut[:, 1].max() else cut for cut in (horizontal, vertical)
    )
    return Pattern(horizontal, np.column_stack([(180 - vertical[:, 0]) % 360 - 180, vertical[:, 1]]))
