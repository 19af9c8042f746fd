"""The scorer, the search and the exact method of `pci`, against brute force and against each other."""

import numpy as np
import pytest

import gpuplan
from gpuplan import InputError, Instance
from tests.helpers import agree_bit_for_bit, tallies_do_not_drift
from tests.problems.pci.plain import best_of_all, judged, tiny

CASES = {
    "narrow": {},
    "wide": {"cells": 5, "values": 12},
    "weighted": {"weighted": True},
    "two moduli": {"modulus": [2, 3], "values": 7},
    "reserved": {"reserved": [1], "values": 7},
    "groups": {"one_group": True, "values": 9},
    "few changes": {"most_changes": 3, "values": 7},
    "roots": {"assign": "rsi", "min_distance": 2, "values": 7},
    "roots within a distance": {"assign": "rsi", "min_distance": 2, "max_distance": 4, "values": 8},
}


def values_of(result):
    (value,) = result.plan.values()
    return value


def generated(masts=5):
    return next(gpuplan.build({"problem": "pci", "generate": {"masts": masts, "neighbours": 3}}))


@pytest.mark.parametrize("case", CASES)
def test_the_scorer_agrees_with_the_rules_as_they_read(case):
    instance, name = tiny(2, **CASES[case]), CASES[case].get("assign", "pci")
    plans = np.random.default_rng(0).integers(0, instance.rules["max_pci"] + 2, (50_000, instance.site_count))
    right = judged(instance, plans)
    assert 0 < right[:, 0].mean() < 1
    for row in [*range(15), *np.flatnonzero(right[:, 0] == 0)[:15]]:
        score = gpuplan.evaluate(instance, {name: plans[row]})
        collisions = score.objective if name == "pci" else 0
        found = [not score.feasible, collisions, score.figures.get("shuffles", 0), score.figures["changes"]]
        assert found == right[row].tolist()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("case", CASES)
def test_both_methods_find_the_best_of_all_plans(case, seed):
    instance = tiny(seed, **CASES[case])
    best = best_of_all(instance)
    if best[0]:
        with pytest.raises(InputError, match=r"no plan|most_changes"):
            gpuplan.solve(instance, "exact", search={"seconds": 100})
        return
    found = gpuplan.anneal(instance, search={"sweeps": 2000, "replicas": 8}, backend="cpu")
    assert judged(instance, values_of(found)).tolist() == [best]
    if seed < 2:
        proved = gpuplan.solve(instance, "exact", search={"seconds": 100})
        assert judged(instance, values_of(proved)).tolist() == [best]
        assert proved.bound == pytest.approx(proved.objective)


RULES = {
    "wide": {"modulus": [3, 4], "weighted": True},
    "one modulus": {},
    "narrow": {"max_pci": 14},
    "groups": {"one_group": True, "most_changes": 6},
    "roots": {"assign": "rsi", "min_distance": 9, "max_distance": 60, "max_rsi": 99},
}


@pytest.mark.slow
@pytest.mark.parametrize("case", RULES)
def test_the_back_ends_agree_bit_for_bit(case):
    agree_bit_for_bit(generated(), RULES[case], 20, order=len(case) % 2, block=32 if case == "narrow" else 64)


@pytest.mark.parametrize("case", RULES)
def test_the_tallies_do_not_drift(case):
    tallies_do_not_drift(
        generated(12), RULES[case], **dict.fromkeys(("totals", "table", "conflicts"), np.s_[:])
    )


@pytest.mark.parametrize("sweeps", [0, 3])
def test_a_search_that_stops_on_remainders_alone_still_has_identities(sweeps):
    assert gpuplan.anneal(generated(30), search={"sweeps": sweeps}).feasible


