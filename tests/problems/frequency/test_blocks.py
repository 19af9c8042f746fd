"""A block for each regional network, against a plain sum over all assignments."""

import csv
import itertools

import numpy as np
import pytest

import gpuplan
from gpuplan import InputError, Instance

NAMES = np.array(["N", "S", "N", "E", "", "S", "E"])
NETWORK = np.array([0, 1, 0, 2, 3, 1, 2])
BLOCKS, CHANNELS = ["11B", "11C", "12D"], [25, 26, 31]


def regions(seed, **rules):
    random = np.random.default_rng(seed)
    loss_db = 130 + 30 * np.log10(np.linalg.norm(random.random((7, 1, 2)) - random.random((80, 2)), axis=2))
    points = {"weight": random.uniform(1, 9, 80), "noise_dbw": np.full(80, -135.0)}
    points["network"] = random.choice(["N", "S", "E", "", "", "nobody's"], 80)
    sites = {"max_dbw": random.uniform(0, 3, 7), "network": NAMES}
    links = {"loss_db": loss_db, "interference_loss_db": loss_db - 2}
    return Instance("regions", "frequency", sites, points, links, {"blocks": BLOCKS, "sir_db": 6, **rules})


def covered_weight(instance, channel):
    """`channel` has one for each network."""
    wanted_w, harmful_w = (
        np.eye(4)[NETWORK].T @ 10 ** ((instance.sites["max_dbw"][:, None] - loss_db) / 10)
        for loss_db in instance.links.values()
    )
    total = 0
    for point, name in enumerate(instance.points["network"]):
        if name != "nobody's":
            own = "NSE".index(name) if name else wanted_w[:, point].argmax()
            apart = [abs(one - channel[own]) for one in channel]
            leak = [10 ** (-1.5 * (1 + np.log2(one))) if one else 1 for one in apart]
            unwanted_w = 10**-13.5 + sum(leak[at] * harmful_w[at, point] for at in range(4) if at != own)
            total += instance.points["weight"][point] * (wanted_w[own, point] >= 10**0.6 * unwanted_w)
    return total


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("rules", [{}, {"pinned": {"2": 26}, "forbidden": {"6": 31}}])
def test_the_best_blocks_are_found(seed, rules):
    instance = regions(seed, **rules)
    plans = [
        one for one in itertools.product(CHANNELS, repeat=4) if not rules or (one[0] == 26 and one[2] != 31)
    ]
    right = [covered_weight(instance, one) for one in plans]
    found = [gpuplan.evaluate(instance, {"channel": np.take(one, NETWORK)}).objective for one in plans]
    assert found == pytest.approx(right)
    result = gpuplan.anneal(instance, search={"sweeps": 300})
    assert (result.feasible, result.objective) == (True, pytest.approx(max(right)))
    assert max(right) > min(right)


def test_an_edited_block_counts_and_may_split_a_network(tmp_path):
    result = gpuplan.anneal(instance := regions(0), search={"sweeps": 100})
    gpuplan.export(result, path := tmp_path / "plan.csv")
    assert gpuplan.evaluate(instance, path).objective == result.objective
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert [CHANNELS[BLOCKS.index(row["block"])] for row in rows] == result.plan["channel"].tolist()
    assert "channel" not in rows[0]
    with pytest.raises(InputError, match="cannot hold"):
        gpuplan.export(result, tmp_path / "plan.celar")
    path.write_text(path.read_text().replace(f"N,{rows[0]['block']}", "N,5a", 1))
    assert gpuplan.evaluate(instance, path).violations == (
        "site 0: channel 0 is not one that it may take",
        "network N: its sites are on several blocks",
    )


def test_without_blocks_each_site_is_on_its_own():
    named = regions(0, blocks=[], channels=7)
    result = gpuplan.anneal(named, search={"sweeps": 100})
    assert result.plan["channel"][0] != result.plan["channel"][2]


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ({"blocks": ["11B", 4]}, "from 5A to 13F"),
        ({"channels": 3}, "keep one"),
        ({"pinned": {"0": 25, "2": 26}}, "network N have no block in common"),
    ],
)
def test_bad_blocks_are_named(rules, words):
    with pytest.raises(InputError, match=words):
        gpuplan.anneal(regions(0, **rules), search={"sweeps": 1})


def test_a_grid_has_the_networks_summed_signals(tmp_path):
    sites = [{"x": x, "y": 0, "network": "A"} for x in (-1000, 1000)]
    network = {
        "sites": sites,
        "points": [{"x": 0, "y": 0}, {"x": 0, "y": 500}],
        "receiver": {"noise_dbw": -130},
    }
    network["propagation"] = {"model": "power-law", "exponent": 4}
    keys = {"rules": {"blocks": 21}, "grid": {"cell_m": 2, "bounds": [-1, -1, 1, 1]}, "search": {"sweeps": 2}}
    result = gpuplan.anneal({"problem": "frequency", "network": network, **keys})
    right_db = 2.15 - 120 + 10 * np.log10(2) + 130
    assert result.points["sinr_db"][0] == pytest.approx(right_db, abs=0.01)
    assert result.grid.read()["sinr_db"] == pytest.approx(right_db, abs=0.02)
    gpuplan.export(result, tmp_path / "page.html")
    assert "on 1 block" in (tmp_path / "page.html").read_text()
