"""Through a real sbatch."""

import os
import re
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

import gpuplan
from gpuplan.store.checkpoint_file import read_progress
from tests.helpers import (
    ROOT,
    outcomes,
    random_power,
    start_command,
    summary_rows,
    wait_until,
    write_config,
    write_set,
)
from tests.manual.reader import blocks_of

pytestmark = pytest.mark.skipif(
    not os.environ.get("GPUPLAN_TEST_SLURM"),
    reason="needs the SLURM that tests/batch/cluster/with_slurm.sh starts",
)


def on_slurm(workers=1, **options):
    return {"workers": workers, "slurm": {"cores": 1, "memory": "2GB", "interface": "lo", **options}}


def slurm(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, check=True, **options).stdout.split()


def jobs_of(folder):
    return slurm("squeue", "--noheader", "--format=%i", f"--name={folder.name}")


@contextmanager
def running(*arguments):
    with start_command(*arguments) as process:
        try:
            yield process
        finally:
            process.terminate()


def sweeps_lasting(seconds):
    """On this machine, so that a search is still at work when it is disturbed."""
    instance = random_power(0, sites=8, points=300)
    trials = [gpuplan.anneal(instance, search={"sweeps": 1000}, backend="cpu", threads=1) for _ in range(3)]
    return round(1000 * seconds / min(trial.seconds for trial in trials))


def config_of(folder, count, sweeps, cluster):
    """With the plans of an undisturbed run beside it, in `alone`."""
    keys = {"search": {"sweeps": sweeps}, "threads": 1, "checkpoint_seconds": 0.2}
    config = write_config(folder, instances=write_set(folder, count), **keys)
    gpuplan.run(config, {"output": "alone"})
    if cluster:
        cluster["slurm"]["job_name"] = folder.name
    return write_config(folder, instances="set.h5", cluster=cluster, **keys)


def assert_undisturbed(folder):
    assert outcomes(folder / "results") == outcomes(folder / "alone")
    assert {path.name for path in (folder / "results").iterdir()} == {
        p.name for p in (folder / "alone").iterdir()
    }
    assert {row["status"] for row in summary_rows(folder / "results")} == {"ok"}
    wait_until(lambda: not jobs_of(folder), 60)


def test_a_set_on_two_workers_that_are_queued_at_first(tmp_path):
    config = config_of(tmp_path, 8, 500, on_slurm(2, job_extra_directives=["--hold"]))
    with running("anneal", config) as process:
        assert any("is queued (JobHeld" in line for line in process.stderr)
        slurm("scontrol", "release", ",".join(jobs_of(tmp_path)))
        _, errors = process.communicate(timeout=200)
    # Those that name an instance are about its plan.
    assert (process.returncode, re.findall(r"warning: (?!i\d+: ).*", errors)) == (0, []), errors
    assert_undisturbed(tmp_path)


def test_a_job_array_that_is_cancelled_and_submitted_again(tmp_path):
    config = config_of(tmp_path, 2, sweeps_lasting(6), None)
    (script,) = (text for _, text, file in blocks_of(ROOT / "docs/how-to/slurm.md") if file == "array.sbatch")
    assert set(script.splitlines()) <= set((ROOT / "configs" / "array.sbatch").read_text().splitlines())
    script = script.replace("#SBATCH --gres=gpu:1\n", "")
    options = [
        "--array=0-1",
        "-c1",
        "--mem=2G",
        f"--job-name={tmp_path.name}",
        f"--chdir={tmp_path}",
        "/dev/stdin",
    ]
    path = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    slurm("sbatch", *options, config, input=script, env=os.environ | path)
    wait_until(lambda: all(run.state == "running" and run.note for run in gpuplan.status(config)))
    slurm("scancel", *jobs_of(tmp_path))
    wait_until(lambda: not jobs_of(tmp_path))
    assert [row["status"] for row in summary_rows(tmp_path / "results")] == ["interrupted"] * 2
    slurm("sbatch", *options, config, input=script, env=os.environ | path)
    wait_until(lambda: not jobs_of(tmp_path))
    assert_undisturbed(tmp_path)


def test_jobs_that_die_at_their_start_are_reported_and_end_the_command(tmp_path):
    config = config_of(tmp_path, 1, 5, on_slurm(job_script_prologue=["echo no such module >&2", "exit 1"]))
    with running("anneal", config) as process:
        _, errors = process.communicate(timeout=200)
    assert process.returncode == 2
    assert errors.count("ended as FAILED before it connected; its log ends: no such module") == 4
    assert "3 jobs in a row have failed" in errors
    assert not list((tmp_path / "results").iterdir())


def test_scancel_in_mid_search_saves_the_plan_and_brings_another_job(tmp_path):
    config = config_of(tmp_path, 1, sweeps_lasting(4), on_slurm())
    with running("anneal", config) as process:
        wait_until(lambda: read_progress(tmp_path / "results" / "checkpoints" / "i0.h5"))
        slurm("scancel", *jobs_of(tmp_path))
        wait_until((tmp_path / "results" / "i0.h5").exists)
        assert not gpuplan.read_result(tmp_path / "results" / "i0.h5").finished
        _, errors = process.communicate(timeout=200)
    assert process.returncode == 0, errors
    assert "ended as CANCELLED" in errors
    assert "i0: resuming" in errors
    assert_undisturbed(tmp_path)


def test_a_wall_time_shorter_than_anneal(tmp_path):
    config = config_of(tmp_path, 1, sweeps_lasting(20), on_slurm(walltime="00:00:10"))
    with running("anneal", config) as process:
        _, errors = process.communicate(timeout=300)
    assert process.returncode == 0, errors
    assert "i0: resuming" in errors
    assert_undisturbed(tmp_path)


def test_a_wall_time_shorter_than_solve(tmp_path):
    keys = {"problem": "cells", "generate": {"sites": 12, "points": 300}}
    gpuplan.run(write_config(tmp_path, **keys, search={"seconds": 0.1}, output="compiled"), method="big-m")
    config = write_config(tmp_path, **keys, search={"seconds": 12}, cluster=on_slurm(walltime="00:00:10"))
    with running("solve", config, "--method", "big-m") as process:
        _, errors = process.communicate(timeout=300)
    assert process.returncode == 0, errors
    assert "cells-1: resuming" in errors
    result = gpuplan.read_result(tmp_path / "results" / "cells-1.h5")
    assert result.finished
    assert 0 < result.objective <= result.bound
