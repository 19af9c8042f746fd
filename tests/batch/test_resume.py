import errno
import fcntl
import json
import os
import signal
import subprocess
import sys

import h5py
import numpy as np
import pytest

import gpuplan
from gpuplan.backend.device import CpuDevice
from gpuplan.batch import command, pool
from gpuplan.batch.optimise import optimise
from gpuplan.config import Search
from gpuplan.planning import Planning
from gpuplan.problems import problem_named
from gpuplan.problems.sectors.descent import Descent
from gpuplan.search.tempering import advance
from gpuplan.store import locks
from tests.helpers import (
    ROOT,
    cli,
    network_config,
    one_line_error,
    outcomes,
    random_power,
    start_command,
    summary_rows,
    wait_until,
    write_config,
    write_set,
)


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("*.h5")}


def interrupted(config, monkeypatch, after_rounds, force=False, **overrides):
    rounds = iter(range(after_rounds))

    def advance_then_signal(searches):
        advance(searches)
        if next(rounds, None) == after_rounds - 1:
            signal.raise_signal(signal.SIGTERM)

    with monkeypatch.context() as patch:
        patch.setattr(pool, "advance", advance_then_signal)
        with pytest.raises(SystemExit, match="143"):
            gpuplan.run(config, overrides, force=force)


def test_a_search_goes_on_exactly_from_any_round_on_any_device(device):
    problem = problem_named("power")
    planning = Planning(problem, problem.checked(random_power(3, 6, 90)), {}, Search(sweeps=45, replicas=3))
    whole, restarted = planning.start(CpuDevice(1)), planning.start(device)
    while not whole.done:
        advance([whole])
        restarted = planning.start(device, snapshot=restarted.snapshot())
        advance([restarted])
        ours, theirs = whole.snapshot(), restarted.snapshot()
        for name in ours.keys() - {"elapsed", "history"}:
            assert np.array_equal(ours[name], theirs[name]), name
    assert restarted.done


def test_a_gradient_search_resumes_from_its_checkpoint(tmp_path, monkeypatch):
    rules = {"system": "dab", "delay_range_us": 100, "bend_db": 2}
    config = write_config(tmp_path, instances=write_set(tmp_path, 1), rules=rules, search={"sweeps": 30})
    gpuplan.run(config, {"output": str(tmp_path / "undisturbed")})
    for rounds in (5, 9):
        interrupted(config, monkeypatch, rounds)
        result = gpuplan.read_result(tmp_path / "results" / "i0.h5")
        assert (result.finished, result.feasible) == (False, True)
    assert result.history["sweep"][-1] == 14
    gpuplan.run(config)
    assert outcomes(tmp_path / "results") == outcomes(tmp_path / "undisturbed")


@pytest.mark.slow
def test_twenty_kills_change_no_plan(tmp_path):
    keys = {"search": {"sweeps": 150}, "threads": 1, "checkpoint_seconds": 0.02}
    config = write_config(tmp_path, instances=write_set(tmp_path, 4), **keys)
    subprocess.run([sys.executable, ROOT / "tests" / "batch" / "killer.py", config, "20"], check=True)
    expected = outcomes(tmp_path / "undisturbed")
    assert len(expected) == 4
    assert (tmp_path / "killed-0").is_dir()
    for folder in tmp_path.glob("killed-*"):
        assert outcomes(folder) == expected
        assert sorted(path.name for path in folder.iterdir()) == [
            *(f"i{n}.h5" for n in range(4)),
            "summary.csv",
        ]
        assert [row["status"] for row in summary_rows(folder)] == ["ok"] * 4


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1])
def test_a_signal_saves_the_best_plan_and_a_checkpoint(tmp_path, number):
    config = write_config(
        tmp_path, instances=write_set(tmp_path, 2), search={"seconds": 900}, checkpoint_seconds=0.2
    )
    process = start_command("anneal", config)
    try:
        wait_until((tmp_path / "results" / "checkpoints" / "i0.h5").exists)
        process.send_signal(number)
        _, errors = process.communicate(timeout=100)
    finally:
        process.kill()
    assert process.returncode == 128 + number
    assert "the same command goes on" in errors
    assert "Traceback" not in errors
    result = gpuplan.read_result(tmp_path / "results" / "i0.h5")
    assert not result.finished
    assert (
        result.objective
        == gpuplan.evaluate(random_power(0, 8, 300), result).objective
        > result.baseline_objective
    )
    assert [(row["instance"], row["status"]) for row in summary_rows(tmp_path / "results")] == [
        ("i0", "interrupted")
    ]


