"""The first stage of Mannino, Mattia and Sassano's heuristic: shortest paths on a graph of differences.

A window is taken to hold if its strongest wanted signal beats each interferer, and the noise, one at a time.
In decibels each of those is p_t - p_h <= a_h - a_t - b, an arc from h to t. (The paper's inequality 5 has the
two gains' signs swapped; this follows from its inequality 4.) Windows are given up until no cycle is
negative.
"""

from typing import Any, NamedTuple

import numpy as np

from gpuplan.backend.jit import inline, jit
from gpuplan.core.instance import DIRECTIONS, Array
from gpuplan.core.limits import require_memory
from gpuplan.problems.common.links import first_rows
from gpuplan.problems.power.anneal.links import Links
from gpuplan.problems.power.anneal.model import Model
from gpuplan.search.budget import Budget

_ARCS_BETWEEN_CLOCKS = 1_000_000
_HEAD, _LENGTH, _CYCLES = range(3)


class Graph(NamedTuple):
    """A node for each direction of each free site, a hub for each, and last the reference, at level 0."""

    first_arc: Array  # [nodes + 1]
    tail: Array
    head: Array
    length: Array  # in levels
    window: Array  # the last for an arc of the design rules, which is never given up
    weight: Array  # [windows + 1]


class _Labels(NamedTuple):
    distance: Array
    parent: Array  # an arc, or -1
    queue: Array
    is_queued: Array
    is_kept: Array  # [windows + 1]
    seen: Array  # [arcs] in how many negative cycles
    counts: Array


def graph_of(model: Model, links: Links, step_db: float) -> Graph:
    (levels, band, adjacent) = model.shape
    sites = len(model.ceiling)
    (points, windows) = model.base_harm.shape
    require_memory(
        100 * windows * len(links.point), f"the graph, of up to {windows * len(links.point):,} arcs,"
    )
    wanted_gain = links.gain * model.per_threshold
    usable = model.ceiling.min(axis=1) > 0
    ring = np.arange(sites * DIRECTIONS).reshape(sites, DIRECTIONS)
    hub, reference, design = ring.size + np.arange(sites)[:, None], ring.size + sites, points * windows
    arcs: list[tuple[Any, ...]] = [
        (reference, ring, np.maximum(model.ceiling, 1), design),
        (ring, reference, -1, design),
        (ring, np.roll(ring, 1, axis=1), adjacent, design),
        (ring, np.roll(ring, -1, axis=1), adjacent, design),
        (ring, hub, 0, design),
        (hub, ring, band - 1, design),
    ]
    # The fixed sites and the noise are the reference's links, as if it sent at the highest level.
    site = np.repeat(np.arange(sites), np.diff(links.first_link))
    node = np.r_[ring[site, links.direction], np.full(points, reference)]
    point, shift = np.r_[links.point, np.arange(points)], levels * (node == reference)
    for window in range(windows):
        is_wanted = (links.wanted_in >> window & 1).astype(bool)
        wanted = np.r_[wanted_gain * (is_wanted & usable[site]), model.base_wanted[:, window]]
        harmful = np.r_[links.harmful_gain * (~is_wanted & usable[site]), model.base_harm[:, window]]
        strongest, server = np.zeros(points), np.zeros(points, np.int64)
        np.maximum.at(strongest, point, wanted)
        server[point[wanted == strongest[point]]] = np.flatnonzero(wanted == strongest[point])
        can_hold = (strongest >= model.base_harm[:, window]) & (model.weight > 0)
        rival = np.flatnonzero((harmful > 0) & can_hold[point])
        own = server[point[rival]]
        length = np.floor(10 * np.log10(wanted[own] / harmful[rival]) / step_db) + shift[own] - shift[rival]
        binds = (length < levels) & (node[own] != node[rival])
        arcs.append(
            (node[own][binds], node[rival][binds], length[binds], point[rival][binds] * windows + window)
        )
    columns = np.concatenate(
        [np.reshape(np.broadcast_arrays(*arc), (4, -1)).astype(np.int32) for arc in arcs], axis=1
    )
    tail, head, length, window_of = np.ascontiguousarray(columns[:, np.argsort(columns[0], kind="stable")])
    return Graph(
        first_rows(tail, reference + 1),
        tail,
        head,
        length,
        window_of,
        np.append(model.weight.repeat(windows), 0),
    )


