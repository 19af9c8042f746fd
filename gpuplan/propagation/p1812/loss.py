"""The closed-form part for 16 paths at once: the twin of kernels/propagation/p1812/loss.cuh.

Numbers in brackets are the Recommendation's equations. Angles are in mrad and the frequency in GHz. Both
sides of each choice are computed, so a lane may hold nonsense on the side that it does not take.
"""

import math
from typing import NamedTuple

from gpuplan.backend.jit import inline, subroutine
from gpuplan.backend.simd import Lanes, absolute, maximum, minimum, splat, sqrt, where
from gpuplan.backend.simd_math import asin, atan2, cos, exp, exp10, log, log10, power, sin, tanh
from gpuplan.propagation.p1812.survey import (
    BETA_EARTH_KM,
    EARTH_KM,
    Geometry,
    Ground,
    Obstacles,
    Path,
    Radio,
    is_anomalous,
    reflection_km,
    roughness_of,
    smooth_obstacles,
    surveyed,
)
from gpuplan.propagation.profiles import Profiles, wide


class _Duct(NamedTuple):
    fixed_db: Lanes
    log_percent: Lanes
    power: Lanes


class _Terms(NamedTuple):
    """What the loss needs that does not depend on the percentage of time."""

    length: Lanes
    sea_share: Lanes
    angle: Lanes
    horizons: Lanes
    beta0: Lanes
    free_space_db: Lanes
    median_diffraction_db: Lanes
    beta_diffraction_db: Lanes
    scatter_db: Lanes
    location_db: Lanes
    duct: _Duct


@subroutine
def middle_latitude(tx_lat: Lanes, rx_lat: Lanes, east: Lanes, length: Lanes) -> Lanes:
    """In degrees from the equator, for angles in radians."""
    sin_tx, cos_tx, cos_rx = sin(tx_lat), cos(tx_lat), cos(rx_lat)
    bearing = atan2(cos_rx * sin(east), cos_tx * sin(rx_lat) - sin_tx * cos_rx * cos(east))
    half = length / (2 * EARTH_KM)
    return asin(absolute(sin_tx * cos(half) + cos_tx * sin(half) * cos(bearing))) * (180 / math.pi)


@inline
def _deviations(percent: Lanes) -> Lanes:
    t = sqrt(-2 * log(maximum(percent / 100, 1e-6)))
    return t - (2.515516698 + t * (0.802853 + t * 0.010328)) / (
        1 + t * (1.432788 + t * (0.189269 + t * 0.001308))
    )


@inline
def _anomalous_percent(latitude_deg: Lanes, longest_land: Lanes, tau: Lanes) -> Lanes:
    """[2, 4, 5]"""
    total = exp10(longest_land / (6.6 * tau - 16)) + exp10(-5 * (0.496 + 0.354 * tau))
    log_mu1 = minimum(0.2 * log10(total), 0)
    temperate = 1.67 - 0.015 * latitude_deg + (0.065 + 0.0176 * latitude_deg) * log_mu1
    return exp10(where(latitude_deg > 70, math.log10(4.17) + 1.3 * log_mu1, temperate))


@subroutine
def _bullington_db(obstacles: Obstacles, length: Lanes, wavelength: float) -> Lanes:
    """[12-21], with the Bullington point eliminated."""
    clear = obstacles.from_tx < 0
    size = where(clear, wide(obstacles.fresnel), wide(obstacles.from_tx) * wide(obstacles.from_rx))
    nu = sqrt(0.002 / wavelength * length * absolute(size))
    shifted = where(clear, 0 - nu, nu) - 0.1
    edge_db = where(shifted > -0.88, 6.9 + 20 * log10(sqrt(shifted * shifted + 1) + shifted), 0)
    return edge_db + (1 - exp(edge_db / -6)) * (10 + 0.02 * length)


@inline
def _height_gain_db(u: Lanes, least_db: Lanes) -> Lanes:
    """[34]"""
    decades = log10(where(u > 2, u - 1.1, u + 0.1 * u * u * u))
    return maximum(where(u > 2, 17.6 * sqrt(u - 1.1) - 5 * decades - 8, 20 * decades), least_db)


@subroutine
def _first_term_db(
    radio: Radio, g: Geometry, length: Lanes, root_radius: Lanes, permittivity: float, conductivity: float
) -> Lanes:
    """[29-36], for the cube root of the radius."""
    root_f, lossy = radio.frequency_ghz ** (1 / 3), (18 * conductivity / radio.frequency_ghz) ** 2
    ground = 0.036 / root_f / math.sqrt(math.sqrt((permittivity - 1) ** 2 + lossy))
    k = ground * (math.sqrt(permittivity**2 + lossy) if radio.vertical else 1.0) / root_radius
    k2 = k * k
    kappa = (1 + k2 * (1.6 + 0.67 * k2)) / (1 + k2 * (4.5 + 1.53 * k2))
    x = 21.88 * root_f * kappa * length / (root_radius * root_radius)
    decades = log10(x)
    distance_db = where(
        x >= 1.6, 11 + 10 * decades - 17.6 * x, -20 * decades - 5.6488 * exp10(1.425 * decades)
    )
    per_metre, least_db = 0.9575 * root_f * root_f * kappa * kappa / root_radius, 2 + 20 * log10(k)
    tx_db = _height_gain_db(per_metre * g.tx_over_smooth, least_db)
    return 0 - distance_db - tx_db - _height_gain_db(per_metre * g.rx_over_smooth, least_db)


