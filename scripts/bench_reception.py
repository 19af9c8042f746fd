"""`power` under the planners' rule: coverage, Monte Carlo's opinion, the cost of a step, and block 12B."""

import math
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
from bench_power import bandwidth, percents
from bench_tempering import beside_independent_chains
from harness import (
    anneal,
    annealed,
    config_of_page,
    first_instance,
    for_the_model_alone,
    parser,
    print_header,
    print_row,
    run_page,
    run_parts,
    spread,
    verified,
)

import gpuplan
from gpuplan.backend.choice import choose_device
from gpuplan.backend.simd import LANES
from gpuplan.config import Search
from gpuplan.planning import Planning
from gpuplan.problems import problem_named
from gpuplan.problems.power.anneal.gradient.kernels import STEP
from gpuplan.search.gradient.population import ALWAYS
from gpuplan.search.space import Round
from gpuplan.search.tempering import advance

FREEDOMS = {
    "diagrams": {},
    "delays too": {"delay_range_us": 300},
    "delays, `bend_db` 2": {"delay_range_us": 300, "bend_db": 2},
}
TARGETS = {"wales": (93.7, 96.2, 95.8), "gb-dense": (93.8, 97.5, 96.8)}
LONG_BONUS = 0.3
SYNC_TARGETS = {"wales": 97.4, "gb-dense": 97.2}
SYNC_SECONDS = 30


def network(arguments, name: str) -> tuple[gpuplan.Instance, dict]:
    rules = {"sigma_db": 5.5, "symbol_us": 448 if name == "wales" else 896}
    if name == "generated":
        return first_instance("power", generate={"seed": 7}), {**rules, "guard_us": 112}
    return first_instance("power", instances=arguments.data / "power" / f"{name}.h5"), rules


def disagreement(results: list[gpuplan.Result]) -> float:
    return max((one.figures["monte_carlo_percent"] - one.coverage_percent for one in results), key=abs)


def coverage(arguments) -> bool:
    short, long, met = f"{arguments.seconds:g} s", f"{arguments.long_seconds:g} s", True
    print_header("covered, %", "free", f"{short}: worst / median / best", long, "Monte Carlo")
    for name, targets in TARGETS.items():
        instance, rules = network(arguments, name)
        for (label, free), target in zip(FREEDOMS.items(), targets, strict=True):
            quick = annealed(instance, arguments, {**rules, **free})
            slow = annealed(
                instance, arguments, {**rules, **free}, arguments.long_seeds, seconds=arguments.long_seconds
            )
            cells = spread(percents(quick), ".2f"), spread(percents(slow), ".2f")
            print_row(name, label, *cells, f"{disagreement(quick + slow):+.2f}")
            met &= min(percents(quick)) >= target and min(percents(slow)) >= target + LONG_BONUS
            met &= abs(disagreement(quick + slow)) <= 3
    return met


def sync(arguments) -> bool:
    """Each receiver's own plan, beside one that was made for the papers' receiver."""
    print_header("covered, %", "`sync`", "full power", "planned under `nominal`", "worst / median / best")
    met = True
    for name, target in SYNC_TARGETS.items():
        instance, rules = network(arguments, name)
        rules |= FREEDOMS["delays, `bend_db` 2"]
        (nominal,) = annealed(instance, arguments, rules, 1)
        for kind in ("best", "strongest", "first"):
            own = {**rules, "sync": kind}
            seeds, seconds = (3, SYNC_SECONDS) if kind == "best" else (1, arguments.seconds)
            ours = annealed(instance, arguments, own, seeds, seconds=seconds)
            rival = gpuplan.evaluate(instance, nominal, rules=own).coverage_percent
            cells = f"{ours[0].baseline_percent:.2f}", f"{rival:.2f}", spread(percents(ours), ".2f")
            print_row(name, f"`{kind}`", *cells)
            met &= kind != "best" or min(percents(ours)) >= target
    return met


def unseen(arguments) -> bool:
    """Networks that nothing was tuned on, beside the best that the hard rule's search can do for them."""
    print_header("not tuned on, %", "full power", "hard rule's best plan", *FREEDOMS, "Monte Carlo")
    met = True
    for name in ("gb-national", "generated"):
        instance, rules = network(arguments, name)
        hard = problem_named("power").rules_for(
            instance, {"guard_us": rules["guard_us"]} if "guard_us" in rules else {}
        )
        rivals = [
            annealed(instance, arguments, {"guard_us": hard.guard_us, "sir_db": hard.sir_db + margin_db}, 1)[
                0
            ]
            for margin_db in (4, 8, 12)
        ]
        rival = max(gpuplan.evaluate(instance, plan, rules=rules).coverage_percent for plan in rivals)
        ours = [annealed(instance, arguments, {**rules, **free}, 3) for free in FREEDOMS.values()]
        cells = [spread(percents(results), ".2f") for results in ours]
        apart = disagreement([result for results in ours for result in results])
        print_row(name, f"{ours[0][0].baseline_percent:.2f}", f"{rival:.2f}", *cells, f"{apart:+.2f}")
        met &= min(percents(ours[0])) > rival and abs(apart) <= 3
    return met


