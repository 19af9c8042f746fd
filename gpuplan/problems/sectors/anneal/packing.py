"""A model in float32 for the kernels, without the paths that are too weak to steer anything."""

import math

import numpy as np

from gpuplan.backend.jit import inline, jit
from gpuplan.core.instance import Array
from gpuplan.problems.common.levels import ratio
from gpuplan.problems.common.links import first_rows, runs
from gpuplan.problems.sectors.anneal.layout import ITS_PATH, NOISE_UNIT_W, MastPaths, Sectors
from gpuplan.problems.sectors.anneal.switches import Switches
from gpuplan.problems.sectors.cells import has_layers
from gpuplan.problems.sectors.model import AZIMUTH, POWER, Model
from gpuplan.problems.sectors.rules import COUPLED, demand_mbps
from gpuplan.problems.sectors.traffic import LEAST_CARRYING
from gpuplan.search.gradient.population import FULL_WEIGHT
from gpuplan.search.gradient.space import whole_weights

_TYPICAL_SHARE = 0.01  # of a sector's full power, in any one direction
_TAIL_SHARE = 0.02  # of a point's noise and interference
_WITHIN_REACH = 0.03  # of the strongest path: one that is no weaker may come to serve
_REACH_PER_ERROR = 2.0  # dB more for each dB of error
_OCTAVES = 48
_FEW_PATHS = 1000  # so few cost no time, and are all kept
_DEGREES_A_DB = (4.0, 0.6)  # of azimuth and tilt: about what changes a signal by so much
_LEAST_GAIN, _MOST_GAIN = 2.0**-40, 2.0**50
_LARGEST = 2.0**70
_LEAST_CAMP_W = 1e-19  # between a cell that is off and any that is heard


def paths_of(model: Model, switches: Switches) -> tuple[MastPaths, Array]:
    """With their points' weights. A point's weakest paths count as noise, at a typical power."""
    paths, demand, sizes = model.paths, model.demand, np.diff(model.paths.first_sector)
    rules, mbps = model.rules, demand_mbps(model.instance.points, model.rules)
    mbps = np.zeros(len(demand.weight)) if mbps is None else mbps
    counts = mbps if rules.objective == "carried" else demand.weight
    counted = np.flatnonzero((counts > 0) & (np.diff(paths.first_of_point) > 0))
    order = paths.by_point[counts[paths.point[paths.by_point]] > 0]
    first = np.append(0, np.cumsum(np.diff(paths.first_of_point)[counted]))
    point = np.arange(len(counted)).repeat(np.diff(first))
    if has_layers(model.instance.sites):  # the best of each channel may serve, however weak it is
        layer = point * (paths.channel.max() + 1) + paths.channel[paths.mast[order]]
        order, first = (
            order[np.argsort(layer, kind="stable")],
            np.append(0, np.unique(layer, return_counts=True)[1].cumsum()),
        )
    mast = paths.mast[order]
    gain = paths.gain[order] * ratio(_loudest_dbw(model))[mast]
    harm = demand.load * _TYPICAL_SHARE * gain * sizes[mast] / (paths.channel.max() + 1)
    harm *= ~np.logical_and.reduceat(model.is_candidate, paths.first_sector[:-1])[mast]
    is_steady = np.logical_or.reduceat(switches.of_setting[:, POWER] < 0, paths.first_sector[:-1])
    within_reach = _WITHIN_REACH / 10 ** (_REACH_PER_ERROR * model.rules.error_db / 10)
    within_reach *= len(gain) >= _FEW_PATHS
    is_kept, strongest = _steering_paths(first, gain, harm, is_steady[mast], within_reach)
    influence = np.sqrt(gain / strongest.repeat(np.diff(first)))
    noise = 1 + np.bincount(point, harm * ~is_kept, len(counted))
    kept = np.flatnonzero(is_kept)
    kept = kept[np.argsort(point[kept] * len(sizes) + paths.channel[mast[kept]], kind="stable")]
    order, point, gain, weight = order[kept], point[kept], gain[kept], counts[counted]
    effects = _effects(model, switches, paths.mast[order], point)
    packed = MastPaths(
        first_path=first_rows(point, len(counted)),
        mast=paths.mast[order],
        gain=(gain / noise[point]).clip(_LEAST_GAIN, _MOST_GAIN).astype(np.float32),
        bearing_deg=paths.bearing_deg[order].astype(np.float32),
        depression_deg=paths.depression_deg[order].astype(np.float32),
        influence=influence[kept].astype(np.float32),
        signal_room=np.log(noise / np.maximum(demand.least_signal[counted], 1e-300)).astype(np.float32),
        noise_w=_single(noise * demand.noise_w[counted] / NOISE_UNIT_W),
        demand=_single(mbps[counted] / whole_weights(weight)),
        first_sector=paths.first_sector,
        channel=paths.channel,
        site=model.mast[paths.first_sector[:-1]].astype(np.int32),
        first_effect=first_rows(point[effects[:, ITS_PATH]], len(counted)),
        effects=effects,
        most_links=int(np.bincount(point, sizes[paths.mast[order]]).max(initial=0)),
        load=1.0 if rules.load == COUPLED else demand.load,
        threshold=math.log(LEAST_CARRYING if rules.objective == "carried" else demand.threshold),
        is_throughput=int(demand.is_throughput),
        mbps_a_unit=float(mbps.sum() / FULL_WEIGHT),
        is_carried=int(rules.objective == "carried"),
        is_coupled=int(rules.load == COUPLED),
    )
    return packed, weight


