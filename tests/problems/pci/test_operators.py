"""`pci` from an operator's tables and from public files, and what its result lists."""

import numpy as np
import pytest

import gpuplan
from gpuplan import InputError
from scripts.pci_scorer import scored
from tests.helpers import write_csv
from tests.problems.pci.plain import judged, tiny

SHORT = {"sweeps": 300}


def config(folder, cells, handovers, **rules):
    network = {"sites": write_csv(folder / "cells.csv", **cells)}
    network["handovers"] = write_csv(folder / "handovers.csv", **handovers)
    return {"problem": "pci", "network": network, "rules": rules, "search": SHORT, "backend": "cpu"}


def rows(table, *names):
    return sorted(zip(*(table[name].tolist() for name in names), strict=True))


def test_todays_plan_is_audited_carrier_by_carrier(tmp_path):
    """A and C share the neighbour X on another carrier. B has A's identity, and X only seems to."""
    cells = {"id": list("ABCDEX"), "pci": [7, 7, 7, 10, "", 7], "earfcn": [100] * 5 + [6300]}
    cells["mast"] = ["M", "", "", "M", "", ""]
    handovers = {"source": list("ABAXDDQ"), "target": list("BAXCEBA"), "count": [5, 4, 9, 9, 1, 3, 8]}
    result = gpuplan.anneal(config(tmp_path, cells, handovers, least_handovers=2))
    assert rows(result.tables["audit"], "site_1", "site_2", "kind") == [
        ("A", "B", "collision modulo 3"),
        ("A", "B", "same identity"),
        ("A", "C", "confusion"),
        ("A", "D", "equal modulo 3"),
        ("B", "D", "collision modulo 3"),
    ]
    assert (result.feasible, result.objective, result.plan["pci"][5]) == (True, 0, 7)
    assert not len(result.tables["conflicts"]["kind"])
    listed = rows(result.tables["neighbours"], "site", "neighbour", "weight", "top")
    assert listed[:3] == [("A", "B", 9, False), ("A", "D", 0, True), ("A", "X", 9, False)]
    assert any(
        "not listed, as 'Q'" in one for one in gpuplan.check(config(tmp_path, cells, handovers))[0].doubts
    )


def test_other_headings_are_read(tmp_path):
    cells = {"id": ["A1", "B1"], "PhysCellId": [3, 3], "RootSequenceIndex": [20, 22]}
    keys = config(
        tmp_path, cells, {"Source Cell": ["A1"], "Target Cell": ["B1"], "HO Attempts": [12]}, assign="rsi"
    )
    result = gpuplan.anneal(keys)
    assert (result.objective, result.tables["audit"]["kind"].tolist()) == (1, ["too near"])
    assert result.tables["neighbours"]["weight"].tolist() == [12, 12]


def test_overlaps_stand_in_for_handovers(tmp_path):
    """Three masts in a row, each with one cell on each of two carriers."""
    cells = {
        "id": list("ABCabc"),
        "x": [0, 2000, 4000] * 2,
        "y": [0] * 6,
        "channel": [1] * 3 + [2] * 3,
        "N": [5] * 6,
    }
    defaults = {"azimuth_deg": "omni", "tilt_deg": 0, "height_m": 30, "max_w": 100}
    network = {
        "sites": {
            "file": write_csv(tmp_path / "cells.csv", **cells),
            "defaults": defaults,
            "columns": {"pci": "N"},
        },
        "points": write_csv(
            tmp_path / "people.csv", x=[1000, 2950, 3050, 10], y=[0] * 4, weight=[7, 2, 3, 50]
        ),
        "receiver": {"height_m": 1.5, "noise_dbw": -130},
        "propagation": {"model": "cost231", "frequency_mhz": 1800},
    }
    result = gpuplan.anneal({"problem": "pci", "network": network, "search": SHORT})
    listed = [
        row for row in rows(result.tables["neighbours"], "site", "neighbour", "weight") if row[0] < row[1]
    ]
    assert listed == [("A", "B", 7), ("B", "C", 5), ("a", "b", 7), ("b", "c", 5)]
    assert (result.figures["baseline_conflicts"], result.figures["conflicts"]) == (6, 0)


