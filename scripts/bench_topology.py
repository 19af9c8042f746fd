"""`topology` in the thesis's 42 sizes and at 2,000 points: `anneal` beside the thesis's methods and HiGHS."""

import math

import numpy as np
from harness import annealed, first_instance, parser, print_header, print_row, run_parts, spread

import gpuplan

METHODS = ("genetic", "annealing", "tabu", "cooperative")


def cost(result: gpuplan.Result) -> float:
    return result.objective if result.feasible else math.inf


def sizes(arguments) -> bool:
    """The four run their whole schedules. `exact` starts from the best plan of all the others."""
    gaps, seconds, proven, beaten = [], [], [], 0
    for size in range(1, 43):
        instance = first_instance("topology", generate={"size": size})
        ours = annealed(instance, arguments)
        theirs = [gpuplan.solve(instance, name, search={"sweeps": 2**30}) for name in METHODS]
        start = min(ours + theirs, key=cost)
        exact = gpuplan.solve(instance, "exact", search={"seconds": arguments.exact_seconds}, start=start)
        costs = np.array([np.mean(list(map(cost, ours))), *map(cost, theirs)])
        gaps.append(100 * (costs / cost(exact) - 1))
        proven.append(exact.gap_percent == 0)
        seconds.append([ours[0].seconds, *(one.seconds for one in theirs)])
        beaten += max(map(cost, ours)) > costs[1:].min() * (1 + 1e-7)
    print_header("gap to the best known, %", "`anneal`", *(f"`{name}`" for name in METHODS))
    for name, figure in (("mean", np.mean), ("worst", np.max)):
        print_row(name, *(f"{gap:z.3f}" for gap in figure(gaps, axis=0)))
    print_row("mean seconds", *(f"{one:.1f}" for one in np.mean(seconds, axis=0)))
    print(f"\nProven optima: {sum(proven)}. Sizes on which one of the four beat `anneal`: {beaten}.")
    ours, _, _, tabu, cooperative = np.mean(gaps, axis=0)
    return ours <= 0.02 and not beaten and tabu <= 1 and cooperative <= 0.3


def large(arguments) -> bool:
    instance = first_instance("topology", generate={"points": 2000, "sites": 300, "hubs": 20})
    ours, rivals = list(map(cost, annealed(instance, arguments, seconds=arguments.large_seconds))), []
    print_header("2,000 points, 300 node B sites", "cost")
    print_row("`anneal`: worst / median / best", spread(ours, ",.0f", lower_is_better=True))
    for name in ("tabu", "exact"):
        try:
            rivals.append(cost(gpuplan.solve(instance, name, search={"seconds": arguments.large_seconds})))
            print_row(f"`{name}`", f"{rivals[-1]:,.0f}" if math.isfinite(rivals[-1]) else "no plan")
        except gpuplan.InputError as error:
            print_row(f"`{name}`", f"refused: {str(error).partition(': ')[2].partition(', and')[0]}")
    return max(ours) < min(rivals)


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--seconds", type=float, default=2)
    options.add_argument("--exact-seconds", type=float, default=120)
    options.add_argument("--large-seconds", type=float, default=60)
    options.add_argument("--seeds", type=int, default=5)
    raise SystemExit(run_parts(options, sizes, large))
