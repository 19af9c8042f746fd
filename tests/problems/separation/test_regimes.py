"""The insertion regime, the heat bath, the race between them and the first, and path relinking."""

import itertools

import numpy as np
import pytest

import gpuplan
from gpuplan import Instance
from gpuplan.backend.cuda import CudaDevice
from gpuplan.backend.device import CpuDevice
from gpuplan.config import Search
from gpuplan.problems.separation.anneal.insertion.chains import InsertionSpace
from gpuplan.problems.separation.anneal.space import HeatBathSpace
from gpuplan.search.space import NO_PLAN, Round
from gpuplan.search.tempering import Tempering, advance
from gpuplan.store.checkpoint_file import Checkpoint, read_checkpoint, write_checkpoint
from tests.helpers import planning_of
from tests.problems.separation.test_search import random_instance
from tests.simt.harness import SimtRuntime


def graph(seed, sites, most_carriers=1, density=0.6, penalties=None):
    """Every carrier may take every channel."""
    random = np.random.default_rng(seed)
    site, other = np.nonzero(np.triu(random.random((sites, sites)) < density) | np.eye(sites, dtype=bool))
    links = {"site": site, "other": other, "distance": random.integers(1, 10, len(site))}
    if penalties:
        links |= {"penalty": random.choice(penalties, len(site)), "distance": links["distance"] // 2 + 1}
    return Instance(
        "graph", "separation", {"carriers": random.integers(1, most_carriers + 1, sites)}, {}, links
    )


def least_span(instance):
    """Each carrier on the lowest channel that those before it allow, in the best of all orders."""
    links, distance = instance.links, np.zeros((instance.site_count,) * 2, int)
    distance[links["site"], links["other"]] = distance[links["other"], links["site"]] = links["distance"]
    orders = np.array(
        list(itertools.permutations(np.repeat(range(len(distance)), instance.sites["carriers"])))
    )
    channel = np.zeros(orders.shape, int)
    for at in range(1, orders.shape[1]):
        channel[:, at] = (channel[:, :at] + distance[orders[:, :at], orders[:, at, None]]).max(axis=1)
    return channel.max(axis=1).min()


def rival_of(instance, rules):
    return planning_of(instance, rules).space.rival(np.inf)


@pytest.mark.parametrize(("sites", "most_carriers"), [(7, 1), (4, 2), (1, 1)])
def test_insertion_alone_reaches_the_least_span(sites, most_carriers):
    for seed in range(12):
        instance, rules = graph(seed, sites, most_carriers), {"objective": "span", "bound": False}
        found = Tempering(rival_of(instance, rules), Search(sweeps=300), CpuDevice(1)).complete()
        score = gpuplan.evaluate(instance, found.plan, rules=rules)
        assert (score.feasible, score.objective, found.objective) == (True, *[least_span(instance)] * 2), seed


def test_insertion_counts_the_highest_channel_from_0_and_knows_when_there_is_no_plan():
    instance = graph(3, 7)
    least = least_span(instance)
    for channels, highest in ((np.arange(5, 99), least + 5), (np.arange(least), np.nan)):
        listed = Instance("listed", "separation", instance.sites, {"channel": channels}, instance.links)
        search = Tempering(rival_of(listed, {"objective": "highest"}), Search(sweeps=300), CpuDevice(1))
        search.complete()
        assert search.best_objective == pytest.approx(highest, nan_ok=True)


@pytest.mark.parametrize(("order", "block"), [(0, 32), (1, 96), (5, 256)])
@pytest.mark.parametrize(
    ("instance", "rules"),
    [
        (graph(1, 25, 2, 0.3), {"objective": "span"}),
        (graph(2, 25, 2, 0.3, [1, 3, 1e8, np.inf]), {"objective": "penalty", "channels": 19}),
    ],
    ids=["insertion", "heat bath"],
)
def test_the_rivals_agree_on_both_back_ends(instance, rules, order, block):
    space, states = rival_of(instance, rules), []
    for device in (CpuDevice(2), CudaDevice(SimtRuntime(order, block))):
        chains = space.chains(device, 2, 7)
        if isinstance(space, InsertionSpace):
            aged = device.read(chains.state.plan)
            aged[:, 1] = 8170  # so that the weights soon fall
            device.write(chains.state.plan, aged)
        for first in (0, 10):
            device.run(chains.sweep(round := Round(first, 10, float(space.temperatures[0]), 0.0)))
            chains.settle(round, int(device.read(chains.state.best_energy).min()))
        states.append([device.read(array) for array in chains.state])
    for ours, theirs in zip(*states, strict=True):
        assert np.array_equal(ours, theirs)
    assert (states[0][3] < NO_PLAN).all()


@pytest.mark.parametrize(
    ("instance", "rules", "sweeps", "rival"),
    [
        (graph(1, 25, 2, 0.3), {"objective": "span"}, 60, InsertionSpace),
        (graph(2, 30, 1, 0.5, [1, 3, 1e8]), {"objective": "penalty", "channels": 15}, 7000, HeatBathSpace),
    ],
)
def test_a_race_spends_just_its_budget_keeps_its_best_and_resumes_in_any_leg(
    tmp_path, instance, rules, sweeps, rival
):
    planning, spaces, progress = planning_of(instance, rules, sweeps=sweeps, replicas=2), set(), [0]
    whole, restarted = planning.start(CpuDevice(1)), planning.start(CpuDevice(2))
    while not whole.done:
        if len(progress) % 13 == 0 or not whole.progress:
            write_checkpoint(path := tmp_path / "checkpoint.h5", Checkpoint("a", "b", restarted.snapshot()))
            restarted = planning.start(CpuDevice(2), snapshot=read_checkpoint(path).snapshot)
        advance([whole])
        advance([restarted])
        spaces.add(type(whole.tempering.space))
        progress.append(whole.progress)
    ours, theirs = whole.finish(), restarted.finish()
    assert rival in spaces
    assert (sorted(progress), progress[-1], ours.history["sweep"][-1]) == (progress, 1, sweeps)
    assert np.array_equal(ours.plan["channel"], theirs.plan["channel"])
    assert np.array_equal(ours.history["objective"], theirs.history["objective"], equal_nan=True)
    assert ours.objective == planning.result(ours, "cpu").objective
    assert ours.objective <= np.nanmin(ours.history["objective"])


def test_a_search_does_not_stop_at_penalties_too_small_for_its_tables():
    result = gpuplan.anneal(graph(2, 30, 1, 0.5, [1, 3, 1e9]), rules={"channels": 15}, search={"sweeps": 50})
    assert 0 < result.objective < 1e9
    assert result.history["sweep"][-1] == 50


def test_a_huge_penalty_does_not_blur_the_small_ones():
    space = planning_of(graph(2, 30, 1, 0.5, [1, 3, 1e9]), {"channels": 19}).space
    assert space.energy_unit > 3
    assert space.rival(50).energy_unit < 1e-3


def test_relinking_takes_the_better_half_of_each_plan(device):
    """Two paths on two channels. In each plan one is right, and the other has a half the wrong way."""
    site = np.r_[0:7, 8:15]
    links = {"site": site, "other": site + 1, "distance": np.ones(14), "penalty": np.ones(14)}
    space = planning_of(Instance("paths", "separation", {"id": range(16)}, {}, links), {"channels": 2}).space
    chains, right, wrong = space.chains(device, 2, 1), [0, 1] * 4, [0, 1, 0, 1, 1, 0, 1, 0]
    plans = device.read(chains.state.plan)
    plans[:, :16] = right + wrong, wrong + right
    device.write(chains.state.best_energy, np.full(2, NO_PLAN))
    chains.set_plans(plans)
    assert (device.read(chains.state.best_energy) * space.energy_unit).tolist() == [1, 1]
    device.run(chains.trade(Round(0, 99, 1.0, 0.0), 0))
    assert device.read(chains.state.best_plan).tolist() == [right + right] * 2
    assert np.array_equal(device.read(chains.state.plan), plans)


@pytest.mark.parametrize("seed", range(5))
def test_trades_agree_on_both_back_ends_and_lose_nothing(seed):
    space, states = planning_of(random_instance(seed, 21, 37, 3), {}).space, []
    for device in (CpuDevice(2), CudaDevice(SimtRuntime(seed, 32 * (1 + seed)))):
        chains = space.chains(device, 3, 5)
        device.run(chains.sweep(Round(0, 3, 30.0 * space.temperatures[0], 0.0)))
        before = device.read(chains.state.best_energy)
        device.run(chains.trade(Round(0, 40, 1.0, 0.0), seed))
        device.run(chains.ladder.rank() for _ in range(1))
        device.run(chains.restart(1))
        states.append([device.read(array) for array in chains.state])
        assert (states[-1][3] <= before).all()
    for ours, theirs in zip(*states, strict=True):
        assert np.array_equal(ours, theirs)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "rules", "sweeps", "most"),
    [
        ("celar/graph06", {}, 100_000, 4123),
        ("bandwidth-colouring/GEOM120a.col", {"multiple": False}, 1_000_000, 81),
        ("cardiff/GSM2-184.ctr", {"channels": 49}, 20_000, 874),
    ],
)
def test_optima_that_the_table_alone_misses_are_reached(shared, path, rules, sweeps, most):
    (instance,) = gpuplan.build({"problem": "separation", "instances": shared / path})
    for seed in (1, 7):
        search = {"sweeps": sweeps, "target": most, "seed": seed}
        assert gpuplan.anneal(instance, rules=rules, search=search, backend="cpu").objective == most