@pytest.mark.parametrize("seed", range(0, 12, 2))
@pytest.mark.parametrize("rules", [{}, {"assign": "rsi", "min_distance": 3}], ids=["pci", "rsi"])
def test_no_step_of_the_order_makes_a_new_conflict(seed, rules):
    instance, name = tiny(seed, cells=14, values=14, **rules), rules.get("assign", "pci")
    result = gpuplan.anneal(instance, search=SHORT)
    order, value = result.tables["order"], instance.sites[name].copy()

    def faults():
        named = [text.partition(", with")[0] for text in gpuplan.evaluate(instance, {name: value}).violations]
        return {text for text in named if " and " in text}

    for step in np.unique(order["step"]):
        before, own = faults(), order["step"] == step
        value[order["site"][own].astype(int)] = order["planned"][own]
        assert {
            one for one in faults() - before if "modulo" not in one or one.split(":")[0] not in str(before)
        } == set()
    assert np.array_equal(value, result.plan[name])
    assert judged(instance, value)[0, 0] == (not result.feasible)


def test_cells_that_exchange_identities_share_a_step():
    sites, links = {"pci": [0, 1, 2, 9]}, {"site": [0, 1, 2], "other": [1, 2, 3]}
    instance = gpuplan.Instance("row", "pci", sites, {}, links)
    problem = gpuplan.problems.problem_named("pci")
    checked = problem.checked(instance)
    found = problem.scoring.impact(checked, problem.rules(), {"pci": np.array([1, 0, 9, 4])}, None, None)
    order = found.tables["order"]
    step = dict(zip(order["site"].tolist(), order["step"].tolist(), strict=True))
    assert step["0"] == step["1"]
    assert step["3"] < step["2"]
    assert found.figures == {"steps": 3, "most_together": 2}


def test_an_exported_plan_is_read_back(tmp_path):
    result = gpuplan.anneal(instance := tiny(0, cells=14, values=20), search=SHORT)
    gpuplan.export(result, tmp_path / "plan.csv")
    assert gpuplan.evaluate(instance, tmp_path / "plan.csv").figures.items() <= result.figures.items()


@pytest.mark.parametrize(
    ("name", "published"), [("pci_001_n0030_full", (9, 0, 16)), ("pci_009_n0043_orig", (22, 0, 25))]
)
def test_published_plans_are_matched_by_a_scorer_of_the_raw_files(shared, name, published):
    path = shared / "pci" / f"{name}.txt"
    result = gpuplan.anneal(
        {"problem": "pci", "instances": str(path), "search": {"sweeps": 20_000, "replicas": 8}}
    )
    assert scored(path, result.plan["pci"]) == published
    assert tuple(result.figures[key] for key in ("collisions", "shuffles", "changes")) == published
    assert scored(path, result.sites["pci"]) is None


def test_root_sequences_are_planned_from_their_files(shared):
    path = shared / "pci" / "rsi" / "long_n0030_r030_150.txt"
    result = gpuplan.anneal({"problem": "pci", "instances": str(path), "search": {"sweeps": 3000}})
    assert scored(path, result.plan["rsi"]) == (result.objective,)


FILE = """min_allowed_pci 0
max_allowed_pci 9
module_k 3
num_nodes 2
num_top_neighbors 0
num_regular_neighbors 1
0 1
num_second_level_neighbors 0
original_pcis
4
4
"""


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0 1", "0 2", "line 7: '2' is invalid"),
        ("0 1", "1 1", "its own neighbour"),
        ("4\n4\n", "4\n", "may be cut short"),
        ("module_k 3\n", "", "module_k is missing"),
        ("min_allowed_pci 0", "0", "starts with a keyword"),
    ],
)
def test_a_broken_file_is_named(tmp_path, old, new, words):
    (tmp_path / "one.txt").write_text(FILE.replace(old, new))
    with pytest.raises(InputError, match=words):
        next(gpuplan.build({"problem": "pci", "instances": str(tmp_path / "one.txt")}))


def test_a_network_needs_neighbours(tmp_path):
    keys = config(tmp_path, {"id": list("AB"), "pci": [1, 2]}, {"source": ["a"], "target": ["b"]})
    with pytest.raises(InputError, match="has no cell 'a'"):
        gpuplan.anneal(keys)
    with pytest.raises(InputError, match="has no use for it"):
        gpuplan.anneal(keys | {"problem": "separation"})


def test_a_carrier_is_told_by_all_its_columns_however_they_are_typed(tmp_path, caplog):
    cells = {"id": list("ABCDE"), "pci": [1] * 5, "carrier": ["Acme"] * 4 + [""]}
    cells |= {"earfcn": ["1300", "1300.0", "", "", ""], "nr_arfcn": ["", "", 630000, 428000, ""]}
    handovers = {"source": list("ABCDA"), "target": list("BCDEC"), "count": ["", 1, 1, 1, 0.4]}
    audit = gpuplan.anneal(config(tmp_path, cells, handovers)).tables["audit"]
    assert set(rows(audit, "site_1", "site_2")) == {("A", "B")}
    assert "has no carrier" in caplog.text
    assert "under one handover: 1 pair" in caplog.text
