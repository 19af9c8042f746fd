"""gpuplan through the real CuPy, each time in a process of its own on a stand-in for the driver."""

import json
import os
import platform
import subprocess
import sys
from importlib.util import find_spec

import pytest

import gpuplan
from gpuplan.problems import problem_names
from tests.helpers import ROOT, outcomes, write_config, write_set
from tests.standin.driver import ILLEGAL_ADDRESS, OUT_OF_MEMORY, SYSTEM_MISMATCH

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not find_spec("cupy_backends"), reason="needs the nvrtc extra"),
    pytest.mark.skipif(platform.machine() != "x86_64", reason="the stand-in patches x86-64 code"),
]

COMMAND = "from gpuplan.cli import main; main()"
CHOICE = "from gpuplan.backend.choice import choose_device; print(choose_device('auto'))"
SMALL = {
    "power": {"sites": 6, "points": 200},
    "cells": {"family": "R1", "sites": 5, "points": 60},
    "separation": {"sites": 8},
    "frequency": {"sites": 8},
    "siting": {"sites": 8, "points": 80, "capacity": 9000},
    "topology": {"sites": 6, "points": 30},
    "sectors": {"masts": 3, "points": 60},
    "pci": {"masts": 5},
}


def on_stand_in(code, *arguments, environment=None, **driver):
    """CuPy may use nothing of a toolkit that the machine has: the extra must bring all that it needs."""
    prelude = f"from tests.standin.driver import Driver; driver = Driver(**{driver!r}); driver.install()\n"
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("CUDA_")}
    cache = {"CUPY_CACHE_DIR": str(ROOT / "build" / "cupy"), "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-c", prelude + code, *map(str, arguments)]
    return subprocess.run(
        command, env=inherited | cache | (environment or {}), capture_output=True, text=True
    )


def test_the_doctor_finds_every_kernel_sound():
    done = on_stand_in(COMMAND, "doctor", "--json")
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert (found["gpu"], found["has_gpu"]) == ("Stand-in, sm_80", True)
    assert all(check["gpu_seconds"] and not check["differences"] for check in found["kernels"])


@pytest.mark.parametrize("problem", problem_names())
def test_each_problem_gives_the_plan_of_the_cpu(tmp_path, problem):
    built = gpuplan.build({"problem": problem, "generate": SMALL[problem], "backend": "cpu"})
    gpuplan.write_instances(tmp_path / "set.h5", built)
    sweep = {"sweep": {"rules.sigma_db": [0, 4]}} if problem == "power" else {}
    config = write_config(tmp_path, problem=problem, instances="set.h5", search={"sweeps": 2}, **sweep)
    rows = gpuplan.run(config, {"output": "cpu"})
    done = on_stand_in(COMMAND, "anneal", config, "--set", "backend=cuda")
    assert done.returncode == any(row.status != "ok" for row in rows), done.stderr
    assert "backend: cuda (Stand-in, sm_80)" in done.stderr
    assert outcomes(tmp_path / "results") == outcomes(tmp_path / "cpu") != {}


@pytest.mark.parametrize("has_graphs", [True, False])
def test_steps_are_replayed_as_graphs_where_the_driver_has_them(has_graphs):
    code = f"""
import gpuplan
(instance,) = gpuplan.build({{"problem": "sectors", "generate": {SMALL["sectors"]}, "backend": "cpu"}})
keys = {{"rules": {{"sir_db": 30}}, "search": {{"sweeps": 9}}}}
ours, theirs = (gpuplan.anneal(instance, **keys, backend=one).plan for one in ("cuda", "cpu"))
print(driver.replays >= 8, all((ours[name] == theirs[name]).all() for name in ours))
"""
    done = on_stand_in(code, has_graphs=has_graphs)
    assert done.stdout.split() == [str(has_graphs), "True"], done.stderr


def test_the_extra_brings_the_compiler_and_its_headers():
    code = """
from cuda import pathfinder
print(pathfinder.find_nvidia_header_directory("cudart"), pathfinder.load_nvidia_dynamic_lib("nvrtc").abs_path)
"""
    done = on_stand_in(code)
    assert [path.startswith(sys.prefix) for path in done.stdout.split()] == [True, True], done


