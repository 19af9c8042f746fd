import itertools

import numpy as np
import pytest

import gpuplan
from gpuplan import Instance
from gpuplan.backend.cuda import CudaDevice
from gpuplan.backend.device import CpuDevice
from gpuplan.config import Search
from gpuplan.planning import Planning
from gpuplan.problems.separation import PROBLEM
from gpuplan.problems.separation.bounds import span_bounds
from gpuplan.problems.separation.generate import SeparationGenerator, planted
from gpuplan.problems.separation.model import parts_and_terms
from gpuplan.problems.separation.rules import Rules
from gpuplan.search.tempering import advance
from tests.helpers import hot_and_cold
from tests.simt.harness import SimtRuntime

OBJECTIVES = ("penalty", "span", "highest", "order")


def random_instance(seed, sites=4, channels=6, most_carriers=2, density=0.6):
    """Odd seeds have gaps between channels, every third ties, and two in four interference."""
    random = np.random.default_rng(seed)
    carriers = np.where(np.arange(sites) % 4 < 2, 1, random.integers(1, most_carriers + 1, sites))
    spacing = 5 if seed % 2 else 1
    domain, channel = np.nonzero(random.random((3, channels)) < 0.85)
    site, other = np.nonzero(np.triu(random.random((sites, sites)) < density) | np.eye(sites, dtype=bool))
    count, between = len(site), site != other
    links = {
        "site": site,
        "other": other,
        "distance": random.integers(1, 3, count) * spacing,
        "exact": between & (random.random(count) < (0.25 if sites < 9 else 0.01) * (seed % 3 == 0)),
        "penalty": np.where(between & (random.random(count) < 0.5), random.integers(1, 50, count), np.inf),
        "site_role": random.integers(0, 3, count) * between * (site % 2),
        "other_role": random.integers(0, 3, count) * between * (other % 2),
        "co": random.random(count) * between * (seed % 4 < 2),
        "adjacent": random.random(count) / 2 * between * (seed % 4 < 2),
    }
    current = np.where(np.arange(sites) == 0, 3 + spacing * channel[0], -1)
    table = {"carriers": carriers, "domain": np.arange(sites) % 3, "current": current}
    table["move_cost"] = np.full(sites, np.inf if seed % 5 == 0 else 7.5)
    return Instance(
        "random", "separation", table, {"domain": domain, "channel": 3 + spacing * channel}, links
    )


def brute_force(instance, objective):
    """The optimum, or None, with loops that share nothing with the product."""
    sites, links, points = instance.sites, instance.links, instance.points
    owners = [(site, rank) for site, count in enumerate(sites["carriers"]) for rank in range(count)]
    plans = np.array(
        list(
            itertools.product(*(points["channel"][points["domain"] == sites["domain"][s]] for s, _ in owners))
        )
    )
    cost = np.where(plans[:, 0] != sites["current"][0], sites["move_cost"][0], 0)
    for row in (dict(zip(links, values, strict=True)) for values in zip(*links.values(), strict=True)):
        for (a, (site, rank)), (b, (other, other_rank)) in itertools.permutations(enumerate(owners), 2):
            roles = [row["site_role"] in (0, 1 + bool(rank)), row["other_role"] in (0, 1 + bool(other_rank))]
            if (site, other) == (row["site"], row["other"]) and all(roles) and (site != other or a < b):
                apart = abs(plans[:, a] - plans[:, b])
                broken = apart != row["distance"] if row["exact"] else apart < row["distance"]
                cost = cost + np.where(broken, row["penalty"] if objective == "penalty" else np.inf, 0)
                cost = cost + row["co"] * (apart == 0) + row["adjacent"] * (apart == 1)
    value = {"penalty": cost, "span": np.ptp(plans, axis=1), "highest": plans.max(axis=1)}
    value["order"] = np.array([len(set(plan)) for plan in plans])
    return value[objective][np.isfinite(cost)].min() if np.isfinite(cost).any() else None


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("method", ["anneal", "tabu"])
def test_tiny_instances_reach_the_optimum_and_no_bound_passes_it(objective, method):
    optima = []
    for seed in range(24):
        instance, search = random_instance(seed), {"sweeps": 20_000, "replicas": 2}
        optima.append(optimum := brute_force(instance, objective))
        search |= {"sweeps": 50} if optimum is None else {"target": optimum + 1e-4}
        result = gpuplan.solve(instance, method, rules={"objective": objective}, search=search)
        assert result.feasible == (optimum is not None), seed
        if result.feasible:
            assert optimum - 1e-9 <= result.objective <= (optimum + 1e-4 if method == "anneal" else np.inf), (
                seed
            )
            assert (result.bound or 0) <= optimum
            optima[-1] = result.objective < optimum + 1e-4
    assert optima.count(True) >= 15


