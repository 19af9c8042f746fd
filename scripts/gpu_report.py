"""Checks a GPU's kernels against their twins, and times its work beside the CPU's, in 8 minutes at most.

The page is written anew after each row. The exit status is 1 if the GPU disagrees with the CPU, or
compute-sanitizer finds an error, and else 2 if the report is not whole. It needs no package for GIS files.
"""

import logging
import math
import os
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))  # a checkout need not be installed

import numpy as np
from harness import ROOT, first_instance, header, machine, parser, row, write_section

from gpuplan.backend.choice import find_gpu
from gpuplan.backend.cuda import CudaDevice
from gpuplan.backend.cupy_runtime import CupyRuntime
from gpuplan.backend.device import CpuDevice, Device
from gpuplan.commands.doctor import check_kernel, sample_launches
from gpuplan.commands.doctor_bench import gives_the_same_plan
from gpuplan.config import Propagation, Receiver, Search
from gpuplan.core.errors import DeviceError
from gpuplan.formats.rasters.mesh import Mesh
from gpuplan.planning import Planning, compile_kernels
from gpuplan.problems import problem_named, problem_names
from gpuplan.propagation.models.terrain import sample_paths
from gpuplan.propagation.pairs import LINK_TOLERANCES
from gpuplan.propagation.profiles import INLAND
from gpuplan.propagation.propagator import Propagator
from gpuplan.propagation.relief import Relief
from gpuplan.propagation.scenario import Scenario

PLANNERS = {"sigma_db": 5.5, "symbol_us": 896, "delay_range_us": 300, "bend_db": 2, "sync": "best"}
SEARCHES = {
    "`power`, hard rule": ("power", {}),
    "`power`, planners' rule": ("power", PLANNERS),
    "`power`, with errors": ("power", PLANNERS | {"error_db": 5.5, "bias_db": 4}),
    "`sectors`": ("sectors", {"sir_db": 6}),
    "`sectors`, with errors": ("sectors", {"sir_db": 6, "error_db": 8, "bias_db": 4}),
    "`cells`": ("cells", {}),
    "`siting`": ("siting", {"stations": 9}),
    "`separation`, penalty": ("separation", {"objective": "penalty"}),
    "`separation`, span": ("separation", {"objective": "span"}),
    "`frequency`": ("frequency", {}),
    "`topology`": ("topology", {}),
    "`pci`": ("pci", {}),
}
COMPILED_APART = [*problem_names(), "terrain"]
TINY = {"sites": 9, "masts": 3, "points": 60}
SECONDS, SANITIZER_SECONDS = 4, 90
MOST_DIFFERENT_PERCENT = 0.01  # a path at the edge between two of a model's cases may fall on either side
BENCHMARKS = ROOT / "docs" / "benchmarks.md"
WHOLE, UNSOUND, CUT_SHORT = range(3)


class TimedRuntime(CupyRuntime):
    """With a pair of events round each launch and each graph."""

    def __init__(self) -> None:
        super().__init__()
        self.spans: list[tuple] = []

    def launch(self, *arguments) -> None:
        self._timed(partial(super().launch, *arguments))

    def record(self, launches):
        replay = super().record(launches)
        return replay and partial(self._timed, replay)

    def _timed(self, work: Callable[[], None]) -> None:
        start, stop = self._cupy.cuda.Event(), self._cupy.cuda.Event()
        start.record()
        work()
        stop.record()
        self.spans.append((start, stop))

    def busy_percent(self, seconds: float) -> str:
        """Since `spans` was cleared."""
        self.spans[-1][1].synchronize()
        busy_ms = sum(self._cupy.cuda.get_elapsed_time(*span) for span in self.spans)
        return f"{busy_ms / 10 / seconds:.0f}"


