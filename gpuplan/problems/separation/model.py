"""An instance under its rules, reduced to what the searches work on.

A part is a set of carriers that no constraint tells apart: a cell's, or its control or its traffic carriers.
A unit moves as one: a part, or the single carriers that hard `=` constraints tie together. A unit has a slot
for each of its carriers, or one for all if they are tied, and each slot holds a value: for a part an index
into the channels, and for tied carriers one of their legal combinations.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpuplan.backend.jit import jit
from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array, Instance
from gpuplan.problems.separation.constraints import CONTROL, TRAFFIC
from gpuplan.problems.separation.rules import MOST_CHANNELS, Rules, carriers_of

_MOST_COMBINATIONS = 512
_MOST_CELLS = 200_000_000  # units times values


class Terms(NamedTuple):
    """What each pair of carriers of two parts costs if nearer than `distance`, or not just that far."""

    first: Array
    second: Array  # never below `first`
    distance: Array
    exact: Array
    cost: Array  # inf if hard

    def where(self, keep: Array) -> "Terms":
        return Terms(*(column[keep] for column in self))

    def binding(self) -> "Terms":
        """Without those that no feasible plan can break, thanks to a hard one of the same pair."""
        pair = np.cumsum((np.diff(self.first, prepend=-1) != 0) | (np.diff(self.second, prepend=-1) != 0))
        hard, least = np.isinf(self.cost) & ~self.exact, np.zeros(len(pair) + 1, np.int64)
        np.maximum.at(least, pair[hard], self.distance[hard])
        return self.where(self.exact | (self.distance + hard > least[pair]))

    def broken(self, apart: Array) -> Array:
        return np.where(self.exact, apart != self.distance, apart < self.distance)


class Parts(NamedTuple):
    site: Array
    size: Array
    first_carrier: Array


@dataclass(frozen=True)
class Model:
    objective: str
    channels: Array  # all that any carrier may take, ascending
    interchangeable: bool  # every carrier may take every channel, and these are consecutive
    parts: Parts
    terms: Terms  # those between slots
    unit_of_part: Array
    choice: Array  # [parts, values] indices into `channels`
    own_cost: Array  # [units, values] inf for a value that a unit may not take
    first_slot: Array  # [units + 1]
    tied: bool

    @property
    def unit_of_slot(self) -> Array:
        return np.repeat(np.arange(len(self.own_cost)), np.diff(self.first_slot))

    @cached_property
    def _carriers(self) -> tuple[Array, Array]:
        """The part and the slot of each."""
        part = np.repeat(np.arange(len(self.parts.size)), self.parts.size)
        return part, self.first_slot[self.unit_of_part[part]] + np.arange(
            len(part)
        ) - self.parts.first_carrier[part]

    def channel_indices(self, values: Array) -> Array:
        """For each carrier, given each slot's value."""
        part, slot = self._carriers
        return np.asarray(self.choice[part, values[slot]])

    def values_of(self, channel: Array) -> Array | None:
        """Each slot's value, given each carrier's channel. None if one is not among the choices."""
        part, slot = self._carriers
        is_chosen = self.channels[self.choice[part]] == channel[:, None]
        fits = np.isfinite(self.own_cost)[self.unit_of_slot]
        np.logical_and.at(fits, slot, is_chosen)
        return fits.argmax(axis=1) if fits.any(axis=1).all() else None

    def objective_of(self, values: Array) -> float:
        """In float64, whatever the tables rounded."""
        channel = self.channels[self.channel_indices(values)]
        if self.objective != "penalty":
            return float(
                {"span": np.ptp(channel), "highest": channel.max(), "order": len(set(channel.tolist()))}[
                    self.objective
                ]
            )
        soft = np.isfinite(self.terms.cost)
        pairs = _broken_pairs(self.parts, self.terms, channel)
        return float(pairs[soft] @ self.terms.cost[soft] + self.own_cost[self.unit_of_slot, values].sum())

    def violations_of(self, values: Array) -> int:
        pairs = _broken_pairs(self.parts, self.terms, self.channels[self.channel_indices(values)])
        return int(pairs[np.isinf(self.terms.cost)].sum())

    def hardest_first(self) -> Array:
        """The slots with least choice, and among those the ones that must keep most distance."""
        terms, size = self.terms.where(np.isinf(self.terms.cost)), self.parts.size
        load = np.zeros(len(self.own_cost))
        for ours, theirs in (terms[:2], terms[1::-1]):
            np.add.at(load, self.unit_of_part[ours], terms.distance * size[theirs])
        choices = np.isfinite(self.own_cost).sum(axis=1)
        return np.lexsort((-load[self.unit_of_slot], choices[self.unit_of_slot]))


