import csv
import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import h5py
import numpy as np
import pytest

import gpuplan
from gpuplan.backend import choice, jit
from tests.helpers import (
    ROOT,
    cli,
    one_line_error,
    random_power,
    shrink_the_doctors_instances,
    write_config,
    write_csv,
)

SMALL = {"sites": 6, "points": 150, "cell_m": 12_000}


def test_anneal_writes_the_documented_files(tmp_path, device):
    config = write_config(
        tmp_path, generate={**SMALL, "count": 2}, rules={"guard_us": 20}, backend=device.backend
    )
    outcome = cli("anneal", config, "--json", "--set", "search.seed=4")
    assert outcome.exit_code == 0, outcome.output
    assert outcome.stderr.startswith(f"backend: {device.backend}")
    printed = json.loads(outcome.stdout)
    rows = list(csv.DictReader((tmp_path / "results" / "summary.csv").read_text().splitlines()))
    assert [(row["instance"], row["status"]) for row in rows] == [("power-1", "ok"), ("power-2", "ok")]
    with h5py.File(tmp_path / "results" / "power-2.h5") as file:
        found = dict(file.attrs)
        expected = {
            "format": "gpuplan-result",
            "version": 1,
            "problem": "power",
            "instance": "power-2",
            "seed": 4,
        }
        assert found | expected | {"method": "anneal", "backend": device.backend, "feasible": True} == found
        assert found["objective"] == printed[1]["objective"] == float(rows[1]["objective"])
        assert found["objective"] == file["points/weight"][file["points/covered"][()]].sum()
        assert json.loads(found["config"])["rules"]["guard_us"] == 20
        assert file["plan/erp_dbw"].shape == (6, 36)
        assert {"id", "x", "y", "covered", "server", "sinr_db"} <= set(file["points"])


def test_build_then_anneal_then_evaluate(tmp_path):
    direct = write_config(tmp_path, "direct.yaml", generate=SMALL, rules={"guard_us": 20}, output="direct")
    assert cli("build", direct, tmp_path / "sets [1]" / "a.h5").exit_code == 0
    stored = write_config(tmp_path, instances="sets [1]/*.h5")
    (first,), (second,) = (json.loads(cli("anneal", config, "--json").stdout) for config in (direct, stored))
    assert first["objective"] == second["objective"]
    (scored,) = json.loads(
        cli("evaluate", stored, "--plan", tmp_path / "direct" / "power-1.h5", "--json").stdout
    )
    assert (scored["objective"], scored["feasible"]) == (first["objective"], True)
    assert f"{first['baseline_percent']:.3f}" in cli("evaluate", stored, "--set", "rules.servers=4").stdout


def test_evaluate_names_the_rules_that_a_csv_plan_breaks(tmp_path):
    config = write_config(tmp_path, generate=SMALL)
    plan = write_csv(
        tmp_path / "plan.csv", id=[f"S{n}" for n in range(6, 0, -1)], erp_dbw=[99, "", 15, 15, 15, 15]
    )
    outcome = cli("evaluate", config, "--plan", plan)
    assert outcome.exit_code == 1
    assert "power-1: site S6, direction 0: max_dbw" in outcome.stdout


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"generate": {}, "serach": {}}, "serach: unknown key; did you mean 'search'?"),
        ({"generate": {}, "search": {"secnds": 1}}, "search.secnds: unknown key; did you mean 'seconds'?"),
        ({"generate": {}, "rules": {"sir": 1}}, "rules.sir: unknown key; did you mean 'sir_db'?"),
        ({"generate": {"site": 1}}, "generate.site: unknown key; did you mean 'sites'?"),
        ({"generate": {}, "rules": {"sir_db": float("nan")}}, "rules.sir_db: "),
        (
            {"generate": {}, "rules": {"servers": 9}},
            "rules.servers: 9 is invalid; give less than or equal to 8",
        ),
        ({"generate": SMALL, "rules": {"servers": "all"}}, "rules.servers: 'all' is for `evaluate`"),
        (
            {"generate": {}, "search": {"seconds": 1, "sweeps": 1}},
            "search: seconds and sweeps are both given",
        ),
        ({"generate": {}, "problem": "powr"}, "did you mean 'power'?"),
        ({}, "exactly one source"),
        ({"instances": "none/*.h5"}, "none/*.h5: no such file"),
        ({"instances": "config.yaml"}, "not HDF5"),
        (
            {"network": {"sites": "a.csv", "points": "b.csv", "propagation": {"model": "hata"}}},
            "needs frequency_mhz",
        ),
        (
            {
                "network": {
                    "sites": "a.csv",
                    "points": "b",
                    "propagation": {"model": "power-law", "exponent": 2},
                }
            },
            "a.csv: no such file",
        ),
    ],
)
def test_a_bad_config_gets_one_line_and_status_2(tmp_path, keys, words):
    one_line_error(cli("anneal", write_config(tmp_path, **keys)), "config.yaml", words)
    assert not list(tmp_path.glob("results/*.h5"))


