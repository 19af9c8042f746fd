"""`power` on three real broadcast networks: coverage, the peers, and the speed of the kernel."""

import math
import statistics
import subprocess
import sys
import time

import numpy as np
import power_peers
from harness import anneal, annealed, first_instance, parser, print_header, print_row, run_parts, spread

import gpuplan
from gpuplan.backend.choice import choose_device
from gpuplan.backend.device import bytes_of
from gpuplan.backend.simd import LANES
from gpuplan.config import Search
from gpuplan.planning import Planning
from gpuplan.problems import problem_named
from gpuplan.search.tempering import advance

TARGETS = {"wales": (95.6, 95.86), "gb-national": (96.85, 96.90), "gb-dense": (93.9, 94.49)}
"""For the short and the long run."""


def instances(arguments):
    return (
        (name, first_instance("power", instances=arguments.data / "power" / f"{name}.h5")) for name in TARGETS
    )


def percents(results: list[gpuplan.Result]) -> list[float]:
    return [result.coverage_percent for result in results]


def coverage(arguments) -> bool:
    short, long, met = f"{arguments.seconds:g} s", f"{arguments.long_seconds:g} s", True
    print_header(
        "covered, %",
        "full power",
        f"{short}: worst / median / best",
        long,
        "peak, MB",
    )
    for name, instance in instances(arguments):
        quick = annealed(instance, arguments)
        config = {
            "problem": "power",
            "instances": arguments.data / "power" / f"{name}.h5",
            "backend": arguments.backend,
        }
        runs = [
            anneal({**config, "search": {"seconds": arguments.long_seconds, "seed": n + 1}})
            for n in range(arguments.long_seeds)
        ]
        found = percents(quick), [run.rows[0]["coverage_percent"] for run in runs]
        cells = [spread(ours, ".3f") for ours in found]
        print_row(name, f"{quick[0].baseline_percent:.3f}", *cells, f"{max(run.peak_mb for run in runs):.0f}")
        met &= all(
            statistics.median(ours) >= target for target, ours in zip(TARGETS[name], found, strict=True)
        )
    started = time.perf_counter()
    subprocess.run([sys.executable, "-m", "gpuplan", "--help"], check=True, capture_output=True)
    print(
        f"\n`--help` takes {time.perf_counter() - started:.2f} s, "
        f"and a command {runs[0].wall_seconds - arguments.long_seconds:.1f} s more than its search."
    )
    return met


def yardstick(arguments) -> bool:
    """`anneal` gets ever longer budgets, until its median passes the published method's final coverage."""
    print_header(
        "covered, %",
        "`cycle-detection`",
        "`local-search`",
        "`shortest-path`",
        "`anneal` passes that in",
        "times sooner",
    )
    met = True
    for name, instance in instances(arguments):
        theirs = [
            gpuplan.solve(instance, m, search={"seconds": 120})
            for m in ("cycle-detection", "local-search", "shortest-path")
        ]
        for seconds in 0.02 * 1.3 ** np.arange(30):
            ours = annealed(instance, arguments, seconds=seconds)
            if statistics.median(percents(ours)) > theirs[-1].coverage_percent:
                break
        took = statistics.median(result.seconds for result in ours)
        cells = [f"{one.coverage_percent:.2f} in {one.seconds:.1f} s" for one in theirs]
        print_row(name, *cells, f"{took:.2f} s", f"{theirs[-1].seconds / took:.0f}")
        met &= theirs[-1].seconds >= 20 * took
    return met


def peers(arguments) -> bool:
    rules, seconds = {"directions": 1}, arguments.peer_seconds
    print_header(
        "one power a site, %",
        f"`anneal`, {arguments.seconds:g} s",
        f"HiGHS, {seconds:g} s",
        f"CP-SAT, {seconds:g} s",
    )
    name, instance = next(instances(arguments))
    ours = percents(annealed(instance, arguments, rules))
    highs = gpuplan.solve(instance, "big-m", rules=rules, search={"seconds": seconds}).coverage_percent
    theirs = [highs, power_peers.cp_sat(instance, seconds)]
    print_row(name, spread(ours, ".2f"), *(f"{percent:.2f}" if percent else "no plan" for percent in theirs))
    return min(ours) > max(percent or 0 for percent in theirs)


def bandwidth() -> float:
    """Bytes a second that one thread reads and writes, copying an array far larger than any cache."""
    source, target, best = np.ones(2**25), np.ones(2**25), math.inf
    for _ in range(5):
        started = time.perf_counter()
        np.copyto(target, source)
        best = min(best, time.perf_counter() - started)
    return 2 * source.nbytes / best


def kernel(arguments) -> bool:
    """Whole searches of 4 replicas and some seconds, less their descent; the better of two."""
    print_header(
        "instance",
        "links",
        "ns a link, replica and sweep",
        "two threads against one",
        "bytes a link",
        "GB/s",
        "of memory bandwidth",
    )
    most, met = bandwidth(), True
    for name, instance in instances(arguments):
        links = len(instance.links["site"])
        planning = Planning(problem_named("power"), instance, {}, Search(sweeps=200 * round(1e6 / links)))
        visits = 4 * planning.search.sweeps
        seconds = {1: math.inf, 2: math.inf}
        for threads in [1, 2] * 2:
            search = planning.start(choose_device(arguments.backend, threads))
            while not search.done:
                advance([search])
            seconds[threads] = min(seconds[threads], search.elapsed)
        # Every visit reads its links, and reads and writes their margins. Strips that only interfere
        # leave a gain and a byte of each lane unread, and have one row of margins to change.
        network = planning.space.network
        harmful = LANES * int((network.first_wanted - network.first_strip[:-1]).sum())
        moved = bytes_of(network) - 5 * harmful
        moved += 2 * 4 * (len(network.turn) + network.windows * (len(network.turn) - harmful))
        each, rate = seconds[1] / (visits * links), moved * visits / seconds[1]
        print_row(
            name,
            f"{links:,}",
            f"{1e9 * each:.2f}",
            f"{seconds[1] / seconds[2]:.2f}",
            f"{moved / links:.0f}",
            f"{rate / 1e9:.1f}",
            f"{100 * rate / most:.0f} %",
        )
        met &= each <= 3e-9 and seconds[1] >= 1.8 * seconds[2]
    print(f"\nOne thread copies memory at {most / 1e9:.1f} GB/s.")
    return met


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--seconds", type=float, default=3)
    options.add_argument("--seeds", type=int, default=5)
    options.add_argument("--long-seconds", type=float, default=60)
    options.add_argument("--long-seeds", type=int, default=5)
    options.add_argument("--peer-seconds", type=float, default=60)
    raise SystemExit(run_parts(options, coverage, yardstick, peers, kernel))
