"""What the twins of the Metropolis kernels share: the twin of kernels/common/metropolis.cuh."""

from typing import Generic, NamedTuple, TypeVar

from gpuplan.backend.jit import inline
from gpuplan.backend.structs import Floats, Long, struct
from gpuplan.search import space

Network = TypeVar("Network")
State = TypeVar("State")


@struct
class Job(NamedTuple, Generic[Network, State]):
    """A kernel includes this file after the one with its own Network and State."""

    network: Network
    chains: State
    temperature: Floats  # [replicas] see `scaled_temperatures`
    seed: Long
    replicas: int
    first_sweep: int
    sweeps: int
    shared_bytes: int


@inline
def keep_if_best(state: space.State, replica: int, energy: int, rank: int) -> None:
    """Note a chain's energy, and keep its plan if that ranks best so far."""
    state.energy[replica] = energy
    if rank < state.best_energy[replica]:
        state.best_energy[replica] = rank
        for at in range(state.plan.shape[1]):
            state.best_plan[replica, at] = state.plan[replica, at]
