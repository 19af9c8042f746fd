"""Packs a `separation` instance for the tempering driver, in the regimes that keep a table of costs."""

from dataclasses import replace

import numpy as np

from gpuplan.backend.device import Device, bytes_of
from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.result import Score
from gpuplan.problems.separation.anneal import descent
from gpuplan.problems.separation.anneal.bands import PENALTY, bands_of, open_tail
from gpuplan.problems.separation.anneal.chains import SWEEPS_TO_WEIGH, SeparationChains
from gpuplan.problems.separation.anneal.insertion.chains import InsertionSpace
from gpuplan.problems.separation.anneal.insertion.layout import suits
from gpuplan.problems.separation.anneal.layout import MOST_IN_CELL_MOVE, Layout, table_length
from gpuplan.problems.separation.bounds import lower_bound
from gpuplan.problems.separation.cells import Cells, cells_of
from gpuplan.problems.separation.model import build_model, parts_and_terms
from gpuplan.problems.separation.rules import MOST_CHANNELS, Rules
from gpuplan.problems.separation.score import channels_of
from gpuplan.search.lateness import IsLate, never
from gpuplan.search.space import Found, SearchSpace

_TRADE_SWEEPS = 500


class SeparationSpace(SearchSpace):
    sweeps_to_cool = 200_000

    def __init__(self, instance: Instance, rules: Rules) -> None:
        self._instance, self._rules = instance, rules
        links = instance.links
        self._interferes = rules.objective == "penalty" and bool(links["co"].any() or links["adjacent"].any())
        self._parts, self._terms = parts_and_terms(instance, rules)
        if instance.points or rules.channels:
            self._pack(rules.channels)
        else:
            self._pack_on_enough_channels()
        network = self.layout.network
        self.energy_unit = 1 / self.layout.scale
        if network.thermal:
            cost = self.descend(self.start, never).objective or np.median(np.abs(self.model.terms.cost))
            self.layout.warm_to(2 * cost / network.slots, fall=20)
        self.bands = bands_of(self.model)
        self.temperatures = self.layout.temperatures
        self.bound = lower_bound(self.model, self._terms) if rules.bound else None
        self.lowest_energy = int((self.bound or 0) * self.layout.scale)
        self.sweep_work = 1 + network.slots * network.width // 4 + network.terms
        if rules.objective != "penalty":
            self.rounds = 1000  # a round can take away one channel
            self.has_rival = suits(self.model)
        else:
            self.has_rival = not self._interferes and bool(np.isfinite(self.model.terms.cost).any())
            self.heat_sweeps, self.close_share, self.trade_sweeps = SWEEPS_TO_WEIGH, 0.15, _TRADE_SWEEPS

    def rival(self, reached: float) -> SearchSpace:
        if self.bands.objective != PENALTY:
            return InsertionSpace(self, self.model)
        if cells := cells_of(self._instance, reached):
            return CellsSpace(self._instance, cells, self._rules)
        return HeatBathSpace(self, reached)

    def _pack(self, band: int | None) -> None:
        self.model = model = build_model(self._instance, self._rules, self._parts, self._terms, band)
        self.layout = Layout(model, thermal=self._interferes, interferes=self._interferes)
        self._unguided = self.layout.unguided()
        chain = descent.new_chain(self._unguided, np.zeros(model.first_slot[-1]))
        descent.place(self._unguided, chain, model.hardest_first())
        self.start = chain.value

    def _pack_on_enough_channels(self) -> None:
        """With no channel listed, the search starts from as many as a greedy plan needs."""
        if self._rules.objective == "penalty":
            raise InputError("rules.channels: missing, and the instance lists no channel; add it")
        farthest = int(self._terms.distance.max(initial=1))
        least = int(self._instance.sites["current"].max()) + 1
        most = min(MOST_CHANNELS, least + int(self._parts.size.sum()) * farthest)
        band = min(most, max(least, 32, 2 * farthest))
        self._pack(band)
        while band < most and self.model.violations_of(self.start):
            self._pack(band := min(most, 2 * band))
        if not self.model.violations_of(self.start):
            used = self.model.channel_indices(self.start)
            spare = self._rules.objective == "order"
            self._pack(
                max(int(used.max()) + 1, least, spare * min(most, least + len(set(used.tolist())) * farthest))
            )

    def chains(self, device: Device, replicas: int, seed: int) -> SeparationChains:
        trade_weight = self.layout.unguided().floor if self.trade_sweeps else None
        return SeparationChains(
            self.layout.network, self.bands, self.start, trade_weight, device, replicas, seed
        )

    def chain_bytes(self, replicas: int) -> int:
        network = self.layout.network
        words = table_length(network) + 2 * network.slots + network.terms + len(open_tail(self.bands))
        own = 4 * words + 8 * (MOST_IN_CELL_MOVE + 1) * network.width + 16
        to_trade = 4 * (network.terms + 3 * replicas * network.slots)
        to_narrow = bytes_of(self.bands) + 4 * replicas * network.channels
        return (
            bytes_of(network) + replicas * own + (to_trade if self.bands.objective == PENALTY else to_narrow)
        )

    def descend(self, plan: Array, is_late: IsLate) -> Found:
        found = Found(plan, self.model.objective_of(plan), self.model.violations_of(plan))
        chain = descent.new_chain(self._unguided, plan)
        while not is_late() and descent.improve(self._unguided, chain):
            pass
        descended = Found(
            chain.value, self.model.objective_of(chain.value), self.model.violations_of(chain.value)
        )
        return descended if self.prefers(descended, found) else found

    def encode(self, plan: Table, score: Score) -> Array | None:
        site = np.repeat(np.arange(self._instance.site_count), self._instance.sites["carriers"])
        values = self.model.values_of(channels_of(self._instance, site, plan))
        return None if values is None else values.astype(self.start.dtype)

    def decode(self, plan: Array) -> Table:
        parts = self.model.parts
        return {
            "carrier": np.repeat(self._instance.sites["id"][parts.site], parts.size),
            "channel": self.model.channels[self.model.channel_indices(plan)].astype(np.int32),
        }


