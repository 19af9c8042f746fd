"""Coverage of `anneal` on the three real broadcast networks, with memory and start-up time."""

import statistics
import subprocess
import sys
import time

from harness import anneal, parser, print_header, print_machine, print_row

TARGETS = {"wales": 95.6, "gb-national": 96.85, "gb-dense": 93.9}


def help_seconds() -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, "-m", "gpuplan", "--help"], check=True, capture_output=True)
    return time.perf_counter() - started


def main() -> int:
    options = parser(__doc__)
    options.add_argument("--seconds", type=float, default=10)
    options.add_argument("--seeds", type=int, default=5)
    arguments = options.parse_args()

    def config(name: str, **search: float) -> dict[str, object]:
        instances = arguments.data / "power" / f"{name}.h5"
        return {"problem": "power", "instances": instances, "search": search, "backend": arguments.backend}

    anneal(config("wales", sweeps=1))  # compiles
    print_machine()
    print_header(
        "instance", "full power", "target", "worst", "median", "best", "search, s", "command, s", "peak, MB"
    )
    missed = False
    for name, target in TARGETS.items():
        runs = [
            anneal(config(name, seconds=arguments.seconds, seed=seed + 1)) for seed in range(arguments.seeds)
        ]
        found = [run.rows[0]["coverage_percent"] for run in runs]
        missed |= min(found) < target
        print_row(
            name,
            f"{runs[0].rows[0]['baseline_percent']:.3f}",
            target,
            *(f"{pick(found):.3f}" for pick in (min, statistics.median, max)),
            f"{max(run.rows[0]['seconds'] for run in runs):.2f}",
            f"{statistics.median(run.wall_seconds for run in runs):.1f}",
            f"{max(run.peak_mb for run in runs):.0f}",
        )
    whole = statistics.median(anneal(config("wales", seconds=0.01)).wall_seconds for _ in range(5))
    print(f"\n--help: {statistics.median(help_seconds() for _ in range(5)):.2f} s")
    print(f"a whole run on wales with next to no search: {whole:.1f} s")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
