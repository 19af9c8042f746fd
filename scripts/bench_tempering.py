"""Parallel tempering beside as many independent chains that cool alike, on the same budget."""

import math
import statistics
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from unittest.mock import patch

from harness import first_instance, parser, print_header, print_row, run_parts, spread

from gpuplan.backend.choice import choose_device
from gpuplan.backend.device import Launches
from gpuplan.config import Search
from gpuplan.planning import Planning, compile_kernels
from gpuplan.problems import problem_named
from gpuplan.problems.separation.anneal.chains import SeparationChains
from gpuplan.search.ladder import Ladder
from gpuplan.search.tempering import Tempering


@contextmanager
def independent() -> Iterator[None]:
    """All replicas stand on the lowest rung, and none hears of another.

    What a chain does on its own stays: the same regimes, relinking with itself, and forgetting its weights.
    """
    made, offer = Ladder.__init__, Ladder.offer

    def select(search: Tempering) -> Launches:
        chains = search.chains
        is_own_affair = isinstance(chains, SeparationChains) and chains.stay_apart
        yield from selected(search) if is_own_affair else ()

    selected = Tempering._select
    with (
        patch.object(
            Ladder, "__init__", lambda ladder, device, replicas, *_: made(ladder, device, replicas, True)
        ),
        patch.object(Ladder, "offer", lambda ladder, plans, offers, *_: offer(ladder, plans, offers)),
        patch.object(Tempering, "_select", select),
    ):
        yield


def cases(data) -> list[tuple[str, str, dict, dict]]:
    wireless = {
        name: data / "fixed-wireless" / f"{file}.csv"
        for name, file in (("sites", "sites"), ("points", "users"))
    }
    return [
        ("power", "gb-dense", {"instances": data / "power" / "gb-dense.h5"}, {}),
        ("cells", "R4", {"generate": {"family": "R4"}}, {}),
        ("separation", "siemens1", {"instances": data / "cost259" / "siemens1.scen"}, {}),
        ("separation", "GSM2-184 on 39", {"instances": data / "cardiff" / "GSM2-184.ctr"}, {"channels": 39}),
        ("frequency", "150 sites, 12 channels", {"generate": {"sites": 150}}, {"channels": 12}),
        ("siting", "9 stations", {"network": wireless}, {"stations": 9, "overlap": 0.7, "taper": 0.7}),
        ("siting", "i300_1", {"instances": data / "facility-location" / "avella-i300_1"}, {}),
        ("topology", "400 points", {"generate": {"points": 400, "sites": 80}}, {}),
    ]


def beside_independent_chains(cases, backend: str, seconds: float, seeds: int) -> list[float]:
    """Prints a row for each instance, label and rules. Returns tempering's gains, in standard errors."""
    print_header(
        "problem",
        "instance",
        "better is",
        "tempering: worst / median / best",
        "independent",
        "gain of the mean, %",
        "its standard error",
    )
    device, gains = choose_device(backend, None), []
    for instance, label, rules in cases:
        problem, found = problem_named(instance.problem), {nullcontext: [], independent: []}
        compile_kernels(problem, instance, problem.rules_for(instance, rules), device)
        for seed in range(seeds):
            planning = Planning(problem, instance, rules, Search(seconds=seconds, seed=seed + 1))
            for driver, objectives in found.items():
                with driver():
                    objectives.append(planning.anneal(device).objective)
        lower, (ours, theirs) = planning.space.energy_unit > 0, map(statistics.mean, found.values())
        gain = 100 * (theirs - ours if lower else ours - theirs) / abs(theirs)
        error = 100 * math.hypot(*map(statistics.stdev, found.values())) / math.sqrt(seeds)
        error /= abs(theirs)
        cells = [
            spread(objectives, ".5g" if theirs < 1e5 else ",.0f", lower) for objectives in found.values()
        ]
        print_row(
            f"`{problem.name}`",
            label,
            "lower" if lower else "higher",
            *cells,
            f"{gain:+z.2f}",
            f"{error:.2f}",
        )
        gains.append(gain / error if error else 0.0)
    return gains


def drivers(arguments) -> bool:
    built = (
        (first_instance(name, **source), label, rules) for name, label, source, rules in cases(arguments.data)
    )
    return min(beside_independent_chains(built, arguments.backend, arguments.seconds, arguments.seeds)) >= 0


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--seconds", type=float, default=5)
    options.add_argument("--seeds", type=int, default=10, help="two at least")
    raise SystemExit(run_parts(options, drivers))