def seconds_a_step(planning: Planning, device) -> float:
    """Halfway through a search, with every point visited."""
    search = planning.start(device)
    while search.progress < 0.5:
        advance([search])
    job = search.chains.job(Round(0, 1, planning.space.temperatures[0] / 2, 0.5))
    every_point = job.population._replace(step=job.population.step._replace(least_rate=ALWAYS))
    job, started = job._replace(population=every_point), time.perf_counter()
    device.launch_cycle(STEP, [job])
    device.read(job.population.energy)
    return (time.perf_counter() - started) / (search.replicas * job.steps)


def step(arguments) -> bool:
    """With delays and bends, which cost most. Each figure is the best of three, taken in turn."""
    print_header("a step", "ns a link and replica", "two threads", "GB/s", "of memory bandwidth")
    most, devices = bandwidth(), [choose_device(arguments.backend, threads) for threads in (1, 2)]
    for name in TARGETS:
        instance, rules = network(arguments, name)
        links, rules = len(instance.links["site"]), rules | FREEDOMS["delays, `bend_db` 2"]
        planning = Planning(problem_named("power"), instance, rules, Search(sweeps=8))
        alone, shared = np.min([[seconds_a_step(planning, on) for on in devices] for _ in range(3)], axis=0)
        # A link's 17 bytes come from memory once. Its site's power and delay are read twice, and their
        # gradients
        # read and written, but those stay in the cache.
        rate = 17 * links / (alone * LANES)
        cells = f"{1e9 * alone / links:.2f}", f"{alone / shared:.2f} times", f"{rate / 1e9:.2f}"
        print_row(name, *cells, f"{100 * rate / most:.0f} %")
    return True  # bench_release.py holds a step to its target


def tempering(arguments) -> bool:
    cases = []
    for name, label in (("wales", "diagrams"), ("gb-dense", "delays too")):
        instance, rules = network(arguments, name)
        cases.append((instance, f"{name}, {label}", {**rules, **FREEDOMS[label]}))
    return (
        min(beside_independent_chains(cases, arguments.backend, arguments.seconds, 2 * arguments.seeds)) >= 2
    )


def full_grid(arguments) -> bool:
    """Block 12B for an indoor receiver, on every peopled square kilometre."""
    config = for_the_model_alone(config_of_page("replan-a-network", arguments.data))
    del config["sweep"], config["grid"]
    config["rules"]["receiver"] = "indoor"
    with tempfile.TemporaryDirectory() as folder:
        run = anneal(config | {"search": {"seconds": 60}, "backend": arguments.backend, "output": folder})
        started, report = time.perf_counter(), Path(folder, "12B.html")
        gpuplan.export(Path(folder, "12B.h5"), report)
        export_seconds, megabytes = time.perf_counter() - started, report.stat().st_size / 1e6
        points = len(gpuplan.read_result(Path(folder, "12B.h5")).points["id"])
        opening_seconds = max(seconds_until_usable(report) for _ in range(3))
    (row,) = run.rows
    print_header(
        "block 12B at 1 km, indoors", "verified: today, %", "planned in 60 s, %", "command, s", "peak, MB"
    )
    shares = f"{row['baseline_verified_percent']:.2f}", f"{row['verified_percent']:.2f}"
    print_row(f"{points:,} points", *shares, f"{run.wall_seconds:.0f}", f"{run.peak_mb:,.0f}")
    print()
    print_header("its report", "MB", "export, s", "from opening to a first answer, s")
    print_row("with all points", f"{megabytes:.1f}", f"{export_seconds:.0f}", f"{opening_seconds:.1f}")
    is_planned = row["status"] == "ok" and run.wall_seconds <= 600 and run.peak_mb * 2**20 <= 6e9
    return is_planned and megabytes < 15 and opening_seconds <= 3


def seconds_until_usable(report: Path) -> float:
    """In a fresh Chromium: until the map is painted, and a click on it has filled the panel."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page, started = browser.new_page(viewport={"width": 1440, "height": 1100}), time.perf_counter()
        page.goto(report.as_uri())
        page.wait_for_selector(".leaflet-theme-pane .leaflet-tile-loaded")
        page.locator("#map").click()
        page.wait_for_selector("#panel h3")
        return time.perf_counter() - started


def block_12b(arguments) -> bool:
    """The manual's page, command by command."""
    results, seconds, _ = run_page("replan-a-network", arguments.data, until="## A ladder")
    print_header(
        "block 12B, covered, %",
        "verified: today",
        "the plan",
        "as planned, by Monte Carlo: today",
        "the plan",
        "by k-LNM: today",
        "the plan",
    )
    for result in results:
        shares = result.figures["baseline_monte_carlo_percent"], result.figures["monte_carlo_percent"]
        shares += result.baseline_percent, result.coverage_percent
        print_row(result.config["rules"]["receiver"], *verified(result), *(f"{s:.2f}" for s in shares))
    print(f"\nAll commands together take {math.ceil(seconds)} s.")
    return seconds <= 300 and all(result.feasible for result in results)


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--seconds", type=float, default=10)
    options.add_argument("--seeds", type=int, default=5)
    options.add_argument("--long-seconds", type=float, default=60)
    options.add_argument("--long-seeds", type=int, default=5)
    raise SystemExit(run_parts(options, coverage, sync, unseen, step, tempering, block_12b, full_grid))
