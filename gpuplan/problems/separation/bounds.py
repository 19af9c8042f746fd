"""Lower bounds on the span, from cliques: sets of carriers of which no two may share a channel.

In any plan a clique's carriers, in the order of their channels, form a path, and its steps are no shorter
than the distances that they must keep. So the span is at least the shortest Hamiltonian path through the
clique, which the three bounds here approach from below.
"""

import math
from typing import NamedTuple

import numpy as np

from gpuplan.backend.jit import jit
from gpuplan.core.instance import Array
from gpuplan.problems.separation.model import Model, Terms

_MOST_PARTS = 1500  # the most constrained; a bound for some is one for all
_STARTS, _LEVELS, _CANDIDATES = 150, 10, 12
_WORK = 10_000_000  # steps, for the prices of one clique or for a trial of all


class SpanBounds(NamedTuple):
    clique: int
    spanning_tree: int
    travelling_salesman: int
    carriers: int
    """In the largest clique, each of which needs a channel of its own."""


def lower_bound(model: Model, terms: Terms) -> float | None:
    if model.objective == "penalty":
        return None
    bounds = span_bounds(model.parts.size, terms)
    if model.objective == "order":
        return float(bounds.carriers)
    return float(max(bounds[:3]) + (model.channels[0] if model.objective == "highest" else 0))


def span_bounds(size: Array, terms: Terms) -> SpanBounds:
    """For parts of so many carriers each, under the hard ones of `terms`."""
    distance, size = _distances(size, terms.where(np.isinf(terms.cost)))
    cliques: dict[bytes, tuple[Array, Array]] = {}
    by_clique, carriers = 0, 1
    levels = np.unique(distance[distance > 0])
    for level in levels[np.unique(np.linspace(0, len(levels) - 1, min(len(levels), _LEVELS)).astype(int))]:
        count = np.where(distance.diagonal() >= level, size, 1)
        near = distance >= level
        np.fill_diagonal(near, False)
        for start in np.argsort(-(near @ count + count), kind="stable")[:_STARTS]:
            members = np.sort(_greedy_clique(distance, count, start, level))
            by_clique = max(by_clique, int(level) * (int(count[members].sum()) - 1))
            carriers = max(carriers, int(count[members].sum()))
            # A member that keeps little distance may open a short cut, so it is also left out.
            for least in np.unique(distance[start, members]):
                some = members[(distance[start, members] >= least) | (members == start)]
                cliques[some.tobytes() + count[some].tobytes()] = some, count[some]

    def bounded(clique: tuple[Array, Array], iterations: int) -> float:
        members, count = clique
        among = distance[np.ix_(members, members)].astype(np.float64)
        return path_bound(among, count, max(1, min(iterations, _WORK // among.size)))

    by_tree = max((bounded(clique, 1) for clique in cliques.values()), default=0)
    trial = min(60, _WORK // max(1, sum(len(members) ** 2 for members, _ in cliques.values())))
    ranked = sorted(cliques.values(), key=lambda clique: -bounded(clique, trial))[:_CANDIDATES]
    by_path = max([by_tree, *(bounded(clique, 3000) for clique in ranked)])
    return SpanBounds(by_clique, round(by_tree), math.ceil(by_path - 1e-6), carriers)


def _distances(size: Array, terms: Terms) -> tuple[Array, Array]:
    load = sum(np.bincount(a, terms.distance * size[b], len(size)) for a, b in (terms[:2], terms[1::-1]))
    kept = np.argsort(-load, kind="stable")[:_MOST_PARTS]
    index = np.full(len(size), -1)
    index[kept] = np.arange(len(kept))
    terms = terms.where((index[terms.first] >= 0) & (index[terms.second] >= 0))
    distance = np.zeros((len(kept), len(kept)), np.int32)
    np.maximum.at(distance, (index[terms.first], index[terms.second]), terms.distance)
    return np.maximum(distance, distance.T), size[kept].astype(np.int64)


@jit
def _greedy_clique(distance: Array, count: Array, start: int, level: int) -> Array:
    """Keeps adding the part that leaves the most carriers, and the longest distances, still to be had."""
    members, candidates = [start], np.flatnonzero(distance[start] >= level)
    candidates = candidates[candidates != start][:256]
    while len(candidates):
        best, most = 0, -1
        for one in candidates:
            reach = 2 * count[one] * level
            for other in candidates:
                reach += (
                    count[other]
                    * (level + distance[one, other])
                    * (other != one and distance[one, other] >= level)
                )
            if reach > most:
                best, most = one, reach
        members.append(best)
        candidates = candidates[(distance[best][candidates] >= level) & (candidates != best)]
    return np.array(members)


@jit
def path_bound(distance: Array, count: Array, iterations: int) -> float:
    """Held and Karp's bound on the shortest path through `count` carriers of each part.

    Add a price to each end of every step. A path then gains twice all prices, less those of its two ends,
    and is still a spanning tree. So any prices give a bound, and subgradient steps seek the best. The first
    iteration, with no prices, gives the plain spanning-tree bound.
    """
    parts, total = len(count), count.sum()
    price, best, step = np.zeros(parts), 0.0, 0.5 * distance.mean() + 0.1
    for _ in range(iterations if total > 1 else 0):
        length, degree = _spanning_tree(distance, count, price)
        left = count.copy()
        for _end in range(2):
            end = np.where(left > 0, price, np.inf).argmin()
            length += price[end]
            degree[end] += 1
            left[end] -= 1
        best = max(best, length - 2 * (price * count).sum())
        slope = degree / count - 2
        if not slope.any():
            break
        price += step * slope / np.abs(slope).max()
        step *= 1e-4 ** (1 / iterations)
    return best


@jit
def _spanning_tree(distance: Array, count: Array, price: Array) -> tuple[float, Array]:
    """Prim's method on one carrier of each part. The others hang on by their cheapest steps."""
    parts = len(count)
    length, degree = 0.0, np.zeros(parts)
    reach = np.full(parts, np.inf)
    parent = np.zeros(parts, np.int64)
    joined = np.zeros(parts, np.bool_)
    latest = 0
    for _ in range(parts):
        joined[latest], nearest, cheapest, partner = True, -1, np.inf, latest
        for other in range(parts):
            cost = distance[latest, other] + price[latest] + price[other]
            if cost < cheapest:
                cheapest, partner = cost, other
            if not joined[other]:
                if cost < reach[other]:
                    reach[other], parent[other] = cost, latest
                if nearest < 0 or reach[other] < reach[nearest]:
                    nearest = other
        length += (count[latest] - 1) * cheapest
        degree[latest] += count[latest] - 1
        degree[partner] += count[latest] - 1
        if nearest >= 0:
            length += reach[nearest]
            degree[nearest] += 1
            degree[parent[nearest]] += 1
            latest = nearest
    return length, degree
