"""Packs a `power` instance for the gradient search, and rounds and polishes what that finds."""

import math

import numpy as np

from gpuplan.backend.device import Device, bytes_of
from gpuplan.backend.kernel import FULL_BLOCK, WARP
from gpuplan.backend.philox import random_words
from gpuplan.backend.simd import LANES
from gpuplan.instance import DIRECTIONS, Array, Instance, Table
from gpuplan.problems.common.levels import ratio
from gpuplan.problems.power.anneal.gradient.bent_rings import Limits, rounded_rings
from gpuplan.problems.power.anneal.gradient.chains import ENERGY_PER_DB, KICKS_UNTIL, GradientChains, Packed
from gpuplan.problems.power.anneal.gradient.layout import (
    DELAY,
    KNOBS,
    LAYERS,
    TOTALS,
    Bounds,
    Network,
    packed,
)
from gpuplan.problems.power.anneal.gradient.moves import FADE_DB
from gpuplan.problems.power.anneal.gradient.polish import Choices, Polisher
from gpuplan.problems.power.best_ring import Shape, nearest_rings
from gpuplan.problems.power.model import ceilings, shape_of
from gpuplan.problems.power.reception import Receptions, echoes_of, spread_of
from gpuplan.problems.power.rules import Rules, baseline, fixed_sites, plan_of
from gpuplan.search.space import Found, SearchSpace

# The width of the smoothing: at first, when the kicks end, and at last.
_WIDEST_DB, _MIDDLE_DB, _NARROWEST_DB = 2.5, 1.0, 0.06
_SWEEPS_A_GENERATION, _MOST_GENERATIONS = 4, 40  # sweeps at least
_KICKED_SHARE = 0.06  # of the sites
_POINTS_AT_ONCE = 1024
_QUIET_START_DB, _SCATTER_DB = 10, 5


