"""Broadcast systems and receivers by name. docs/reception.md says how sure each figure is."""

import math
from typing import NamedTuple

from gpuplan.config import DIPOLE_GAIN_DBI
from gpuplan.errors import InputError
from gpuplan.propagation.aerials import LOWEST_UHF_MHZ

_NOISE_FIGURE_DB = 6
_THERMAL_NOISE_DBW_HZ = -203.98


class Reception(NamedTuple):
    """A way of receiving. `gain_dbd` is the aerial's, less the feeder's loss."""

    height_m: float
    gain_dbd: float
    man_made_db: float
    building_db: float
    sigma_db: float
    location_percent: float


_ROOFTOP = Reception(10, 7, 0, 0, 5.5, 95)
_ROOFTOP_VHF_GAIN_DBD = 5
_RADIO = {
    "mobile": Reception(1.5, -5, 0.9, 0, 4.0, 99),
    "portable": Reception(1.5, -8, 0.9, 0, 4.0, 95),
    "indoor": Reception(1.5, -8, 5.3, 10.5, 9.1, 95),
    "rooftop": _ROOFTOP,
}
_TELEVISION = {
    "mobile": Reception(1.5, 0, 1, 0, 5.5, 99),
    "portable": Reception(1.5, 0, 1, 0, 5.5, 95),
    "indoor": Reception(1.5, 0, 1, 11, 8.1, 95),
    "rooftop": _ROOFTOP,
}
RECEIVERS = tuple(_RADIO)


class System(NamedTuple):
    bandwidth_mhz: float
    symbol_us: float
    guard_us: float
    equalization_us: float | None
    rooftop_sir_db: float
    portable_sir_db: float
    mobile_sir_db: float
    receptions: dict[str, Reception] = _TELEVISION


SYSTEMS = {
    "dab": System(1.536, 1000, 246, None, 11.9, 11.9, 12.6, _RADIO),
    "dvb-t-2k": System(7.61, 224, 56, 65, 14.1, 16.4, 16.4),
    "dvb-t-8k": System(7.61, 896, 224, 261, 19.5, 21.8, 21.8),
    "dvb-t2-8k": System(7.61, 896, 224, 266, 7.8, 9.1, 9.1),
    "dvb-t2-16k": System(7.61, 1792, 448, 532, 15.4, 17.2, 17.2),
    "dvb-t2-32k": System(7.61, 3584, 448, 532, 20.0, 22.1, 22.1),
    "isdb-t": System(5.57, 1008, 126, 294, 22, 22, 22),
}
SYSTEMS |= {"dvb-t": SYSTEMS["dvb-t-8k"], "dvb-t2": SYSTEMS["dvb-t2-32k"]}


def preset_rules(system_name: str, receiver: str | None) -> dict[str, float | None]:
    """The rules that a system stands for. Without a receiver, they are those of fixed reception."""
    system, receiver = SYSTEMS[system_name], receiver or "rooftop"
    reception = system.receptions[receiver]
    sir_db = {"rooftop": system.rooftop_sir_db, "mobile": system.mobile_sir_db}
    return {
        "symbol_us": system.symbol_us,
        "guard_us": system.guard_us,
        "equalization_us": system.equalization_us,
        "sir_db": sir_db.get(receiver, system.portable_sir_db),
        "sigma_db": reception.sigma_db,
        "location_percent": reception.location_percent,
        "lnm_k": 0.5 if reception.sigma_db > 6 else 0.7,
    }


def preset_receiver(
    system_name: str, receiver: str, frequency_mhz: float | None, with_walls: bool = True
) -> dict[str, float | str]:
    """The keys of `network.receiver` that it stands for."""
    system = SYSTEMS[system_name]
    reception = system.receptions[receiver]
    gain_dbd = reception.gain_dbd
    if receiver == "rooftop":
        if frequency_mhz is None:
            raise InputError("network.propagation.frequency_mhz: a rooftop aerial depends on it; add it")
        gain_dbd = _ROOFTOP_VHF_GAIN_DBD if frequency_mhz < LOWEST_UHF_MHZ else gain_dbd
    thermal_dbw = _THERMAL_NOISE_DBW_HZ + 10 * math.log10(system.bandwidth_mhz * 1e6)
    return {
        "height_m": float(reception.height_m),
        "gain_dbi": round(gain_dbd + DIPOLE_GAIN_DBI - reception.building_db * with_walls, 2),
        "noise_dbw": round(thermal_dbw + _NOISE_FIGURE_DB + reception.man_made_db, 2),
        "discrimination": "bt419" if receiver == "rooftop" else "none",
    }
