"""About how much memory a run takes on the CPU, told before any link is worked out."""

from gpuplan.core.limits import require_memory
from gpuplan.network.layers import Layers
from gpuplan.problems.problem import Problem

_PROGRAM_BYTES = 350e6
_BYTES_A_PLACE, _BYTES_A_CELL = 400, 20
_SURE_SHARE = 0.75  # of an estimate


def estimate_bytes(problem: Problem, layers: Layers) -> float:
    return _PROGRAM_BYTES + _growing_bytes(problem, layers)


def require_room(problem: Problem, layers: Layers) -> None:
    """Refuses only what surely will not fit."""
    require_memory(_SURE_SHARE * _growing_bytes(problem, layers), f"about {layers.link_count:,} links")


def _growing_bytes(problem: Problem, layers: Layers) -> float:
    places = sum(len(next(iter(table.values()), ())) for table in (layers.sites, layers.points))
    cells = layers.relief.height_m.size if layers.relief else 0
    return layers.link_count * problem.schema.link_bytes + places * _BYTES_A_PLACE + cells * _BYTES_A_CELL
