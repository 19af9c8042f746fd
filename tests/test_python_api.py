"""Configs, data frames and warm starts from Python."""

import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import geopandas
import numpy as np
import pandas
import pytest

import gpuplan
from gpuplan.batch.expand import expand
from gpuplan.formats.config_file import read_config
from gpuplan.problems import problem_names
from tests.helpers import random_power

QUICK = {"sweeps": 8}


@pytest.fixture
def island(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = read_config(gpuplan.init("power"))
    return {**config, "search": QUICK, "backend": "cpu", "verify": {"places": 500}, "grid": {"cell_m": 4000}}


def with_tables(config, **tables):
    return {**config, "network": {**config["network"], **tables}}


def test_a_config_gives_the_result_that_its_command_writes(island):
    result = gpuplan.anneal(island)
    assert not Path("results").exists()
    gpuplan.run(island)
    stored = gpuplan.read_result("results/config.h5")
    assert (result.figures, result.config) == (stored.figures, stored.config)
    for ours, theirs in (
        (result.plan, stored.plan),
        (result.terrain, stored.terrain),
        (result.grid.read(), stored.grid.read()),
    ):
        assert ours.keys() == theirs.keys() != set()
        assert all(np.array_equal(ours[name], theirs[name], equal_nan=True) for name in ours)
    layers = pickle.loads(pickle.dumps(result)).grid.to_xarray()
    assert (
        layers["covered"].sel(x=result.grid.x[9], y=result.grid.y[7]) == stored.grid.read()["covered"][7, 9]
    )
    assert layers.attrs["crs"] == "EPSG:32629"


def test_data_frames_are_read_as_their_files_are(island):
    sites, people = pandas.read_csv("transmitters.csv").set_index("id"), pandas.read_csv("people.csv")
    places = geopandas.points_from_xy(people.pop("x"), people.pop("y"), crs=32629)
    framed = with_tables(
        island, sites=sites, points=geopandas.GeoDataFrame(people, geometry=places).to_crs(4326)
    )
    (ours,), (theirs,) = (
        gpuplan.build(framed, {"network.sites.where.id": ["T1", "T3"]}),
        gpuplan.build(island, {"network.points.sample": None}),
    )
    assert ours.sites["id"].tolist() == ["T1", "T3"]
    assert ours.points["x"] == pytest.approx(theirs.points["x"], abs=1e-3)
    assert np.array_equal(ours.points["weight"], theirs.points["weight"])
    (sent,) = pickle.loads(pickle.dumps(expand(framed).runs))
    assert sent.input.network.sites.file[0].frame.equals(sites)


@pytest.mark.parametrize("missing", [None, np.nan, pandas.NA])
def test_a_blank_in_a_data_frame_is_named_by_its_index(island, missing):
    sites = pandas.read_csv("transmitters.csv").astype({"height_m": object})
    sites.loc[4, "height_m"] = missing
    with pytest.raises(gpuplan.InputError, match="the data frame of sites: index 4: height_m is blank"):
        gpuplan.anneal(with_tables(island, sites=sites))


def test_a_plan_comes_back_from_its_data_frame():
    instance = random_power(1)
    framed = gpuplan.Instance(
        "framed",
        "power",
        *map(pandas.DataFrame, (instance.sites, instance.points, instance.links)),
        instance.rules,
    )
    result = gpuplan.anneal(framed, search=QUICK)
    assert gpuplan.evaluate(instance, result.to_dataframe("plan")[::-1]).objective == result.objective


@pytest.mark.parametrize("problem", problem_names())
def test_every_result_shows_itself(problem, example):
    result = gpuplan.read_result(example(problem) / "results" / f"{problem}.h5")
    rows = len(result.plan["carrier"] if problem == "separation" else result.sites["id"])
    assert len(result.to_dataframe("plan")) == rows
    assert result.to_dataframe("sites")["id"].tolist() == result.sites["id"].tolist()
    assert result.plot().axes
    assert result.plot()._repr_png_().startswith(b"\x89PNG")
    assert f"{problem} by anneal" in result._repr_html_()


def test_a_name_stays_text_in_the_summary():
    instance = gpuplan.Instance(**vars(random_power(1)) | {"name": "<script>"})
    assert "<script>" not in gpuplan.anneal(instance, search=QUICK)._repr_html_()


@pytest.mark.parametrize("problem", problem_names())
def test_the_replicas_set_out_from_a_warm_start(problem, example, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(example(problem), tmp_path / "example"))
    monkeypatch.setattr("gpuplan.planning.Planning._no_worse", lambda self, outcome, *_: outcome)
    config, keys = f"{problem}.yaml", {"verify": False} if problem in ("power", "sectors") else {}
    good = gpuplan.anneal(config, search={"sweeps": 200}, **keys)
    gpuplan.export(good, "plan.csv")
    cold = gpuplan.anneal(config, search={"sweeps": 0}, **keys)
    sign = np.sign(good.objective - cold.objective) if cold.feasible else 0
    assert not cold.feasible or sign
    for start in ({"start": good, "search": {"sweeps": 0}}, {"search": {"sweeps": 0, "start": "plan.csv"}}):
        warm = gpuplan.anneal(config, **start, **keys)
        assert warm.feasible
        assert warm.objective == pytest.approx(good.objective) or sign * (warm.objective - good.objective) > 0


def test_a_changed_start_is_another_run(island):
    gpuplan.export(gpuplan.anneal(island), "plan.csv")
    gpuplan.run(island, {"search.start": "plan.csv"})
    gpuplan.export(gpuplan.anneal(island, search={"seed": 2}), "plan.csv")
    with pytest.raises(gpuplan.InputError, match="--force"):
        gpuplan.run(island, {"search.start": "plan.csv"})


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda one: gpuplan.anneal(iter([one])), "give an Instance, or a config.*next"),
        (lambda one: gpuplan.anneal(one, rules=19), "rules is of the type int"),
        (lambda one: gpuplan.anneal(one, search={"start": "gredy"}), "no file .*gredy; name a plan"),
        (lambda one: gpuplan.anneal({"problem": "power", "generate": {"count": 2}}), "has 2 runs"),
        (lambda one: gpuplan.evaluate(one, np.zeros(3)), "plan is of the type ndarray"),
        (lambda one: gpuplan.evaluate("power.yaml"), "give an Instance"),
        (lambda one: gpuplan.export(gpuplan.evaluate(one), "a.html"), "result is of the type Score"),
        (lambda one: gpuplan.write_instances("a.h5", one), r"as in \[instance\]"),
        (lambda one: gpuplan.write_result("a.h5", one), "give a Result"),
        (lambda one: gpuplan.run(one), "config is of the type Instance"),
        (lambda one: gpuplan.anneal(one, search=QUICK).to_dataframe("point"), "did you mean 'points'"),
    ],
)
def test_a_wrong_kind_of_argument_says_what_was_expected(call, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(gpuplan.InputError, match=words):
        call(random_power(1))


def test_pandas_and_xarray_stay_optional(example):
    code = (
        "import sys, gpuplan; sys.modules['pandas'] = None; gpuplan.read_result(sys.argv[1]).to_dataframe()"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, example("cells") / "results" / "cells.h5"],
        capture_output=True,
        text=True,
    )
    assert "GpuplanError: to_dataframe needs pandas; run pip install pandas" in done.stderr


