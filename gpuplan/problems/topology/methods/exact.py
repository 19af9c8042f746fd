"""`topology` as a mixed-integer program."""

import math

import numpy as np

from gpuplan.core.instance import Array, Instance, Table
from gpuplan.problems.topology.anneal.chains import TopologySpace
from gpuplan.problems.topology.layout import (
    CAPACITY,
    CIRCUITS,
    DATA,
    DOWN,
    ENDS,
    GEAR_PRICE,
    LOADS,
    NEEDS,
    PER_KM,
    PRICE,
    TRAFFIC,
    TRUNKS,
    TYPE,
    UP,
)
from gpuplan.problems.topology.methods.heuristics import solve_by
from gpuplan.problems.topology.model import Design, Model
from gpuplan.problems.topology.rules import Rules
from gpuplan.problems.topology.score import score
from gpuplan.search import strings
from gpuplan.search.budget import Budget
from gpuplan.search.milp import Program, require_room
from gpuplan.search.outcome import Outcome
from gpuplan.search.stages import share_of

_GREEDY_PARTS = 5  # the first plan takes at most one of so many parts of the time


class _Formulation:
    """Loads are in mean points, which keeps the coefficients near 1."""

    def __init__(self, model: Model) -> None:
        self.model, self.network, self.program = model, model.network, Program()
        network = self.network
        require_room(
            len(network.choice) * (network.nodebs + 10) + 10 * network.nodebs * network.rncs * network.kits
        )
        self._mean = np.maximum(network.demand.mean(axis=0), 1) if network.points else np.ones(LOADS)
        self._demand = network.demand / self._mean
        self._total = self._demand.sum(axis=0)
        self.gear = [self._hubs(kind) for kind in range(LOADS)]
        self._radio()
        self._uplink()
        carried = self._access()
        self.cores = [self._core(side, carried[:, side]) for side in (CIRCUITS, DATA)]
        rows = self.program.rows(network.rncs, most=0)[:, None]
        self.program.add(rows, self.gear[TRAFFIC], -self._types(TRAFFIC)[:, UP])
        for _, trunks in self.cores:
            self.program.add(rows, trunks)

    def _types(self, kind: int) -> Array:
        return self.network.gear[self.network.first_gear[kind] : self.network.first_gear[kind + 1]]

    def _hubs(self, kind: int) -> Array:
        """[hubs of the kind, types]."""
        program, types = self.program, self._types(kind)
        installed = self.network.installed[self.network.nodebs :][self.network.kind == kind]
        gear = program.variables(
            types[:, GEAR_PRICE] * self.model.unit * (installed[:, None] != 1 + np.arange(len(types)))
        )
        program.add(program.rows(len(gear), installed > 0, 1)[:, None], gear)
        program.add(program.rows(1, self.network.points > 0), gear.ravel())
        return gear

    def _fill(self, kind: int, load: Array, trunks: Array, each: Array | int) -> None:
        """Keep hubs within their types. Both arrays have the hub as their last axis."""
        program, gear, types = self.program, self.gear[kind], self._types(kind)
        capacity = np.minimum(types[:, CAPACITY] / self._mean[kind], self._total[kind])
        for variables, factor, most in ((load, 1, capacity), (trunks, each, types[:, DOWN])):
            rows = program.rows(len(gear), most=0)
            program.add(rows, variables, factor)
            program.add(rows[:, None], gear, -most)

    def _radio(self) -> None:
        network, program, kits = self.network, self.program, self.network.kit[1:]
        installed = network.installed[: network.nodebs]
        self.kit = program.variables(
            (kits[:, PRICE] * (kits[:, TYPE] != installed[:, None]) + kits[:, ENDS]) * self.model.unit
        )
        self.point = np.repeat(np.arange(network.points), np.diff(network.first_choice))
        self.site = network.choice
        self.link = program.variables(np.zeros(len(self.site)))
        program.add(program.rows(network.nodebs, installed > 0, 1)[:, None], self.kit)
        program.add(program.rows(network.points, 1, 1)[self.point], self.link)
        hears = kits[:, NEEDS] <= network.signal[self.point, self.site, None]
        program.add(program.at_most(0, (self.link, 1))[:, None], np.where(hears, self.kit[self.site], -1), -1)
        self._capacity = np.minimum(kits[:, :LOADS] / self._mean, self._total)
        if self.model.burden.any():  # a cell's own points alone may not fill its uplink
            self._capacity[:, CIRCUITS].clip(
                max=self._total[CIRCUITS] / self.model.burden.sum(), out=self._capacity[:, CIRCUITS]
            )
        rows = program.rows((network.nodebs, LOADS), most=0)
        program.add(rows[self.site], self.link[:, None], self._demand[self.point])
        program.add(rows[:, None], self.kit[:, :, None], -self._capacity)

    def _uplink(self) -> None:
        """Over the load that each point causes at least. A link that breaks the limit alone is barred."""
        model, program, first = self.model, self.program, self.network.first_choice[:-1]
        least = model.burden[:, None] * model.gain
        extra = least[self.point] * (1 / model.gain[self.point, self.site, None] - 1)
        room = 1 - least.sum(axis=0)
        is_barred = extra > room
        rows = program.rows((self.network.points, self.network.nodebs), most=1)
        program.add(rows[self.point][is_barred], np.broadcast_to(self.link[:, None], extra.shape)[is_barred])
        program.add(rows[:, :, None], self.kit)
        extra[is_barred] = 0
        big_m = (
            np.maximum(np.maximum.reduceat(extra, first).sum(axis=0) - room, 0) if len(first) else 0 * room
        )
        rows = program.rows(len(room), most=room + big_m)
        program.add(rows, np.where(extra > 0, self.link[:, None], -1), extra)
        program.add(rows[:, None], self.kit, big_m[:, None])

    def _access(self) -> Array:
        """Returns the flows [nodebs, LOADS, rncs]."""
        network, program, kits = self.network, self.program, self.network.kit[1:]
        self.route = program.variables(
            kits[:, PER_KM, None] * self.model.unit * network.km[: network.nodebs, None, : network.rncs]
        )
        rows = program.rows(self.kit.shape, 0, 0)
        program.add(rows, self.kit, -1)
        program.add(rows[:, :, None], self.route)
        rows = program.rows((network.nodebs, network.rncs), most=0)
        program.add(rows[:, None], self.route)
        program.add(rows[:, :, None], self.gear[TRAFFIC], -1)
        flow = program.variables(np.zeros((network.nodebs, LOADS, network.rncs)), upper=np.inf, whole=False)
        rows = program.rows((network.nodebs, LOADS), 0, 0)
        program.add(rows[:, :, None], flow, -1)
        program.add(rows[self.site], self.link[:, None], self._demand[self.point])
        program.add(
            program.at_most(0, (flow, 1))[:, None], self.route[:, :, None], -self._capacity[:, :, None]
        )
        self._fill(TRAFFIC, flow[:, TRAFFIC], self.route, kits[:, TRUNKS, None])
        return flow

    def _core(self, side: int, carried: Array) -> tuple[Array, Array]:
        """Returns each RNC's choice of hub, and its trunks to each."""
        network, program, (capacity, ends, per_km) = self.network, self.program, self.network.core[side]
        each = min(capacity / self._mean[side], self._total[side] + 1)
        km = network.km[network.nodebs :, network.kind == side]
        most = math.floor(self._total[side] / each) + 1
        chosen = program.variables(0 * km)
        trunks = program.variables((ends + per_km * km.astype(float)) * self.model.unit, upper=most)
        flow = program.variables(0 * km, upper=np.inf, whole=False)
        for ours, theirs in ((chosen, self.gear[TRAFFIC]), (flow, carried.T)):
            rows = program.rows(network.rncs, 0, 0)[:, None]
            program.add(rows, ours)
            program.add(rows, theirs, -1)
        program.at_most(0, (chosen, 1), (trunks, -1))
        program.at_most(0, (trunks, 1), (chosen, -most))
        program.at_most(0, (flow, 1), (trunks, -each))
        program.add(program.at_most(0, (chosen, 1))[:, :, None], self.gear[side], -1)
        self._fill(side, flow, trunks, 1)
        return chosen, trunks

    def design(self, values: Array) -> Design:
        def number(variables: Array) -> Array:
            return np.asarray((values[variables] > 0.5) @ (1 + np.arange(variables.shape[1])))

        network, (mscs, sgsns) = self.network, (values[chosen].argmax(axis=1) for chosen, _ in self.cores)
        parent = np.r_[
            values[self.route].sum(axis=1).argmax(axis=1),
            network.rncs + mscs,
            network.rncs + network.mscs + sgsns,
        ]
        hub_type = np.concatenate([number(self.gear[kind]) for kind in (TRAFFIC, CIRCUITS, DATA)])
        return Design(self.site[values[self.link] > 0.5], number(self.kit), parent, hub_type)

    def start(self, plan: Table) -> Array:
        """The servers and the hubs' types, from which the solver works out the rest."""
        model, network, values = self.model, self.network, self.program.blank()
        values[self.link] = plan["server"][model.point][self.point] == model.site[self.site]
        types = plan["type"][model.site]
        values[self.kit[network.kit[1:, TYPE] != types[: network.nodebs, None]]] = 0
        for kind, gear in enumerate(self.gear):
            values[gear] = types[network.nodebs :][network.kind == kind, None] == 1 + np.arange(gear.shape[1])
        return values


