"""`gpuplan doctor`: versions, devices, and every kernel against its CPU twin."""

import platform
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from importlib import metadata

from gpuplan.backend import twins
from gpuplan.backend.choice import find_gpu
from gpuplan.backend.device import CpuDevice, Device
from gpuplan.backend.probe import PROBE
from gpuplan.commands.doctor_bench import Trial, trials
from gpuplan.config import Search
from gpuplan.core.version import __version__
from gpuplan.planning import Planning
from gpuplan.problems import problem_named, problem_names
from gpuplan.propagation.models.terrain import sample_paths
from gpuplan.propagation.propagator import Propagator
from gpuplan.propagation.sample_town import sample_links
from gpuplan.search.drivers import driver_of

_SAMPLE_SWEEPS = 8  # enough for every search to come to a selection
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
    trials: list[Trial] = field(default_factory=list)

    @property
    def is_sound(self) -> bool:
        differences = any(check.differences for check in self.kernels)
        return not differences and all(trial.same_plan is not False for trial in self.trials)

    def as_page(self) -> str:
        """In Markdown. It names no person, machine or file."""
        versions = ", ".join(f"{package} {version}" for package, version in self.versions.items())
        return (
            f"# gpuplan doctor --bench\n\n- Versions: {versions}\n- CPU: {self.cpu}\n"
            f"- GPU: {self.gpu if self.has_gpu else 'none that works'}\n\n"
            "## Searches\n\nEach back end had as long for each problem's default generated instance.\n\n"
            f"{_markdown_table([asdict(trial) for trial in self.trials])}\n"
            "## Kernels\n\nOne launch of each on a small instance, against its twin.\n\n"
            f"{_markdown_table([check.as_row() for check in self.kernels])}"
        )


def doctor(*, bench_seconds: float | None = None) -> Diagnosis:
    """Find the devices, and run and time every kernel on each, on small generated instances.

    With `bench_seconds`, also run each problem's search for so long on each.
    """
    found = find_gpu()
    gpu = None if isinstance(found, str) else found
    return Diagnosis(
        versions=_versions(),
        cpu=f"{platform.machine()}, {CpuDevice().description}",
        gpu=gpu.description if gpu else str(found),
        has_gpu=gpu is not None,
        kernels=[check_kernel(launch, gpu) for launch in sample_launches()],
        trials=list(trials(gpu, bench_seconds)) if bench_seconds else [],
    )


def sample_launches(sites: int = 24, points: int = 2000) -> list[twins.Sample]:
    """A real launch of every kernel."""
    recorder = twins.Recorder()
    recorder.launch(PROBE, 100, 100, recorder.empty((400,), "int64"))
    for problem in map(problem_named, problem_names()):
        sizes = {"sites": sites, "masts": -(-sites // 3), "points": points}
        generator = problem.inputs.generator.model_validate(
            {k: n for k, n in sizes.items() if k in problem.inputs.generator.model_fields}
        )
        source = problem.inputs.generate("sample", generator, 1)
        instance = problem.build("sample", source, recorder)
        for rules in problem.searches.sample_rules:
            planning = Planning(problem, instance, rules, Search(sweeps=_SAMPLE_SWEEPS))
            driver_of(planning.space, planning.search, recorder).complete()
            if problem.scoring.verifiable:
                plans = [planning.space.decode(planning.space.start)]
                problem.scoring.verifiable.covered(instance, planning.rules, plans, recorder)
        if (modelled := source.modelled) and modelled.cover:
            plan = planning.space.decode(planning.space.start)
            scenario = modelled.scenario
            modelled.cover(Propagator(scenario, recorder), planning.rules, plan, scenario.points)
    sample_paths(recorder, sites, points)
    sample_links(recorder, sites, points)
    return list(recorder.samples.values())


def check_kernel(launch: twins.Sample, gpu: Device | None) -> KernelCheck:
    expected, cpu_seconds = twins.replay(launch, CpuDevice())
    if gpu is None:
        return KernelCheck(launch.kernel.name, cpu_seconds)
    twins.replay(launch, gpu)  # compiles it
    found, gpu_seconds = twins.replay(launch, gpu)
    return KernelCheck(
        launch.kernel.name, cpu_seconds, gpu_seconds, tuple(twins.differences(launch.kernel, expected, found))
    )


def _versions() -> dict[str, str]:
    versions = {"gpuplan": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        for found in metadata.distributions(name=package):
            versions[package] = found.version
    return versions


def _markdown_table(rows: Sequence[Mapping[str, object]]) -> str:
    lines = [
        list(rows[0]),
        ["---"] * len(rows[0]),
        *([_cell(value) for value in row.values()] for row in rows),
    ]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _cell(value: object) -> str:
    return "-" if value is None else f"{value:.7g}" if isinstance(value, float) else str(value)