class Report:
    """Each part yields lines of Markdown."""

    def __init__(self, arguments) -> None:
        self.arguments, self.is_sound = arguments, True
        self._end, self.runtime = time.monotonic() + 60 * arguments.minutes, TimedRuntime()
        self.cpu, self.gpu = CpuDevice(), CudaDevice(self.runtime)

    def compilation(self) -> Iterator[str]:
        """A process for each problem fills the caches. What fails there is shown when it fails again."""

        def compile_apart(name: str) -> None:
            with suppress(subprocess.TimeoutExpired):
                self._run_apart([sys.executable, __file__, "--compile", name])

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(compile_apart, () if self.arguments.tiny else COMPILED_APART))
        yield from ()

    def twins(self) -> Iterator[str]:
        checks = [check_kernel(launch, self.gpu) for launch in sample_launches(*self._sizes(24, 2000))]
        faults = [f"`{one.kernel}` in {', '.join(one.differences)}" for one in checks if one.differences]
        self.is_sound &= not faults
        yield f"\nOf {len(checks)} kernels, these differ from their twins: {'; '.join(faults) or 'none'}."

    def searches(self) -> Iterator[str]:
        title = f"a search of {self.arguments.seconds:g} s"
        pairs = "replicas: CPU", "GPU", "sweeps: CPU", "GPU", "objective: CPU", "GPU"
        yield "\n" + header(title, *pairs, "better is", "work, times", "busy, %", "same plan")
        for label, (problem, rules) in SEARCHES.items():
            planning = self._planning(problem, rules, seconds=self.arguments.seconds)
            note = f" ({planning.instance.name})" * (problem == "power")
            on_cpu = planning.anneal(self.cpu)
            compile_kernels(planning.problem, planning.instance, planning.rules, self.gpu)
            self.runtime.spans.clear()
            results = on_cpu, planning.anneal(self.gpu)
            busy = self.runtime.busy_percent(results[1].seconds)
            replicas = [one.config["search"]["replicas"] for one in results]
            sweeps = [int(one.history["sweep"][-1]) for one in results]
            rates = np.multiply(replicas, sweeps) / [one.seconds for one in results]
            is_same = gives_the_same_plan(planning, self.cpu, self.gpu)
            self.is_sound &= is_same
            yield row(
                label + note,
                *(f"{count:,}" for count in (*replicas, *sweeps)),
                *map(objective_of, results),
                "lower" if planning.space.energy_unit > 0 else "higher",
                f"{rates[1] / rates[0]:.1f}" if rates.all() else "",
                busy,
                "yes" if is_same else "**no**",
            )

    def losses(self) -> Iterator[str]:
        yield "\n" + header("work", "CPU, s", "GPU, s", "times", "busy, %", "different, %", "by at most")
        sites, points = self._sizes(100, 200_000)
        for model, label in (("p1812", "P.1812"), ("p1546", "P.1546"), ("itm", "Longley-Rice")):
            scenario = hills(model, sites, points)

            def links(device: Device, scenario: Scenario = scenario) -> np.ndarray:
                return Propagator(scenario, device).links(scenario.sites, scenario.points)["loss_db"]

            label = f"{label}, {sites * len(scenario.points['x']):,} links"
            yield self._side_by_side(label, links, tolerance=LINK_TOLERANCES["loss_db"], unit=" dB")

    def verification(self) -> Iterator[str]:
        planning = self._planning("power", PLANNERS, sweeps=2)
        instance, plans = planning.instance, [planning.anneal(self.cpu).plan] * 2
        covered = partial(planning.problem.scoring.verifiable.covered, instance, planning.rules, plans)
        yield self._side_by_side(f"Monte Carlo, two plans on {instance.point_count:,} places", covered)

    def sanitizer(self) -> Iterator[str]:
        if not (program := shutil.which("compute-sanitizer")):
            yield "\ncompute-sanitizer is not installed."
            return
        command = [program, "--tool", "memcheck", sys.executable, __file__, "--launch-all"]
        try:
            said = self._run_apart(command, SANITIZER_SECONDS)
        except subprocess.TimeoutExpired:
            yield "\ncompute-sanitizer did not end in its time."
            return
        lines = [line.strip("= ") for line in said.splitlines() if line.startswith("=====")]
        is_clean = lines[-1:] == ["ERROR SUMMARY: 0 errors"] and "all launched" in said
        self.is_sound &= is_clean
        verdict = (
            "finds no error in a launch of each kernel" if is_clean else f"fails: `{' '.join(lines[1:4])}`"
        )
        yield f"\ncompute-sanitizer's memcheck {verdict}."

    def _run_apart(self, command: list[str], most_seconds: float = math.inf) -> str:
        """It is ended a second before the report's own time is up."""
        seconds = min(most_seconds, self._end - 1 - time.monotonic())
        return subprocess.run(command, capture_output=True, text=True, timeout=max(seconds, 0)).stdout

    def _sizes(self, sites: int, points: int) -> tuple[int, int]:
        return (TINY["sites"], TINY["points"]) if self.arguments.tiny else (sites, points)

    def _planning(self, name: str, rules: dict, **search: float) -> Planning:
        problem, national = problem_named(name), self.arguments.data / "power" / "gb-dense.h5"
        sizes = {key: size for key, size in TINY.items() if key in problem.inputs.generator.model_fields}
        source = {"generate": sizes if self.arguments.tiny else {}}
        if name == "power" and national.exists() and not self.arguments.tiny:
            source = {"instances": national}
        return Planning(problem, first_instance(name, **source, backend="cpu"), rules, Search(**search))

    def _side_by_side(self, label: str, work: Callable, tolerance: float = 0, unit: str = "") -> str:
        """The second of two runs counts."""
        found, seconds = {}, {}
        for device in (self.cpu, self.cpu, self.gpu, self.gpu):
            self.runtime.spans.clear()
            started = time.perf_counter()
            found[device] = work(device)
            seconds[device] = time.perf_counter() - started
        difference = np.abs(found[self.cpu].astype(np.float32) - found[self.gpu])
        different_percent = 100 * np.mean(~(difference <= tolerance))
        self.is_sound &= different_percent <= (MOST_DIFFERENT_PERCENT if tolerance else 0)
        on_cpu, on_gpu = seconds.values()
        cells = f"{on_cpu:.3f}", f"{on_gpu:.3f}", f"{on_cpu / on_gpu:.1f}", self.runtime.busy_percent(on_gpu)
        return row(label, *cells, f"{different_percent:.2g}", f"{difference.max():.2g}{unit}")


