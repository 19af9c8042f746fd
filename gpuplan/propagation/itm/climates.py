"""The settings of Longley-Rice as its kernels take them, with the constants of its seven climates."""

import cmath
import math

from gpuplan.config import Propagation
from gpuplan.config.propagation import CLIMATES
from gpuplan.core.errors import InputError
from gpuplan.propagation.itm.attenuation import Wave
from gpuplan.propagation.itm.paths import ACCIDENTAL, MOBILE, SINGLE_MESSAGE, Curve, Quantile, Radio
from gpuplan.propagation.variability import deviations

USUAL_N0 = 301.0

# A row a climate, with the fields of `Curve`, and its distances in km.
_MEDIAN = (
    (-9.67, 12.7, 144.9, 190.3, 133.8),
    (-0.62, 9.19, 228.9, 205.2, 143.6),
    (1.26, 15.5, 262.6, 185.2, 99.8),
    (-9.21, 9.05, 84.1, 101.1, 98.6),
    (-0.62, 9.19, 228.9, 205.2, 143.6),
    (-0.39, 2.86, 141.7, 315.9, 167.4),
    (3.15, 857.9, 2222, 164.8, 116.3),
)
_WEAK_SPREAD = (
    (2.13, 159.5, 762.2, 123.6, 94.5),
    (2.66, 7.67, 100.4, 172.5, 136.4),
    (6.11, 6.65, 138.2, 242.2, 178.6),
    (1.98, 13.11, 139.1, 132.7, 193.5),
    (2.68, 7.16, 93.7, 186.8, 133.5),
    (6.86, 10.38, 187.8, 169.6, 108.9),
    (8.51, 169.8, 609.8, 119.9, 106.6),
)
_STRONG_SPREAD = (
    (2.11, 102.3, 636.9, 134.8, 95.6),
    (6.87, 15.53, 138.7, 143.7, 98.6),
    (10.08, 9.60, 165.3, 225.7, 129.7),
    (3.68, 159.3, 464.4, 93.1, 94.2),
    (4.75, 8.12, 93.2, 135.9, 113.4),
    (8.58, 13.97, 216.0, 152.0, 122.7),
    (8.43, 8.19, 136.2, 188.5, 122.9),
)
# In these climates a spread depends on the frequency: its level, its peak, and how narrow that is.
_WEAK_BY_FREQUENCY = {4: (0.92, 0.25, 1.77)}
_STRONG_BY_FREQUENCY = {1: (0.93, 0.31, 2.0), 3: (0.93, 0.19, 1.79), 4: (0.93, 0.31, 2.0)}
# Beyond a deviate, ducts widen the spread by a factor.
_DUCT_DEVIATES = (1.282, 2.161, 1.282, 20, 1.282, 1.282, 1.282)
_DUCT_FACTORS = (1.224, 0.801, 1.380, 1, 1.224, 1.518, 1.518)


def radio_of(settings: Propagation) -> Radio:
    wave, (left_out, mode) = _wave(settings), divmod(settings.variability_mode, 10)
    climate = CLIMATES.index(settings.climate)

    def quantile(time_percent: float) -> Quantile:
        percents = time_percent, settings.location_percent, settings.situation_percent
        time, location, situation = (deviations(percent / 100) for percent in percents)
        time = situation if mode == SINGLE_MESSAGE else time
        location = {SINGLE_MESSAGE: situation, ACCIDENTAL: situation, MOBILE: time}.get(mode, location)
        return Quantile(time, location, situation, _time_spread(climate, wave, time))

    return Radio(
        wave=wave,
        n0=float(settings.n0) if "n0" in settings.model_fields_set else USUAL_N0,
        median=_curve(_MEDIAN[climate], 1),
        wanted=quantile(settings.time_percent),
        interfering=quantile(settings.interference_time_percent or settings.time_percent),
        mode=mode,
        has_locations=int(left_out in (0, 2)),
        has_situations=int(left_out in (0, 1)),
    )


def _wave(settings: Propagation) -> Wave:
    mhz = float(settings.frequency_mhz or 0)
    permittivity = complex(settings.permittivity, 18_000 * settings.conductivity / mhz)
    impedance = cmath.sqrt(permittivity - 1) / (permittivity if settings.polarization == "vertical" else 1)
    if impedance.real <= abs(impedance.imag) * (1 + 1e-12):
        raise InputError("permittivity: itm has no such ground; raise it, as to 15 for average ground")
    return Wave(mhz, mhz ** (1 / 3), mhz / 47.7, impedance.real, impedance.imag, abs(impedance))


def _curve(row: tuple[float, ...], factor: float) -> Curve:
    return Curve(*(factor * db for db in row[:2]), *(1000.0 * km for km in row[2:]))


def _time_spread(climate: int, wave: Wave, deviate: float) -> Curve:
    spreads, by_frequency = (
        (_WEAK_SPREAD, _WEAK_BY_FREQUENCY) if deviate < 0 else (_STRONG_SPREAD, _STRONG_BY_FREQUENCY)
    )
    level, peak, narrowness = by_frequency.get(climate, (1, 0, 0))
    factor = level + peak / (1 + (narrowness * math.log(0.133 * wave.number)) ** 2)
    if deviate > (onset := _DUCT_DEVIATES[climate]):
        factor *= _DUCT_FACTORS[climate] + (1 - _DUCT_FACTORS[climate]) * onset / deviate
    return _curve(spreads[climate], factor)
