import json

import pytest

import gpuplan
from gpuplan.propagation.propagator import Propagator
from tests.helpers import cli, one_line_error, outcomes, summary_rows, write_config, write_set

SMALL = {"sites": 6, "points": 150, "cell_m": 12_000}


@pytest.fixture
def propagations(monkeypatch):
    counted, links = [], Propagator.links
    monkeypatch.setattr(Propagator, "links", lambda *args, **keys: counted.append(1) or links(*args, **keys))
    return counted


def test_a_sweep_runs_each_combination_and_propagates_each_instance_once(tmp_path, propagations):
    sweep = {"generate.sites": [5, 6], "rules.sir_db": [9, 17.5], "search": {"seed": [1, 2]}}
    config = write_config(tmp_path, generate=SMALL, sweep=sweep, rules={"guard_us": 20})
    rows = gpuplan.run(config)
    assert len(propagations) == 2
    assert len(rows) == len(summary_rows(tmp_path / "results")) == 8
    name = "power-1@sites=5,sir_db=17.5,seed=2"
    gpuplan.run(
        config, {"sweep": {}, "generate.sites": 5, "rules.sir_db": 17.5, "search.seed": 2, "output": "one"}
    )
    assert outcomes(tmp_path / "results")[name] == outcomes(tmp_path / "one")["power-1"]
    (scored,) = json.loads(
        cli("evaluate", config, "--plan", tmp_path / "results" / f"{name}.h5", "--json").stdout
    )
    assert scored["objective"] == next(row.objective for row in rows if row.instance == name)
    assert [instance.name for instance in gpuplan.build(config)] == ["power-1@sites=5", "power-1@sites=6"]


def test_keys_that_end_alike_are_spelt_out_and_set_ends_a_sweep(tmp_path):
    config = write_config(tmp_path, generate=SMALL, sweep={"generate.seed": [3], "search.seed": [4]})
    assert gpuplan.run(config)[0].instance == "power-3@generate.seed=3,search.seed=4"
    outcome = cli("anneal", config, "--set", "search.seed=1", "--set", "sweep.rules.sir_db=[9]", "--json")
    assert json.loads(outcome.stdout)[0]["instance"] == "power-3@seed=3,sir_db=9"


@pytest.mark.parametrize(
    ("sweep", "words"),
    [
        ({"sir_db": [1]}, "as in rules.sir_db"),
        ({"rules.sir": [1]}, "did you mean 'sir_db'"),
        ({"rules.servers": [1, 99]}, "99 is invalid"),
        ({"rules.sir_db": [9, 9]}, "repeated"),
        ({"rules.sir_db": []}, "sweep.rules.sir_db"),
        ({"rules.sir_db": list(range(101)), "search.seed": list(range(100))}, "10,100 combinations"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_work(tmp_path, sweep, words):
    one_line_error(cli("anneal", write_config(tmp_path, generate=SMALL, sweep=sweep)), words)
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize("first", [0, 1])
def test_shards_counted_from_0_or_1_do_everything_once(tmp_path, first):
    config = write_config(tmp_path, instances=write_set(tmp_path, 5))
    whole = gpuplan.run(config, {"output": "whole"})
    parts = [gpuplan.run(config, shard=f"{first + index}/3") for index in range(3)]
    assert sorted(map(len, parts)) == [1, 2, 2]
    assert outcomes(tmp_path / "results") == outcomes(tmp_path / "whole")
    found = [(row["instance"], float(row["objective"])) for row in summary_rows(tmp_path / "results")]
    assert found == [(row.instance, row.objective) for row in whole]
    one_line_error(cli("anneal", config, "--shard", "4/3"), "I/N")


def test_shards_of_one_instance_share_its_propagation(tmp_path, propagations):
    config = write_config(tmp_path, generate=SMALL, sweep={"search.seed": [1, 2, 3]})
    assert [len(gpuplan.run(config, shard=f"{index}/4")) for index in range(4)] == [1, 1, 1, 0]
    assert len(propagations) == 1
    assert not list((tmp_path / "results").glob(".*"))
    gpuplan.run(config, {"output": "whole"})
    assert outcomes(tmp_path / "results") == outcomes(tmp_path / "whole")
