"""What a problem gives the tempering driver: a search space to search, and chains that walk it."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Protocol

import numpy as np

from gpuplan.backend.device import Device, Launch, Launches, bytes_of
from gpuplan.backend.kernel import Kernel
from gpuplan.core.instance import Array, Table
from gpuplan.core.result import Score
from gpuplan.search.ladder import Energies, Ladder, first_rungs
from gpuplan.search.lateness import IsLate

NO_PLAN = np.iinfo(np.int64).max
"""The best energy of a chain that has not yet kept a plan."""
INFEASIBLE = 2**60
"""The best energy of a chain whose plans have all broken rules is this, plus a measure of how badly."""
QUENCH_SHARE = 0.03
_SELECTIONS = 10
_KEPT_ARRAYS = ("plan", "best_plan", "best_energy")


class Found(NamedTuple):
    plan: Array
    objective: float
    violations: float = 0


class Round(NamedTuple):
    """The sweeps between two exchanges."""

    first_sweep: int
    sweeps: int
    temperature: float  # of the lowest rung, in units of energy
    progress: float  # the share of the budget already spent
    seconds_left: float | None = None  # under a budget of seconds


class Chains(ABC):
    """Replicas on a device, with their ladder. They yield their launches, so that searches can share them."""

    state: Energies

    def __init__(self, device: Device, replicas: int, is_flat: bool = False) -> None:
        self.device, self.ladder = device, Ladder(device, replicas, is_flat)

    def widen(self, factor: float) -> None:  # noqa: B027
        """The device has room for so many times their threads."""

    def prepare(self, round: Round) -> Launches:
        """Whatever only some rounds need before their sweeps."""
        yield from ()

    @abstractmethod
    def sweep(self, round: Round) -> Launches:
        """The round's sweeps, which leave the energies up to date."""

    def settle(self, round: Round, best_energy: int) -> int:
        """Whatever the host has to do after a round. Returns the best energy, which that may lower."""
        return best_energy

    @abstractmethod
    def best_plan(self) -> Array: ...

    @abstractmethod
    def restart(self, count: int) -> Launches:
        """Give the last `count` replicas of the ladder's ranking new plans."""

    def recall(self) -> Launches:
        """Put each replica back on its best plan, if it can be, before the quench."""
        yield from ()

    def trade(self, round: Round, turn: int) -> Launches:
        """Have each replica take the better parts of the plan that `Ladder.offer` brings it."""
        yield from ()

    @abstractmethod
    def snapshot(self) -> Table:
        """All that new chains need, on any device, to go on exactly as these would."""

    @abstractmethod
    def restore(self, snapshot: Table, last_round: Round | None) -> None: ...


class State(Energies, Protocol):
    """The arrays on the device that all `PlanChains` have, each with a row a replica."""

    @property
    def plan(self) -> Array: ...
    @property
    def best_plan(self) -> Array: ...


class PlanChains(Chains):
    """Replicas of which all else on the device follows from the plans, so that a checkpoint needs no more."""

    state: State

    @abstractmethod
    def evaluation(self) -> Launches:
        """Work out the energies, and all else that follows from the plans, and keep the best plans."""

    def evaluate(self) -> None:
        self.device.run(self.evaluation())

    def best_plan(self) -> Array:
        self.evaluate()
        best = self.device.read(self.state.best_energy).argmin()
        return np.asarray(self.device.read(self.state.best_plan)[best])

    def set_plans(self, plans: Array) -> None:
        self.device.write(self.state.plan, plans)
        self.evaluate()

    def restart(self, count: int) -> Launches:
        yield self.ladder.copy(self.state.plan, count)
        yield from self.evaluation()

    def snapshot(self) -> Table:
        return {name: self.device.read(getattr(self.state, name)) for name in _KEPT_ARRAYS}

    def restore(self, snapshot: Table, last_round: Round | None) -> None:
        self.set_plans(snapshot["plan"])
        if last_round:
            self.device.run(self.prepare(last_round))  # chains may change their rules as the budget is spent
        for name in _KEPT_ARRAYS:
            self.device.write(getattr(self.state, name), snapshot[name])


class BlockChains(PlanChains):
    """Replicas that each have one block of one kernel for a whole round."""

    kernels: tuple[Kernel, Kernel]
    """To anneal, and to evaluate."""
    temperature_scale: float
    """The kernels take the temperature times this."""
    _job: Any

    def job(self, round: Round) -> Any:
        temperature = float(np.float32(round.temperature * self.temperature_scale))
        return self._job._replace(temperature=temperature, first_sweep=round.first_sweep, sweeps=round.sweeps)

    def sweep(self, round: Round) -> Launches:
        yield Launch(self.kernels[0], self.job(round))

    def evaluation(self) -> Launches:
        yield Launch(self.kernels[1], self._job)


