"""What the harness can count of the kernels. Counts are exact, so these guard the shape of the searches."""

import numpy as np
import pytest

import gpuplan
from gpuplan.backend import twins
from gpuplan.backend.cuda import CudaDevice
from gpuplan.backend.device import CpuDevice
from gpuplan.problems import problem_named, problem_names
from gpuplan.propagation.fading import Fading
from gpuplan.propagation.propagator import COUNT_LINKS
from gpuplan.search.space import Round
from gpuplan.search.tempering import advance
from tests.helpers import planning_of, random_power
from tests.simt.harness import SimtRuntime
from tests.simt.rounds import Counted, counted_round


def test_the_counts_of_a_plain_kernel_are_those_of_its_source():
    """Three blocks of 64. A thread with eight points to count has work, and so 40 of each block have."""
    device = CudaDevice(runtime := SimtRuntime(counting=True))
    points, losses = 7 * 64 + 40, device.upload(np.zeros(3 * 512, np.float32))
    matrix = Fading(losses, losses, losses, device.empty((1,), np.uint8))
    device.launch(COUNT_LINKS, 3, points, matrix, device.empty((3,), np.int64))
    assert runtime.launches[0][2:] == (3 * 40, 2, 10)


@pytest.mark.slow
@pytest.mark.parametrize("rules", [{}, {"sigma_db": 5.5, "symbol_us": 896, "delay_range_us": 300}])
def test_sixteen_replicas_of_a_national_network_fill_half_an_a100(shared, rules):
    pytest.importorskip("cupy", reason="needs the nvrtc extra")
    (instance,) = gpuplan.read_instances(shared / "power" / "gb-dense.h5")
    planning = planning_of(instance, rules, sweeps=20, replicas=16)
    search = planning.start(CpuDevice(2))
    advance([search])
    cycle, job = next(search.chains.sweep(Round(1, 1, planning.space.temperatures[0], 0.05)))
    runtime = SimtRuntime(block=1024, counting=True)
    for kernel in cycle.kernels:
        twins.replay(twins.Sample(kernel, None, ((job,), 0)), CudaDevice(runtime))
    counted, names = Counted(runtime.launches, 1, 0, 0), [kernel.name for kernel in cycle.kernels]
    assert min(map(counted.fill, names)) >= 0.5  # a step passes most points over
    assert job.steps * counted.in_a_row(*names)[0] <= 0.7 * instance.site_count


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "generate", "rules", "progress", "most"),
    [
        ("cells", {}, {}, 0.5, 560),
        ("cells", {"family": "R1"}, {}, 0.5, 4700),
        ("siting", {}, {}, 0, 7400),
        ("siting", {}, {"stations": 9, "overlap": 0.7, "taper": 0.7}, 0.5, 85_000),
    ],
)
def test_a_sweep_waits_at_few_barriers(problem, generate, rules, progress, most):
    (instance,) = gpuplan.build({"problem": problem, "generate": generate, "backend": "cpu"})
    counted = counted_round(planning_of(instance, rules, sweeps=20, replicas=1), progress)
    assert 0 < sum(counted.in_a_row(f"anneal_{problem}")) <= most


def bytes_copied(instance, rules, replicas):
    """In each round of a whole search, and the kernels that it launched."""
    runtime, copied = SimtRuntime(block=32), []
    search = planning_of(instance, rules, sweeps=6, replicas=replicas).start(CudaDevice(runtime))
    runtime.launches.clear()
    while not search.done:
        runtime.bytes_in = runtime.bytes_out = 0
        advance([search])
        copied.append((runtime.bytes_in, runtime.bytes_out))
    return copied, {launch.name for launch in runtime.launches}


SEARCHES = {
    "hard rule": ("power", {}, "splice_plans"),
    "planners' rule": ("power", {"sigma_db": 4}, "cross_over"),
    "frequency": ("frequency", {"channels": 2}, "copy_plans"),
    "separation": ("separation", {"objective": "penalty", "channels": 2}, "relink_separation"),
    "least change": ("power", {"most_changes": 2}, "choose_changes"),
    "sectors": ("sectors", {"most_changes": 2}, "choose_changes"),
    "pci": ("pci", {}, "anneal_pci"),
    **{name: (name, {}, "copy_plans") for name in ("cells", "siting", "topology")},
}
"""Not `frequency`'s span, for which the host checks plans on all points."""


@pytest.mark.slow
@pytest.mark.parametrize("search", SEARCHES)
def test_a_round_copies_as_little_for_many_replicas_as_for_few(search):
    problem, rules, restarting = SEARCHES[search]
    instance = random_power(1, 4, 20) if problem == "power" else problem_named(problem).searches.sample()
    (few, _), (many, kernels) = (bytes_copied(instance, rules, replicas) for replicas in (2, 70))
    assert max(few) == max(many)
    assert {bytes_out for _, bytes_out in many} == {24}
    assert {"exchange_replicas", restarting} <= kernels
    assert ("rank_replicas" in kernels) == (problem != "pci")  # whose replicas stay apart until they merge


def test_every_problem_is_among_those_searches():
    assert {problem for problem, _, _ in SEARCHES.values()} == set(problem_names())