def solve_exactly(instance: Instance, rules: Rules, budget: Budget) -> Outcome:
    """With no solution, the plan has the most of everything, and its broken rules show what binds."""
    space = TopologySpace(instance, rules)
    form, plan = _Formulation(space.model), space.decode(space.start)
    broken = cost = math.inf

    def keep(found: Table) -> None:
        nonlocal plan, broken, cost
        judged = score(instance, rules, found)
        if (len(judged.violations), judged.objective) < (broken, cost):
            plan, broken, cost = found, len(judged.violations), judged.objective
            budget.note(math.nan if broken else cost, lambda: found)

    def prove(bound: float) -> None:
        budget.bound = min(bound, cost)

    keep(plan)
    if budget.start:
        keep(budget.start)
    elif budget.search.start != "nothing":
        first_share = Budget(share_of(budget.search, 0, _GREEDY_PARTS), budget.stop)
        keep(solve_by(strings.local_search, instance, rules, first_share).plan)
    start = None if broken or (budget.search.start == "nothing" and not budget.start) else form.start(plan)
    bound = form.program.solve(
        budget, lambda values: keep(space.model.decoded(form.design(values))), start, proved=prove
    )
    if bound is not None and (math.isinf(bound) or (not broken and bound > cost * (1 + 1e-6))):
        bound = None
    return budget.outcome(plan, cost, cost if bound and not broken and bound > cost * (1 - 1e-6) else bound)
