"""This checkout beside an earlier release: a sweep, the host's share, memory, start-up, and plans."""

import statistics
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import yaml
from bench_reception import FREEDOMS, network, seconds_a_step
from harness import ROOT, anneal, first_instance, parser, print_header, print_row, run_parts

import gpuplan
from gpuplan.backend.device import CpuDevice
from gpuplan.config import Search
from gpuplan.planning import Planning
from gpuplan.problems import problem_named

LARGE = {"sites": 250, "points": 105_000, "cell_m": 1000}
_scratch = tempfile.TemporaryDirectory()


@cache
def checkout_of(release: str) -> Path:
    (folder := Path(_scratch.name, release)).mkdir()
    archive = subprocess.run(["git", "archive", release], cwd=ROOT, capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    return folder


@cache
def checkouts(release: str) -> tuple[Path, Path]:
    """The release's and this one, both with their twins compiled."""
    earlier = checkout_of(release)
    for checkout in (earlier, ROOT):
        anneal(power(generate={"sites": 45, "points": 300}, search={"sweeps": 20}), checkout=checkout)
    return earlier, ROOT


def power(**keys) -> dict:
    return {"problem": "power", "backend": "cpu", **keys}


def best_in_turn(arguments, measure, turns: int = 3) -> list[float]:
    """The least of some turns, for the release and for this checkout."""
    both = checkouts(arguments.release)
    return [min(own) for own in zip(*([measure(one) for one in both] for _ in range(turns)), strict=True)]


def beyond_the_search(config: dict, checkout: Path, **environment: str) -> float:
    run = anneal(config, checkout=checkout, **environment)
    return run.wall_seconds - sum(row["seconds"] for row in run.rows)


def costs(arguments) -> bool:
    print_header("cost", "release", "now", "share")
    verdicts = []

    def row(
        label: str, then: float, now: float, share: float | None = None, most: float | None = None
    ) -> None:
        print_row(label, f"{then:.3g}", f"{now:.3g}", f"{now / then:.2f}")
        verdicts.append(now <= (most or share * then))

    for name, sweeps in (("wales", 600), ("gb-dense", 200)):
        instance, rules = network(arguments, name)
        per_link = 1e9 / len(instance.links["site"])
        config = power(
            instances=arguments.data / "power" / f"{name}.h5", threads=1, search={"sweeps": sweeps}
        )
        seconds = best_in_turn(
            arguments, lambda one, config=config: anneal(config, checkout=one).rows[0]["seconds"]
        )
        then, now = (per_link * one / (4 * sweeps) for one in seconds)
        row(f"{name}: a sweep, ns a link and replica", then, now, share=0.5)
        rules |= FREEDOMS["delays, `bend_db` 2"]
        planning = Planning(problem_named("power"), instance, rules, Search(sweeps=8))
        step = per_link * min(seconds_a_step(planning, CpuDevice(1)) for _ in range(3))
        row(f"{name}: a gradient step, against that sweep", then, step, share=0.4)

    stored, links = {}, 0
    for points in (105, 42_000):
        instance = first_instance("power", generate={"points": points, "cell_m": 1500})
        stored[points], links = Path(_scratch.name, f"{points}.h5"), len(instance.links["site"]) - links
        gpuplan.write_instances(stored[points], [instance])
    fixed, large = (
        best_in_turn(
            arguments,
            lambda one, path=path: beyond_the_search(power(instances=path, search={"seconds": 1}), one),
        )
        for path in stored.values()
    )
    row(
        "outside the search, µs a stored link",
        *(1e6 * (a - b) / links for a, b in zip(large, fixed, strict=True)),
        share=0.4,
    )

    config = power(generate=LARGE, search={"seconds": 1})
    peaks = best_in_turn(arguments, lambda one: anneal(config, checkout=one).peak_mb, turns=1)
    row(
        "peak memory, bytes a pair",
        *(2**20 * mb / (LARGE["sites"] * LARGE["points"]) for mb in peaks),
        most=50,
    )

    config = {
        "problem": "power",
        "instances": arguments.data / "power" / "gb-dense.h5",
        "search": {"seconds": 1},
    }
    row(
        "a warm command on gb-dense, s beyond its search",
        *best_in_turn(arguments, lambda one: beyond_the_search(config, one)),
        most=1,
    )
    row(
        "compiling for the README's first run, s", *best_in_turn(arguments, compile_seconds, turns=1), most=20
    )
    return all(verdicts)


def compile_seconds(checkout: Path) -> float:
    """What the first run of the README's example takes longer than the second."""
    config = yaml.safe_load((checkout / "configs" / "power.yaml").read_text())
    config |= {"search": {"seconds": 1}, "output": "results"}
    with tempfile.TemporaryDirectory() as cache_folder:
        cold, warm = (beyond_the_search(config, checkout, NUMBA_CACHE_DIR=cache_folder) for _ in range(2))
    return cold - warm


def plans(arguments) -> bool:
    print_header("covered in 200 sweeps, %", "release: mean", "worst", "now: mean", "worst", "standard error")
    met, seeds = True, {"search.seed": list(range(1, arguments.seeds + 1))}
    sources = {
        name: {"instances": arguments.data / "power" / f"{name}.h5"}
        for name in ("wales", "gb-national", "gb-dense")
    }
    for name, source in (sources | {"generated": {"generate": {"seed": 7}}}).items():
        config = power(**source, search={"sweeps": 200}, sweep=seeds)
        then, now = (
            [row["coverage_percent"] for row in anneal(config, checkout=one).rows]
            for one in checkouts(arguments.release)
        )
        error = ((statistics.variance(then) + statistics.variance(now)) / arguments.seeds) ** 0.5
        figures = statistics.mean(then), min(then), statistics.mean(now), min(now), error
        print_row(name, *(f"{figure:.3f}" for figure in figures))
        met &= statistics.mean(now) >= statistics.mean(then) - 2 * error
    return met


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--release", default="28f898a", help="a commit of this repository")
    options.add_argument("--seeds", type=int, default=8)
    raise SystemExit(run_parts(options, costs, plans))
