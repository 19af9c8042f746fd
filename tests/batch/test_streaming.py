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
from tests.helpers import cli, outcomes, planning_of, random_power, write_config, write_set
from tests.simt.harness import SimtRuntime


def test_the_next_instance_loads_during_a_search_and_few_are_held(tmp_path, monkeypatch):
    read, alive, most_alive = inputs.read_instance, weakref.WeakValueDictionary(), []
    second_is_read = threading.Event()

    def noting_read(path, name, allow):
        instance = read(path, name, allow)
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
    return max((one.shape.grid[1] for one in runtime.launches if one.name == "redraw_wave"), default=0)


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


@pytest.mark.parametrize("rules", [{}, {"step_db": 0.16}, {"sigma_db": 4}])
def test_the_estimate_of_device_memory_is_what_chains_take(gpu, rules):
    space = planning_of(random_power(0, 44, 90), rules).space
    chains = space.chains(choice.find_gpu(), 19, 1)
    assert gpu.capacity - gpu.free_bytes() == space.device_bytes(19)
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


def test_no_launch_has_more_blocks_than_the_gpu_holds(tmp_path, gpu):
    config = write_config(
        tmp_path, instances=write_set(tmp_path, 8, sites=2), search={"sweeps": 2, "replicas": 7}
    )
    gpuplan.run(config, {"backend": "cuda"})
    assert sharing(gpu) == 2 * gpu.multiprocessors // 7 == 6


def test_evaluations_exchanges_and_splices_share_their_launches_too(tmp_path, gpu):
    def launches(count):
        folder = tmp_path / str(count)
        folder.mkdir()
        gpu.launches.clear()
        config = write_config(folder, instances=write_set(folder, count, sites=3), search={"sweeps": 40})
        gpuplan.run(config, {"backend": "cuda"})
        return len(gpu.launches)

    launches(2)  # compiles
    assert launches(5) - launches(1) == 4 * 7  # only each one's start and end are its own


def test_a_gpu_searches_on_while_a_result_is_worked_out(tmp_path, gpu, monkeypatch):
    result, later_round, waits = Planning.result, threading.Event(), []
    gpu.multiprocessors = choice.find_gpu().width = 1

    def waiting_result(self, *rest):
        if self.instance.name == "i0":
            later_round.clear()
            waits.append(later_round.wait(60))
        return result(self, *rest)

    monkeypatch.setattr(Planning, "result", waiting_result)
    monkeypatch.setattr(pool, "advance", lambda searches: later_round.set() or advance(searches))
    config = write_config(tmp_path, instances=write_set(tmp_path, 2, sites=3), search={"sweeps": 40})
    assert [row.status for row in gpuplan.run(config, {"backend": "cuda"})] == ["ok", "ok"]
    assert waits == [True]


@pytest.mark.parametrize(
    ("count", "search", "words"),
    [
        (1, {"sweeps": 1}, "cpu (2 threads), because this work would fill only 8 % of the GPU"),
        (
            3,
            {"sweeps": 1},
            "cuda (SIMT harness), which passed a test launch, and which this work fills to 25 %",
        ),
        (1, {"seconds": 0.01}, "fills to 100 %"),
    ],
)
def test_auto_goes_by_how_far_the_work_fills_the_gpu_and_says_so(tmp_path, gpu, count, search, words):
    keys = {
        "instances": write_set(tmp_path, count, sites=2),
        "search": search,
        "backend": "auto",
        "threads": 2,
    }
    assert words in cli("anneal", write_config(tmp_path, **keys)).stderr


def test_searches_with_a_time_limit_divide_a_gpu(tmp_path, gpu):
    config = write_config(
        tmp_path, instances=write_set(tmp_path, 3, sites=2, points=50), search={"seconds": 0.01}
    )
    gpuplan.run(config, {"backend": "cuda"})
    assert gpuplan.read_result(tmp_path / "results" / "i2.h5").config["search"]["replicas"] == 16
