"""`cells` in the paper's sizes: `anneal` beside the four exact methods."""

from harness import annealed, first_instance, parser, print_header, print_row, run_parts, spread

import gpuplan
from gpuplan.problems.cells.generate import FAMILIES

METHODS = ("big-m", "discrete-big-m", "power-indexed", "wplan")


def families(arguments) -> bool:
    print_header(
        "family", "`anneal`: worst / median / best", *(f"`{name}`" for name in METHODS), "best bound"
    )
    met, longest = True, 0.0
    for family in arguments.families:
        instance = first_instance("cells", generate={"family": family})
        ours = [result.objective for result in annealed(instance, arguments)]
        exact = [
            gpuplan.solve(instance, name, search={"seconds": arguments.exact_seconds}) for name in METHODS
        ]
        cells = [
            f"{one.objective:g} ({one.claimed_objective:g}, {one.figures['coverage_errors']})"
            for one in exact
        ]
        print_row(family, spread(ours), *cells, f"{min(one.bound for one in exact):.5g}")
        met &= min(ours) >= max(one.objective for one in exact) and not exact[2].figures["coverage_errors"]
        longest = max(longest, *(one.seconds for one in exact))
    print(
        f"\nIn brackets: the solver's claim, and its coverage errors. The longest run took {longest:.1f} s."
    )
    return met


if __name__ == "__main__":
    options = parser(__doc__)
    every = [f"{kind}{number + 1}" for kind, sizes in FAMILIES.items() for number in range(len(sizes))]
    options.add_argument("--families", nargs="+", default=every)
    options.add_argument("--seconds", type=float, default=5)
    options.add_argument("--exact-seconds", type=float, default=120)
    options.add_argument("--seeds", type=int, default=5)
    raise SystemExit(run_parts(options, families))
