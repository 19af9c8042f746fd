"""A model in float32 for the kernels, without the paths that are too weak to steer anything."""

import math

import numpy as np

from gpuplan.core.instance import Array
from gpuplan.problems.common.levels import ratio
from gpuplan.problems.common.links import first_rows
from gpuplan.problems.sectors.anneal.layout import MastPaths, Sectors
from gpuplan.problems.sectors.model import POWER, Model
from gpuplan.problems.sectors.verifiable import masts_of

_TYPICAL_SHARE = 0.01  # of a sector's full power, in any one direction
_TAIL_SHARE = 0.02  # of a point's noise and interference
_WITHIN_REACH = 0.03  # of the strongest path: one that is no weaker may come to serve
_REACH_PER_ERROR = 2.0  # dB more for each dB of error
_FEW_PATHS = 1000  # so few cost no time, and are all kept
_DEGREES_A_DB = (4.0, 0.6)  # of azimuth and tilt: about what changes a signal by so much
_LEAST_GAIN, _MOST_GAIN = 2.0**-40, 2.0**50


def paths_of(model: Model) -> tuple[MastPaths, Array]:
    """With their points' weights. A point's weakest paths count as noise, at a typical power."""
    paths, demand, sizes = model.paths, model.demand, np.diff(model.paths.first_sector)
    gain = paths.gain * ratio(_loudest_dbw(model))[paths.mast]
    counted = np.flatnonzero((demand.weight > 0) & (np.diff(paths.first_of_point) > 0))
    order = np.flatnonzero(demand.weight[paths.point] > 0)
    order = order[np.lexsort((gain[order], paths.point[order]))]
    point, gain = np.searchsorted(counted, paths.point[order]), gain[order]
    first = first_rows(point, len(counted))
    channels, strongest = paths.channel.max() + 1, gain[first[1:] - 1]
    harm = demand.load * _TYPICAL_SHARE * gain * sizes[paths.mast[order]] / channels
    harm[first[1:] - 1] = 0
    within_reach = _WITHIN_REACH / 10 ** (_REACH_PER_ERROR * model.rules.error_db / 10)
    unwanted = 1 + np.bincount(point, harm, len(counted))
    tail = np.cumsum(harm / unwanted[point])
    tail -= np.append(0, tail)[first[point]]
    is_kept = (tail > _TAIL_SHARE) | (gain > within_reach * strongest[point])
    is_kept |= len(gain) < _FEW_PATHS
    noise = 1 + np.bincount(point, harm * ~is_kept, len(counted))
    kept = np.flatnonzero(is_kept)
    kept = kept[np.lexsort((paths.mast[order[kept]], paths.channel[paths.mast[order[kept]]], point[kept]))]
    order, point, gain, weight = order[kept], point[kept], gain[kept], demand.weight[counted]
    packed = MastPaths(
        first_path=first_rows(point, len(counted)),
        mast=paths.mast[order],
        gain=(gain / noise[point]).clip(_LEAST_GAIN, _MOST_GAIN).astype(np.float32),
        bearing_deg=paths.bearing_deg[order].astype(np.float32),
        depression_deg=paths.depression_deg[order].astype(np.float32),
        influence=np.sqrt(gain / strongest[point]).astype(np.float32),
        signal_room=np.log(noise / np.maximum(demand.least_signal[counted], 1e-300)).astype(np.float32),
        first_sector=paths.first_sector,
        channel=paths.channel,
        site=masts_of(model.instance)[paths.first_sector[:-1]].astype(np.int32),
        most_links=int(np.bincount(point, sizes[paths.mast[order]]).max(initial=0)),
        load=demand.load,
        threshold=math.log(demand.threshold),
        is_throughput=int(demand.is_throughput),
    )
    return packed, weight


def sectors_of(model: Model) -> Sectors:
    antennas = model.antennas
    from_mast = np.zeros(model.today.shape)
    from_mast[:, POWER] = _loudest_dbw(model)[model.paths.mast_of]

    def single(values: Array) -> Array:
        return np.asarray(values, np.float32)

    return Sectors(
        per_beamwidth=single(antennas.per_beamwidth),
        per_vertical_beamwidth=single(antennas.per_vertical_beamwidth),
        mechanical_deg=single(antennas.mechanical_deg),
        pattern=antennas.pattern,
        patterns=single(antennas.patterns),
        today=single(model.today - from_mast),
        origin=single(model.origin - from_mast),
        entry=single(model.nearest_steps(model.today)),
        step=single(model.step),
        top=single(model.top),
        steps_per_db=single(np.array([*_DEGREES_A_DB, 1]) / model.step),
    )


def _loudest_dbw(model: Model) -> Array:
    """Of each mast."""
    return np.maximum.reduceat(model.loudest_dbw, model.paths.first_sector[:-1])
