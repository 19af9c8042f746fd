"""Path relinking, the core, and the quench."""

import numpy as np
import pytest

import gpuplan
from gpuplan import Instance
from gpuplan.backend.device import CpuDevice
from gpuplan.problems.siting.anneal import core
from gpuplan.problems.siting.layout import HEAD, OPEN
from gpuplan.search.space import Round
from gpuplan.search.tempering import advance
from tests.helpers import agree_bit_for_bit, planning_of


def location(seed, sites, users, **columns):
    random = np.random.default_rng(seed)
    apart = np.linalg.norm(random.random((sites, 1, 2)) - random.random((users, 2)), axis=2)
    demand, capacity = random.integers(5, 36, users), random.integers(60, 200, sites)
    columns |= {"capacity": capacity, "cost": (40 * np.sqrt(capacity) + random.uniform(0, 90, sites)).round()}
    return Instance(
        "plants",
        "siting",
        columns,
        {"demand": demand},
        {"cost": (10 * apart * demand).round()},
        {"objective": "cost"},
    )


def test_relinking_takes_the_better_town_of_each_plan(device):
    """Each of two towns has two users, a cheap site and a dear one."""
    links = {"site": np.repeat(range(4), 2), "point": [0, 1, 0, 1, 2, 3, 2, 3]}
    instance = Instance(
        "towns", "siting", {"capacity": [2] * 4, "cost": [1, 5, 2, 9]}, {"demand": [1] * 4}, links
    )
    space = planning_of(instance, {"objective": "cost"}).space
    chains, plans = space.chains(device, 2, 1), np.tile(space.start, (2, 1))
    plans[:, OPEN], plans[:, HEAD:] = 2, [[0, 3, 1, 2, 0, 1, 6, 7], [1, 2, 0, 3, 2, 3, 4, 5]]
    chains.set_plans(plans)
    assert device.read(chains.state.best_energy) * space.energy_unit == pytest.approx([10, 7])
    device.run(chains.trade(Round(0, 1, 1.0, 0.0), 0))
    assert [space.decode(plan)["server"].tolist() for plan in device.read(chains.state.plan)] == [
        [0, 0, 2, 2]
    ] * 2


@pytest.mark.parametrize("order", [0, 1, 4])
def test_trades_and_the_quench_agree_on_both_back_ends(order):
    agree_bit_for_bit(location(order, 12, 40), {"stations": 8}, sweeps=35, order=order, block=32)


def test_the_quench_starts_from_each_replicas_best_plan():
    search = planning_of(location(1, 12, 40), {}, sweeps=100, replicas=2, temperatures=[900, 900]).start(
        CpuDevice(1)
    )
    while search.progress <= 0.97:
        advance([search])
    before = search.best_objective
    outcome = search.complete()
    assert outcome.history["temperature"][-2] < 1
    assert outcome.objective < before


@pytest.mark.parametrize("seed", range(4))
def test_the_relaxation_is_a_close_bound(seed):
    instance = location(seed, 10, 30, fixed=np.arange(10) < seed)
    model = planning_of(instance, {}).space.model
    optimum = gpuplan.solve(instance, "exact", search={"seconds": 100}).objective
    assert 0.92 * optimum < core.relaxed(model.network, 600).bound * model.unit <= optimum


def test_a_large_instance_is_planned_on_its_core_and_resumes_there():
    instance = location(1, 120, 80, fixed=np.arange(120) == 77)
    planning = planning_of(instance, {}, sweeps=200, replicas=2)
    sites, small = core.core_of(planning.space.model)
    assert 77 in sites
    assert len(small.links["site"]) < 120 * 80 / 8
    whole = planning.start(CpuDevice(2))
    while whole.progress < 0.5:
        advance([whole])
    assert whole.tempering.space.network.sites == len(sites)
    resumed = planning.start(CpuDevice(1), snapshot=whole.snapshot())
    ours, theirs = (planning.result(search.complete(), "cpu") for search in (whole, resumed))
    assert (ours.feasible, ours.plan["open"][77], len(ours.plan["open"])) == (True, True, 120)
    assert np.array_equal(ours.plan["server"], theirs.plan["server"])