def test_the_same_command_skips_what_is_finished_and_resumes_the_rest(tmp_path, monkeypatch):
    config = write_config(tmp_path, instances=write_set(tmp_path, 3), search={"sweeps": 100})
    gpuplan.run(config, {"output": "whole"})
    interrupted(config, monkeypatch, 130)
    before, rounds = stamps(tmp_path / "results"), []
    monkeypatch.setattr(pool, "advance", lambda searches: rounds.append(advance(searches)))
    outcome = cli("anneal", config, "--set", "threads=1", "--set", "checkpoint_seconds=99")
    assert "i1: resuming" in outcome.stderr
    assert len(rounds) <= 170
    assert stamps(tmp_path / "results")["i0.h5"] == before["i0.h5"]
    assert outcomes(tmp_path / "results") == outcomes(tmp_path / "whole")


def test_a_resumed_search_gets_only_the_rest_of_its_seconds(tmp_path, monkeypatch):
    config = write_config(tmp_path, instances=write_set(tmp_path, 1), search={"seconds": 1})
    interrupted(config, monkeypatch, 3)
    first = gpuplan.read_result(tmp_path / "results" / "i0.h5").history
    gpuplan.run(config)
    whole = gpuplan.read_result(tmp_path / "results" / "i0.h5").history
    assert np.array_equal(whole["seconds"][:3], first["seconds"][:3])
    assert (np.diff(whole["seconds"]) > 0).all()


@pytest.mark.parametrize("change", ["rules.sir_db=11", "search.seed=2", "search.sweeps=6"])
def test_another_configs_results_are_neither_taken_nor_replaced(tmp_path, change):
    config, folder = write_config(tmp_path, instances=write_set(tmp_path, 2)), tmp_path / "results"
    gpuplan.run(config)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    one_line_error(cli("anneal", config, "--set", change), "i0.h5", "another config", "--force")
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
    assert cli("anneal", config, "--set", change, "--force").exit_code == 0
    assert cli("anneal", config, "--set", change).exit_code == 0
    assert cli("anneal", config).exit_code == 2


@pytest.mark.parametrize("flags", [["--force"], []])
def test_an_interrupted_force_resumes(tmp_path, monkeypatch, flags):
    config, folder = (
        write_config(tmp_path, instances=write_set(tmp_path, 3), search={"sweeps": 100}),
        tmp_path / "results",
    )
    gpuplan.run(config, {"search.seed": 2})
    gpuplan.run(config, {"output": "whole"})
    interrupted(config, monkeypatch, 130, force=True)
    first = stamps(folder)["i0.h5"]
    assert [run.state for run in gpuplan.status(config)] == ["done", "waiting", "waiting"]
    assert cli("anneal", config, *flags).exit_code == 0
    assert (stamps(folder)["i0.h5"], outcomes(folder)) == (first, outcomes(tmp_path / "whole"))
    assert not list(folder.glob(".*"))
    gpuplan.run(config, force=True)
    assert stamps(folder)["i0.h5"] > first


