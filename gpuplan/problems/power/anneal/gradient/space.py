"""Packs a `power` instance for the gradient search."""

import math
from dataclasses import replace

import numpy as np

from gpuplan.backend.device import Device, bytes_of
from gpuplan.backend.kernel import FULL_BLOCK, WARP
from gpuplan.backend.philox import random_words
from gpuplan.backend.simd import LANES
from gpuplan.core.instance import DIRECTIONS, Array, Instance, Table
from gpuplan.core.result import Score
from gpuplan.problems.power.anneal.gradient.chains import (
    ENERGY_PER_DB,
    KICKS_UNTIL,
    LEAST_SITES_FOR_REGIONS,
    SWEEPS_A_CHOICE,
    GradientChains,
    Packed,
)
from gpuplan.problems.power.anneal.gradient.layout import (
    DELAY,
    FULL_WEIGHT,
    KNOBS,
    LAYERS,
    TALLIES,
    TOTALS,
    UNCHANGED,
    Bounds,
    Choice,
    Costs,
    Network,
    packed,
)
from gpuplan.problems.power.anneal.gradient.receptions import Receptions
from gpuplan.problems.power.anneal.gradient.rounding import Rounder
from gpuplan.problems.power.reception import echoes_of
from gpuplan.problems.power.rules import Rules, fixed_sites, required_points
from gpuplan.search.space import Found, SearchSpace

