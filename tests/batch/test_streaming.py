import gc
import threading
import weakref

import pytest

import gpuplan
from gpuplan.backend import choice
from gpuplan.backend.cuda import CudaDevice
from gpuplan.batch import inputs, pool
from gpuplan.config import Search
from gpuplan.planning import Planning
from gpuplan.problems import problem_named
from gpuplan.search.tempering import advance
from tests.helpers import cli, outcomes, random_power, write_config, write_set
from tests.simt.harness import SimtRuntime


def test_the_next_instance_loads_during_a_search_and_few_are_held(tmp_path, monkeypatch):
    read, alive, most_alive = inputs.read_instance, weakref.WeakValueDictionary(), []
    second_is_read = threading.Event()

    def noting_read(path, name):
        instance = read(path, name)
        alive[name] = instance.links["loss_db"]
        if name == "i1":
            second_is_read.set()
        return instance

    def advance_once_loaded(searches):
        assert second_is_read.wait(60)
        most_alive.append(len(alive))
        advance(searches)

    monkeypatch.setattr(inputs, "read_instance", noting_read)
    monkeypatch.setattr(pool, "advance", advance_once_loaded)
    config = write_config(tmp_path, instances=write_set(tmp_path, 12), threads=2)
    gc.disable()  # what only the collector frees would pile up unseen
    try:
        assert [row.status for row in gpuplan.run(config)] == ["ok"] * 12
    finally:
        gc.enable()
    assert max(most_alive) <= 3


def test_a_crash_in_one_instance_spares_the_rest(tmp_path, monkeypatch):
    result = Planning.result
    monkeypatch.setattr(
        Planning, "result", lambda self, *rest: 1 / (self.instance.name != "i1") and result(self, *rest)
    )
    rows = gpuplan.run(write_config(tmp_path, instances=write_set(tmp_path, 3)))
    assert [row.status for row in rows] == ["ok", "failed", "ok"]
    assert "ZeroDivisionError" in rows[1].error


@pytest.fixture
def gpu(monkeypatch):
    runtime = SimtRuntime()
    runtime.multiprocessors = 24
    device = CudaDevice(runtime)
    monkeypatch.setattr(choice, "find_gpu", lambda: device)
    return runtime


def sharing(runtime):
    return max((shape.grid[1] for name, shape in runtime.launches if name == "anneal_power"), default=0)


def bytes_for(replicas):
    problem = problem_named("power")
    return Planning(problem, problem.checked(random_power(0, 4, 900)), {}, Search()).space.device_bytes(
        replicas
    )


def run_on_both(tmp_path):
    config = write_config(
        tmp_path, instances=write_set(tmp_path, 5, sites=4, points=900), search={"sweeps": 3}
    )
    gpuplan.run(config, {"output": "cpu"})
    outcome = cli("anneal", config, "--set", "backend=cuda")
    assert outcome.exit_code == 0, outcome.output
    assert outcomes(tmp_path / "results") == outcomes(tmp_path / "cpu")
    return outcome


@pytest.mark.parametrize(("room_for", "most"), [(100, 5), (2.9, 2), (1.2, 1)])
def test_instances_share_launches_as_far_as_memory_goes(tmp_path, gpu, room_for, most):
    gpu.capacity = int(room_for * bytes_for(4))
    assert "warning" not in run_on_both(tmp_path).stderr
    assert sharing(gpu) == most


def test_the_estimate_of_device_memory_is_what_chains_take(gpu):
    problem = problem_named("power")
    planning = Planning(problem, problem.checked(random_power(0, 4, 900)), {}, Search())
    chains = planning.space.chains(choice.find_gpu(), 3, 1)
    assert gpu.capacity - gpu.free_bytes() == bytes_for(3)
    del chains


def test_memory_that_was_not_really_free_shrinks_the_batch(tmp_path, gpu, monkeypatch):
    gpu.capacity = int(2.5 * bytes_for(4))
    monkeypatch.setattr(gpu, "free_bytes", lambda: 2**40)
    outcome = run_on_both(tmp_path)
    assert "at most 2 instances share it" in outcome.stderr
    assert "CPU" not in outcome.stderr


@pytest.mark.parametrize("most", [2, 0])
def test_a_launch_out_of_memory_shrinks_the_batch_and_then_takes_the_cpu(tmp_path, gpu, monkeypatch, most):
    def fussy_advance(searches):
        if searches[0].device.backend == "cuda" and len(searches) > most:
            raise MemoryError
        advance(searches)

    monkeypatch.setattr(pool, "advance", fussy_advance)
    outcome = run_on_both(tmp_path)
    assert "at most 2 instances" in outcome.stderr
    assert outcome.stderr.count("runs on the CPU") == (0 if most else 5)


def test_an_instance_too_large_for_the_gpu_is_planned_on_the_cpu(tmp_path, gpu):
    gpu.capacity = 20_000
    keys = {"generate": {"sites": 6, "points": 2000}, "grid": {"cell_m": 4000}}
    outcome = cli("anneal", write_config(tmp_path, backend="cuda", **keys))
    assert outcome.stderr.count("warning: power-1: the GPU is out of memory") == 2
    assert gpuplan.read_result(tmp_path / "results" / "power-1.h5").backend == "cpu"


def test_searches_with_a_time_limit_divide_a_gpu(tmp_path, gpu):
    config = write_config(
        tmp_path, instances=write_set(tmp_path, 3, sites=2, points=50), search={"seconds": 0.01}
    )
    gpuplan.run(config, {"backend": "cuda"})
    assert gpuplan.read_result(tmp_path / "results" / "i2.h5").config["search"]["replicas"] == 16
