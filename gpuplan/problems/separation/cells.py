"""Finds the cellular network in a flat graph of carriers, which the search for interference then takes.

Such graphs give each carrier a row of its own, and write a hard rule as a penalty that no plan would pay.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuplan.core.instance import Array, Instance
from gpuplan.problems.separation.rules import checked
from gpuplan.propagation.pairs import rows_of

_ADJACENT = 2
_MOST_SITES = 4096


class Cells(NamedTuple):
    instance: Instance
    """Wherever a plan of it is feasible, that has the graph's own penalty."""
    site: Array
    """The graph's site for each of its carriers."""


def cells_of(graph: Instance, reached: float) -> Cells | None:
    """None unless a plan of the penalty `reached` shows some to be hard, and the rest are interference."""
    sites, links = graph.sites, graph.links
    is_hard = links["penalty"] > reached
    is_flat = (
        (sites["carriers"] == 1).all() and (sites["current"] < 0).all() and graph.site_count <= _MOST_SITES
    )
    is_plain = not any(links[name].any() for name in ("exact", "site_role", "other_role"))
    if not (is_flat and is_plain and is_hard.any() and (links["distance"][~is_hard] <= _ADJACENT).all()):
        return None
    columns = {
        "distance": _matrix(graph, links["distance"] * is_hard, np.maximum),
        "co": _matrix(graph, np.where(~is_hard & (links["distance"] > 0), links["penalty"], 0), np.add),
        "adjacent": _matrix(graph, np.where(~is_hard & (links["distance"] > 1), links["penalty"], 0), np.add),
    }
    leader = _leaders(columns["distance"] > 0, [*columns.values()], sites["domain"])
    leaders, carriers = np.unique(leader, return_counts=True)
    order = np.argsort(leader, kind="stable")
    # A cell's links to itself are those to its last carrier.
    last, among = order[carriers.cumsum() - 1], {}
    for name, matrix in columns.items():
        among[name] = matrix[np.ix_(leaders, last)]
    site, other = np.nonzero(np.triu(sum(among.values())))
    merged = {"site": site, "other": other} | {name: matrix[site, other] for name, matrix in among.items()}
    cells = replace(graph, sites=rows_of(sites, leaders) | {"carriers": carriers}, links=merged)
    return Cells(checked(cells), order)


def _matrix(graph: Instance, values: Array, join: np.ufunc) -> Array:
    matrix = np.zeros((graph.site_count,) * 2)
    for ends in (("site", "other"), ("other", "site")):
        join.at(matrix, tuple(graph.links[end] for end in ends), values)
    np.fill_diagonal(matrix, 0)
    return matrix


def _leaders(is_bound: Array, matrices: list[Array], domain: Array) -> Array:
    """For each carrier, the first that is bound to it and has the same links to all others."""
    leader = np.arange(len(domain))
    for first, second in np.argwhere(np.triu(is_bound)).tolist():
        if leader[first] == first and leader[second] == second and domain[first] == domain[second]:
            differs = np.any([matrix[first] != matrix[second] for matrix in matrices], axis=0)
            differs[[first, second]] = False
            leader[second] = second if differs.any() else first
    return leader
