"""`topology` for the tempering driver."""

import numpy as np

from gpuplan.backend.device import CpuDevice
from gpuplan.backend.kernel import WARP, Kernel
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.result import Score
from gpuplan.problems.topology.anneal import sweep
from gpuplan.problems.topology.catalogue import TRUNKS
from gpuplan.problems.topology.layout import COST, FITTED, HEAD, TALLIES, TOTALS, TYPE, State
from gpuplan.problems.topology.model import Design, Model
from gpuplan.problems.topology.rules import Rules
from gpuplan.search.lateness import IsLate
from gpuplan.search.metropolis_chains import Layout, MetropolisChains, MetropolisSpace
from gpuplan.search.space import INFEASIBLE, NO_PLAN, Found


class TopologySpace(MetropolisSpace):
    anneal = Kernel("topology/sweep.cu", sweep.anneal_topology, block_per_item=True, block=WARP)
    evaluate = Kernel("topology/sweep.cu", sweep.evaluate_topology, block_per_item=True, block=WARP)
    state = State
    lowest_energy = 0

    def __init__(self, instance: Instance, rules: Rules) -> None:
        self.model = model = Model(instance, rules)
        self.network = network = model.network
        self.energy_unit, self.temperatures = model.unit, (0.2 * model.typical, 0.005 * model.typical)
        self.sweeps_to_cool = max(50, network.nodebs**2 // 9)
        self.sweep_work = 2000 * (network.nodebs + network.hubs) + 50 * network.gain.size
        nodebs, rncs, cores = network.nodebs, network.rncs, network.rncs + network.mscs
        server, km = network.choice[network.first_choice[:-1]], network.km
        is_used = (np.bincount(server, minlength=nodebs) > 0) | (network.installed[:nodebs] > 0)
        parents = [
            km[:nodebs, :rncs].argmin(axis=1),
            rncs + km[nodebs:, rncs:cores].argmin(axis=1),
            cores + km[nodebs:, cores:].argmin(axis=1),
        ]
        self.start = np.concatenate(
            [[network.penalty], server, is_used * (network.kits - 1), *parents]
        ).astype(np.int32)

    def layout(self) -> Layout:
        network = self.network
        return {
            "totals": ((TOTALS,), np.int64),
            "tallies": ((network.nodebs + network.hubs, TALLIES), np.int64),
            "headroom": ((network.nodebs,), np.int64),
            "members": ((network.nodebs, network.points // 64 + 1), np.int64),
            "journal": ((network.journal_size, 2), np.int32),
        }

    def descend(self, plan: Array, is_late: IsLate) -> Found:
        state = self._evaluated(plan)
        return Found(
            plan,
            int(state.totals[0, COST]) * self.energy_unit,
            max(0, int(state.best_energy[0]) - INFEASIBLE),
        )

    def encode(self, plan: Table, score: Score) -> Array | None:
        model, network, coded = self.model, self.network, self.start.copy()
        server, kit, parent = np.split(coded[HEAD:], np.cumsum([network.points, network.nodebs]))
        number = np.argsort(model.site)
        server[:] = number[score.points["server"][model.point]]
        trunks = np.zeros((network.nodebs, 2), np.int64)
        columns = (plan[f"trunks/{name}"] for name in ("from", "to", "type", "count"))
        for start, end, name, count in zip(*columns, strict=True):
            kind = TRUNKS.index(name)
            # The trunks of the core start at an RNC, and its SGSNs stand after all MSCs.
            parent[number[start] + (network.rncs if name == TRUNKS[-1] else 0)] = number[end] - network.nodebs
            if number[start] < network.nodebs:
                trunks[number[start], kind] = count
        is_of_type = network.kit[:, TYPE] == plan["type"][model.site[: network.nodebs], None]
        has_its_trunks = (model.offers.mix == trunks[:, None]).all(axis=2)
        kit[:] = (is_of_type * (1 + has_its_trunks)).argmax(axis=1)
        return coded

    def decode(self, plan: Array) -> Table:
        server, kit, parent = np.split(plan[HEAD:], np.cumsum([self.network.points, self.network.nodebs]))
        return self.model.decoded(
            Design(server, kit, parent, self._evaluated(plan).tallies[0, len(kit) :, FITTED])
        )

    def _evaluated(self, plan: Array) -> State:
        chains = MetropolisChains(self, CpuDevice(1), 1, 0)
        chains.state.best_energy[:] = NO_PLAN
        chains.set_plans(plan)
        assert isinstance(chains.state, State)
        return chains.state
