"""`siting` for the tempering driver."""

import numpy as np

from gpuplan.backend.device import Device
from gpuplan.backend.kernel import Kernel
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.result import Score
from gpuplan.problems.siting.anneal import relinking, sweep
from gpuplan.problems.siting.anneal.core import core_of, has_core, relaxed
from gpuplan.problems.siting.layout import BALANCE, COST, HEAD, LOAD_OCTAVES, NET, TOTALS, State
from gpuplan.problems.siting.model import Model
from gpuplan.problems.siting.priorities import rules_of_stage
from gpuplan.problems.siting.rules import Rules
from gpuplan.problems.siting.score import score
from gpuplan.search.lateness import IsLate
from gpuplan.search.metropolis_chains import Layout, MetropolisChains, MetropolisSpace
from gpuplan.search.space import NO_PLAN, Chains, Found, Round
from gpuplan.search.stages import StagedSpace
from gpuplan.search.whole_numbers import OCTAVE

_TRADE_SWEEPS = 10


class SitingSpace(MetropolisSpace, StagedSpace):
    anneal = Kernel("siting/sweep.cu", sweep.anneal_siting, block_per_item=True, block=128)
    evaluate = Kernel("siting/sweep.cu", sweep.evaluate_siting, block_per_item=True)
    relink = Kernel("siting/relinking.cu", relinking.relink_siting, block_per_item=True, block=128)
    state = State
    sweeps_to_cool = 1000

    def __init__(self, instance: Instance, rules: Rules, start: Table | None = None) -> None:
        self.model = model = Model(instance, rules)
        self.stages = 1 + len(rules.then)
        self.network = network = model.network
        self.energy_unit, self.bound, self.temperatures = model.unit, model.bound(), _temperatures(model)
        reachable = model.analysis.reachable
        self.lowest_energy = (
            -int(network.weight[reachable].sum()) if rules.objective == "connected" else -(2**62)
        )
        self.sweep_work = 20 * (len(network.link_site) + network.users + network.sites)
        self.has_rival = has_core(model)
        if self.has_rival:
            relaxed(network, 0)  # so that no budget pays for compiling it
        self.trade_sweeps = _TRADE_SWEEPS if model.is_plain else 0
        self.start = self._joined(
            *(model.encoded(start) if start else (network.kept > 0, np.full(network.users, -1)))
        )

    def rival(self, reached: float) -> "SitingSpace":
        return _CoreSpace(self.model)

    def stage(self, index: int, plan: Table) -> "SitingSpace":
        instance = self.model.instance
        return SitingSpace(instance, rules_of_stage(instance, self.model.rules, index, plan), plan)

    def score(self, plan: Table) -> Score:
        return score(self.model.instance, self.model.rules, plan)

    def layout(self) -> Layout:
        sites, users = (self.network.sites,), (self.network.users,)
        return {
            "offer": (self.start.shape, np.int32),
            "totals": ((TOTALS,), np.int64),
            "place": (sites, np.int32),
            "load": (sites, np.int64),
            "farthest": (sites, np.int32),
            "heard": (users, np.int64),
            "workspace": (sites, np.int32),
            "stamp": (sites, np.int32),
            "journal": ((self.network.journal_size, 2), np.int32),
        }

    def chains(self, device: Device, replicas: int, seed: int) -> Chains:
        kind = _RisingChains if self.network.ranking == BALANCE else MetropolisChains
        return kind(self, device, replicas, seed)

    def descend(self, plan: Array, is_late: IsLate) -> Found:
        return Found(plan, *self.model.measure(*self._parts(plan)))

    def encode(self, plan: Table, score: Score) -> Array | None:
        return self._joined(
            *self.model.encoded({"open": np.ravel(plan["open"]), "server": score.points["server"]})
        )

    def _joined(self, is_open: Array, link: Array) -> Array:
        network = self.network
        # Where an empty plan breaks no rule, there is no first plan to find by a high price on loads.
        is_easy = network.ranking == NET and not network.min_load
        load_price = network.load_price + OCTAVE * (1 if is_easy else LOAD_OCTAVES)
        lost_price = network.lost_price + (OCTAVE if network.ranking == COST else 0)
        head = [is_open.sum(), load_price, lost_price, 0]
        return np.concatenate([head, np.argsort(~is_open, kind="stable"), link]).astype(np.int32)

    def decode(self, plan: Array) -> Table:
        return self.model.decoded(*self._parts(plan))

    def _parts(self, plan: Array) -> tuple[Array, Array]:
        """A site that serves nobody is closed, unless it must stay open."""
        network, link = self.network, plan[HEAD + self.network.sites :]
        is_open = network.kept > 0
        is_open[network.link_site[link[link >= 0]]] = True
        return is_open, link


class _CoreSpace(SitingSpace):
    """The same search on a few of the sites and links."""

    def __init__(self, whole: Model) -> None:
        self._count, (self._sites, core) = whole.instance.site_count, core_of(whole)
        super().__init__(core, whole.rules)
        self.bound, self.has_rival = whole.bound(), False
        hot, cold = self.temperatures
        self.temperatures = hot, min(4 * cold, hot)  # trades shed the last of the heat

    def selections_due(self, progress: float, sweeps: int) -> int:
        return int(progress * 50)

    def decode(self, plan: Array) -> Table:
        core = super().decode(plan)
        is_open = np.isin(np.arange(self._count), self._sites[core["open"]])
        return {"open": is_open, "server": np.append(self._sites, -1).astype(np.int32)[core["server"]]}


class _RisingChains(MetropolisChains):
    """All replicas aim above the best least load that any has found."""

    _shared_energy = NO_PLAN

    def settle(self, round: Round, best_energy: int) -> int:
        if best_energy < self._shared_energy:
            self._shared_energy, energies = best_energy, self.device.read(self.state.best_energy)
            best = np.full(len(energies), energies.argmin())
            self.device.write(self.state.best_plan, self.device.read(self.state.best_plan)[best])
            self.device.write(self.state.best_energy, energies[best])
        return best_energy


def _temperatures(model: Model) -> tuple[float, float]:
    network = model.network
    if model.rules.objective in ("connected", "balance"):
        typical = float(np.median(network.weight[network.weight > 0]))
        return 0.2 * typical, 0.03 * typical
    site = max(1.0, float(network.site_cost.mean()))
    first = network.first_choice[:-1][np.diff(network.first_choice) > 1]
    cheapest, second = (network.link_cost[network.choice[first + rank]] for rank in (0, 1))
    regret = float((second - cheapest).mean()) if len(first) else 0.0
    if not regret:
        site = max(site, model.stake if model.rules.unserved_cost else 0)
        return 0.25 * site, 0.02 * site
    return 1.5 * max(regret, 0.02 * site), 0.03 * regret