@pytest.mark.parametrize(
    ("kernel", "launch"), [("clear_margins", 3), ("redraw_wave", 30), ("count_covered", 9)]
)
def test_a_lost_gpu_stops_the_command_at_once_and_blames_no_run(tmp_path, kernel, launch):
    config = write_config(tmp_path, instances=write_set(tmp_path, 3), backend="cuda", checkpoint_seconds=0)
    faults = {kernel: [launch, ILLEGAL_ADDRESS]}
    done = on_stand_in(COMMAND, "anneal", config, multiprocessors=1, faults=faults)
    errors = [line for line in done.stderr.splitlines() if line.startswith("error")]
    assert (done.returncode, len(errors)) == (2, 1), done.stderr
    assert "the GPU has failed" in errors[0]
    assert "illegal" in errors[0].lower()
    gpuplan.run(config, {"backend": "cpu"})
    gpuplan.run(config, {"backend": "cpu", "output": "whole"})
    assert outcomes(tmp_path / "results") == outcomes(tmp_path / "whole")


@pytest.mark.parametrize(
    "trouble",
    [
        {"capacity": 20_000},
        {"environment": {"CUPY_GPU_MEMORY_LIMIT": "20000"}},
        {"faults": {"clear_margins": [1, OUT_OF_MEMORY]}},
        {"faults": {"module": [2, OUT_OF_MEMORY]}},
    ],
)
def test_a_full_gpu_leaves_the_run_to_the_cpu(tmp_path, trouble):
    config = write_config(tmp_path, instances=write_set(tmp_path, 1, points=900), backend="cuda")
    done = on_stand_in(COMMAND, "anneal", config, **trouble)
    assert done.returncode == 0, done.stderr
    assert "i0: the GPU is out of memory" in done.stderr
    assert gpuplan.read_result(tmp_path / "results" / "i0.h5").backend == "cpu"


def test_free_memory_is_the_least_of_the_gpu_and_of_cupys_limit():
    code = "from gpuplan.backend.cupy_runtime import *; print(CupyRuntime().free_bytes(), gpu_count())"
    assert on_stand_in(code, capacity=9000, gpus=3).stdout.split() == ["9000", "3"]
    assert on_stand_in(code, environment={"CUPY_GPU_MEMORY_LIMIT": "700"}).stdout.split() == ["700", "1"]


@pytest.mark.parametrize(
    ("trouble", "cure", "is_a_fault"),
    [
        ({"cuda": 12}, "install gpuplan's cuda12 extra, or install driver 580 or later", True),
        ({"cuda": 11}, "for CUDA 13; install driver 580", True),
        ({"architecture": 70}, "Stand-in, sm_70; uninstall CuPy and install gpuplan's cuda12 extra", True),
        ({"capacity": 0}, "the GPU's memory is full", True),
        ({"count_status": SYSTEM_MISMATCH}, "the driver has failed (cudaErrorSystemDriverMismatch", True),
        ({"faults": {"probe": [1, ILLEGAL_ADDRESS]}}, "the GPU has failed", True),
        ({"cuda": 0}, "there is no NVIDIA driver", False),
        ({"gpus": 0}, "ask for one in the job", False),
        ({"gpus": 0, "environment": {"CUDA_VISIBLE_DEVICES": ""}}, "CUDA_VISIBLE_DEVICES is ''", False),
    ],
)
def test_each_reason_not_to_use_the_gpu_has_its_own_cure(trouble, cure, is_a_fault):
    done = on_stand_in(CHOICE, **trouble)
    assert done.stdout.startswith("cpu"), done.stderr
    assert cure in done.stdout
    assert ("the GPU is left unused" in done.stderr) == is_a_fault


@pytest.mark.parametrize("is_made", [False, True])
def test_the_gpu_does_without_cupys_cache(tmp_path, is_made):
    full_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, -1))\n" * is_made
    done = on_stand_in(
        full_disk + CHOICE, environment={"CUPY_CACHE_DIR": str(tmp_path) if is_made else f"{__file__}/a"}
    )
    assert done.stdout.startswith("cuda"), done.stdout + done.stderr


@pytest.mark.parametrize(
    ("damage", "cure"),
    [
        ("sys.modules['cupy._core'] = None", "install just one of"),
        ("import gpuplan.backend.kernel as k; k.Kernel.source = '#include <absent.h>'", "brings NVRTC"),
    ],
)
def test_a_broken_installation_is_named(damage, cure):
    done = on_stand_in(f"import sys; {damage}; {CHOICE}")
    assert cure in done.stdout, done


def test_a_callers_gpu_is_kept_in_every_thread_and_its_stream_is_left_alone(tmp_path):
    config = write_config(tmp_path, generate={**SMALL["power"], "count": 2}, backend="cuda")
    code = """
import sys, cupy, gpuplan
with cupy.cuda.Device(1), cupy.cuda.Stream(non_blocking=True) as stream:
    print(*(row.status for row in gpuplan.run(sys.argv[1])), cupy.cuda.get_current_stream() is stream)
print(driver.uses)
"""
    done = on_stand_in(code, config, gpus=2)
    assert done.stdout.splitlines() == ["ok ok True", "{(1, 0)}"], done.stderr