def detect_cycles(model: Model, links: Links, step_db: float, budget: Budget) -> tuple[Array, int]:
    """The highest levels [sites, 36] that hold the windows that are kept, and the count of negative cycles.

    If the time runs out first, the levels are as far as the paths have come, and may break the rules.
    """
    graph = graph_of(model, links, step_db)
    nodes = len(graph.first_arc) - 1
    is_kept = np.ones(len(graph.weight), bool)
    seen = np.zeros(len(graph.head), np.int32)
    counts = np.zeros(3, np.int64)
    # The first pass leaves no negative cycle; the second forgets the windows that it gave up.
    for _ in range(2):
        distance = np.append(np.full(nodes - 1, 2**40), 0)
        is_queued, counts[_HEAD], counts[_LENGTH] = distance == 0, 0, 1
        labels = _Labels(
            distance, np.full(nodes, -1), np.full(nodes, nodes - 1), is_queued, is_kept, seen, counts
        )
        while not _relax(graph, labels) and not budget.is_late:
            pass
    level = (distance[: model.ceiling.size] - distance[-1]).reshape(model.ceiling.shape)
    return level.clip(1, model.shape.levels), int(counts[_CYCLES])


@inline
def _closes_cycle(graph: Graph, labels: _Labels, arc: int) -> bool:
    node, head = graph.tail[arc], graph.head[arc]
    while node != head:
        arc = labels.parent[node]
        if arc < 0 or not labels.is_kept[graph.window[arc]]:
            return False
        node = graph.tail[arc]
    return True


@inline
def _break_cycle(graph: Graph, labels: _Labels, arc: int) -> None:
    """Give up the window of the arc that most cycles have had; on a tie, that of the fewest people."""
    head, best, design = graph.head[arc], (0, 0.0), len(graph.weight) - 1
    given_up = design
    while True:
        labels.seen[arc] += 1
        rank = (int(labels.seen[arc]), -graph.weight[graph.window[arc]])
        if graph.window[arc] != design and rank > best:
            best, given_up = rank, graph.window[arc]
        if graph.tail[arc] == head:
            break
        arc = labels.parent[graph.tail[arc]]
    labels.is_kept[given_up] = False
    labels.counts[_CYCLES] += 1


@jit
def _relax(graph: Graph, labels: _Labels) -> bool:
    """Go on with Bellman and Ford's algorithm for a while, and return whether it has ended.

    Labels stay valid when arcs go, so a negative cycle costs a walk round it and no new start.
    """
    counts, distance, nodes, work = labels.counts, labels.distance, len(labels.queue), 0
    while counts[_LENGTH] and work < _ARCS_BETWEEN_CLOCKS:
        node = labels.queue[counts[_HEAD]]
        counts[_HEAD], counts[_LENGTH], labels.is_queued[node] = (
            (counts[_HEAD] + 1) % nodes,
            counts[_LENGTH] - 1,
            False,
        )
        work += graph.first_arc[node + 1] - graph.first_arc[node]
        for arc in range(np.int64(graph.first_arc[node]), graph.first_arc[node + 1]):
            head, reach = graph.head[arc], distance[node] + graph.length[arc]
            if reach >= distance[head] or not labels.is_kept[graph.window[arc]]:
                continue
            if _closes_cycle(graph, labels, arc):
                _break_cycle(graph, labels, arc)
            if labels.is_kept[graph.window[arc]]:
                distance[head], labels.parent[head] = reach, arc
                if not labels.is_queued[head]:
                    labels.queue[(counts[_HEAD] + counts[_LENGTH]) % nodes] = head
                    labels.is_queued[head] = True
                    counts[_LENGTH] += 1
    return bool(counts[_LENGTH] == 0)
