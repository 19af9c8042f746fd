"""The least span on the five networks: `anneal` beside the report's four methods, given the same time."""

from pathlib import Path

from harness import anneal, parser, print_header, print_row, run_parts

import gpuplan

LISTED = {9: {15: 6, 27: 9, 45: 14, 95: 14, 458: 12}, 17: {15: 11, 27: 18, 45: 26, 95: 31, 458: 30}}
METHODS = ("anneal", "annealing", "sequential", "binary", "strengthening")


def network(sites: Path, **points: object) -> gpuplan.Instance:
    points["bounds"] = [0, 0, 100_000, 100_000]
    keys = {"sites": sites, "points": points, "propagation": {"model": "power-law", "exponent": 4}}
    return next(gpuplan.build({"problem": "frequency", "network": keys}))


def span(instance: gpuplan.Instance, method: str, rules: dict, seconds: float, arguments) -> float:
    keys = {"rules": rules, "search": {"seconds": seconds, "seed": arguments.seed}}
    if method == "anneal":
        result = gpuplan.anneal(instance, **keys, backend=arguments.backend)
    else:
        result = gpuplan.solve(instance, method, **keys)
    return result.objective if result.feasible else float("inf")


def shown(spans: list[float]) -> str:
    return " ".join(f"{one:g}".replace("inf", "none") for one in spans)


def report(arguments) -> bool:
    """The report's whole table. Each cell has the spans for 95 to 100 %; `sequential` knows only the last."""
    print_header("sites", "dB", "seconds", *(f"`{name}`" for name in METHODS), "bounds: grid, Voronoi")
    met = True
    for sites in arguments.sites:
        path = arguments.data / "frequency" / f"towns-{sites}.csv"
        grid, corners = network(path, grid=[100, 100]), network(path, voronoi=True)
        seconds = arguments.seconds * max(sites, 45) / 458
        for sir_db in (9, 17, 25) if sites == 45 else (9, 17):
            spans = {
                method: [
                    span(grid, method, {"sir_db": sir_db, "coverage_percent": percent}, seconds, arguments)
                    for percent in range(100 if method == "sequential" else 95, 101)
                ]
                for method in METHODS
            }
            bounds = [
                gpuplan.anneal(one, rules={"sir_db": sir_db}, search={"sweeps": 0}).bound
                for one in (grid, corners)
            ]
            listed = LISTED.get(sir_db, {}).get(sites, "")
            print_row(sites, sir_db, f"{seconds:.1f}", *map(shown, spans.values()), shown(bounds))
            met &= spans["anneal"][-1] <= min(listed or 1024, *(row[-1] for row in spans.values()))
            met &= all(
                ours <= theirs for ours, theirs in zip(spans["strengthening"], spans["binary"], strict=True)
            )
    return met


def largest(arguments) -> bool:
    grid = network(arguments.data / "frequency" / "towns-458.csv", grid=[100, 100])
    methods = ("anneal", "binary", "strengthening")
    spans = [span(grid, method, {"sir_db": 17}, arguments.long_seconds, arguments) for method in methods]
    print_header("458 sites, 17 dB, 100 %", *(f"`{name}`" for name in methods))
    print_row(f"span in {arguments.long_seconds:g} s", *(shown([one]) for one in spans))
    return spans[2] <= min(33, spans[1])


def memory(arguments) -> bool:
    config = {
        "problem": "frequency",
        "generate": {"sites": 1500, "points": 174**2},
        "backend": arguments.backend,
    }
    run = anneal(config)
    print_header("1,500 sites on 30,276 points", "span", "seconds in all", "peak MB")
    print_row(
        "`anneal`, 10 s", f"{run.rows[0]['objective']:g}", f"{run.wall_seconds:.0f}", f"{run.peak_mb:.0f}"
    )
    return run.peak_mb < 4000


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--seconds", type=float, default=60, help="for 458 sites; fewer get less")
    options.add_argument("--long-seconds", type=float, default=60)
    options.add_argument("--seed", type=int, default=1)
    options.add_argument("--sites", type=int, nargs="+", default=list(LISTED[9]))
    raise SystemExit(run_parts(options, report, largest, memory))
