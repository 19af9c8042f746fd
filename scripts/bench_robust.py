"""Planning for the field: under errors of the loss model, on fresh places, and under two models."""

import copy
import re
import tempfile
import time
from pathlib import Path

import yaml
from bench_reception import network
from bench_verify import made_up_town
from harness import (
    anneal,
    annealed,
    config_of_page,
    first_instance,
    for_the_model_alone,
    parser,
    print_header,
    print_row,
    run_parts,
    spread,
)

import gpuplan
from gpuplan.backend.device import CpuDevice
from gpuplan.batch.expand import single_run
from gpuplan.batch.work import Reading
from gpuplan.search.gradient.population import ALWAYS
from gpuplan.search.space import Round

ERRORS = {"error_db": 5.5, "bias_db": 4}
FREEDOMS = {"delay_range_us": 300, "bend_db": 2, "sync": "best"}
TARGETS = {"wales": 94.8, "gb-dense": 92.5, "gb-national": 0}
LONG_RUNS_MORE, TOWNS_LEAD, SAMPLES_LOSS, MOST_STEP_COST = 0.3, 2.5, 1, 1.5
MOST_SECONDS, MOST_MB = 300, 1500


def expected(results: list[gpuplan.Result]) -> list[float]:
    return [result.figures["expected_percent"] for result in results]


def for_the_model(instance: gpuplan.Instance, rules: dict, errors: dict, arguments) -> float:
    """The expected coverage of a plan that is made without errors."""
    (plan,) = annealed(instance, arguments, rules, seeds=1, seconds=arguments.short_seconds)
    return gpuplan.evaluate(instance, plan, rules=rules | errors).figures["expected_percent"]


def broadcast(arguments) -> bool:
    short, long = f"{arguments.seconds:g} s: worst / median / best", f"{arguments.long_seconds:g} s"
    print_header("expected, %", "tuned on", "full power", "planned without errors", short, long)
    met = True
    for name, target in TARGETS.items():
        instance, rules = network(arguments, name)
        rules |= FREEDOMS
        ours = annealed(instance, arguments, rules | ERRORS, seeds=None if target else 2)
        longer = target and expected(
            annealed(
                instance, arguments, rules | ERRORS, arguments.long_seeds, seconds=arguments.long_seconds
            )
        )
        rivals = (
            ours[0].figures["baseline_expected_percent"],
            for_the_model(instance, rules, ERRORS, arguments),
        )
        cells = spread(expected(ours), ".2f"), spread(longer, ".2f") if longer else ""
        print_row(name, "yes" if name == "wales" else "no", *(f"{one:.2f}" for one in rivals), *cells)
        met &= not longer or (min(expected(ours)) >= target and min(longer) >= target + LONG_RUNS_MORE)
    return met


def towns(arguments) -> bool:
    print_header(
        "expected, %",
        "tuned on",
        "as built",
        "planned without errors",
        "with them: worst / median / best",
        "lead of the worst",
    )
    leads, rules, errors = [], {"sir_db": 6}, {"error_db": 8}
    for seed in (1, 2026, 2027):
        town = first_instance("sectors", generate={"seed": seed})
        ours = annealed(town, arguments, rules | errors, seconds=arguments.short_seconds)
        plain = for_the_model(town, rules, errors, arguments)
        leads.append(min(expected(ours)) - plain)
        cells = (
            f"{ours[0].figures['baseline_expected_percent']:.2f}",
            f"{plain:.2f}",
            spread(expected(ours), ".2f"),
        )
        print_row(f"seed {seed}", "yes" if seed == 1 else "no", *cells, f"{leads[-1]:+.2f}")
    return min(leads) >= TOWNS_LEAD


def with_points(config: dict, **keys: object) -> dict:
    config = copy.deepcopy(config)
    config["network"]["points"] |= {"cell_m": None, **keys}
    return config


def samples(arguments) -> bool:
    print_header(
        "covered homes, %",
        "tuned on",
        "cells of 150 m",
        "all 25,600 cells",
        "`sample: 2000`: worst / median / best",
    )
    met = True
    for town in (1, 2):
        with tempfile.TemporaryDirectory() as folder:
            merged = made_up_town(Path(folder), town) | {"verify": False, "backend": arguments.backend}
            (homes,) = gpuplan.build(with_points(merged, sample=100_000))

            def on_homes(config: dict, seed: int = 1, homes: gpuplan.Instance = homes) -> float:
                plan = gpuplan.anneal(config, search={"seconds": arguments.short_seconds, "seed": seed})
                return gpuplan.evaluate(homes, plan, rules=config["rules"]).coverage_percent

            few, whole = on_homes(merged), on_homes(with_points(merged))
            ours = [on_homes(with_points(merged, sample=2000), seed + 1) for seed in range(arguments.seeds)]
        print_row(
            f"town {town}", "yes" if town == 1 else "no", f"{few:.2f}", f"{whole:.2f}", spread(ours, ".2f")
        )
        met &= min(ours) >= whole - SAMPLES_LOSS
    return met