def test_debug_shows_the_traceback(tmp_path):
    one_line_error(cli("anneal", tmp_path / "none.yaml"), "none.yaml: no such file")
    assert isinstance(cli("anneal", tmp_path / "none.yaml", "--debug").exception, gpuplan.InputError)


def test_cuda_without_a_gpu_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(choice, "find_gpu", lambda: "there is none")
    one_line_error(cli("anneal", write_config(tmp_path, generate=SMALL, backend="cuda")), "there is none")
    outcome = cli("anneal", write_config(tmp_path, generate=SMALL, backend="auto"))
    assert "because there is none" in outcome.stderr


@pytest.mark.parametrize(
    ("table", "column", "value", "words"),
    [
        ("links", "loss_db", np.nan, "links/loss_db[3] is nan; give a finite number"),
        ("links", "point", 37, "links/point[3] is 37; give a whole number from 0 to 36"),
        ("links", "site", -1, "links/site[3] is -1"),
        ("links", "direction", 36, "links/direction[3] is 36"),
        ("points", "weight", -1, "points/weight[3] is -1.0; give a finite number of 0 or more"),
        ("points", "noise_dbw", None, "points/noise_dbw is missing"),
    ],
)
def test_one_bad_instance_fails_alone(tmp_path, table, column, value, words):
    bad = random_power(1, name="bad")
    if value is None:
        del getattr(bad, table)[column]
    else:
        getattr(bad, table)[column][3] = value
    gpuplan.write_instances(tmp_path / "set.h5", [bad, random_power(2, name="good")])
    outcome = cli("anneal", write_config(tmp_path, instances="set.h5"), "--json")
    assert outcome.exit_code == 1
    assert f"set.h5: bad: {words}" in outcome.stderr
    failed, good = json.loads(outcome.stdout)
    assert (failed["status"], good["status"]) == ("failed", "ok")
    assert words in failed["error"]


def test_a_repeated_link_is_refused():
    instance = random_power(1)
    instance.links.update({name: np.append(values, values[0]) for name, values in instance.links.items()})
    with pytest.raises(gpuplan.InputError, match="linked twice"):
        gpuplan.evaluate(instance)


@pytest.mark.slow
def test_doctor_compares_every_kernel(cuda, monkeypatch):
    monkeypatch.setattr("gpuplan.commands.doctor.find_gpu", lambda: cuda)
    outcome = cli("doctor")
    assert outcome.exit_code == 0, outcome.output
    assert "redraw_wave" in outcome.stdout
    assert "agrees with its twin" in outcome.stdout


@pytest.mark.slow
def test_doctor_times_each_search_on_both_back_ends_and_writes_a_page(cuda, monkeypatch, tmp_path):
    monkeypatch.setattr("gpuplan.commands.doctor.find_gpu", lambda: cuda)
    shrink_the_doctors_instances(monkeypatch)
    outcome = cli("doctor", "--bench", "--seconds", 0.01, "--page", tmp_path / "page.md", "--json")
    assert outcome.exit_code == 0, outcome.output
    trials, page = json.loads(outcome.stdout)["trials"], (tmp_path / "page.md").read_text()
    assert [(trial["backend"], trial["same_plan"]) for trial in trials] == [
        ("cpu", None),
        ("cuda", True),
    ] * 13
    assert all(
        f"| {trial['search']} | {trial['backend']} | {trial['replicas']} |" in page for trial in trials
    )
    assert cuda.description in page


def test_doctor_refuses_a_page_that_it_cannot_write_before_it_measures(monkeypatch):
    monkeypatch.setattr("gpuplan.commands.doctor.find_gpu", None)
    one_line_error(cli("doctor", "--bench", "--page", f"{__file__}/page.md"), "page.md")


@pytest.mark.parametrize("config", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda path: path.name)
@pytest.mark.slow
def test_every_example_runs(config, tmp_path):
    outcome = cli("anneal", config, "--set", "search.sweeps=3", "--set", f"output={tmp_path}")
    assert outcome.exit_code == 0, outcome.output


def test_help_imports_nothing_heavy():
    code = "import sys, gpuplan.cli; print({'numpy', 'numba', 'h5py'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_a_second_process_compiles_nothing_and_shows_progress_on_a_terminal(tmp_path):
    config = write_config(tmp_path, generate=SMALL)
    assert cli("anneal", config, "--set", "output=first").exit_code == 0
    ours, theirs = pty.openpty()
    environment = {**os.environ, "NUMBA_DEBUG_CACHE": "1", "TERM": "xterm"}
    command = [sys.executable, "-m", "gpuplan", "anneal", config]
    printed = subprocess.check_output(command, stderr=theirs, env=environment, text=True)
    os.close(theirs)
    shown = b""
    with suppress(OSError):
        while part := os.read(ours, 65536):
            shown += part
    assert f"data loaded from '{jit._cache_folder('gpuplan.problems.power.anneal.ring.sweep')}" in printed
    assert "data saved" not in printed
    assert b"best" in shown
