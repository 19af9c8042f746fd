"""Long searches under random mixtures of rules, in both orders of warps. GPUPLAN_MIXTURES sets how many."""

import os
import random

import numpy as np
import pytest

import gpuplan
from gpuplan.backend.cuda import CudaDevice
from gpuplan.backend.device import CpuDevice
from gpuplan.problems import problem_names
from gpuplan.search.tempering import advance
from tests.helpers import planning_of
from tests.simt.harness import SimtRuntime

PROFILES = [{"sinr_db": 12, "bits_per_hz": 3}, {"sinr_db": 4, "bits_per_hz": 1}]
ALL = ...
# The generator, the sweeps, groups of rules from each of which one or none is drawn, and the tallies.
SEARCHES = {
    "siting": (
        {"sites": 12, "points": 40, "capacity": 9000, "side_m": 5000},
        60,
        [
            [{"overlap": 0.7}, {"overlap": 0.7, "taper": 0.3}, {"taper": 0.6}],
            [{"min_load": 2000}, {"min_load": 5400}],
            [{"objective": "cost", "coverage_percent": 80}, {"objective": "balance"}, {"stations": 4}],
            [{"min_ci_db": 0}],
            [{"range_m": 2500}],
        ],
        {"load": ALL, "farthest": ALL, "heard": ALL, "totals": np.s_[:, :4]},
    ),
    "cells": (
        {"family": "R1", "sites": 5, "points": 70},
        80,
        [[{"channels": 1}, {"channels": 3}], [{"profiles": PROFILES}], [{"range_db": 8}]],
        {"energy": ALL, "heard": ALL, "profile": ALL, "load": ALL},
    ),
    "topology": (
        {"sites": 14, "points": 40, "hubs": 2},
        80,
        [[{"activity": 0.2}, {"activity": 0.9}], [{"sir_db": 8}], [{"mobile_dbm": 15}]],
        {"totals": np.s_[:, :3], "tallies": ALL, "headroom": ALL, "members": ALL},
    ),
    "frequency": (
        {"sites": 7, "points": 150},
        60,
        [
            [{"channels": 5}, {"coverage_percent": 95}],
            [{"pinned": {"T1": 4}}, {"forbidden": {"T3": [0, 3], "T2": 1}}],
            [{"sir_db": 12}],
        ],
        {"energy": ALL},
    ),
    "separation": (
        {"sites": 9},
        150,
        [[{"objective": one} for one in ("order", "highest", "span")]],
        {"table": ALL, "energy": ALL},
    ),
    "pci": (
        {"masts": 5, "neighbours": 3},
        40,
        [[{"max_pci": 20}, {"one_group": True}], [{"modulus": [3, 4]}], [{"weighted": True}]],
        {"totals": ALL, "table": ALL, "conflicts": ALL},
    ),
    "power": (
        {"sites": 6, "points": 60},
        8,
        [
            [{"sigma_db": 4}, {"sigma_db": 4, "error_db": 5, "bias_db": 3}, {"sigma_db": 4, "bend_db": 2}],
            [{"most_changes": 3}, {"delay_range_us": 100}],
            [{"adjacent_db": 2}],
        ],
        {},
    ),
    "sectors": (
        {"masts": 3, "points": 60},
        12,
        [[{"objective": "throughput"}, {"sir_db": 10}], [{"error_db": 6}], [{"most_changes": 3}]],
        {},
    ),
}


def test_every_problem_has_its_mixtures():
    assert set(SEARCHES) == set(problem_names())


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("GPUPLAN_MIXTURES", 2))))
@pytest.mark.parametrize("problem", SEARCHES)
def test_the_tallies_follow_the_plan_and_the_plan_the_twin(problem, seed):
    generate, sweeps, groups, tallies = SEARCHES[problem]
    chance, rules = random.Random(f"{problem} {seed}"), {}
    for group in groups:
        rules |= chance.choice([*group, {}])
    (instance,) = gpuplan.build({"problem": problem, "generate": generate | {"seed": seed}, "backend": "cpu"})
    planning = planning_of(instance, rules, sweeps=sweeps, replicas=2, seed=seed)
    planning.space.rounds = 10
    gpu = CudaDevice(SimtRuntime(order=seed % 2, block=chance.choice([64, 128])))
    ours, twin = planning.start(gpu), planning.start(CpuDevice(1))
    while not twin.done:
        advance([ours])
        advance([twin])
        found, expected = ours.snapshot(), twin.snapshot()
        for name in expected.keys() & {"plan", "best_plan", "best_energy", "knobs"}:
            assert np.array_equal(found[name], expected[name]), (name, rules)
        chains = ours.tempering.chains
        kept = {
            name: gpu.read(getattr(chains.state, name)) for name in tallies if hasattr(chains.state, name)
        }
        for search in (ours, twin) if kept else ():
            search.tempering.chains.evaluate()
        for name, before in kept.items():
            after = gpu.read(getattr(chains.state, name))
            assert np.array_equal(before[tallies[name]], after[tallies[name]]), (name, rules)
