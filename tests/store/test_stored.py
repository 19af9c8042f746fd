"""Files of each format version, as a release wrote them. They must open, whole, for ever."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import gpuplan
from gpuplan.store import checkpoint_file, instance_set, result_file

STORED = Path(__file__).parent / "stored"
OBJECTIVES = {
    "cells": 422.0,
    "siting": 24.0,
    "topology": 359951.07,
    "power": 56890.0,
    "separation": 0.15052,
    "frequency": 17.0,
}


@pytest.mark.parametrize(
    ("module", "name"),
    [(instance_set, "instances"), (result_file, "results"), (checkpoint_file, "checkpoints")],
)
def test_every_version_has_its_files(module, name):
    assert all(list(STORED.glob(f"{name}-{version + 1}/*.h5")) for version in range(module.VERSION))


@pytest.mark.parametrize("problem", OBJECTIVES)
def test_instances_and_results_of_version_1(problem, tmp_path):
    (instance,) = gpuplan.read_instances(STORED / "instances-1" / f"{problem}.h5")
    result = gpuplan.read_result(STORED / "results-1" / f"{problem}.h5")
    score = gpuplan.evaluate(instance, result)
    assert [result.objective, score.objective] == pytest.approx([OBJECTIVES[problem]] * 2)
    assert (result.feasible, score.feasible, result.history["sweep"][-1] > 0) == (True, True, True)
    gpuplan.export(result, tmp_path / "plan.csv")
    assert gpuplan.evaluate(instance, tmp_path / "plan.csv").objective == pytest.approx(score.objective)


def test_the_grid_of_a_result_of_version_1():
    grid = gpuplan.read_result(STORED / "results-1" / "power.h5").grid
    layers = grid.read()
    assert layers["covered"].shape == (len(grid.y), len(grid.x))
    assert np.array_equal(layers["covered"], layers["server"] >= 0)
    assert layers["covered"].any()


@pytest.mark.parametrize("problem", OBJECTIVES)
def test_a_checkpoint_of_version_1_is_resumed(problem, tmp_path):
    shutil.copytree(STORED / "checkpoints-1", tmp_path / "checkpoints")
    past = checkpoint_file.read_checkpoint(tmp_path / "checkpoints" / f"{problem}.h5").snapshot["history"]
    config = {"problem": problem, "instances": STORED / "instances-1" / f"{problem}.h5", "output": tmp_path}
    (row,) = gpuplan.run({**config, "search": {"sweeps": 20, "replicas": 2}, "backend": "cpu"})
    assert row.status == "ok"
    assert np.array_equal(
        gpuplan.read_result(tmp_path / f"{problem}.h5").history["seconds"][: len(past)], past[:, 1]
    )


@pytest.fixture
def network(tmp_path, monkeypatch):
    """A network's files, with what the release 10d4acb made of them."""
    monkeypatch.chdir(shutil.copytree(STORED / "network-10d4acb", tmp_path / "network"))


OLD_READING = {
    "network.receiver.legacy_presets": True,
    "network.propagation.terminal_clutter": "profile",
    "network.protected.clutter": "raster",
    "network.pattern_cuts": "summed",
}


@pytest.mark.parametrize(
    ("problem", "keys"), [("power", OLD_READING), ("sectors", {"network.pattern_cuts": "summed"})]
)
def test_the_changelogs_keys_bring_back_the_old_reading(network, problem, keys):
    (stored,), (rebuilt,) = (
        gpuplan.read_instances(f"instances/{problem}.h5"),
        gpuplan.build(f"{problem}.yaml", keys),
    )
    assert rebuilt.sites.keys() - {"mast_m"} == stored.sites.keys()  # a work order gives the heights
    for table in ("points", "links"):
        for name, values in getattr(stored, table).items():
            if values.dtype.kind != "U":
                np.testing.assert_allclose(getattr(rebuilt, table)[name], values, atol=2e-3, err_msg=name)
    result = gpuplan.read_result(f"finished/{problem}.h5")
    rules = {"sync": "nominal"} if problem == "power" else {}
    assert gpuplan.evaluate(stored, result, rules=rules).objective == pytest.approx(result.objective)


@pytest.mark.parametrize("problem", ["power", "sectors"])
def test_a_result_from_before_the_corrections_stays_as_it_is(network, problem, caplog):
    stored = Path(f"finished/{problem}.h5").read_bytes()
    (row,) = gpuplan.run(f"{problem}.yaml", {"output": "finished"})
    assert (row.status, Path(f"finished/{problem}.h5").read_bytes()) == ("ok", stored)
    assert "uncorrected losses" in caplog.text
    gpuplan.export(f"finished/{problem}.h5", "report.html")
    gpuplan.export("finished", "index.html")
    assert f"{row.coverage_percent:.2f}" in Path("report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("problem", ["power", "sectors"])
def test_a_checkpoint_from_before_the_corrections_is_resumed(network, problem):
    past = checkpoint_file.read_checkpoint(Path(f"checkpoints/{problem}.h5")).snapshot["history"]
    (row,) = gpuplan.run(f"{problem}.yaml", {"output": "."})
    seconds = gpuplan.read_result(f"{problem}.h5").history["seconds"]
    assert row.status == "ok"
    assert 0 < len(past) < len(seconds)
    assert np.array_equal(seconds[: len(past)], past[:, 1])


def test_a_stored_result_of_other_input_is_still_refused(network):
    with pytest.raises(gpuplan.InputError, match="the input has changed"):
        gpuplan.run("power.yaml", {"output": "finished", "network.points.cell_m": 3000})


@pytest.mark.parametrize("problem", ["power", "sectors"])
def test_a_stored_result_is_verified_when_that_is_asked_for(network, problem):
    stored = gpuplan.read_result(f"finished/{problem}.h5")
    (row,) = gpuplan.run(f"{problem}.yaml", {"output": "finished", "verify.places": 500})
    tests = gpuplan.read_result(f"finished/{problem}.h5").tables["verification"]
    assert (row.objective, row.verified_percent) == (stored.objective, tests["coverage_percent"][2])
    as_planned = stored.figures.get("monte_carlo_percent", stored.coverage_percent)
    assert tests["coverage_percent"][0] == pytest.approx(as_planned, abs=2)


def test_a_stored_result_of_siting_is_still_known_as_its_configs(network):
    stored = Path("finished/siting.h5").read_bytes()
    (row,) = gpuplan.run("siting.yaml", {"output": "finished"})
    assert (row.status, Path("finished/siting.h5").read_bytes()) == ("ok", stored)
    assert gpuplan.run("siting.yaml")[0].objective == row.objective