@subroutine
def _spherical_db(radio: Radio, g: Geometry, length: Lanes, radius: float, sea_share: Lanes) -> Lanes:
    """[22-28]"""
    tx, rx = g.tx_over_smooth, g.rx_over_smooth
    reach = length / (sqrt(tx) + sqrt(rx))
    grazing_radius = 500 * reach * reach
    root_radius = power(minimum(grazing_radius, radius), 1 / 3)
    loss_db = sea_share * _first_term_db(radio, g, length, root_radius, 80.0, 5.0)
    loss_db += (1 - sea_share) * _first_term_db(radio, g, length, root_radius, 22.0, 0.003)
    x1 = reflection_km(length, tx, rx, radius)
    x2 = length - x1
    clearance = ((tx - 500 / radius * x1 * x1) * x2 + (rx - 500 / radius * x2 * x2) * x1) / length
    needed = 17.456 * sqrt(x1 * x2 * (0.2998 / radio.frequency_ghz) / length)
    return where(grazing_radius >= radius, loss_db, maximum(1 - clearance / needed, 0) * maximum(loss_db, 0))


@inline
def _diffraction_db(
    radio: Radio,
    g: Geometry,
    length: Lanes,
    sea_share: Lanes,
    radius: float,
    real: Obstacles,
    smooth: Obstacles,
) -> Lanes:
    """[39]"""
    wavelength = 0.2998 / radio.frequency_ghz
    beyond_db = _spherical_db(radio, g, length, radius, sea_share) - _bullington_db(
        smooth, length, wavelength
    )
    return _bullington_db(real, length, wavelength) + maximum(beyond_db, 0)


@subroutine
def _terminal_db(
    f: float, angle: Lanes, horizon: Lanes, coast: Lanes, height: Lanes, sea_share: Lanes
) -> Lanes:
    """Shielding and coupling over the sea at one end [48, 49]."""
    shielded = maximum(angle - 0.1 * horizon, 0)
    shielding_db = 20 * log10(1 + 0.361 * shielded * sqrt(f * horizon)) + 0.264 * f ** (1 / 3) * shielded
    coupling_db = 3 * exp(-0.25 * coast * coast) * (1 + tanh(0.07 * (50 - height)))
    # Equal steps make exact ties common here, and rounding must not decide them.
    coupled = (sea_share >= 0.75 - 1e-5) & (coast <= minimum(horizon, 5) + 1e-3)
    return shielding_db - where(coupled, coupling_db, 0)


@inline
def _ducting(
    radio: Radio, path: Path, g: Geometry, terminals_db: Lanes, roughness: Lanes, beta0: Lanes, tau: Lanes
) -> _Duct:
    """[46-56]"""
    f, earth, length = radio.frequency_ghz, radio.earth_km, path.length
    tx_horizon, rx_horizon = g.tx_horizon_at, length - g.rx_horizon_at
    angle = (
        1000 / earth * length + minimum(g.tx_angle, 0.1 * tx_horizon) + minimum(g.rx_angle, 0.1 * rx_horizon)
    )
    low_frequency_db = 45.375 - 137 * f + 92.5 * f * f if f < 0.5 else 0.0
    fixed_db = 102.45 + low_frequency_db + 20 * log10(f * (tx_horizon + rx_horizon)) + terminals_db
    alpha = maximum(-0.6 - 3.5e-9 * power(length, 3.1) * tau, -3.4)
    reach = length / (sqrt(path.tx - g.duct_first) + sqrt(path.rx - g.duct_last))
    log_mu2 = minimum(alpha * log10(500 / earth * reach * reach), 0)
    between = minimum(length - tx_horizon - rx_horizon, 40)
    log_beta = (
        log10(beta0) + log_mu2 - 4.6e-5 / math.log(10) * maximum(roughness - 10, 0) * (43 + 6 * between)
    )
    decay = exp(-1e-6 * power(length, 1.13) * (9.51 + log_beta * (0.198 * log_beta - 4.8)))
    gamma = 1.076 * power(2.0058 - log_beta, -1.012) * decay
    return _Duct(fixed_db + 5e-5 * earth * f ** (1 / 3) * angle, log_beta, gamma)