def planning_of(instance, objective, **search):
    return Planning(PROBLEM, PROBLEM.checked(instance), {"objective": objective}, Search(**search))


CASES = [
    (0, "penalty"),
    (3, "penalty"),
    (4, "penalty"),
    (2, "penalty"),
    (1, "penalty"),
    (2, "span"),
    (9, "order"),
]


@pytest.mark.parametrize(("seed", "objective"), CASES)
def test_both_back_ends_agree_bit_for_bit(cuda, seed, objective):
    instance = random_instance(seed, sites=21, channels=37, most_carriers=4)
    search = {"sweeps": 12, "replicas": 3, "seed": 2**40}
    ours, theirs = (
        gpuplan.anneal(instance, rules={"objective": objective}, search=search, backend=backend, threads=1)
        for backend in ("cpu", "cuda")
    )
    assert np.array_equal(ours.plan["channel"], theirs.plan["channel"])
    assert np.array_equal(ours.history["exchange_rate"], theirs.history["exchange_rate"], equal_nan=True)


@pytest.mark.parametrize(("seed", "objective"), CASES)
def test_tables_stay_true_through_moves_swaps_and_changes_of_weight(seed, objective):
    space = planning_of(random_instance(seed, sites=21, channels=11, most_carriers=4), objective).space
    states = []
    for device in (CpuDevice(2), CudaDevice(SimtRuntime(order=seed % 3, block=32 * (1 + seed % 4)))):
        chains = space.chains(device, 2, 5)
        device.run(chains.prepare(round := hot_and_cold(chains, space, 500, 20, 0.0)))
        device.run(chains.sweep(round))
        states.append([device.read(array) for array in chains.state])
        chains.evaluate()
        assert np.array_equal(device.read(chains.state.table), states[-1][-1])
    for ours, theirs in zip(*states, strict=True):
        assert np.array_equal(ours, theirs)
    assert not np.array_equal(states[0][0][0, : len(space.start)], space.start)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_a_search_goes_on_exactly_from_a_checkpoint(objective):
    planning = planning_of(random_instance(4, sites=21, channels=37, most_carriers=3), objective, sweeps=40)
    whole, restarted = planning.start(CpuDevice(1)), planning.start(CpuDevice(2))
    while not whole.done:
        restarted = planning.start(CpuDevice(2), snapshot=restarted.snapshot())
        advance([whole])
        advance([restarted])
        assert np.array_equal(whole.snapshot()["plan"], restarted.snapshot()["plan"])


@pytest.mark.parametrize("objective", ["penalty", "span"])
def test_device_memory_is_as_estimated(objective):
    space, runtime = planning_of(random_instance(4, 21, 37), objective).space, SimtRuntime()
    chains = space.chains(CudaDevice(runtime), 3, 1)
    assert runtime.capacity - runtime.free_bytes() == space.device_bytes(3)
    del chains