def _effects(model: Model, switches: Switches, mast: Array, point: Array) -> Array:
    """Of some paths, by point and then by the site that acts."""
    cells = np.arange(len(model.today))
    acting = np.where(switches.of_setting < 0, -1, len(cells) + switches.of_setting)
    acting[:, AZIMUTH] = acting[model.leader, AZIMUTH]
    if model.rules.counts_changes:
        is_chosen, own = ~model.is_candidate & ~model.fixed, np.column_stack([cells, model.leader])
        acting = np.column_stack([acting, np.where(is_chosen[own], own, -1)])
    sector, site = np.unique([np.nonzero(acting >= 0)[0], acting[acting >= 0]], axis=1)
    first = first_rows(model.paths.mast_of[sector], len(model.paths.channel))
    counts = np.diff(first)[mast]
    path, pair = np.arange(len(mast), dtype=np.int32).repeat(counts), runs(first[mast], counts)
    order = np.argsort(point[path] * (len(cells) + len(switches)) + site[pair], kind="stable")
    pair = pair[order]
    return np.column_stack([site.astype(np.int32)[pair], path[order], sector.astype(np.int32)[pair]])


@jit
def _steering_paths(
    first: Array, gain: Array, harm: Array, is_steady: Array, within_reach: float
) -> tuple[Array, Array]:
    """Which paths are kept, and each point's strongest gain. Only a mast that stays on drowns others."""
    is_kept, strongest = np.ones(len(gain), np.bool_), np.empty(len(first) - 1)
    for point in range(len(strongest)):
        start, stop = first[point], first[point + 1]
        strongest[point] = gain[start:stop].max()
        top = start + (gain[start:stop] * is_steady[start:stop]).argmax()
        if not is_steady[top]:
            continue
        room = _TAIL_SHARE * (1 + harm[start:top].sum() + harm[top + 1 : stop].sum())
        # The weakest go first, as far as the octaves of their gains tell.
        harm_by_octave = np.zeros(_OCTAVES)
        for path in range(start, stop):
            harm_by_octave[_octaves_down(gain[path] / gain[top])] += harm[path]
        last_kept = _OCTAVES - 1
        while last_kept and harm_by_octave[last_kept] <= room:
            room -= harm_by_octave[last_kept]
            last_kept -= 1
        for path in range(start, stop):
            share = gain[path] / gain[top]
            is_kept[path] = share >= within_reach or _octaves_down(share) <= last_kept
    return is_kept, strongest


@inline
def _octaves_down(share: float) -> int:
    return min(max(1 - math.frexp(share)[1], 0), _OCTAVES - 1) if share > 0 else _OCTAVES - 1


def sectors_of(model: Model, switches: Switches, switch_cost: Array) -> Sectors:
    antennas = model.antennas
    from_mast = np.zeros(model.today.shape)
    from_mast[:, POWER] = _loudest_dbw(model)[model.paths.mast_of]

    demand, has_own_noise = model.demand, bool((model.demand.noise_factor != 1).any())
    return Sectors(
        per_beamwidth=_single(antennas.per_beamwidth),
        per_vertical_beamwidth=_single(antennas.per_vertical_beamwidth),
        mechanical_deg=_single(antennas.mechanical_deg),
        pattern=antennas.pattern,
        patterns=_single(antennas.patterns),
        floor_db=antennas.floor_db,
        vertical_floor_db=antennas.vertical_floor_db,
        leader=model.leader.astype(np.int32),
        has_layers=int(has_layers(model.instance.sites) or has_own_noise),
        rank=demand.rank,
        camp_w=_single(np.maximum(demand.camp_w, _LEAST_CAMP_W if len(switches) else 0) / NOISE_UNIT_W),
        noise_factor=_single(demand.noise_factor),
        per_mhz=_single(1 / model.instance.sites.get("bandwidth_mhz", np.ones(len(model.today)))),
        held_by=np.where(switches.of_setting < 0, -1, len(model.today) + switches.of_setting).astype(
            np.int32
        ),
        is_sleep=switches.is_sleep.astype(np.int32),
        switch_cost=_single(switch_cost),
        today=_single(model.listed - from_mast),
        origin=_single(model.origin - from_mast),
        entry=_single(model.nearest_steps(model.today)),
        step=_single(model.step),
        lowest=_single(model.lowest),
        highest=_single(model.highest),
        steps_per_db=_single(np.array([*_DEGREES_A_DB, 1]) / model.step),
    )


def _single(values: Array) -> Array:
    return np.asarray(np.clip(values, -_LARGEST, _LARGEST), np.float32)


def _loudest_dbw(model: Model) -> Array:
    """Of each mast."""
    return np.maximum.reduceat(model.loudest_dbw, model.paths.first_sector[:-1])
