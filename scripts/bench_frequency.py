"""The least span on the five networks: `anneal` beside the report's four methods, given the same time.

By default, the listed cases at 100 % of the grid. With --report, the report's whole table: 9, 17 and 25 dB
and 95 to 100 %, in over an hour at 10 s a run. With --large, the memory of 1,500 sites on 30,000 points.
"""

import itertools
from pathlib import Path

from harness import anneal, parser, print_header, print_machine, print_row

import gpuplan

LISTED = {9: {15: 6, 27: 9, 45: 14, 95: 14, 458: 12}, 17: {15: 11, 27: 18, 45: 26, 95: 31, 458: 30}}
METHODS = ("anneal", "annealing", "sequential", "binary", "strengthening")


def network(sites: Path, **points: object) -> gpuplan.Instance:
    points["bounds"] = [0, 0, 100_000, 100_000]
    keys = {"sites": sites, "points": points, "propagation": {"model": "power-law", "exponent": 4}}
    return next(gpuplan.build({"problem": "frequency", "network": keys}))


def main() -> int:
    options = parser(__doc__)
    options.add_argument("--seconds", type=float, default=10)
    options.add_argument("--seed", type=int, default=1)
    options.add_argument("--sites", type=int, nargs="+", default=list(LISTED[9]))
    options.add_argument("--report", action="store_true")
    options.add_argument("--large", action="store_true")
    arguments = options.parse_args()
    search, missed = {"seconds": arguments.seconds, "seed": arguments.seed}, False
    print_machine()
    if arguments.large:
        generate = {"sites": 1500, "points": 174**2}
        run = anneal(
            {"problem": "frequency", "generate": generate, "search": search, "backend": arguments.backend}
        )
        print(f"span {run.rows[0]['objective']:g}: {run.wall_seconds:.0f} s, peak {run.peak_mb:.0f} MB")
        return int(run.peak_mb > 4000)
    print_header(
        "sites", "dB", "target, %", "listed", *METHODS, "bound on the grid", "bound on Voronoi points"
    )
    thresholds, targets = ((9, 17, 25), range(95, 101)) if arguments.report else ((9, 17), [100])
    for sites in arguments.sites:
        path = arguments.data / "frequency" / f"towns-{sites}.csv"
        grid, corners = network(path, grid=[100, 100]), network(path, voronoi=True)
        for sir_db, percent in itertools.product(thresholds, targets):
            rules = {"sir_db": sir_db, "coverage_percent": percent}
            ours = gpuplan.anneal(grid, rules=rules, search=search, backend=arguments.backend)
            results = [
                ours,
                *(gpuplan.solve(grid, method, rules=rules, search=search) for method in METHODS[1:]),
            ]
            listed = LISTED.get(sir_db, {}).get(sites) if percent == 100 else None
            rivals = [result.objective for result in results if result.feasible] + [listed] * bool(listed)
            missed |= not ours.feasible or ours.objective > min(rivals)
            bounds = ours.bound, gpuplan.anneal(corners, rules=rules, search={"sweeps": 0}).bound
            spans = [f"{result.objective:g}" if result.feasible else "none" for result in results]
            print_row(
                sites, sir_db, percent, listed or "", *spans, *("" if b is None else f"{b:g}" for b in bounds)
            )
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
