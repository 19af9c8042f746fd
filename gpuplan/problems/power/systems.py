"""Broadcast systems and receivers by name. docs/reception.md says how sure each figure is."""

import math
from typing import NamedTuple

from gpuplan.config import DIPOLE_GAIN_DBI, Propagation, Receiver, parse
from gpuplan.core.errors import InputError
from gpuplan.propagation.aerials import LOWEST_UHF_MHZ

_NOISE_FIGURE_DB = 6
_THERMAL_NOISE_DBW_HZ = -203.98
_RURAL_MAN_MADE_DB = 5
_LOWEST_BAND_V_MHZ = 582
_MOBILE_BAND_V_GAIN_DBD = -1


class Reception(NamedTuple):
    """A way of receiving. `gain_dbd` is the aerial's, less the feeder's loss."""

    height_m: float
    gain_dbd: float
    man_made_db: float
    building_db: float
    sigma_db: float
    location_percent: float


_ROOFTOP = Reception(10, 7, 0, 0, 5.5, 95)
_RADIO = {
    "mobile": Reception(1.5, -5, 0.9, 0, 4.0, 99),
    "portable": Reception(1.5, -8, 0.9, 0, 4.0, 95),
    "indoor": Reception(1.5, -8, 5.3, 10.5, 9.1, 95),
    "rooftop": _ROOFTOP,
}
_TELEVISION = {
    "mobile": Reception(1.5, -2, 1, 0, 5.5, 99),
    "portable": Reception(1.5, 0, 1, 0, 5.5, 95),
    "indoor": Reception(1.5, 0, 1, 11, 8.1, 95),
    "rooftop": _ROOFTOP,
}
_TELEVISION_BAND_III = {
    "mobile": Reception(1.5, -5, 8, 0, 5.5, 99),
    "portable": Reception(1.5, -2.2, 8, 0, 5.5, 95),
    "indoor": Reception(1.5, -2.2, 8, 9, 6.3, 95),
    "rooftop": Reception(10, 5, 2, 0, 5.5, 95),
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


def preset_rules(system_name: str, receiver: str | None) -> dict[str, float | str | None]:
    """The rules that a system stands for. Without a receiver, they are those of fixed reception."""
    system, receiver = SYSTEMS[system_name], receiver or "rooftop"
    reception = system.receptions[receiver]
    sir_db = {"rooftop": system.rooftop_sir_db, "mobile": system.mobile_sir_db}
    return {
        "sync": "best",
        "symbol_us": system.symbol_us,
        "guard_us": system.guard_us,
        "equalization_us": system.equalization_us,
        "sir_db": sir_db.get(receiver, system.portable_sir_db),
        "sigma_db": reception.sigma_db,
        "location_percent": reception.location_percent,
        "lnm_k": 0.5 if reception.sigma_db > 6 else 0.7,
    }


def band_rules(system_name: str, receiver: str, frequency_mhz: float | None) -> dict[str, float]:
    """The rules in which a network's band differs from `preset_rules`."""
    usual, in_band = SYSTEMS[system_name].receptions[receiver], _in_band(system_name, receiver, frequency_mhz)
    return {} if in_band.sigma_db == usual.sigma_db else {"sigma_db": in_band.sigma_db}


def preset_receiver(system_name: str, receiver: str, propagation: Propagation, given: Receiver) -> Receiver:
    """The given receiver, with the preset's figures for the keys that it leaves open."""
    frequency_mhz, system = propagation.frequency_mhz, SYSTEMS[system_name]
    if receiver == "rooftop" and frequency_mhz is None:
        raise InputError("network.propagation.frequency_mhz: a rooftop aerial depends on it; add it")
    reception = _in_band(system_name, receiver, frequency_mhz)
    if given.clutter == "open" and system.receptions is _TELEVISION:
        reception = reception._replace(man_made_db=min(reception.man_made_db, _RURAL_MAN_MADE_DB))
    if given.legacy_presets:
        reception = _legacy(system.receptions[receiver], reception, given)
    thermal_dbw = _THERMAL_NOISE_DBW_HZ + 10 * math.log10(system.bandwidth_mhz * 1e6)
    preset: dict[str, float | str] = {
        "height_m": float(reception.height_m),
        "gain_dbi": round(reception.gain_dbd + DIPOLE_GAIN_DBI, 2),
        "noise_dbw": round(thermal_dbw + _NOISE_FIGURE_DB + reception.man_made_db, 2),
        "discrimination": "bt419" if receiver == "rooftop" else "none",
    }
    if reception.building_db and not given.building:
        preset["wall_db"] = reception.building_db
    if receiver != "rooftop" and propagation.loss_model.lacks_height_loss and not given.legacy_presets:
        preset["clutter"] = "suburban"
    return parse(Receiver, {**preset, **given.model_dump(exclude_unset=True)})


def _in_band(system_name: str, receiver: str, frequency_mhz: float | None) -> Reception:
    """DAB's figures are those of Band III already, and television's those of UHF."""
    receptions = SYSTEMS[system_name].receptions
    is_vhf = frequency_mhz is not None and frequency_mhz < LOWEST_UHF_MHZ
    if is_vhf and (receptions is _TELEVISION or receiver == "rooftop"):
        return _TELEVISION_BAND_III[receiver]
    if receptions is _TELEVISION and receiver == "mobile" and (frequency_mhz or 0) >= _LOWEST_BAND_V_MHZ:
        return receptions[receiver]._replace(gain_dbd=_MOBILE_BAND_V_GAIN_DBD)
    return receptions[receiver]


def _legacy(usual: Reception, in_band: Reception, given: Receiver) -> Reception:
    """Only a rooftop aerial's gain followed the band, and the walls were a part of the gain."""
    gain_dbd = in_band.gain_dbd if usual is _ROOFTOP else usual.gain_dbd
    if usual is _TELEVISION["mobile"]:
        gain_dbd = 0
    wall_db = 0 if given.building or given.wall_db is not None else usual.building_db
    return usual._replace(gain_dbd=gain_dbd - wall_db, building_db=0)
