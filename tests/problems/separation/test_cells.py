"""A flat graph of carriers, and the cells that it stands for."""

import itertools

import numpy as np

import gpuplan
from gpuplan import Instance
from gpuplan.problems.separation.cells import cells_of
from gpuplan.problems.separation.rules import checked


def flat_graph(cell, hard=1e8):
    random = np.random.default_rng(1)
    penalty, distance = random.integers(1, 99, (9, 9)), random.integers(1, 3, (9, 9))
    site, other = np.triu_indices(len(cell), 1)
    pair, is_inner = tuple(np.sort([cell[site], cell[other]], axis=0)), cell[site] == cell[other]
    links = {"site": site, "other": other, "distance": np.where(is_inner, 2, distance[pair])}
    links["penalty"] = np.where(is_inner, hard, penalty[pair])
    return checked(Instance("flat", "separation", {"id": np.arange(len(cell))}, {}, links, {"channels": 5}))


def test_a_plan_of_the_cells_has_the_graphs_penalty():
    graph = flat_graph(np.array([0, 1, 0, 2, 1]))
    cells = cells_of(graph, 1000)
    assert (cells.instance.sites["carriers"].tolist(), cells.site.tolist()) == ([2, 2, 1], [0, 2, 1, 4, 3])
    for plan in map(np.array, list(itertools.product(range(5), repeat=5))[::31]):
        flat, merged = (
            gpuplan.evaluate(graph, {"channel": plan}),
            gpuplan.evaluate(cells.instance, {"channel": plan[cells.site]}),
        )
        assert merged.feasible == (flat.objective < 1e8)
        assert merged.objective == flat.objective % 1e8


def test_penalties_that_a_plan_may_pay_are_not_made_hard():
    assert cells_of(flat_graph(np.array([0, 1, 0]), hard=500), 1000) is None


def test_cardiffs_crowded_graph_ends_far_below_what_single_carriers_reach(shared):
    config = {"problem": "separation", "instances": str(shared / "cardiff" / "GSM2-227.ctr")}
    assert gpuplan.anneal(config, rules={"channels": 29}, search={"sweeps": 30_000}).objective < 66_000