class GradientSpace(SearchSpace):
    """A plan is [sites, 37]: each diagram in dB from its site's maximum, and then the added delay."""

    temperatures = (_WIDEST_DB * ENERGY_PER_DB, _NARROWEST_DB * ENERGY_PER_DB)
    usual_replicas = LANES
    restart_share = 0.75
    is_relaxed, ranks_by_last_round = True, True
    rounds = 20
    most_round_sweeps = _SWEEPS_A_GENERATION
    descent_passes, descent_share = 8, 0.03

    def __init__(self, instance: Instance, rules: Rules) -> None:
        self._instance, self._rules = instance, rules
        receptions, shape = Receptions(instance, rules, rules.searched_servers), shape_of(rules)
        today_db = baseline(instance)["erp_dbw"] - instance.sites["max_dbw"][:, None]
        bend = 2 * shape.adjacent if rules.bend_db is None else int(rules.steps(rules.bend_db))
        shape = shape if bend else Shape(shape.levels, 1, 0)  # only a circle has no bend
        ceiling, fixed = _reachable(ceilings(instance, rules, shape), shape), fixed_sites(instance)
        self._choices = Choices(
            limits=Limits(*shape, min(bend, 2 * shape.adjacent)),
            power=rules.powers(),
            ceiling=ceiling,
            fixed=fixed | (ceiling.min(axis=1) == 0),
            fixed_power=np.where(fixed[:, None], ratio(today_db), 0),
        )
        self._polisher = Polisher(instance, rules, self._choices)
        network = packed(receptions, instance.points["weight"], spread_of(rules))
        self.packed = Packed(
            network,
            self._bounds(),
            echoes_of(rules),
            float(rules.step_db),
            _kick_chances(network, self._choices.fixed),
        )
        self.lowest_energy = -int(network.weight.sum())
        total = float(instance.points["weight"][receptions.point].sum())
        self.energy_unit = total / self.lowest_energy if network.points else -1.0
        self.sweep_work = 1 + len(network.site) + 1000 * instance.site_count
        level = nearest_rings(shape.levels + today_db / rules.step_db, ceiling, shape)
        self.start = self._knobs(level, np.zeros(instance.site_count))

    def chains(self, device: Device, replicas: int, seed: int) -> GradientChains:
        """Sites start quiet, where each has room to rise, or in every other replica as they are today."""
        bounds = self.packed.bounds
        scatter = random_words(replicas * bounds.sites, seed, 0, 1, 2**31) / 2**31 - 1
        starts = np.zeros((replicas, bounds.sites, KNOBS))
        starts[..., :DELAY] = (_SCATTER_DB * scatter - _QUIET_START_DB).reshape(replicas, -1, 1)
        if "current_dbw" in self._instance.sites:
            starts[::2] = self.start
        starts[..., :DELAY] = starts[..., :DELAY].clip(bounds.floor_db, bounds.ceiling_db)
        return GradientChains(self.packed, device, starts.astype(np.float32), seed)

    def chain_bytes(self, replicas: int) -> int:
        network, bounds = self.packed.network, self.packed.bounds
        words = bounds.sites * LANES * (KNOBS * (2 * LAYERS + 2) + 1) + network.points + TOTALS * LANES
        once = bytes_of(network) + bytes_of(bounds) + 4 * bounds.sites * (KNOBS + 1) + 12
        return once + 4 * words * math.ceil(replicas / LANES) + 8 * replicas

    def packing(self, device: Device) -> float:
        if device.backend == "cpu":
            return LANES / self.packed.parts(device)
        return LANES / max(1, self.packed.network.points * WARP / FULL_BLOCK / 8)

    def cooled(self, progress: float) -> float:
        """Slowly while the kicks last, which is when replicas find their basins."""
        middle = math.log(_WIDEST_DB / _MIDDLE_DB) / math.log(_WIDEST_DB / _NARROWEST_DB)
        return float(np.interp(progress, (0, KICKS_UNTIL, 1), (0, middle, 1)))

    def selections_due(self, progress: float, sweeps: int) -> int:
        """A long search gets longer generations, since more of them would only make its replicas alike."""
        if self.packed.is_small:
            return sweeps // _SWEEPS_A_GENERATION
        return min(sweeps // _SWEEPS_A_GENERATION, int(progress * _MOST_GENERATIONS))

    def descend(self, plan: Array, deadline: float) -> Found:
        level, added_us = self._rounded(plan)
        level, covered = self._polisher.descend(level, added_us, deadline)
        return Found(self._knobs(level, added_us), covered)

    def decode(self, plan: Array) -> Table:
        level, added_us = self._rounded(plan)
        erp_dbw = self._rules.dbw_of(level, self._instance.sites["max_dbw"][:, None])
        return plan_of(
            np.where(fixed_sites(self._instance)[:, None], baseline(self._instance)["erp_dbw"], erp_dbw),
            added_us,
        )

    def _rounded(self, plan: Array) -> tuple[Array, Array]:
        """The nearest legal levels and delays."""
        rules, diagram_db = self._rules, plan[:, :DELAY].astype(np.float64)
        is_off = diagram_db.max(axis=1) < self.packed.bounds.floor_db - FADE_DB / 2
        wanted = np.where(is_off[:, None], -np.inf, rules.levels + diagram_db / rules.step_db)
        level = rounded_rings(wanted, self._choices.ceiling, self._choices.limits)
        steps = np.floor(plan[:, DELAY] / rules.delay_step_us + 0.5).astype(np.float64)
        return level, np.round(
            steps.clip(-rules.delay_steps, rules.delay_steps) * rules.delay_step_us, 9
        ) + 0.0

    def _knobs(self, level: Array, added_us: Array) -> Array:
        return np.column_stack([self._rules.dbw_of(level, np.zeros(1)), added_us])

    def _bounds(self) -> Bounds:
        rules, choices, step_db = self._rules, self._choices, float(self._rules.step_db)
        levels, band, adjacent, bend = choices.limits
        return Bounds(
            ceiling_db=rules.dbw_of(np.maximum(choices.ceiling, 1), np.zeros(1)).astype(np.float32),
            fixed=choices.fixed.astype(np.uint8),
            fixed_power=np.minimum(choices.fixed_power, 2**10).astype(np.float32),
            sites=len(choices.fixed),
            floor_db=(1 - levels) * step_db,
            adjacent_db=adjacent * step_db,
            spread_db=(band - 1) * step_db,
            bend_db=bend * step_db if bend < 2 * adjacent else math.inf,
            delay_range_us=float(rules.delay_range_us),
            delay_step_us=float(rules.delay_step_us),
        )


def _reachable(ceiling: Array, shape: Shape) -> Array:
    """A cap in one direction also caps the others, as far as a diagram can rise from there."""
    lowered = ceiling.astype(np.int64)
    for turn in range(1, DIRECTIONS):
        rise = min(shape.adjacent * min(turn, DIRECTIONS - turn), shape.band - 1)
        lowered = np.minimum(lowered, np.roll(ceiling.astype(np.int64), turn, axis=1) + rise)
    return lowered.astype(np.uint8)


def _kick_chances(network: Network, fixed: Array) -> Array:
    """A site is kicked the more often, the more weight it has a say in."""
    stake = np.zeros(len(fixed))
    for start in range(0, network.points, _POINTS_AT_ONCE):
        first_link = network.first_link[start : start + _POINTS_AT_ONCE + 1]
        rows, links = slice(first_link[0], first_link[-1]), np.diff(first_link)
        say = np.sqrt(network.wanted_gain[rows] / network.wanted_gain[first_link[:-1]].repeat(links))
        weight = network.weight[start : start + _POINTS_AT_ONCE].repeat(links)
        stake += np.bincount(network.site[rows], say * weight, len(fixed)) * ~fixed
    kicks = max(2, _KICKED_SHARE * np.count_nonzero(stake))
    return (2**24 * np.minimum(kicks * stake / (stake.sum() or 1), 0.5)).astype(np.int32)