def planning_of(given: gpuplan.Instance | dict, **keys: object):
    run, hardware = single_run(given, "anneal", keys)
    return Reading(run, hardware).planning(run)


def step_seconds(instance: gpuplan.Instance, rules: dict) -> float:
    """The least of some rounds on one core, with every point visited."""
    chains = planning_of(instance, rules=rules, search={"sweeps": 1}).start(CpuDevice(1)).chains
    chains.state = chains.state._replace(step=chains.state.step._replace(least_rate=ALWAYS))
    seconds = []
    for sweep in range(6):
        launch, started = next(chains.sweep(Round(sweep, 1, 1000.0, 0.1))), time.perf_counter()
        chains.device.run(iter([launch]))
        seconds.append((time.perf_counter() - started) / launch.job.steps)
    return min(seconds)


def step(arguments) -> bool:
    print_header("a step, ms", "without errors", "with them", "ratio")
    cases = {name: (*network(arguments, name), FREEDOMS, ERRORS) for name in ("wales", "gb-dense")}
    cases["a town"] = first_instance("sectors", generate={}), {}, {"sir_db": 6}, {"error_db": 8, "bias_db": 4}
    ratios = []
    for name, (instance, rules, more, errors) in cases.items():
        plain, drawn = (step_seconds(instance, rules | more | own) for own in ({}, errors))
        ratios.append(drawn / plain)
        print_row(name, f"{1000 * plain:.2f}", f"{1000 * drawn:.2f}", f"{ratios[-1]:.2f}")
    return max(ratios) <= MOST_STEP_COST


def width(arguments) -> bool:
    """As many sweeps, with four times the work in each: what a wider device has for nothing."""
    choices = {
        "16 replicas, 1 draw, 1,000 places": (16, 1, 1),
        "64 replicas": (64, 1, 1),
        "4 draws": (16, 4, 1),
        "4,000 places": (16, 1, 4),
    }
    print_header("expected on unseen homes, %", *choices)
    with tempfile.TemporaryDirectory() as folder:
        town = made_up_town(Path(folder), 2)
        town["rules"] |= ERRORS
        island = gpuplan.init("power", Path(folder, "island"))
        text = re.sub(r"\b\w+\.(csv|tif)\b", lambda file: str(island.parent / file[0]), island.read_text())
        for name, config in (("a town", town), ("the island", yaml.safe_load(text) | {"verify": False})):
            (homes,) = gpuplan.build(with_points(config, sample=50_000))
            cells = []
            for replicas, draws, places in choices.values():
                found = []
                for seed in (1, 2, 3):
                    search = {"sweeps": 200, "replicas": replicas, "seed": seed, "seconds": None}
                    planning = planning_of(with_points(config, sample=1000 * places), search=search)
                    cooling = planning.start(CpuDevice())
                    cooling.chains.set_draws(draws)
                    score = gpuplan.evaluate(homes, cooling.complete().plan, rules=config["rules"])
                    found.append(score.figures["expected_percent"])
                cells.append(f"{sum(found) / len(found):.2f}")
            print_row(name, *cells)
    return True


def block_12b(arguments) -> bool:
    config = config_of_page("replan-a-network", arguments.data) | {"backend": arguments.backend}
    del config["sweep"], config["grid"]
    config["rules"]["receiver"] = "indoor"
    with tempfile.TemporaryDirectory() as folder:
        _, seconds, peak_mb = anneal(config | {"search": {"seconds": 240}, "output": folder})
        result = gpuplan.read_result(Path(folder, "12B.h5"))
    plain = gpuplan.anneal(for_the_model_alone(config, cell_m=4000), verify={"models": [{"model": "p1546"}]})
    print_header("block 12B indoors, %", "verified", "unseen places", "under P.1546", "kW")
    ours, theirs = (one.tables["verification"] for one in (result, plain))
    rows = {
        "today": (ours["baseline_percent"], result.figures["baseline_kw"]),
        "planned for the model": (theirs["coverage_percent"], plain.figures["kw"]),
        "planned for the field": (ours["coverage_percent"], result.figures["kw"]),
    }
    for name, (percent, kw) in rows.items():
        print_row(name, *(f"{percent[test]:.2f}" for test in (2, 1, 3)), f"{kw:.0f}")
    print(f"\nThe last takes {seconds:.0f} s and {peak_mb:,.0f} MB.")
    is_ahead = (ours["gain"] > 0).all() and (ours["coverage_percent"] > theirs["coverage_percent"])[2:].all()
    return is_ahead and seconds <= MOST_SECONDS and peak_mb <= MOST_MB


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--seconds", type=float, default=30)
    options.add_argument("--seeds", type=int, default=5)
    options.add_argument("--short-seconds", type=float, default=10)
    options.add_argument("--long-seconds", type=float, default=120)
    options.add_argument("--long-seeds", type=int, default=5)
    raise SystemExit(run_parts(options, broadcast, towns, samples, step, width, block_12b))