class CellsSpace(SeparationSpace):
    """A flat graph, searched as the cells that it stands for, with swaps and moves of whole cells."""

    def __init__(self, graph: Instance, cells: Cells, rules: Rules) -> None:
        super().__init__(cells.instance, rules.model_copy(update={"multiple": True, "bound": False}))
        self._ids, self._carrier = graph.sites["id"], np.argsort(cells.site)

    def decode(self, plan: Array) -> Table:
        return {"carrier": self._ids, "channel": super().decode(plan)["channel"][self._carrier]}


class HeatBathSpace(SeparationSpace):
    """Penalties without interference, with temperature in the lead: a population that cools together."""

    ranks_by_last_round, sweeps_to_cool = True, 300

    def __init__(self, first: SeparationSpace, reached: float) -> None:
        self._instance, self.model, self.bands = first._instance, first.model, first.bands
        self.start = first.start
        self.lowest_energy, self.sweep_work = 0, first.sweep_work
        # A penalty that no better plan can pay need be no higher, and would blur the small ones.
        terms = self.model.terms
        cost = np.where(np.isfinite(terms.cost), np.minimum(terms.cost, 2 * reached), np.inf)
        self.layout = Layout(
            replace(self.model, terms=terms._replace(cost=cost)), thermal=True, interferes=False
        )
        quartile, median = np.quantile(cost[np.isfinite(cost)], [0.25, 0.5])
        self.layout.warm_to(0.3 * median, fall=4 * median / quartile)
        self.energy_unit, self.temperatures = 1 / self.layout.scale, self.layout.temperatures
        self._unguided = self.layout.unguided()

    def selections_due(self, progress: float, sweeps: int) -> int:
        return int(progress * 100)