@subroutine
def _blended_db(t: _Terms, percent: float) -> Lanes:
    """All ways of propagation, blended for a percentage of time [9-11, 40-44, 57-63, 69]."""
    focusing = 2.6 * (1 - exp(t.horizons / -10))
    sight_db = t.free_space_db + focusing * math.log10(percent / 50)
    beta_sight_db = t.free_space_db + focusing * log10(t.beta0 / 50)
    towards_beta = splat(0.0)
    if percent < 50:
        towards_beta = where(t.beta0 < percent, _deviations(splat(percent)) / _deviations(t.beta0), 1)
    diffracted_db = t.median_diffraction_db + towards_beta * (t.beta_diffraction_db - t.median_diffraction_db)
    median_db, bent_db = t.free_space_db + t.median_diffraction_db, sight_db + diffracted_db
    over_land_db = (1 - t.sea_share) * diffracted_db
    usual_sight_db = median_db + towards_beta * (beta_sight_db + over_land_db - median_db)
    least_sight_db = where(t.beta0 > percent, sight_db + over_land_db, usual_sight_db)

    rarity = math.log10(percent) - t.duct.log_percent
    duct_db = t.duct.fixed_db - 12 + (1.2 + 0.0037 * t.length) * rarity + 12 * exp10(rarity * t.duct.power)
    least_duct_db = maximum(duct_db, sight_db) + 2.5 * log(1 + exp(absolute(duct_db - sight_db) / -2.5))
    near, level = 0.5 * (1 - tanh(0.075 * (t.length - 20))), 0.5 * (1 - tanh(8 * (t.angle - 0.3)))
    ducted_db = where(least_duct_db > bent_db, bent_db, least_duct_db + near * (bent_db - least_duct_db))
    mixed_db = ducted_db + level * (least_sight_db - ducted_db)

    scatter_db = t.scatter_db - 10.125 * math.log10(50 / percent) ** 0.7
    both_db = minimum(scatter_db, mixed_db) - 5 * log10(1 + exp10(-0.2 * absolute(scatter_db - mixed_db)))
    return maximum(sight_db, both_db + t.location_db)


class Survey(NamedTuple):
    """All that the losses need of the profiles. None of it depends on the frequency."""

    geometry: Geometry
    median: Obstacles
    beta: Obstacles
    smooth_median: Obstacles
    smooth_beta: Obstacles
    roughness: Lanes


@subroutine
def survey_of(profiles: Profiles, steps: int, path: Path, ground: Ground, radio: Radio) -> Survey:
    g, median, beta = surveyed(profiles, steps, path, ground, radio)
    smooth_median = smooth_beta = smooth_obstacles(profiles, steps, path, g, radio.earth_km)
    if is_anomalous(radio):
        smooth_beta = smooth_obstacles(profiles, steps, path, g, BETA_EARTH_KM)
    return Survey(g, median, beta, smooth_median, smooth_beta, roughness_of(profiles, steps, path, g))


@subroutine
def basic_losses(
    survey: Survey, path: Path, ground: Ground, radio: Radio, tx_coast: Lanes, rx_coast: Lanes
) -> tuple[Lanes, Lanes]:
    """The loss in dB for the wanted and for the interfering percentage of time."""
    g, median, beta, smooth_median, smooth_beta, roughness = survey
    f, length, rx_horizon = radio.frequency_ghz, path.length, path.length - g.rx_horizon_at
    sea_share, drop = ground.sea / length, (path.tx - path.rx) / 1000
    tau = 1 - exp(-4.12e-4 * power(maximum(ground.longest_inland, 1e-9), 2.41))  # [3]
    beta0 = _anomalous_percent(path.latitude_deg, ground.longest_land, tau)
    angle = 1000 / radio.earth_km * length + g.tx_angle + g.rx_angle  # [82]
    terminals_db = _terminal_db(f, g.tx_angle, g.tx_horizon_at, tx_coast, path.tx, sea_share)
    terminals_db += _terminal_db(f, g.rx_angle, rx_horizon, rx_coast, path.rx, sea_share)
    scatter_db = 190.1 + 25 * math.log10(f) - 2.5 * math.log10(f / 2) ** 2 - 0.15 * radio.n0  # [44, 45]
    median_db = beta_db = _diffraction_db(radio, g, length, sea_share, radio.earth_km, median, smooth_median)
    if is_anomalous(radio):
        beta_db = _diffraction_db(radio, g, length, sea_share, BETA_EARTH_KM, beta, smooth_beta)
    terms = _Terms(
        length,
        sea_share,
        angle,
        g.tx_horizon_at + rx_horizon,
        beta0,
        92.4 + 20 * math.log10(f) + 10 * log10(length * length + drop * drop),  # [8]
        median_db,
        beta_db,
        scatter_db + 20 * log10(length) + 0.573 * angle,
        where(ground.last_sea == 0, 0, splat(radio.location_db)),
        _ducting(radio, path, g, terminals_db, roughness, beta0, tau),
    )
    wanted_db = _blended_db(terms, radio.wanted_percent)
    if radio.interfering_percent == radio.wanted_percent:
        return wanted_db, wanted_db
    return wanted_db, _blended_db(terms, radio.interfering_percent)
