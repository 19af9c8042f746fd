"""The frequencies and channels that a table of sites names."""

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array, Column
from gpuplan.formats import units
from gpuplan.formats.numbers import readings
from gpuplan.formats.tables.table import UserTable
from gpuplan.network import channel_numbers

BANDWIDTH = Column(least=0.1, most=2000, required=False)
SPACING, USUAL_SPACING_KHZ = Column(least=1, most=1000, required=False), 15

_OCCUPIED_SHARE, _SUBCARRIERS_A_BLOCK = 0.9, 12
_OTHER_BAND = 1.15  # times the frequency, which changes a loss by a dB or two
_LAST_BAND = 110
_MHZ_A_UNIT = (1e-6, 1e-3, 1, 1e3)


def subcarriers_in(bandwidth_mhz: Array, spacing_khz: Array | float) -> Array:
    """Those of the whole resource blocks in nine tenths of the bandwidth."""
    blocks = np.floor(_OCCUPIED_SHARE * 1000 * bandwidth_mhz / (_SUBCARRIERS_A_BLOCK * spacing_khz) + 1e-6)
    return np.asarray(_SUBCARRIERS_A_BLOCK * np.maximum(blocks, 1))


def channels_of(table: UserTable, column: Column, mhz: Array | None) -> Array | None:
    """Whole numbers stay, and other labels are numbered. Without any, each frequency is a channel.

    `mhz` has the frequencies, if each has losses of its own.
    """
    if mhz is not None and (not table.has("channel") or table.is_guessed("channel")):
        return np.asarray(np.unique(mhz, return_inverse=True)[1], float)
    name = next(filter(table.has, ("channel", "frequency_mhz", *channel_numbers.KINDS)), None)
    if name is None:
        return None
    labels = table.texts(name, "0")
    if name != "frequency_mhz" and all(map(_is_whole, set(labels))):
        return table.numbers(name, column, 0)
    mhz = _frequencies_mhz(table) if name == "frequency_mhz" else np.zeros(0)
    channel = np.unique(
        mhz.round(6) if len(mhz) == len(table) else list(map(_label, labels)), return_inverse=True
    )[1]
    if name == "frequency_mhz" and channel.any():
        table.doubt(f"each of the {channel.max() + 1} frequencies is a channel; a column channel settles it")
    return np.asarray(channel, float)


def doubt_frequencies(table: UserTable, frequency_mhz: float | None, is_one_channel: bool) -> None:
    """`is_one_channel` is for a problem that takes all its sites to share one."""
    several = [at for at in _carrier_columns(table) if len(set(map(_label, table.cells(at))) - {""}) > 1]
    own_mhz = _frequencies_mhz(table)
    if frequency_mhz and (np.abs(np.log(own_mhz / frequency_mhz)) > np.log(_OTHER_BAND)).any():
        span = " to ".join(f"{mhz:g}" for mhz in dict.fromkeys([own_mhz.min(), own_mhz.max()]))
        table.doubt(
            f"the column {table.heading('frequency_mhz')!r} has {span} MHz, but all sites get the losses of "
            f"one frequency, {frequency_mhz:g} MHz; plan each band apart, with where and frequency_mhz"
        )
    elif several and is_one_channel:
        table.doubt_ignored(several[:1], "all its carriers count as one channel; pick one with where")
    elif not len(own_mhz):
        table.doubt_ignored(
            [at for at in several if at in table.hinted("frequency_mhz", in_words=True)],
            "all its bands get the losses of one frequency; pick one with where, name it as channel",
        )
        table.doubt_ignored(
            [
                at
                for at in table.hinted("frequency_mhz")
                if _is_another_band(table.cells(at)[0], frequency_mhz)
            ],
            "all sites get the losses of the config's frequency_mhz; change that",
        )
    table.pass_over("frequency_mhz")


def _carrier_columns(table: UserTable) -> list[int]:
    return [*table.hinted("frequency_mhz", in_words=True), *table.hinted("channel")]


def _is_another_band(cell: str, frequency_mhz: float | None) -> bool:
    """In whichever unit. A small whole number may be that of a band."""
    figures = [value for value in readings(cell).values() if value > _LAST_BAND or value % 1]
    if not (figures and frequency_mhz):
        return False
    return bool(
        (np.abs(np.log(np.outer(np.abs(figures), _MHZ_A_UNIT) / frequency_mhz)) > np.log(_OTHER_BAND)).all()
    )


def _frequencies_mhz(table: UserTable) -> Array:
    """None at all, unless their unit is known and each can be read."""
    if not table.has("frequency_mhz"):
        return np.zeros(0)
    try:
        with table.peeking():
            found = table.numbers("frequency_mhz", Column(least=0), np.nan)
    except InputError:
        return np.zeros(0)
    return found[found > 0]


def _is_whole(text: str) -> bool:
    return any(value >= 0 and value.is_integer() for value in readings(text).values())


def _label(text: str) -> str:
    """The same for "773", "773.0" and "773 MHz"."""
    meanings = readings(units.parted(text)[0])
    return f"{min(meanings.values()):020.6f}" if meanings else units.key_of(text)
