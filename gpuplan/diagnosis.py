"""`gpuplan doctor`: versions, devices, and every kernel against its CPU twin."""

import platform
from dataclasses import dataclass
from importlib import metadata

from gpuplan import __version__
from gpuplan.backend import twins
from gpuplan.backend.choice import find_gpu
from gpuplan.backend.device import CpuDevice, Device
from gpuplan.backend.probe import PROBE
from gpuplan.config import Search
from gpuplan.planning import Planning
from gpuplan.problems import problem_named, problem_names
from gpuplan.propagation.p1812.matrix import sample_paths
from gpuplan.propagation.propagator import Propagator
from gpuplan.propagation.scenario import Scenario
from gpuplan.search.tempering import Tempering, advance

_PACKAGES = ("numpy", "numba", "h5py", "pyproj", "rasterio", "cupy-cuda12x", "cupy-cuda13x", "distributed")


@dataclass(frozen=True)
class KernelCheck:
    """`differences` names the arrays in which the GPU disagrees with the twin."""

    kernel: str
    cpu_seconds: float
    gpu_seconds: float | None = None
    differences: tuple[str, ...] = ()

    def as_row(self) -> dict[str, object]:
        verdict = f"differs in {', '.join(self.differences)}" if self.differences else "agrees with its twin"
        return {
            "kernel": self.kernel,
            "cpu_ms": 1000 * self.cpu_seconds,
            "cuda_ms": self.gpu_seconds and 1000 * self.gpu_seconds,
            "cuda": "not run" if self.gpu_seconds is None else verdict,
        }


@dataclass(frozen=True)
class Diagnosis:
    versions: dict[str, str]
    cpu: str
    gpu: str
    """The GPU's name, or why there is none."""
    has_gpu: bool
    kernels: list[KernelCheck]


def doctor() -> Diagnosis:
    """Find the devices, and run and time every kernel on each, on small generated instances."""
    gpu = find_gpu()
    checks = [check_kernel(launch, None if isinstance(gpu, str) else gpu) for launch in sample_launches()]
    cpu = f"{platform.machine()}, {CpuDevice().description}"
    return Diagnosis(
        _versions(), cpu, gpu if isinstance(gpu, str) else gpu.description, not isinstance(gpu, str), checks
    )


def sample_launches(sites: int = 24, points: int = 2000) -> list[twins.Launch]:
    """A real launch of every kernel."""
    recorder = twins.Recorder()
    recorder.launch(PROBE, 100, 100, recorder.empty((400,), "int64"))
    for problem in map(problem_named, problem_names()):
        sizes = {"sites": sites, "points": points}
        generator = problem.generator.model_validate(
            {k: n for k, n in sizes.items() if k in problem.generator.model_fields}
        )
        source = problem.generate("sample", generator, 1)
        instance = problem.checked(problem.instance_of("sample", source, recorder))
        for rules in problem.sample_rules:
            planning = Planning(problem, instance, rules, Search(sweeps=1))
            advance([Tempering(planning.space, planning.search, recorder)])
        if isinstance(source, Scenario) and problem.cover:
            plan = planning.space.decode(planning.space.start)
            problem.cover(Propagator(source, recorder), planning.rules, plan, source.points)
    sample_paths(recorder, sites, points)
    return list(recorder.launches.values())


def check_kernel(launch: twins.Launch, gpu: Device | None) -> KernelCheck:
    expected, cpu_seconds = twins.replay(launch, CpuDevice())
    if gpu is None:
        return KernelCheck(launch.kernel.name, cpu_seconds)
    twins.replay(launch, gpu)  # compiles it
    found, gpu_seconds = twins.replay(launch, gpu)
    return KernelCheck(
        launch.kernel.name, cpu_seconds, gpu_seconds, tuple(twins.differences(expected, found))
    )


def _versions() -> dict[str, str]:
    versions = {"gpuplan": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        for found in metadata.distributions(name=package):
            versions[package] = found.version
    return versions
