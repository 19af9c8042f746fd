"""What differs from one computing centre to the next. SLURM's programs are stood in for."""

import itertools
from pathlib import Path

import dask
import pytest

from gpuplan import GpuplanError
from gpuplan.batch.cluster import connect, jobs, slurm


def started(monkeypatch, answers, wanted=2):
    """Jobs whose sbatch gives these answers, and the calls of SLURM so far."""
    calls = []

    def call(*command, script=""):
        calls.append(command)
        return True, next(answers) if command[0] == "sbatch" else ""

    monkeypatch.setattr(jobs, "_slurm", call)
    monkeypatch.setattr(jobs.shutil, "which", str)
    (own := jobs.Jobs("", wanted, Path("logs"))).start()
    return own, calls


@pytest.mark.parametrize(
    "answer", ["Welcome to Example3\nSubmitted batch job {}", "42 days to go\n{};north", "{}"]
)
def test_a_greeting_is_no_job(monkeypatch, answer):
    own, calls = started(monkeypatch, map(answer.format, itertools.count(700)))
    own.cancel()
    assert calls[2:] == [("scancel", "700", "701")]


@pytest.mark.parametrize("answer", ["Submitted batch job 7", "Welcome to Example3"])
def test_an_answer_with_no_new_job_ends_the_submitting(monkeypatch, answer):
    with pytest.raises(GpuplanError, match="names no new job"):
        started(monkeypatch, iter([answer] * 2))


def test_one_command_submits_only_so_many_jobs(monkeypatch):
    """Each worker connects and retires at once."""
    own, calls = started(monkeypatch, map(str, itertools.count()), wanted=1)
    monkeypatch.setattr(jobs.time, "monotonic", itertools.count(step=100).__next__)
    for job in range(199):
        own.tend([jobs.worker_name(str(job))])
    with pytest.raises(GpuplanError, match="200 jobs are the most"):
        own.tend([jobs.worker_name("199")])
    assert sum(call[0] == "sbatch" for call in calls) == 200


def script_of(**options):
    with slurm.slurm_cluster({"interface": "lo", **options}, "auto") as cluster:
        return slurm.job_script(cluster)


@pytest.mark.parametrize(
    ("directive", "asked"),
    [
        ("--gres=lscratch:10", ["--gres=lscratch:10,gpu:1"]),
        ("--gres=gpu:a100:1", ["--gres=gpu:a100:1"]),
        ("-G 1", []),
    ],
)
def test_one_gpu_is_asked_for_beside_other_resources(directive, asked):
    assert [word for word in script_of(job_extra_directives=[directive]).split() if "--gres" in word] == asked


def test_the_sites_dask_config_and_the_old_names_of_keys_count():
    of_site = {"job-script-prologue": ["module load site"], "job-extra-directives": ["--qos=short"]}
    with dask.config.set({f"jobqueue.slurm.{key}": lines for key, lines in of_site.items()}):
        script = script_of(env_extra=["module load mine"], job_extra=["--nice"])
    for lines in ("module load site\nmodule load mine\n", "#SBATCH --qos=short\n#SBATCH --nice\n"):
        assert lines in script


def test_each_worker_gets_a_mig_slice_of_its_own(monkeypatch):
    monkeypatch.setattr(connect, "gpu_count", lambda: 1)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "MIG-a,MIG-b")
    assert [one["CUDA_VISIBLE_DEVICES"] for one in connect.worker_environments(2, "auto")] == [
        "MIG-a",
        "MIG-b",
    ]
