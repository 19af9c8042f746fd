"""What other nodes, colleagues and killed processes leave in an output folder."""

import errno
import fcntl
import json
import os
import signal
import subprocess
import sys
import time

import pytest

import gpuplan
from gpuplan.batch import optimise, summarise
from gpuplan.formats import owners
from gpuplan.store import locks
from tests.helpers import cli, outcomes, start_command, summary_rows, wait_until, write_config, write_set


@pytest.fixture
def config(tmp_path):
    (tmp_path / "results").mkdir()
    return write_config(tmp_path, instances=write_set(tmp_path, 3))


def test_a_draft_of_another_node_stays_until_it_has_long_been_silent(tmp_path, config):
    fresh, stale = (tmp_path / "results" / f".{'a' * 16}.{digit * 32}.part" for digit in "12")
    fresh.touch()
    stale.touch()
    os.utime(stale, (time.time() - 3600,) * 2)
    gpuplan.run(config, shard="0/2")
    assert list((tmp_path / "results").glob(".*")) == [fresh]


def test_a_live_draft_has_a_heartbeat(tmp_path):
    code = (
        "import sys, pathlib; from gpuplan.formats import drafts, owners; owners.HEARTBEAT_SECONDS = 0.01\n"
        "with drafts.replacing(pathlib.Path(sys.argv[1])): input()"
    )
    with subprocess.Popen([sys.executable, "-c", code, tmp_path / "a"], stdin=subprocess.PIPE) as writer:
        wait_until(lambda: list(tmp_path.iterdir()))
        os.utime(draft := next(tmp_path.iterdir()), (0, 0))
        wait_until(lambda: draft.stat().st_mtime > 0, 60)
        writer.communicate(b"\n")


def test_a_build_clears_the_draft_of_one_that_was_killed(tmp_path):
    config = write_config(tmp_path, generate={"sites": 5, "points": 50, "count": 100_000})
    with start_command("build", config, tmp_path / "set.h5") as process:
        try:
            wait_until(lambda: list(tmp_path.glob(".*.part")))
            gpuplan.write_instances(tmp_path / "other.h5", [])
            assert len(list(tmp_path.glob(".*.part"))) == 1
        finally:
            process.kill()
    assert cli("build", config, tmp_path / "set.h5", "--set", "generate.count=1").exit_code == 0
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("may_read", [True, False])
def test_a_colleagues_lock_file_is_no_obstacle(tmp_path, config, monkeypatch, may_read):
    """Root may write anything, so the refusal is staged."""
    theirs, really_open = locks._lock_of(tmp_path / "results" / "i1.h5"), os.open
    theirs.write_text("f" * 32)

    def refusing(path, flags, *rest, **keys):
        if (
            path == theirs
            and theirs.exists()
            and theirs.read_text() == "f" * 32
            and (flags & os.O_RDWR or not may_read)
        ):
            raise PermissionError(errno.EACCES, "no")
        return really_open(path, flags, *rest, **keys)

    monkeypatch.setattr(os, "open", refusing)
    assert [row.status for row in gpuplan.run(config)] == ["ok"] * 3
    assert not list((tmp_path / "results").glob(".*"))


def test_work_folders_are_as_open_as_the_output_folder(tmp_path, config, monkeypatch):
    (tmp_path / "results").chmod(0o2775)
    monkeypatch.setattr("gpuplan.store.output.Output.clear_work_folders", lambda *_: None)
    gpuplan.run(config, {"checkpoint_seconds": 0})
    assert (tmp_path / "results" / "checkpoints").stat().st_mode & 0o7777 == 0o2775


def test_rows_that_a_writer_on_another_node_drops_are_made_good(tmp_path, config, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    write_rows, other_shard = summarise.write_rows, ["1/2"]

    def after_the_other_shard(*arguments):
        if other_shard:
            gpuplan.run(config, shard=other_shard.pop())
        write_rows(*arguments)

    monkeypatch.setattr(summarise, "write_rows", after_the_other_shard)
    gpuplan.run(config, shard="0/2")
    assert [row["instance"] for row in summary_rows(tmp_path / "results")] == ["i0", "i1", "i2"]


def test_an_interrupted_run_does_not_replace_what_another_node_has_finished(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    config, advance = (
        write_config(tmp_path, instances=write_set(tmp_path, 1), search={"sweeps": 50}),
        optimise.Pool.step,
    )

    def overtaken(pool):
        monkeypatch.setattr(optimise.Pool, "step", advance)
        gpuplan.run(config)
        signal.raise_signal(signal.SIGTERM)
        return advance(pool)

    monkeypatch.setattr(optimise.Pool, "step", overtaken)
    with pytest.raises(SystemExit):
        gpuplan.run(config)
    assert gpuplan.read_result(tmp_path / "results" / "i0.h5").finished


@pytest.mark.parametrize("source", [{"count": 3}, {}])
def test_a_damaged_result_costs_its_run_alone(tmp_path, source):
    sweep = {} if source else {"search.seed": [1, 2, 3]}
    config = write_config(tmp_path, generate={"sites": 5, "points": 50, **source}, sweep=sweep)
    gpuplan.run(config)
    first, *others = sorted((tmp_path / "results").glob("*.h5"))
    whole = outcomes(tmp_path / "results")
    os.truncate(first, 1000)
    for path in others:
        path.unlink()
    assert [run.state for run in gpuplan.status(config)] == ["failed", "waiting", "waiting"]
    assert [row.status for row in gpuplan.run(config)] == ["failed", "ok", "ok"]
    gpuplan.run(config, force=True)
    assert outcomes(tmp_path / "results") == whole


def test_status_while_a_shard_is_at_work(tmp_path, monkeypatch):
    instances = list(gpuplan.read_instances(write_set(tmp_path, 4)))
    instances[0].points["weight"][0] = -1
    instances[1].points["noise_dbw"][:] = -300  # so that its search meets the target at once
    instances[1].links["delay_us"][:] = 0
    gpuplan.write_instances(tmp_path / "set.h5", instances)
    search = {"seconds": 900, "target": float(instances[1].points["weight"].sum()) - 1e-3}
    instances[2].points["weight"][:] /= 2
    gpuplan.write_instances(tmp_path / "set.h5", instances)
    config = write_config(tmp_path, instances="set.h5", search=search, checkpoint_seconds=0.05)
    assert cli("status", config).stdout == "0 done, 0 failed, 0 running, 4 waiting\n"
    assert not (tmp_path / "results").exists()
    with start_command("anneal", config) as process:
        try:
            wait_until((tmp_path / "results" / "checkpoints" / "i2.h5").exists)
            found = json.loads(cli("status", config, "--json").stdout)
        finally:
            process.kill()
    assert [run["state"] for run in found["runs"]] == ["failed", "done", "running", "waiting"]
    assert "weight[0] is -1" in found["runs"][0]["note"]
    assert gpuplan.status(config)[2].state == "waiting"
    monkeypatch.setattr(owners, "_machine", lambda: "another node")
    assert gpuplan.status(config)[2].state == "running"
    os.utime(locks._lock_of(tmp_path / "results" / "i2.h5"), (time.time() - 100,) * 2)
    assert gpuplan.status(config)[2].state == "waiting"