# The width of the smoothing: at first, when the kicks end, and at last.
_WIDEST_DB, _MIDDLE_DB, _NARROWEST_DB = 2.5, 1.0, 0.06
_WIDEST_TO_CHOOSE_DB = 1.2  # a wider one favours sets that only come close to covering many
_SWEEPS_A_GENERATION, _MOST_GENERATIONS = 4, 40  # sweeps at least
_KICKED_SHARE = 0.06  # of the sites
_POINTS_AT_ONCE = 1024
_QUIET_START_DB, _SCATTER_DB = 10, 5
_REQUIRED_WORTH = 16  # of all required points together, at most, in the weight of all people
_LEAST_WORTH = 0.1  # of a change, in the lightest point's weight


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
        self._instance, self._rules, self._rounder = instance, rules, Rounder(instance, rules)
        bonus = _bonus_of_required(instance, rules, self._rounder.choices.power_cost)
        weight = instance.points["weight"] + bonus
        receptions = Receptions(
            replace(instance, points={**instance.points, "weight": weight}), rules, rules.searched_windows
        )
        network = packed(
            receptions, weight, rules, instance.sites.get("shift_us", np.zeros(instance.site_count))
        )
        guards = self._rounder.loads.packed(is_strict=instance.site_count < LEAST_SITES_FOR_REGIONS)
        total = float(weight[receptions.point].sum())
        self.energy_unit = -total / int(network.weight.sum()) if network.points else -1 / FULL_WEIGHT
        costs = Costs(
            of_power=self._in_units(self._rounder.choices.power_cost),
            of_change=float(self._in_units(rules.change_cost)),
            owed=round(bonus[receptions.point].sum() / -self.energy_unit),
            apply=int(rules.counts_changes or rules.kw_cost > 0 or guards.count > 0),
        )
        kick_chance, bounds = _kick_chances(network, self._rounder.choices.fixed), self._bounds()
        self.packed = Packed(
            network,
            bounds,
            echoes_of(rules),
            float(rules.step_db),
            kick_chance,
            guards,
            costs,
            self._choice(),
            rules.counts_changes,
        )
        self.lowest_energy = costs.owed - int(network.weight.sum())
        self.sweep_work = 1 + len(network.site) + 2 * len(guards.knob) + 1000 * instance.site_count
        self.start = self._rounder.today()
        if rules.counts_changes:
            self.most_round_sweeps, self.restart_share = 1, 0.5
            self.temperatures = (_WIDEST_TO_CHOOSE_DB * ENERGY_PER_DB, _NARROWEST_DB * ENERGY_PER_DB)

    def chains(self, device: Device, replicas: int, seed: int) -> GradientChains:
        """Sites start quiet, where each has room to rise, or in every other replica as they are today.

        Where changes count, the quiet ones have all their sites to prune, and the others none.
        """
        bounds = self.packed.bounds
        scatter = random_words(replicas * bounds.sites, seed, 0, 1, 2**31) / 2**31 - 1
        starts = np.zeros((replicas, bounds.sites, KNOBS))
        starts[..., :DELAY] = (_SCATTER_DB * scatter - _QUIET_START_DB).reshape(replicas, -1, 1)
        if self._rules.counts_changes:
            starts[:, fixed_sites(self._instance), DELAY] = UNCHANGED
        if "current_dbw" in self._instance.sites or self._rules.counts_changes:
            starts[::2] = self.start
        return self.chains_from(starts, device, seed)

    def chains_from(self, starts: Array, device: Device, seed: int) -> GradientChains:
        bounds = self.packed.bounds
        starts[..., :DELAY] = starts[..., :DELAY].clip(bounds.floor_db, bounds.ceiling_db)
        return GradientChains(self.packed, device, starts.astype(np.float32), seed)

    def chain_bytes(self, replicas: int) -> int:
        network, bounds = self.packed.network, self.packed.bounds
        words = bounds.sites * LANES * (KNOBS * (2 * LAYERS + 2) + 1) + network.points + TOTALS * LANES
        words += LANES * (3 * self.packed.guards.count + 2 * TALLIES + 2 * bounds.sites * self.packed.chooses)
        terms = self.packed.guards, self.packed.costs, self.packed.choice
        once = sum(map(bytes_of, (network, bounds, *terms))) + 4 * bounds.sites * (KNOBS + 1) + 12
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
        if self.packed.chooses:
            return (sweeps - 1) // SWEEPS_A_CHOICE
        if self.packed.is_small:
            return sweeps // _SWEEPS_A_GENERATION
        return min(sweeps // _SWEEPS_A_GENERATION, int(progress * _MOST_GENERATIONS))

    def descend(self, plan: Array, deadline: float) -> Found:
        return self._rounder.descend(plan, deadline)

    def encode(self, plan: Table, score: Score) -> Array | None:
        return self._rounder.encode(plan)

    def decode(self, plan: Array) -> Table:
        return self._rounder.decode(plan)

    def _in_units(self, weight: Array | float) -> Array:
        return np.asarray(np.minimum(weight / -self.energy_unit, 2.0**40), np.float32)

    def _choice(self) -> Choice:
        rules, weight, today_db = self._rules, self._instance.points["weight"], self._rounder.nearest_today_db
        lightest = weight[weight > 0].min() if weight.any() else 0.0
        return Choice(
            movable=(~fixed_sites(self._instance)).astype(np.uint8),
            entry_db=np.where(today_db > -np.inf, today_db, self._bounds().ceiling_db).astype(np.float32),
            most=len(today_db) if rules.most_changes is None else rules.most_changes,
            least_worth=self._in_units(
                np.full(len(today_db), max(rules.change_cost, _LEAST_WORTH * lightest))
            ),
        )

    def _bounds(self) -> Bounds:
        rules, choices, step_db = self._rules, self._rounder.choices, float(self._rules.step_db)
        levels, band, adjacent, bend = choices.limits
        return Bounds(
            ceiling_db=rules.dbw_of(np.maximum(choices.ceiling, 1), np.zeros(1)).astype(np.float32),
            fixed=choices.fixed.astype(np.uint8),
            fixed_power=np.minimum(choices.fixed_power, 2**10).astype(np.float32),
            today_power=np.minimum(self._rounder.today_power, 2**10).astype(np.float32),
            sites=len(choices.fixed),
            floor_db=(1 - levels) * step_db,
            adjacent_db=adjacent * step_db,
            spread_db=(band - 1) * step_db,
            bend_db=bend * step_db if bend < 2 * adjacent else math.inf,
            delay_range_us=float(rules.delay_range_us),
            delay_step_us=float(rules.delay_step_us),
        )


def _bonus_of_required(instance: Instance, rules: Rules, power_cost: Array) -> Array:
    """Each outweighs all people and costs, unless so many would drown the people in rounding."""
    required, bonus = required_points(instance), np.zeros(instance.point_count)
    stake = (
        instance.points["weight"].sum() + rules.change_cost * len(power_cost) + DIRECTIONS * power_cost.sum()
    )
    bonus[required] = (stake or 1) * min(1, _REQUIRED_WORTH / max(1, len(required)))
    return bonus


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
