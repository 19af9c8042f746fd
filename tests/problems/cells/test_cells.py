import itertools
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import gpuplan
from gpuplan import InputError, Instance
from gpuplan.problems import problem_named
from gpuplan.problems.cells.methods.exact import pose
from gpuplan.problems.common.service import covers
from gpuplan.problems.common.service.model import holds, verified
from gpuplan.problems.common.service.repair import Repair
from gpuplan.problems.power.methods.exact import pose as pose_power
from tests.helpers import agree_bit_for_bit, cli, random_power, tallies_do_not_drift, write_config, write_csv

PROFILES = [{"sinr_db": 12, "bits_per_hz": 3}, {"sinr_db": 4, "bits_per_hz": 1}]
CASES = [
    {"sir_db": 6},
    {"sir_db": -4},
    {"sir_db": 9, "channels": 2},
    {"profiles": PROFILES, "bandwidth_mhz": 2},
    {"profiles": PROFILES, "bandwidth_mhz": 1.2, "channels": 2},
]
EXACT = ["big-m", "discrete-big-m", "discrete-big-m-covers", "power-indexed", "wplan"]


def random_cells(seed, sites=3, points=6):
    random = np.random.default_rng(seed)
    site, point = random.permutation(np.argwhere(random.random((sites, points)) < 0.9)).T
    return Instance(
        "random",
        "cells",
        {"max_dbw": random.uniform(8, 12, sites), "cost": random.uniform(0, 2, sites) * (seed % 2)},
        {
            "weight": random.uniform(0.5, 4, points),
            "noise_dbw": random.uniform(-130, -125, points),
            "demand_mbps": random.uniform(0.3, 2, points),
        },
        {"site": site, "point": point, "loss_db": random.uniform(105, 130, len(site))},
        {"step_db": 4, "range_db": 12},
    )


@cache
def brute_force(seed, case):
    instance, rules, best = random_cells(seed), CASES[case], 0
    sites, points, links = instance.sites, instance.points, instance.links
    gain = np.zeros((3, 6))
    gain[links["site"], links["point"]] = 10 ** (-links["loss_db"] / 10)
    serves = np.array(list(itertools.product(range(-1, 3), repeat=6)))[:, None] == np.arange(3)[:, None]
    revenue = serves.any(axis=1) @ points["weight"]
    for down_db in map(np.array, itertools.product([0, 4, 8, 12, np.inf], repeat=3)):
        signal = 10 ** ((sites["max_dbw"] - down_db) / 10)[:, None] * gain
        for channel in np.array(list(itertools.product([0], *[range(rules.get("channels", 1))] * 2))):
            others = ((channel[:, None] == channel) & ~np.eye(3, dtype=bool)) @ signal
            sinr, take = signal / (others + 10 ** (points["noise_dbw"] / 10)), np.full((3, 6), 1e9)
            for profile in rules.get("profiles", [{"sinr_db": rules.get("sir_db"), "bits_per_hz": 1}]):
                own = np.where(sinr >= 10 ** (profile["sinr_db"] / 10), points["demand_mbps"], 1e12)
                take = np.minimum(take, own / profile["bits_per_hz"])
            fits = (np.einsum("asp,sp->as", serves, take) <= rules.get("bandwidth_mhz", 1e6)).all(axis=1)
            best = max(best, revenue[fits].max() - sites["cost"][down_db < np.inf].sum())
    return best


@pytest.mark.parametrize("case", range(len(CASES)))
@pytest.mark.parametrize("seed", range(3))
def test_brute_force_anneal_and_the_exact_methods_agree(seed, case):
    instance, optimum = random_cells(seed), brute_force(seed, case)
    annealed = gpuplan.anneal(instance, rules=CASES[case], search={"sweeps": 1500}, backend="cpu")
    assert annealed.feasible
    assert annealed.objective == pytest.approx(optimum)
    for method in EXACT:
        result = gpuplan.solve(instance, method, rules=CASES[case], search={"sweeps": 100_000})
        assert result.feasible
        if method == "big-m":  # continuous power is a relaxation
            assert result.objective <= optimum + 1e-9 <= result.bound + 1e-6
        else:
            assert [result.objective, result.bound, result.claimed_objective] == pytest.approx([optimum] * 3)
            assert result.gap_percent == result.figures["coverage_errors"] == 0


