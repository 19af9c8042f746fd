"""About how much memory a run takes on the CPU, once its twins are compiled."""

import numpy as np

from gpuplan.batch.expand import Run
from gpuplan.core.limits import require_memory
from gpuplan.network.layers import Layers
from gpuplan.problems.problem import Problem

_PROGRAM_BYTES = 200e6
# Links are worked out and scored some at a time.
_WORKING_BYTES_A_LINK, _MOST_WORKING_BYTES = 40, 100e6
_BYTES_A_PLACE, _BYTES_A_CELL = 400, 20
_SAMPLER_BYTES = 200e6  # for the places of the samples to come, and their terrain
_HEADROOM = 1.15


def estimate_bytes(run: Run, layers: Layers, packed_bytes: int) -> float:
    """`packed_bytes` are those of its search space, or 0 if that has not been made."""
    schema = run.problem.schema
    working_bytes = min(layers.link_count * _WORKING_BYTES_A_LINK, _MOST_WORKING_BYTES)
    own_bytes = max(working_bytes + _growing_bytes(run.problem, layers), packed_bytes * schema.packing_factor)
    instance_bytes, models = layers.link_count * schema.link_bytes, 1 + len(run.input.other_models)
    if "points.sample" in run.input.mean_over:  # the next is worked out while one is searched
        own_bytes += (2 * models - 1) * instance_bytes + _SAMPLER_BYTES
    elif models > 1:
        own_bytes += models * instance_bytes
    return _PROGRAM_BYTES + own_bytes


def require_room(problem: Problem, layers: Layers) -> None:
    """With some to spare, since a run that is killed for its memory has lost its time."""
    require_memory(_HEADROOM * _growing_bytes(problem, layers), f"about {layers.link_count:,} links")


def _growing_bytes(problem: Problem, layers: Layers) -> float:
    places = sum(len(next(iter(table.values()), ())) for table in (layers.sites, layers.points))
    cells = layers.relief.height_m.size if layers.relief else 0
    link_bytes = problem.schema.link_bytes + problem.schema.path_bytes * _masts_a_site(layers)
    return layers.link_count * link_bytes + places * _BYTES_A_PLACE + cells * _BYTES_A_CELL


def _masts_a_site(layers: Layers) -> float:
    if "x" not in (sites := layers.sites):
        return 1
    return len(np.unique(sites["x"] + 1j * sites["y"])) / len(sites["x"])