def objective_of(result) -> str:
    if (expected := result.figures.get("expected_percent")) is not None:
        return f"{expected:.2f} %"
    return f"{result.objective:,.0f}" if abs(result.objective) >= 1000 else f"{result.objective:.4g}"


def hills(model: str, sites: int, points: int) -> Scenario:
    """A made-up square of 54 km, in which a path has about 300 samples."""
    random, cells, cell_m = np.random.default_rng(1), 600, 90.0
    down, across = np.indices((cells, cells))
    height_m = 400 + 300 * np.sin(down / 37) * np.cos(across / 53) + random.uniform(0, 30, down.shape)
    zoned_m = (height_m.astype(np.float32).view(np.int32) & ~3 | INLAND).view(np.float32)
    mesh = Mesh(0.0, cells * cell_m, cell_m, cell_m, cells, cells)
    relief = Relief(mesh, zoned_m, None, None, has_gaps=False, gaps_are_sea=False, read_over=None)
    inner_m = 2 * cell_m, (cells - 2) * cell_m
    x, y = random.uniform(*inner_m, (2, sites))
    masts = {"x": x, "y": y, "ground_m": relief.heights_m(x, y)}
    masts |= {"height_m": np.full(sites, 50.0), "max_dbw": np.full(sites, 30.0)}
    x, y = (axis.ravel() for axis in np.meshgrid(*[np.linspace(*inner_m, math.isqrt(points))] * 2))
    settings = Propagation(model=model, frequency_mhz=600)
    return Scenario(masts, {"x": x, "y": y}, Receiver(height_m=10), settings, relief=relief)


def compile_one(name: str) -> None:
    for device in (CpuDevice(1), find_gpu()):
        if name == "terrain":
            sample_paths(device, 1, 1)
            continue
        problem = problem_named(name)
        for rules in problem.searches.sample_rules:
            Planning(problem, problem.checked(problem.searches.sample()), rules, Search(sweeps=4)).anneal(
                device
            )


def launch_all() -> None:
    for launch in sample_launches():
        check_kernel(launch, find_gpu())
    print("all launched")


def write_report(arguments) -> int:
    """Returns the exit status."""
    given = "".join(
        [" --tiny" * arguments.tiny, f" --seconds {arguments.seconds:g}" * (arguments.seconds != SECONDS)]
    )
    report, lines, writing = Report(arguments), [], threading.RLock()

    def add(line: str) -> None:
        with writing:
            print(line, flush=True)
            lines.append(line)
            write_section(arguments.page, "gpu", "\n".join(lines))

    def give_up(reason: str) -> None:
        with writing:
            add(f"\nThe report ends here: {reason}.")
            os._exit(CUT_SHORT if report.is_sound else UNSOUND)  # the main thread may be deep in a kernel

    add(f"`python scripts/gpu_report.py{given}` on {machine()}:")
    out_of_time = "its time is up. What was compiled is kept, so another run gets further"
    timer = threading.Timer(60 * arguments.minutes, give_up, [out_of_time])
    timer.daemon = True
    timer.start()
    parts = report.compilation, report.twins, report.searches, report.losses, report.verification
    try:
        for part in (*parts, report.sanitizer):
            for line in part():
                add(line)
    except DeviceError as error:
        give_up(str(error))
    timer.cancel()
    return WHOLE if report.is_sound else UNSOUND


def positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise ValueError(text)
    return float(text)


def main() -> int:
    options = parser(__doc__, has_backend=False)
    options.add_argument("--page", type=Path, default=BENCHMARKS, help="a Markdown file, old or new")
    options.add_argument("--seconds", type=positive, default=SECONDS, help="for a search on one back end")
    options.add_argument("--minutes", type=positive, default=7.9, help="for all")
    options.add_argument("--tiny", action="store_true", help="only try the script, on tiny instances")
    options.add_argument("--compile", choices=COMPILED_APART, help="only compile these kernels")
    options.add_argument("--launch-all", action="store_true", help="only launch each kernel, for a sanitizer")
    arguments = options.parse_args()
    if arguments.page.is_dir() or (arguments.tiny and arguments.page == BENCHMARKS):
        options.error("give --page the name of a file for this report")
    logging.disable(logging.WARNING)
    if isinstance(gpu := find_gpu(), str):
        options.error(f"this needs a working GPU, but {gpu}")
    if arguments.compile:
        compile_one(arguments.compile)
    elif arguments.launch_all:
        launch_all()
    else:
        return write_report(arguments)
    return WHOLE


if __name__ == "__main__":
    sys.exit(main())