def services():
    for seed, rules in enumerate(CASES):
        problem = problem_named("cells")
        instance = problem.checked(random_cells(seed, 4 // rules.get("channels", 1), 12))
        yield pose(instance, problem.rules_for(instance, rules)).service
    for seed in range(3):
        problem = problem_named("power")
        instance = problem.checked(random_power(seed, 4, 15, sir_db=6, step_db=4, range_db=12))
        yield pose_power(instance, problem.rules_for(instance, {"directions": 1})).service


def test_no_cover_cuts_off_a_feasible_plan():
    random, counts = np.random.default_rng(1), np.zeros(3, int)
    for service in services():
        plans = np.array(list(itertools.product(range(5), repeat=4)))
        served = np.array([holds(service, service.power[level]) for level in plans])

        def excluded(found, service=service, plans=plans):
            """[plans, covers]: every unit stands where the cover holds it."""
            level = plans[:, service.unit[found.term]]
            strays = np.where(service.gain[found.term] > 0, level > found.level, level < found.level)
            return strays @ (found.cover[:, None] == np.arange(len(found.option))) == 0

        first = covers.first_covers(service, np.arange(1, 5), math.inf)
        whole, fractional = [], []
        for at in random.choice(len(plans), 20):
            whole.append(covers.denying_covers(service, np.flatnonzero(~served[at]), plans[at]))
            assert excluded(whole[-1])[at].all()
            mix = plans[random.choice(len(plans), 3)]
            at_least = (mix[:, :, None] >= np.arange(6)).mean(axis=0)
            found = covers.violated_covers(service, np.ones(len(service.point)), at_least, math.inf)
            unit, is_wanted = service.unit[found.term], service.gain[found.term] > 0
            slack = np.where(is_wanted, at_least[unit, found.level + 1], 1 - at_least[unit, found.level])
            assert (np.bincount(found.cover, slack) < 1).all()
            fractional.append(found)
        for kind, batches in enumerate((first, whole, fractional)):
            for found in batches:
                assert not (excluded(found) & served[:, found.option]).any()
                counts[kind] += len(found.option)
    assert counts.min() > 500


def test_rounds_of_few_levels_prove_nothing_and_no_start_is_a_choice():
    (instance,) = gpuplan.build({"problem": "cells", "generate": {"sites": 6, "points": 60}})
    best = gpuplan.anneal(instance, search={"sweeps": 300}, backend="cpu").objective
    for method in EXACT:
        greedy, bare = (
            gpuplan.solve(instance, method, search={"sweeps": 0, "start": s}) for s in (None, "nothing")
        )
        assert bare.objective < 0.8 * best <= greedy.objective <= best <= min(greedy.bound, bare.bound), (
            method
        )


def test_a_repair_ends_where_no_site_alone_can_do_better():
    instance, rules = (
        problem_named("cells").checked(random_cells(2, 5, 40)),
        {"channels": 2, "range_db": 4, "step_db": 1},
    )
    service = pose(instance, problem_named("cells").rules_for(instance, rules)).service
    level, levels, nobody = np.zeros(10, np.int64), np.arange(1, 6), np.full(40, -1)
    list(Repair(service).steps(level, levels, np.random.default_rng(1)))
    reached = verified(service, level, nobody).objective
    for unit, one in itertools.product(range(10), range(6)):
        other = np.where(service.unit_site == service.unit_site[unit], 0, level)
        other[unit] = one
        assert verified(service, other, nobody).objective <= reached + 1e-9
    assert reached > 0


def test_coverage_errors_are_shown_and_never_counted():
    # The loud site makes M so large that the solver's tolerance hides the quiet interferer.
    loss_db = np.array([[100, 105.0], [105, 100], [10, 10]])
    sites, points = {"max_dbw": np.zeros(3), "cost": [0, 0, 9]}, {"weight": [1, 1], "noise_dbw": [-113] * 2}
    instance = Instance("trap", "cells", sites, points, {"loss_db": loss_db}, {"range_db": 0})
    fooled, exact = (gpuplan.solve(instance, m, search={"sweeps": 100}) for m in ("big-m", "power-indexed"))
    assert (fooled.claimed_objective, fooled.feasible) == (2, True)
    assert fooled.objective <= 1 <= fooled.figures["coverage_errors"]
    assert (exact.objective, exact.bound, exact.figures["coverage_errors"]) == (1, 1, 0)


@pytest.mark.parametrize("method", EXACT)
def test_an_exact_method_keeps_its_start_and_claims_no_false_bound(method):
    instance, rules = random_cells(1, 8, 60), CASES[4]
    start = gpuplan.anneal(instance, rules=rules, search={"sweeps": 300}, backend="cpu")
    result = gpuplan.solve(instance, method, rules=rules, search={"seconds": 1e-6}, start=start)
    assert start.objective <= result.objective + 1e-9
    assert result.bound == pytest.approx(start.bound)


def test_a_model_too_large_for_memory_is_refused_with_its_size(monkeypatch):
    monkeypatch.setattr("gpuplan.core.limits.free_bytes", lambda: 10**8)
    (instance,) = gpuplan.build({"problem": "cells", "generate": {"family": "r4"}})
    with pytest.raises(InputError, match=r"the model, of [\d,]+ coefficients, would take"):
        gpuplan.solve(instance, "wplan")


@pytest.mark.parametrize(("case", "order"), [(0, 0), (2, 1), (4, 5)])
def test_simt_and_cpu_agree_bit_for_bit(case, order):
    agree_bit_for_bit(random_cells(1, 6, 150), CASES[case], 8, order)


@pytest.mark.slow
@pytest.mark.parametrize(("family", "block"), [("R1", 256), ("Q1", 96)])
def test_bids_for_full_sites_come_out_as_moves_in_turn_do(family, block):
    (instance,) = gpuplan.build({"problem": "cells", "generate": {"family": family}, "backend": "cpu"})
    agree_bit_for_bit(instance, {}, 4, order=block, block=block)


@pytest.mark.parametrize("rules", CASES)
def test_the_tallies_do_not_drift(rules):
    whole = slice(None)
    tallies_do_not_drift(random_cells(3, 7, 50), rules, energy=whole, heard=whole, profile=whole, load=whole)


def test_exact_ties_are_served():
    points = {"weight": np.ones(10), "noise_dbw": np.full(10, -120), "demand_mbps": np.full(10, 0.7)}
    rules = {
        "profiles": [{"sinr_db": 10, "bits_per_hz": 1}, {"sinr_db": 5, "bits_per_hz": 0.1}],
        "bandwidth_mhz": 7,
    }
    instance = Instance("tie", "cells", {"max_dbw": [3]}, points, {"loss_db": np.full((1, 10), 113)}, rules)
    for method in ("anneal", "power-indexed"):
        assert gpuplan.solve(instance, method, search={"sweeps": 200}).objective == 10


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({}, None),
        ({"erp_dbw": [1, -np.inf]}, "site 0: max_dbw"),
        ({"erp_dbw": [-0.5, -np.inf]}, "site 0: step_db"),
        ({"erp_dbw": [-21, -np.inf]}, "site 0: range_db"),
        ({"channel": [1, 0]}, "site 0: channels"),
        ({"server": [0, 0]}, "site 0: bandwidth_mhz"),
        ({"server": [0, 1]}, "point 1: sir_db: site 1 gives it -inf dB"),
        ({"erp_dbw": [0, 0]}, "point 0: sir_db: site 0 gives it 3.00 dB, short of 4"),
    ],
)
def test_the_scorer_names_each_broken_rule(change, words):
    points = {"weight": [1, 2], "noise_dbw": [-160] * 2, "demand_mbps": [2, 2]}
    links, rules = {"loss_db": [[100, 100], [103, 103]]}, {"profiles": PROFILES, "bandwidth_mhz": 1}
    instance = Instance("two", "cells", {"max_dbw": [0, 0]}, points, links, rules)
    score = gpuplan.evaluate(
        instance, {"erp_dbw": [0, -np.inf], "channel": [0, 0], "server": [0, -1], **change}
    )
    assert [words in violation for violation in score.violations] == [True] * bool(words)


