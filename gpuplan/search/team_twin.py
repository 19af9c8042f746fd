"""What the twins of the team kernels share. The twin of kernels/team.cuh and kernels/team_job.cuh."""

from typing import Generic, NamedTuple, TypeVar

from gpuplan.backend.jit import inline
from gpuplan.instance import Array
from gpuplan.search.landscape import State

Network = TypeVar("Network")
Books = TypeVar("Books")


class TeamJob(NamedTuple, Generic[Network, Books]):
    network: Network
    chains: Books
    heat: Array  # float32 [replicas]
    seed: int
    replicas: int
    first_sweep: int
    sweeps: int
    shared_bytes: int


@inline
def keep_if_best(state: State, replica: int, energy: int, rank: int) -> None:
    """Note a chain's energy, and keep its plan if that ranks best so far."""
    state.energy[replica] = energy
    if rank < state.best_energy[replica]:
        state.best_energy[replica] = rank
        for at in range(state.plan.shape[1]):
            state.best_plan[replica, at] = state.plan[replica, at]
