import numpy as np
import pytest

import gpuplan
from gpuplan import Instance
from gpuplan.problems.separation.methods import exact
from tests.problems.separation.test_regimes import graph, least_span
from tests.problems.separation.test_search import brute_force, random_instance


def solved(instance, search=None, **rules):
    rules = {"objective": "span", "bound": False, **rules}
    return gpuplan.solve(instance, "exact", rules=rules, search=search or {"seconds": 100})


@pytest.mark.parametrize("objective", ["span", "highest"])
def test_domains_ties_and_roles_are_proven_as_by_brute_force(objective):
    optima = [brute_force(random_instance(seed, channels=9), objective) for seed in range(30)]
    for seed, optimum in enumerate(optima):
        result = solved(random_instance(seed, channels=9), objective=objective)
        assert result.feasible == (optimum is not None), seed
        assert optimum is None or result.objective == result.bound == optimum, seed
    assert 0 < optima.count(None) < 15


@pytest.mark.parametrize(("sites", "most_carriers"), [(7, 1), (4, 2)])
def test_free_channels_are_proven_as_by_trying_every_order(sites, most_carriers):
    for seed in range(12):
        result = solved(instance := graph(seed, sites, most_carriers))
        assert (result.feasible, result.objective, result.bound) == (True, *[least_span(instance)] * 2), seed


def test_the_band_may_lie_above_a_fixed_channel():
    sites, links = {"current": [-1, 2, -1]}, {"site": [0, 1], "other": [1, 2], "distance": [5, 3]}
    result = solved(Instance("fixed", "separation", sites, {}, links))
    assert (result.objective, result.bound, result.plan["channel"][:2].tolist()) == (5, 5, [7, 2])


def test_an_unfinished_search_claims_no_proof(steady_clock):
    instance = graph(1, 40)
    for search in ({"sweeps": 50}, {"seconds": 0.05}):
        result = solved(instance, search, bound=True)
        assert result.feasible
        assert 0 < result.bound < result.objective


def test_exact_says_what_it_cannot_do(monkeypatch):
    with pytest.raises(gpuplan.InputError, match="proves span or highest, not order"):
        solved(graph(1, 4), objective="order")
    monkeypatch.setattr(exact, "find_spec", lambda name: None)
    with pytest.raises(gpuplan.InputError, match=r"pip install 'gpuplan\[sat\]'"):
        solved(graph(1, 4))


@pytest.mark.parametrize(("path", "span"), [("bandwidth-colouring/GEOM40.col", 27), ("cardiff/95-9.ctr", 11)])
def test_published_spans_are_proven(shared, path, span):
    (instance,) = gpuplan.build({"problem": "separation", "instances": shared / path})
    result = solved(instance, multiple=False, bound=True)
    assert (result.objective, result.bound, np.ptp(result.plan["channel"])) == (span,) * 3