@jit
def _broken_pairs(parts: Parts, terms: Terms, channel: Array) -> Array:
    pairs = np.zeros(len(terms.cost), np.int64)
    for term in range(len(pairs)):
        first, second, distance = terms.first[term], terms.second[term], terms.distance[term]
        for one in range(parts.first_carrier[first], parts.first_carrier[first] + parts.size[first]):
            start = one + 1 if first == second else parts.first_carrier[second]
            for other in range(start, parts.first_carrier[second] + parts.size[second]):
                apart = abs(channel[one] - channel[other])
                pairs[term] += apart != distance if terms.exact[term] else apart < distance
    return pairs


def parts_and_terms(instance: Instance, rules: Rules) -> tuple[Parts, Terms]:
    links, counts = instance.links, carriers_of(instance, rules)
    has_roles = np.zeros(len(counts), bool)
    for end in ("site", "other"):
        has_roles[links[end][links[f"{end}_role"] > 0]] = True
    control = np.where(has_roles, np.minimum(counts, 1), counts)
    sizes = np.column_stack([control, counts - control])  # a site without roles is all in its first part
    part_of = np.where(sizes > 0, np.cumsum(sizes > 0).reshape(sizes.shape) - 1, -1)
    size = sizes[sizes > 0].astype(np.int64)
    parts = Parts(np.nonzero(sizes)[0].copy(), size, np.cumsum(size) - size)

    by_penalty = rules.objective == "penalty"
    kinds: list[tuple[Any, ...]] = [
        (links["distance"], links["exact"], links["penalty"] if by_penalty else np.inf)
    ]
    if by_penalty:
        kinds += [(1, False, links["co"] - links["adjacent"]), (2, False, links["adjacent"])]
    rows = []
    for ours, theirs in np.ndindex(2, 2):
        first, second = part_of[links["site"], ours], part_of[links["other"], theirs]
        binds = (first >= 0) & (second >= 0) & ((links["site"] != links["other"]) | (ours <= theirs))
        binds &= (links["site_role"] != (TRAFFIC, CONTROL)[ours]) & (
            links["other_role"] != (TRAFFIC, CONTROL)[theirs]
        )
        binds &= (first != second) | (size[first] > 1)
        for kind in kinds:
            terms = Terms(*np.broadcast_arrays(np.minimum(first, second), np.maximum(first, second), *kind))
            rows.append(terms.where(binds & (terms.cost != 0) & (terms.exact | (terms.distance > 0))))
    terms = Terms(*map(np.concatenate, zip(*rows, strict=True)))
    return parts, _merged(terms._replace(distance=terms.distance.astype(np.int64)))


def _merged(terms: Terms) -> Terms:
    """Like terms added up, in the order of their parts."""
    terms = terms.where(
        np.lexsort((np.isinf(terms.cost), terms.exact, terms.distance, terms.second, terms.first))
    )
    if not len(terms.cost):
        return terms
    keys = np.array([*terms[:4], np.isinf(terms.cost)])
    starts = np.flatnonzero(np.r_[True, np.diff(keys).any(axis=0)])
    terms = terms.where(starts)._replace(cost=np.add.reduceat(terms.cost, starts))
    return terms.where(terms.cost != 0)


def build_model(instance: Instance, rules: Rules, parts: Parts, terms: Terms, band: int | None) -> Model:
    """`band` is the number of channels, for an instance that lists none."""
    channels, cost = _channel_costs(instance, rules, parts, band, np.isinf(terms.cost) & terms.exact)
    groups = _tied_groups(parts, terms, channels, cost)
    unit_of_part = np.arange(len(parts.size))
    for members, _ in groups:
        unit_of_part[members] = members[0]
    leaders, unit_of_part = np.unique(unit_of_part, return_inverse=True)
    width = max([len(channels), *(len(combinations) for _, combinations in groups)])
    choice = np.tile(np.minimum(np.arange(width), len(channels) - 1), (len(parts.size), 1))
    own_cost = np.full((len(leaders), width), np.inf)
    own_cost[:, : len(channels)] = cost[leaders]
    for members, combinations in groups:
        choice[members, : len(combinations)] = combinations.T
        own_cost[unit_of_part[members[0]]] = np.inf
        own_cost[unit_of_part[members[0]], : len(combinations)] = cost[members, combinations].sum(axis=1)
    inner = (unit_of_part[terms.first] == unit_of_part[terms.second]) & (terms.first != terms.second)
    soft = terms.where(inner & np.isfinite(terms.cost))
    apart = np.abs(channels[choice[soft.first]] - channels[choice[soft.second]])
    np.add.at(own_cost, unit_of_part[soft.first], (soft.broken(apart.T) * soft.cost).T)
    return Model(
        rules.objective,
        channels,
        bool(np.isfinite(cost).all() and np.ptp(channels) < len(channels)),
        parts,
        terms.where(~inner),
        unit_of_part,
        choice,
        own_cost,
        np.r_[0, np.cumsum(parts.size[leaders])],
        bool(groups),
    )


