"""Parallel tempering beside as many independent chains that cool alike, on the same budget."""

import math
import statistics

from harness import first_instance, parser, print_header, print_row, run_parts, spread

from gpuplan.backend.choice import choose_device
from gpuplan.config import Search
from gpuplan.planning import Planning, compile_kernels
from gpuplan.problems import problem_named
from gpuplan.search.ladder import Ladder
from gpuplan.search.tempering import Tempering, advance


class Independent(Tempering):
    """All replicas stand on the lowest rung, and none hears of another."""

    def __init__(self, *arguments) -> None:
        super().__init__(*arguments)
        ladder = self.chains.ladder
        ladder.restore(ladder.snapshot() | {"spacing": 0.0})
        self.chains.ladder = Ladder(self.device, self.replicas)  # it reports, but no chain stands on it

    def _select(self):
        yield from ()


def cases(data) -> list[tuple[str, str, dict, dict]]:
    wireless = {
        name: data / "fixed-wireless" / f"{file}.csv"
        for name, file in (("sites", "sites"), ("points", "users"))
    }
    return [
        ("power", "gb-dense", {"instances": data / "power" / "gb-dense.h5"}, {}),
        ("cells", "R4", {"generate": {"family": "R4"}}, {}),
        ("separation", "siemens1", {"instances": data / "cost259" / "siemens1.scen"}, {}),
        ("frequency", "150 sites, 12 channels", {"generate": {"sites": 150}}, {"channels": 12}),
        ("siting", "9 stations", {"network": wireless}, {"stations": 9, "overlap": 0.7, "taper": 0.7}),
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
        problem, found = problem_named(instance.problem), {Tempering: [], Independent: []}
        compile_kernels(problem, problem.rules_for(instance, rules), device)
        for seed in range(seeds):
            planning = Planning(problem, instance, rules, Search(seconds=seconds, seed=seed + 1))
            for driver, objectives in found.items():
                search = driver(planning.space, planning.search, device)
                while not search.done:
                    advance([search])
                objectives.append(planning.result(search.finish(), device.backend).objective)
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