def test_changed_input_is_noticed_and_a_mere_copy_is_not(tmp_path):
    path = write_set(tmp_path, 2)
    config, folder = write_config(tmp_path, instances=path), tmp_path / "results"
    gpuplan.run(config)
    before, dates = stamps(folder), os.stat(path)  # noqa: PTH116
    with h5py.File(path, "r+") as file:
        file["i1/links/loss_db"][7] += 1e-6
        file.copy("i0", "i2")
    os.utime(path, ns=(dates.st_atime_ns, dates.st_mtime_ns))
    rows = gpuplan.run(config)
    assert [row.status for row in rows] == ["ok", "failed", "ok"]
    assert "input has changed" in rows[1].error
    assert stamps(folder).items() > before.items()


def test_a_changed_table_is_noticed_with_no_propagation(tmp_path, monkeypatch):
    def config(height_m):
        sites = {"x": [0, 9000], "y": [0, 0], "height_m": [50, height_m], "max_dbw": [30, 30]}
        network = network_config(
            tmp_path, {"model": "hata", "frequency_mhz": 600}, sites, {"x": [10], "y": [90]}
        )
        return {**network, "search": {"sweeps": 1}}

    first = gpuplan.run(config(60))
    monkeypatch.delattr("gpuplan.propagation.propagator.Propagator.links")
    assert gpuplan.run(config(60)) == first
    with pytest.raises(gpuplan.InputError, match="input has changed"):
        gpuplan.run(config(61))


def test_another_configs_checkpoint_is_not_resumed(tmp_path, monkeypatch):
    config = write_config(tmp_path, instances=write_set(tmp_path, 1), search={"sweeps": 100})
    interrupted(config, monkeypatch, 10)
    (tmp_path / "results" / "i0.h5").unlink()
    assert "checkpoint of another config" in gpuplan.run(config, {"search.seed": 2})[0].error
    gpuplan.run(config, {"search.seed": 2}, force=True)
    gpuplan.run(config, {"search.seed": 2, "output": "fresh"})
    assert outcomes(tmp_path / "results") == outcomes(tmp_path / "fresh")


def test_not_even_force_replaces_an_instance_set(tmp_path):
    gpuplan.write_instances(tmp_path / "wales.h5", [random_power(1, name="wales")])
    (row,) = gpuplan.run(write_config(tmp_path, instances="wales.h5", output="."), force=True)
    assert "instance set" in row.error
    assert len(list(gpuplan.read_instances(tmp_path / "wales.h5"))) == 1