def test_a_config_may_override_a_rule_that_needs_one_of_the_instance(tmp_path):
    instance = random_cells(0)
    gpuplan.write_instances(
        tmp_path / "set.h5", [replace(instance, rules={"profiles": PROFILES, "range_db": 2})]
    )
    config = write_config(
        tmp_path, problem="cells", instances="set.h5", rules={"bandwidth_mhz": 2, "step_db": 0.1}
    )
    assert [row.status for row in gpuplan.run(config)] == ["ok"]


def test_bandwidth_needs_profiles_and_demand():
    instance = random_cells(0)
    with pytest.raises(InputError, match="bandwidth_mhz needs profiles"):
        gpuplan.anneal(instance, rules={"bandwidth_mhz": 5})
    bare = replace(instance, points={name: instance.points[name] for name in ("weight", "noise_dbw")})
    with pytest.raises(InputError, match="needs points/demand_mbps"):
        gpuplan.anneal(bare, rules=CASES[3])


@pytest.mark.parametrize("command", [["anneal"], ["solve", "--method", "big-m"]])
def test_from_tables_to_every_export_and_back(tmp_path, command):
    network = {
        "sites": write_csv(tmp_path / "s.csv", id=["a", "<b>"], x=[0, 900], y=[0, 500], max_dbm=[40, 40]),
        "points": {"grid": [5, 4]},
        "receiver": {"noise_dbw": -130},
        "propagation": {"model": "power-law", "exponent": 4},
    }
    keys = {"network": network, "rules": {"profiles": PROFILES}, "grid": {"cell_m": 100}}
    config, result = write_config(tmp_path, problem="cells", **keys), tmp_path / "results" / "config.h5"
    assert cli(command[0], config, *command[1:]).exit_code == 0
    for suffix in ("csv", "geojson", "png", "tif", "html"):
        assert cli("export", result, tmp_path / f"out.{suffix}").exit_code == 0
    page = (tmp_path / "out.html").read_text()
    assert ("Coverage errors" in page) == (len(command) > 1)
    (instance,) = gpuplan.build(config)
    score = gpuplan.evaluate(instance, tmp_path / "out.csv")
    assert score.feasible
    assert score.objective == gpuplan.read_result(result).objective > 0
