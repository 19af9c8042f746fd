"""`anneal` beside the five exact methods, which start from nothing."""

import itertools

from harness import annealed, first_instance, parser, print_header, print_row, run_parts, spread

import gpuplan
from gpuplan.problems.cells.generate import FAMILIES

METHODS = ("big-m", "discrete-big-m", "discrete-big-m-covers", "power-indexed", "wplan")


def from_nothing(
    instance: gpuplan.Instance, method: str, seconds: float, rules=None, **search
) -> gpuplan.Result:
    return gpuplan.solve(
        instance, method, rules=rules, search={"seconds": seconds, "start": "nothing", **search}
    )


def families(arguments) -> bool:
    methods = arguments.methods
    print_header(
        "family", "`anneal`", *(f"`{name}`" for name in methods), "`wplan` behind `anneal`, %", "best bound"
    )
    met = True
    for family in arguments.families:
        instance = first_instance("cells", generate={"family": family})
        ours = [result.objective for result in annealed(instance, arguments)]
        exact = {name: from_nothing(instance, name, arguments.exact_seconds) for name in methods}
        cells = [
            f"{one.objective:g} ({one.claimed_objective:g}, {one.figures['coverage_errors']})"
            for one in exact.values()
        ]
        behind = 100 * (1 - exact["wplan"].objective / max(ours))
        print_row(
            family, spread(ours), *cells, f"{behind:z.1f}", f"{min(one.bound for one in exact.values()):.5g}"
        )
        met &= behind <= 5 and all(exact["wplan"].objective >= exact[name].objective for name in METHODS[:2])
    print("\nIn brackets: the solver's claim, and its coverage errors.")
    return met


def repair(arguments) -> bool:
    """How much of `wplan` is owed to the repair of rejected solutions."""
    print_header("revenue", "the greedy start alone", "`wplan` without repair")
    for family in [family for family in arguments.families if family in ("S4", "R1", "Q1")]:
        instance = first_instance("cells", generate={"family": family})
        greedy = gpuplan.solve(instance, "big-m", search={"sweeps": 0})
        bare = from_nothing(instance, "wplan", arguments.exact_seconds, parameters={"repair": 0})
        print_row(family, f"{greedy.objective:g}", f"{bare.objective:g}")
    return True


def tiny(arguments) -> bool:
    sizes = itertools.product("SRQ", (3, 4), range(1, 6))
    instances = [
        first_instance("cells", generate={"family": kind, "sites": sites, "points": 25, "seed": seed})
        for kind, sites, seed in sizes
    ]
    results = [from_nothing(instance, "power-indexed", 10) for instance in instances]
    proven = sum(result.gap_percent == 0 for result in results)
    print_header("3 or 4 sites, 25 points", "proven by `power-indexed`", "longest, s")
    print_row(len(results), proven, f"{max(result.seconds for result in results):.1f}")
    return proven == len(results)


def wales(arguments) -> bool:
    instance, rules = next(gpuplan.read_instances(arguments.data / "power" / "wales.h5")), {"directions": 1}
    ours = [result.coverage_percent for result in annealed(instance, arguments, rules)]
    theirs = from_nothing(instance, "wplan", arguments.exact_seconds, rules)
    print_header("wales with one power a site, %", "full power", "`anneal`", "`wplan`")
    print_row(
        "covered", f"{theirs.baseline_percent:.2f}", spread(ours, ".2f"), f"{theirs.coverage_percent:.2f}"
    )
    return theirs.coverage_percent > 70


if __name__ == "__main__":
    options = parser(__doc__)
    every = [f"{kind}{number + 1}" for kind, sizes in FAMILIES.items() for number in range(len(sizes))]
    options.add_argument("--families", nargs="+", default=every)
    options.add_argument("--methods", nargs="+", default=METHODS)
    options.add_argument("--seconds", type=float, default=5)
    options.add_argument("--exact-seconds", type=float, default=120)
    options.add_argument("--seeds", type=int, default=5)
    raise SystemExit(run_parts(options, families, repair, tiny, wales))