@pytest.mark.parametrize("damage", ["truncated", "empty", "flipped"])
def test_a_damaged_checkpoint_costs_only_its_own_search(tmp_path, monkeypatch, damage):
    config = write_config(tmp_path, instances=write_set(tmp_path, 2), search={"sweeps": 100})
    gpuplan.run(config, {"output": "whole"})
    interrupted(config, monkeypatch, 120)
    path = tmp_path / "results" / "checkpoints" / "i1.h5"
    if damage == "flipped":
        with h5py.File(path, "r+") as file:
            file["snapshot/plan"][0, 0, 0] ^= 128
    else:
        os.truncate(path, path.stat().st_size // 2 if damage == "truncated" else 0)
    outcome = cli("anneal", config)
    assert outcome.exit_code == 0
    assert f"warning: {path}: " in outcome.stderr
    assert "i1 starts afresh" in outcome.stderr
    assert outcomes(tmp_path / "results") == outcomes(tmp_path / "whole")


def limited_command(most_bytes, *arguments):
    """No file can grow beyond the limit, which writers meet just as they meet a full disk."""
    limit = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({most_bytes},) * 2)"
    code = f"{limit}; from gpuplan.cli import main; main()"
    return subprocess.run([sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True)


def test_a_full_disk_loses_no_finished_result(tmp_path):
    instances = [random_power(1, name="small"), random_power(2, 3, 20_000, name="large")]
    gpuplan.write_instances(tmp_path / "set.h5", instances)
    config, folder = write_config(tmp_path, instances="set.h5"), tmp_path / "results"
    gpuplan.run(config, {"output": "whole"})
    done = limited_command(200_000, "anneal", config)
    assert done.returncode == 2
    (_, message) = done.stderr.splitlines()
    assert message.startswith(f"error: {folder / 'large.h5'}: cannot be written (File too large); free")
    assert sorted(path.name for path in folder.iterdir()) == ["small.h5", "summary.csv"]
    gpuplan.run(config)
    assert outcomes(folder) == outcomes(tmp_path / "whole")


@pytest.mark.parametrize("name", ["out.h5", "out.tif"])
def test_a_full_disk_leaves_no_half_export(tmp_path, name):
    gpuplan.run(write_config(tmp_path, generate={"sites": 5, "points": 200}, grid={"cell_m": 500}))
    done = limited_command(9000, "export", tmp_path / "results" / "power-1.h5", tmp_path / "exports" / name)
    assert done.returncode == 2
    assert f"{name}: cannot be written" in done.stderr
    assert not list((tmp_path / "exports").iterdir())


@pytest.mark.slow
def test_two_runs_in_one_folder_share_the_work(tmp_path):
    config = write_config(tmp_path, instances=write_set(tmp_path, 8), search={"sweeps": 300}, threads=1)
    gpuplan.run(config, {"output": "alone"})
    processes = [start_command("anneal", config, "--json") for _ in range(2)]
    first, second = (json.loads(process.communicate()[0]) for process in processes)
    assert first == second  # seconds included, so no instance was planned twice
    assert outcomes(tmp_path / "results") == outcomes(tmp_path / "alone")
    assert len(summary_rows(tmp_path / "results")) == 8


def test_a_lock_has_one_holder_at_a_time(tmp_path):
    with locks.Lock.wait_for(tmp_path / "a.h5", 1):
        assert locks.Lock.attempt(tmp_path / "a.h5") is None
        locks.clear_dead_locks(tmp_path)
        assert locks.Lock.attempt(tmp_path / "a.h5") is None
    locks.Lock.attempt(tmp_path / "a.h5").release()
    assert not list(tmp_path.iterdir())


def test_a_file_system_without_locks_gets_a_warning(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "no")

    monkeypatch.setattr(fcntl, "flock", refuse)
    outcome = cli("anneal", write_config(tmp_path, instances=write_set(tmp_path, 1)))
    locks._warn_of_no_locks.cache_clear()
    assert outcome.exit_code == 0
    assert outcome.stderr.count("no locks") == 1


def test_a_missing_grid_is_added_with_no_new_search(tmp_path, monkeypatch):
    config = write_config(tmp_path, generate={"sites": 5, "points": 200})
    first = gpuplan.run(config)
    monkeypatch.delattr(pool, "advance")
    assert gpuplan.run(config, {"grid.cell_m": 5000}) == first
    assert gpuplan.read_result(tmp_path / "results" / "power-1.h5").grid.cell_m == 5000
    with pytest.raises(gpuplan.InputError, match="another grid"):
        gpuplan.run(config, {"grid.cell_m": 4000})


def test_a_signal_cuts_the_final_descent_short_and_the_next_run_does_it_whole(tmp_path, monkeypatch):
    generate = {"masts": 4, "points": 400}
    config = write_config(tmp_path, problem="sectors", generate=generate, search={"sweeps": 2})
    gpuplan.run(config, {"output": "whole"})
    best, priced, stops = Descent._best, [], []

    def signal_at_the_first(self, sector):
        signal.raise_signal(signal.SIGTERM)
        assert stops[0].wait(60)
        priced.append(sector)
        return best(self, sector)

    with monkeypatch.context() as patch:
        patch.setattr(Descent, "_best", signal_at_the_first)
        patch.setattr(command, "optimise", lambda *given: stops.append(given[3]) or optimise(*given))
        with pytest.raises(SystemExit, match="143"):
            gpuplan.run(config, {"checkpoint_seconds": 0})
    assert len(priced) <= 2
    assert [row["status"] for row in summary_rows(tmp_path / "results")] == ["interrupted"]
    gpuplan.run(config)
    assert outcomes(tmp_path / "results") == outcomes(tmp_path / "whole")