def test_remainders_are_renamed_to_keep_todays_identities():
    """Today's plan is the best but for two cells, and any renaming of it has as few collisions."""
    site = np.arange(300)
    today = site % 150
    today[[7, 8]] = today[6]
    links = {"site": np.tile(site, 2), "other": np.append(site + 1, site + 2) % 300}
    found = gpuplan.anneal(Instance("ring", "pci", {"pci": today}, {}, links), search={"sweeps": 4000})
    assert found.figures["collisions"] == 0
    assert found.figures["changes"] <= 4


def test_a_warm_start_ends_no_worse():
    instance = generated(30)
    first = gpuplan.anneal(instance, search={"sweeps": 2000})
    again = gpuplan.anneal(instance, search={"sweeps": 2}, start=first)
    keys = "collisions", "shuffles", "changes"
    assert [again.figures[key] for key in keys] <= [first.figures[key] for key in keys]


@pytest.mark.parametrize(
    ("sites", "level", "rules", "words"),
    [
        ({}, 1, {"max_pci": 3}, "the 5 cells 0, 1, 2, 3, 4 must all differ, and the range has room for 4"),
        ({}, 1, {"max_pci": 5, "reserved": ["1-2"]}, "room for 4"),
        ({"fixed": [1, 0, 0, 1, 0]}, 1, {}, r"cells 0, 3 are fixed, and in conflict \(same identity"),
        ({"fixed": [1, 0, 0, 0, 0], "pci": [-1] * 5}, 1, {}, "is fixed, and has no pci"),
        ({"mast": ["A"] * 5}, 1, {"one_group": True}, "a group has 3 identities"),
        (
            {"mast": list("AABCD"), "fixed": [1, 1, 0, 0, 0], "pci": [0, 4, 5, 5, 5]},
            1,
            {"one_group": True},
            "no one group",
        ),
        (
            {"mast": list("AABCD"), "fixed": [1, 0, 0, 0, 0]},
            1,
            {"one_group": True, "reserved": "3-5"},
            "no one group",
        ),
        ({}, 1, {"assign": "rsi", "min_distance": 1000}, "room for 1"),
        ({}, 1, {"one_group": True}, "needs to know the masts"),
        ({}, 0, {"most_changes": 0}, "need 2 or more"),
        ({}, 1, {"min_pci": 9, "max_pci": 8}, "leave no value"),
        ({}, 1, {"modulus": [7, 30]}, "least common multiple"),
        ({}, 1, {"assign": "rsi", "min_distance": 500, "max_distance": 9}, "exchange them"),
    ],
)
def test_rules_that_no_plan_can_keep_are_named(sites, level, rules, words):
    star = {"site": [0] * 4, "other": [1, 2, 3, 4], "level": [level] * 4}
    with pytest.raises(InputError, match=words):
        gpuplan.anneal(
            Instance("star", "pci", {"pci": [5] * 5} | sites, {}, star, rules), search={"sweeps": 1}
        )


def test_too_many_top_neighbours_are_named():
    site, other = np.triu_indices(4, 1)
    instance = Instance(
        "mast", "pci", {"id": list("ABCD")}, {}, {"site": site, "other": other, "level": 0 * site}
    )
    with pytest.raises(InputError, match="A, B, C, D are all top neighbours, and there are 3 remainders"):
        gpuplan.anneal(instance, search={"sweeps": 1})


@pytest.mark.parametrize("heavy", [100, 1_000_000])
def test_light_links_are_told_apart_beside_a_heavy_one(heavy):
    site, other = np.append(np.triu_indices(4, 1), [[4], [5]], axis=1)
    links = {"site": site, "other": other, "weight": [300, 200, 200, 200, 200, 1, heavy]}
    instance = Instance("four", "pci", {"pci": [0, 3, 1, 2, 7, 8]}, {}, links, {"weighted": True})
    proved = gpuplan.solve(instance, "exact", search={"seconds": 100})
    assert (proved.objective, proved.figures["objectives_proved"]) == (1, 3)
    assert gpuplan.anneal(instance, search={"sweeps": 500}).objective == 1
