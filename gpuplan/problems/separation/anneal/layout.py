"""The arrays that the chains work on.

Each replica has a table with a row a unit: what one of its slots would cost on each value, with all other
slots where they are. A constraint enters it with a weight of the replica's own, which rises while it is
broken.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gpuplan.backend.simd import LANES
from gpuplan.backend.structs import Floats, Ints, Long, Longs, Mutable, struct
from gpuplan.core.instance import Array
from gpuplan.problems.separation.anneal.energy import LEVEL
from gpuplan.problems.separation.model import Model, Terms

MOST_COST = 2**29
"""No value that a slot may take costs this much."""
BLOCKED = 2**30
HARD = -(2**62)
REACH, SINCE, STEP, CLOSED, NOTES = range(5)
"""The notes with which a plan ends: the objective of its open channels, which times LEVEL is its energy if it
breaks nothing; the sweep at which they changed; by how much; and the one that was last closed, or -1.
"""
MOST_IN_CELL_MOVE = 16
LONGEST_TRAIL = 64

_RIVALS = 24
_STEEPEST_RAMP = 8
_SOFT_CAP = 3  # times a constraint's penalty


@struct
class Constraints(NamedTuple):
    own_cost: Ints  # [units, width]
    unit_of_slot: Ints
    first_slot: Ints  # [units + 1]
    first_member: Ints  # [units + 1]: parts are numbered unit by unit
    unit_of_member: Ints
    axis_of_member: Ints  # where its row starts in the next two
    channel: Ints  # [axes, width]: a member's channel under each value
    channel_index: Ints
    first_edge: Ints  # [members + 1]
    edge: Ints  # [edges, 4]: the other member, its unit, the distance and the term
    first_tap: Ints  # [units + 1]
    tap: Ints  # [taps, 3]: the other unit, and the costs on the same and on the adjacent channel
    first_rival: Ints  # [units + 1]
    rival: Ints  # [rivals, 4]: as a tap, and the edge or -1: those worth swapping channels with
    first_inner: Ints  # [units + 1]
    inner: Ints  # the edges from a unit to itself
    cell_distance: Ints  # [units] among its slots, if they can all move at once; else 0
    term_edge: Ints  # [terms] its edge from the lower member
    term_member: Ints  # [terms] that member
    penalty: Longs  # [terms], or HARD
    floor: Ints  # [terms]: the least weight,
    cap: Ints  # the most,
    gain: Ints  # and its step in 256ths of the temperature
    slots: int
    units: int
    terms: int
    channels: int
    width: int
    gapless: int  # a value is its channel less the lowest
    ramp: int  # a weight counts once for each channel that is missing, up to so often
    thermal: int  # temperature leads the search, and weights only repair what is broken
    restless: int  # a slot moves whenever it has another value within its threshold
    violation_cost: int


@struct
class State(NamedTuple):
    # [replicas, plan_length]: the slots' values, the terms' weights, and a tail for its bands
    plan: Mutable[Ints]
    best_plan: Mutable[Ints]  # [replicas, slots]
    energy: Mutable[Longs]
    best_energy: Mutable[Longs]
    table: Mutable[Ints]  # [replicas, 16 + units * (width + 16)]


@struct
class Job(NamedTuple):
    network: Constraints
    chains: State
    temperature_ratio: Floats  # [replicas] see `Ladder`
    temperature: float  # of the lowest rung, times 256 ln 2
    workspace: Mutable[Longs]  # [replicas, (MOST_IN_CELL_MOVE + 1) * width], on a GPU
    plan_length: int
    seed: Long
    replicas: int
    first_sweep: int
    sweeps: int
    forgets: int  # an evaluation first puts all weights back on their floor
    only_narrowed: int  # an evaluation takes only the replicas whose bands changed at `first_sweep`
    shared_bytes: int


@struct
class Trade(NamedTuple):
    job: Job
    weight: Mutable[Ints]  # [terms] each penalty as it is; none changes
    offer: Ints  # [replicas, slots] a mate's best plan
    child: Mutable[Ints]  # [replicas, slots]
    workspace: Mutable[Ints]  # [replicas, slots], on a GPU
    replicas: int
    moves: int  # for each donor, after which no trail is begun


def table_length(network: Constraints) -> int:
    """Rows are padded on both sides, so that a cost on the adjacent channel needs no check."""
    return LANES + network.units * (network.width + LANES)


class Layout:
    """`scale` is the energy for one unit of the objective. Under `thermal`, temperature leads."""

    def __init__(self, model: Model, thermal: bool, interferes: bool) -> None:
        self._model, self._slots = model, np.diff(model.first_slot)
        gapless = not model.tied and np.ptp(model.channels) < len(model.channels)
        by_penalty = model.objective == "penalty"
        ramp = _STEEPEST_RAMP if gapless and not by_penalty else 1
        terms, own_cost = model.terms.binding(), model.own_cost
        soft, own_costs = np.isfinite(terms.cost), own_cost[np.isfinite(own_cost) & (own_cost > 0)]
        costs = np.abs(terms.cost[soft]) if soft.any() else own_costs if len(own_costs) else np.ones(1)

        # Scale the costs so that no row can overflow, with every weight at its cap.
        soft_row = _SOFT_CAP * self._largest_row(terms.where(soft), np.abs(terms.cost[soft]))
        soft_row += own_costs.max(initial=0)
        hard = terms.where(~soft)
        hard_row = self._largest_row(hard, np.where(hard.exact, 1, np.minimum(hard.distance, ramp)))
        worst_row = soft_row * (1 + hard_row / _SOFT_CAP)
        self.scale = (
            2.0 ** math.floor(math.log2(MOST_COST / 2 / worst_row)) if worst_row > 1e-200 else float(LEVEL)
        )
        hard_cap = int(MOST_COST / 2 / max(1, hard_row))
        typical = self.scale * float(np.median(costs))

        # Steps grow as the root of the penalty: cheap constraints then get their turn too.
        self.temperatures = (max(0.2 * typical, 2), max(0.02 * typical, 1))
        cost = self.scale * np.where(soft, terms.cost, costs.max())
        gain = np.sqrt(np.abs(cost) / typical)
        floor = np.where(soft, np.minimum(cost, 0.02 * gain * typical), np.minimum(cost, hard_cap // 4)).clip(
            1
        )
        cap = np.where(soft, _SOFT_CAP * cost, hard_cap).clip(1)
        if thermal:
            floor, cap = (np.where(soft, cost, bound) for bound in (floor, cap))
        is_tap = (
            soft
            & ~terms.exact
            & (terms.distance <= 2)
            & (terms.first != terms.second)
            & (thermal and gapless)
        )
        weighted = terms.where(~is_tap)
        edges, taps = self._edges(weighted), self._taps(terms.where(is_tap))
        self.network = Constraints(
            **self._units(),
            **edges,
            **taps,
            **self._rivals(edges, taps, interferes and gapless),
            cell_distance=self._cell_distances(weighted, gapless),
            penalty=np.rint(np.where(soft, _visible(self.scale * terms.cost), HARD))[~is_tap].astype(
                np.int64
            ),
            floor=_whole(floor[~is_tap]),
            cap=_whole(cap[~is_tap]),
            gain=_whole(np.minimum(256 * gain[~is_tap], 2**20)),
            slots=int(model.first_slot[-1]),
            units=len(self._slots),
            terms=len(weighted.cost),
            channels=len(model.channels),
            gapless=int(gapless),
            ramp=ramp,
            thermal=int(thermal and soft.any()),
            restless=int(thermal and not interferes),
            violation_cost=int(floor[~soft].max(initial=1)) if by_penalty else LEVEL // 64,
        )

    def warm_to(self, start: float, fall: float) -> None:
        """For temperature to lead, from `start` in units of the objective. Hard weights follow it."""
        hot = float(min(max(self.scale * start, 25), 2 * MOST_COST))
        network, hard = self.network, self.network.penalty == HARD
        floor = _whole(np.where(hard, np.minimum(200 * hot, network.cap // 4 + 1), network.floor))
        self.temperatures = (hot, hot / fall)
        self.network = network._replace(
            floor=floor,
            gain=_whole(hard * 256 * 100),
            violation_cost=int(floor[hard].max(initial=0) or MOST_COST),
        )

    def unguided(self) -> Constraints:
        """The same with weights that stay put: each penalty as it is, and hard constraints above all."""
        network = self.network
        weight = _whole(np.where(network.penalty == HARD, network.cap, network.penalty))
        return network._replace(floor=weight, cap=weight)

    def _largest_row(self, terms: Terms, cost: Array) -> float:
        first, second = self._model.unit_of_part[terms.first], self._model.unit_of_part[terms.second]
        rows = np.bincount(first, cost * self._slots[second], len(self._slots))
        return float((rows + np.bincount(second, cost * self._slots[first], len(self._slots))).max())

    def _units(self) -> dict[str, Any]:
        model = self._model
        values = model.choice.shape[1]
        width, order = -(-values // LANES) * LANES, np.argsort(model.unit_of_part, kind="stable")
        # Members with the same channels share an axis, which then stays in the cache.
        axes: dict[bytes, int] = {}
        axis = np.array([axes.setdefault(row.tobytes(), len(axes)) for row in model.choice[order]])
        index = np.pad(
            model.choice[order[np.unique(axis, return_index=True)[1]]], ((0, 0), (0, width - values)), "edge"
        )
        cost = np.pad(
            np.minimum(_visible(self.scale * model.own_cost), BLOCKED),
            ((0, 0), (0, width - values)),
            constant_values=BLOCKED,
        )
        beyond = np.maximum(np.arange(width) - values + 1, 0)
        return {
            "own_cost": _whole(cost).ravel(),
            "unit_of_slot": _whole(model.unit_of_slot),
            "first_slot": _whole(model.first_slot),
            "first_member": _starts(model.unit_of_part, len(self._slots)),
            "unit_of_member": _whole(model.unit_of_part[order]),
            "axis_of_member": _whole(axis * width),
            "channel": _whole(model.channels[index] + beyond).ravel(),
            "channel_index": _whole(index).ravel(),
            "width": width,
        }

    def _edges(self, terms: Terms) -> dict[str, Any]:
        """An edge each way for each term, and one for a term within a part. An exact distance d is ~d."""
        unit_of_part = self._model.unit_of_part
        member = np.argsort(np.argsort(unit_of_part, kind="stable"))
        term = np.r_[np.arange(len(terms.cost)), np.flatnonzero(terms.first != terms.second)]
        backward = np.arange(len(term)) >= len(terms.cost)
        source, target = (np.where(backward, b[term], a[term]) for a, b in (terms[:2], terms[1::-1]))
        order = np.argsort(member[source], kind="stable")
        distance = np.where(terms.exact, ~terms.distance, terms.distance)[term]
        inner = np.flatnonzero((source == target)[order])
        return {
            "first_edge": _starts(member[source], len(member)),
            "edge": _whole(
                np.column_stack([member[target], unit_of_part[target], distance, term])[order]
            ).ravel(),
            "first_inner": _starts(unit_of_part[source[order][inner]], len(self._slots)),
            "inner": _whole(inner),
            "term_edge": _whole(np.argsort(order)[: len(terms.cost)]),
            "term_member": _whole(member[terms.first]),
        }

    def _taps(self, terms: Terms) -> dict[str, Any]:
        units = len(self._slots)
        pairs, pair = np.unique(
            np.r_[terms.first * units + terms.second, terms.second * units + terms.first], return_inverse=True
        )
        co, adjacent = (
            np.bincount(pair, np.tile(self.scale * terms.cost * counts, 2))
            for counts in (1, terms.distance == 2)
        )
        order = np.lexsort((adjacent != 0, pairs // units))  # which spares the CPU its wrong guesses
        return {
            "first_tap": _starts(pairs // units, units),
            "tap": _whole(np.column_stack([pairs % units, co, adjacent])[order]).ravel(),
        }

    def _rivals(self, edges: dict[str, Array], taps: dict[str, Array], wanted: bool) -> dict[str, Any]:
        """The units that each can least share a channel with, and all that binds it to them."""
        units = len(self._slots)
        if not wanted:
            return {"first_rival": np.zeros(units + 1, np.int32), "rival": np.zeros(0, np.int32)}
        tap, edge = taps["tap"].reshape(-1, 3), edges["edge"].reshape(-1, 4)
        owners = [
            np.repeat(np.arange(units), np.diff(first)) for first in (taps["first_tap"], edges["first_edge"])
        ]
        pairs, pair = np.unique(
            np.r_[owners[0] * units + tap[:, 0], owners[1] * units + edge[:, 1]], return_inverse=True
        )
        rival = np.zeros((len(pairs), 4), np.int64)
        rival[:, 0], rival[:, 3] = pairs % units, -1
        rival[pair[: len(tap)], 1:3], rival[pair[len(tap) :], 3] = tap[:, 1:], np.arange(len(edge))
        simple = (np.bincount(pair[len(tap) :], minlength=len(pairs)) <= 1) & (
            pairs // units != pairs % units
        )
        owner, rival = pairs[simple] // units, rival[simple]
        rival = rival[np.lexsort((-rival[:, 1], rival[:, 3] < 0, owner))]
        kept = np.arange(len(owner)) - _starts(owner, units)[owner] < _RIVALS
        return {"first_rival": _starts(owner[kept], units), "rival": _whole(rival[kept]).ravel()}

    def _cell_distances(self, terms: Terms, gapless: bool) -> Array:
        distance, inner = np.zeros(len(self._slots), np.int32), terms.where(terms.first == terms.second)
        if gapless:
            plain = inner.where(np.isinf(inner.cost) & ~inner.exact)
            distance[plain.first] = plain.distance
            distance[
                (np.bincount(inner.first, minlength=len(distance)) > 1) | (self._slots > MOST_IN_CELL_MOVE)
            ] = 0
        return distance


def _visible(cost: Array) -> Array:
    """None rounds to 0, lest a plan that pays it pass for one that cannot be bettered."""
    return np.where(cost > 0, np.maximum(cost, 1), cost)


def _whole(values: Array) -> Array:
    return np.ascontiguousarray(np.rint(values), np.int32)


def _starts(owners: Array, count: int) -> Array:
    return _whole(np.r_[0, np.cumsum(np.bincount(owners, minlength=count))])