def test_a_stored_result_is_pickled_with_its_grid_and_exported_to_the_home_folder(tmp_path, monkeypatch):
    config = {"problem": "power", "generate": {"sites": 3, "points": 30}, "grid": {"cell_m": 3000}}
    gpuplan.run(config | {"search": {"sweeps": 1}, "output": tmp_path})
    monkeypatch.setenv("HOME", str(tmp_path))
    result = gpuplan.read_result("~/power-1.h5")
    assert np.array_equal(
        pickle.loads(pickle.dumps(result)).grid.read()["server"], result.grid.read()["server"]
    )
    gpuplan.export(result, "~/plan.csv")
    assert (tmp_path / "plan.csv").exists()


def test_a_sweep_over_numpy_integers_names_its_runs_plainly(tmp_path):
    config = {"problem": "power", "generate": {"sites": 3, "points": 30}, "search": {"sweeps": 1}}
    rows = gpuplan.run(config | {"sweep": {"search.seed": np.arange(2)}, "output": tmp_path})
    assert [row.instance for row in rows] == ["power-1@seed=0", "power-1@seed=1"]


def test_replicas_that_do_not_fit_are_refused(monkeypatch):
    monkeypatch.setattr("gpuplan.core.limits.free_bytes", lambda: 50e6)
    with pytest.raises(gpuplan.InputError, match=r"4,096 replicas.*lower search\.replicas"):
        gpuplan.anneal(random_power(1, 9, 4000), search={"sweeps": 1, "replicas": 4096}, backend="cpu")
