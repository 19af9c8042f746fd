"""What the twins of the Metropolis kernels share: the twin of kernels/common/metropolis.cuh."""

from typing import Any, Generic, NamedTuple, TypeVar

from gpuplan.backend.jit import float32, inline, int64
from gpuplan.backend.structs import Floats, Long, struct
from gpuplan.search import space

Packed = TypeVar("Packed")
State = TypeVar("State")


@struct
class Job(NamedTuple, Generic[Packed, State]):
    """A kernel includes this file after the one with its own Packed and State."""

    network: Packed
    chains: State
    temperature_ratio: Floats  # [replicas] see `Ladder`
    temperature: float  # of the lowest rung, times ln 2 / 65536
    seed: Long
    replicas: int
    first_sweep: int
    sweeps: int


@inline
def temperature_of(job: Any, replica: int) -> float:
    return float32(job.temperature) * job.temperature_ratio[replica]  # type: ignore[no-any-return]


@inline
def whole_temperature_of(job: Any, replica: int) -> int:
    """For kernels that price in whole numbers."""
    return int64(min(max(temperature_of(job, replica), float32(1)), float32(2**38)))


@inline
def keep_if_best(state: space.State, replica: int, energy: int, rank: int) -> None:
    """Note a chain's energy, and keep its plan if that ranks best so far."""
    state.energy[replica] = energy
    if rank < state.best_energy[replica]:
        state.best_energy[replica] = rank
        for at in range(state.plan.shape[1]):
            state.best_plan[replica, at] = state.plan[replica, at]
