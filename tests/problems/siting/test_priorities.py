import itertools

import numpy as np
import pytest

import gpuplan
from gpuplan import Instance
from gpuplan.backend.device import CpuDevice
from gpuplan.search.tempering import advance
from tests.helpers import planning_of

ORDERS = [
    ["connected", "stations", "balance"],
    ["connected", "balance"],
    ["stations", "connected"],
    ["connected", "cost"],
]


def tiny(seed):
    random = np.random.default_rng(seed)
    site, point = np.argwhere(random.random((4, 6)) < 0.6).T
    sites = {"capacity": random.integers(5, 14, 4), "cost": random.integers(1, 9, 4)}
    return Instance(
        "tiny", "siting", sites, {"demand": random.integers(1, 8, 6)}, {"site": site, "point": point}
    )


def merits(instance, server, order):
    """Higher is better."""
    server = np.array(server)
    load = np.bincount(server + 1, instance.points["demand"], 5)[1:]
    if (load > instance.sites["capacity"]).any() or (server >= 0).sum() < 3:
        return (-np.inf,)
    figures = {
        "connected": (server >= 0).sum(),
        "stations": -(load > 0).sum(),
        "balance": load[load > 0].min(),
    }
    figures["cost"] = -instance.sites["cost"][load > 0].sum()
    return tuple(figures[name] for name in order)


@pytest.mark.parametrize("method", ["anneal", "exact"])
@pytest.mark.parametrize("order", ORDERS, ids="-".join)
def test_objectives_in_order_reach_the_optimum_of_brute_force(method, order):
    for seed in range(4):
        instance = tiny(seed)
        choices = [[-1, *instance.links["site"][instance.links["point"] == user]] for user in range(6)]
        best = max(merits(instance, server, order) for server in itertools.product(*choices))
        rules = {"objective": order, "coverage_percent": 50}
        result = gpuplan.solve(instance, method, rules=rules, search={"sweeps": 1500})
        assert merits(instance, result.plan["server"], order) == best, seed
        assert (result.feasible, result.objective) == (True, abs(best[0]))


def test_a_search_in_stages_resumes_exactly():
    planning = planning_of(tiny(1), {"objective": ORDERS[0]}, sweeps=30)
    whole, restarted = planning.start(CpuDevice(1)).complete(), planning.start(CpuDevice(1))
    while not restarted.done:
        advance([restarted])
        restarted = planning.start(CpuDevice(1), snapshot=restarted.snapshot())
    found = restarted.finish()
    assert np.array_equal(found.plan["server"], whole.plan["server"])
    assert np.array_equal(found.history["sweep"], whole.history["sweep"])


@pytest.mark.parametrize("order", [["cost", "balance"], ["stations", "stations"], []])
def test_an_order_that_means_nothing_is_refused(order):
    with pytest.raises(gpuplan.InputError, match="rules"):
        gpuplan.anneal(tiny(0), rules={"objective": order})