def _channel_costs(
    instance: Instance, rules: Rules, parts: Parts, band: int | None, ties: Array
) -> tuple[Array, Array]:
    """The channels, and [parts, channels] what it costs to take each."""
    sites, points = instance.sites, instance.points
    channels = np.unique(points["channel"]) if points else np.arange(band or 0)
    channels = channels[channels < (rules.channels or np.inf)].astype(np.int64)
    if len(channels) and not ties.any() and np.ptp(channels) < min(3 * len(channels), MOST_CHANNELS):
        channels = np.arange(
            channels[0], channels[-1] + 1
        )  # with no gaps, a move touches only its neighbours
    if len(channels) > MOST_CHANNELS or len(channels) * len(parts.size) > _MOST_CELLS:
        raise InputError(
            f"{len(parts.size):,} sites on {len(channels):,} channels are too many; set rules.channels lower"
        )
    allowed = np.ones((len(parts.size), len(channels)), bool)
    if points:
        domains, domain = np.unique(sites["domain"][parts.site], return_inverse=True)
        kept = np.isin(points["channel"], channels) & np.isin(points["domain"], domains)
        listed = np.zeros((len(domains), len(channels)), bool)
        listed[
            np.searchsorted(domains, points["domain"][kept]),
            np.searchsorted(channels, points["channel"][kept]),
        ] = True
        allowed = listed[domain]
    current, move_cost = sites["current"][parts.site, None], sites["move_cost"][parts.site, None]
    if rules.objective != "penalty":
        move_cost = np.where(np.isinf(move_cost), np.inf, 0)
    cost = np.where(allowed, np.where((current >= 0) & (channels != current), move_cost, 0), np.inf)
    for site in parts.site[np.isinf(cost).all(axis=1)][:1]:
        raise InputError(
            f"site {sites['id'][site]} has no channel left; check its domain, current and rules.channels"
        )
    return channels, cost


def _tied_groups(parts: Parts, terms: Terms, channels: Array, cost: Array) -> list[tuple[Array, Array]]:
    """Parts that hard `=` constraints tie, with their legal channels [combinations, members].

    A tie stays an ordinary constraint where it would leave no combination, or very many.
    """
    hard = terms.where(np.isinf(terms.cost) & (parts.size[terms.first] + parts.size[terms.second] == 2))
    groups: dict[int, tuple[Array, Array]] = {}
    for pair in zip(hard.first[hard.exact].tolist(), hard.second[hard.exact].tolist(), strict=True):
        (ours, left), (theirs, right) = (
            groups.get(part) or (np.array([part]), np.flatnonzero(np.isfinite(cost[part]))[:, None])
            for part in pair
        )
        if ours[0] == theirs[0] or len(left) * len(right) > _MOST_COMBINATIONS**2 * 16:
            continue
        legal = np.ones((len(left), len(right)), bool)
        for lower, higher, view in ((ours, theirs, legal), (theirs, ours, legal.T)):
            rows, columns = (left, right) if lower is ours else (right, left)
            for at, part in enumerate(lower):
                start, stop = np.searchsorted(hard.first, [part, part + 1])
                for term, to in zip(*np.nonzero(hard.second[start:stop, None] == higher), strict=True):
                    apart = np.abs(channels[rows[:, at, None]] - channels[columns[:, to]])
                    view &= ~hard.where(start + term).broken(apart)
        if 0 < legal.sum() <= max(_MOST_COMBINATIONS, 2 * len(channels)):
            members, (row, column) = np.r_[ours, theirs], np.nonzero(legal)
            groups.update(dict.fromkeys(members.tolist(), (members, np.hstack([left[row], right[column]]))))
    return [group for part, group in groups.items() if group[0][0] == part]