class SearchSpace(ABC):
    """One instance under its rules, packed for searching. A plan is an array in the problem's own coding."""

    temperatures: tuple[float, float]
    """Where cooling starts and ends, in units of energy."""
    energy_unit: float
    """The change in the objective for one unit of energy: negative if the objective is maximised."""
    lowest_energy: int
    """No plan is better, so the search may stop there."""
    sweep_work: int
    """Roughly how many links or constraints one sweep of one chain reads: 1 at least."""
    start: Array
    """The plan to beat."""
    bound: float | None = None
    """A proven bound on the objective."""
    constraints: Table | None = None
    """Those between pairs of sites that the problem derives, for the result."""
    rounds = 200
    descent_passes = 20
    """The time to leave for the final descent, in multiples of one that stops at once."""
    descent_share = 0.0
    """Or this share of the time, if that is more."""
    quench_share = 0.0
    """Of the budget, for the chains themselves to descend in, with next to no heat."""
    most_round_sweeps = 2**30
    """For chains that may halt, so that the time of one round says little of the next."""
    sweeps_to_cool = 400
    """With time for many more than this, more replicas pay better than longer chains."""
    usual_replicas: int | None = None
    """For chains whose number does not depend on the device or the budget."""
    restart_share = 0.25
    """Of the replicas, at each selection."""
    ranks_by_last_round = False
    """Or by all rounds since the last selection."""
    trade_sweeps = 0
    """Between two trades, if its chains trade."""
    has_rival = False
    """Whether `rival` gives another regime for it to race."""
    heat_sweeps = 1
    """A heat with fewer would do it no justice, so it then runs alone."""
    close_share = 0.0
    """Of the objective: a lead of no more says little of a longer run."""
    is_relaxed = False
    """Whether the chains' plans, and so their energies, still have to be rounded by `descend`."""
    repairs_plans = False
    """Whether `encode` also takes a plan that breaks rules."""
    is_warm = False
    """Whether `start` is a user's plan, from which all replicas set out."""
    ranks_by_objective = True
    """Or else a plan with a worse objective may be the one that is asked for."""

    @abstractmethod
    def chains(self, device: Device, replicas: int, seed: int) -> Chains: ...

    @abstractmethod
    def chain_bytes(self, replicas: int) -> int:
        """What `chains` takes of a GPU's memory, beside the ladder."""

    @abstractmethod
    def descend(self, plan: Array, is_late: IsLate) -> Found:
        """Improve a plan until no move does or it is late."""

    @abstractmethod
    def decode(self, plan: Array) -> Table:
        """A plan as users see it."""

    @abstractmethod
    def encode(self, plan: Table, score: Score) -> Array | None:
        """The inverse of `decode`. None for a plan that the coding cannot hold."""

    def start_from(self, plan: Table, score: Score) -> None:
        """The cooling then starts halfway, since more heat would soon forget the plan."""
        if (start := self.encode(plan, score)) is not None:
            hot, cold = self.temperatures
            self.start, self.is_warm = start, True
            self.temperatures = math.sqrt(hot * cold), cold

    @property
    def is_stochastic(self) -> bool:
        """Whether it maximises a mean over random draws, which the objective of a `Found` is not."""
        return False

    @property
    def has_exact_surveys(self) -> bool:
        """Or else the best energy that it has seen would flatter the plan."""
        return not self.is_stochastic

    def rival(self, reached: float) -> "SearchSpace":
        """Another regime to race this one, which has `reached` an objective, or infinity for no plan."""
        raise NotImplementedError

    def device_bytes(self, replicas: int) -> int:
        return self.chain_bytes(replicas) + bytes_of(first_rungs(replicas))

    def packing(self, device: Device) -> float:
        """How many of its chains take one place of the device's `width`."""
        return 1

    def replicas_for(self, device: Device, filling: int) -> int:
        """Under a budget of seconds, if so many would fill the room that it has."""
        return self.usual_replicas or filling

    def cooled(self, progress: float) -> float:
        """How far the temperature has come, on a logarithmic scale, when a share of the budget is spent."""
        return progress

    def selections_due(self, progress: float, sweeps: int) -> int:
        return int(progress * _SELECTIONS)

    def prefers(self, one: Found, other: Found) -> bool:
        return (one.violations, one.objective / self.energy_unit) < (
            other.violations,
            other.objective / self.energy_unit,
        )

    def is_enough(self, objective: float, target: float | None) -> bool:
        """Whether it meets the bound, or the user's target."""
        return any(
            aim is not None and (objective - aim) * self.energy_unit <= 0 for aim in (self.bound, target)
        )

    def objective_at(self, best_energy: int) -> float:
        """NaN for a plan that breaks rules."""
        return best_energy * self.energy_unit if best_energy < INFEASIBLE else math.nan