@pytest.mark.parametrize("blocked_percent", [80, 90, 95])
def test_networks_with_most_channels_blocked_are_solved(blocked_percent):
    generator = SeparationGenerator(sites=50, carriers=6, channels=40, blocked_percent=blocked_percent)
    instance, hidden = planted("blocked", generator, blocked_percent)
    assert gpuplan.evaluate(instance, {"channel": hidden}).feasible
    assert not gpuplan.anneal(instance, search={"sweeps": 0}, backend="cpu").feasible
    result = gpuplan.anneal(instance, search={"sweeps": 10_000, "replicas": 2}, backend="cpu")
    assert result.feasible
    assert result.objective <= gpuplan.evaluate(instance, {"channel": hidden}).objective


def test_path_bounds_never_pass_the_shortest_path_and_often_reach_it():
    reached = beats_the_tree = 0
    for seed in range(40):
        random = np.random.default_rng(seed)
        carriers, (site, other) = random.integers(1, 3, 4), np.triu_indices(4)
        links = {"site": site, "other": other, "distance": random.integers(1, 9, 10)}
        distance = np.zeros((4, 4), int)
        distance[site, other] = distance[other, site] = links["distance"]
        orders = np.array(list(itertools.permutations(np.repeat(np.arange(4), carriers))))
        instance = PROBLEM.checked(Instance("clique", "separation", {"carriers": carriers}, {}, links))
        parts, terms = parts_and_terms(instance, Rules(objective="span"))
        bounds = span_bounds(parts.size, terms)
        # The true span: each carrier on the lowest channel that those before it allow, in the best order.
        channel = np.zeros(orders.shape, int)
        for at in range(1, orders.shape[1]):
            channel[:, at] = (channel[:, :at] + distance[orders[:, :at], orders[:, at, None]]).max(axis=1)
        assert max(bounds[:3]) <= channel[:, -1].min()
        reached += bounds.travelling_salesman >= distance[orders[:, :-1], orders[:, 1:]].sum(axis=1).min()
        beats_the_tree += bounds.travelling_salesman > bounds.spanning_tree
    assert reached >= 35
    assert beats_the_tree >= 5


def test_the_bound_is_a_path_and_not_a_tour():
    links = {"site": [0, 1, 0], "other": [1, 2, 2], "distance": [3, 3, 5]}
    result = gpuplan.anneal(
        Instance("three", "separation", {"id": [0, 1, 2]}, {}, links), rules={"objective": "span"}
    )
    assert result.objective == result.bound == 6


def test_the_scorer_names_each_kind_of_broken_rule():
    sites = {"id": ["a", "b", "c"], "carriers": [2, 1, 1], "current": [-1, 4, -1]}
    links = {"site": [0, 1], "other": [0, 2], "distance": [3, 2], "exact": [0, 1]}
    instance = Instance("small", "separation", sites, {"channel": np.arange(8)}, links)
    assert gpuplan.evaluate(instance, {"channel": [0, 3, 4, 6]}).feasible
    assert gpuplan.evaluate(instance, {"channel": [0, 2, 5, 8]}).violations == (
        "c on channel 8: not among its channels",
        "b on channel 5: fixed on 4",
        "a on channel 0 and a on channel 2: must be at least 3 apart",
        "b on channel 5 and c on channel 8: must be exactly 2 apart",
    )


def test_ties_on_unlimited_channels_and_no_constraint_at_all():
    links = {"site": [0, 1, 0], "other": [1, 2, 2], "distance": [40, 70, 50], "exact": [1, 1, 0]}
    instance = Instance("tied", "separation", {"id": [0, 1, 2]}, {}, links, {"objective": "span"})
    assert gpuplan.anneal(instance, search={"sweeps": 50}).objective == 110
    with pytest.raises(gpuplan.InputError, match=r"rules\.channels: missing"):
        gpuplan.anneal(instance, rules={"objective": "penalty"})
    free = Instance("free", "separation", {"id": [0, 1]}, {"channel": [4, 9]}, {})
    found = [
        gpuplan.anneal(free, rules={"objective": name}, search={"sweeps": 5}).objective for name in OBJECTIVES
    ]
    assert found == [0, 0, 4, 1]
