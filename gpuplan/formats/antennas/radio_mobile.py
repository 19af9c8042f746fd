"""Radio Mobile's .ant files: a gain a line, 360 horizontal ones and then vertical ones from the zenith."""

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.formats.antennas.pattern import FLAT, Pattern, is_number, numbers_in
from gpuplan.formats.lines import Line

_VERTICAL_VALUES = (0, 181, 360)  # in versions 1, 2 and 3


def is_radio_mobile(lines: list[Line]) -> bool:
    return len(lines) > 2 and all(len(line.words) == 1 and is_number(line.words[0]) for line in lines[:3])


def read_radio_mobile(lines: list[Line]) -> Pattern:
    down_db = -numbers_in(lines, 1)[:, 0]
    if (count := len(down_db) - 360) not in _VERTICAL_VALUES:
        raise InputError(
            f"it has {len(down_db)} values; give 360 horizontal ones, and then none, 181 or 360 vertical"
        )
    vertical = np.column_stack([90.0 - np.arange(count), down_db[360:]]) if count else FLAT
    return Pattern(np.column_stack([np.arange(360.0), down_db[:360]]), vertical)
