"""`siting` on the thesis's users, on facility location with known optima, and on all of Switzerland."""

import heapq
import statistics
import time
from pathlib import Path

import numpy as np
from harness import anneal, annealed, first_instance, parser, print_header, print_row, run_parts, spread

import gpuplan

WIRELESS = [(7, None, 778), (9, None, 835), (7, 0.7, 738), (9, 0.7, 815)]
OPTIMA = {
    **{"holmberg-p1": 8848, "holmberg-p13": 8252, "holmberg-p25": 11630, "holmberg-p41": 6589},
    **{
        "holmberg-p47": 6228,
        "holmberg-p56": 21103,
        "holmberg-p67": 24848,
        "yang-p1": 30181,
        "yang-p11": 35648,
    },
}
SWISS_RULES = {"stations": 700, "weight_by": "demand", "range_m": 5000}


def objectives(instance: gpuplan.Instance, rules: dict, arguments) -> list[float]:
    results = annealed(instance, arguments, rules)
    assert all(result.feasible for result in results)
    return [result.objective for result in results]


def wireless(arguments) -> bool:
    folder, met = arguments.data / "fixed-wireless", True
    instance = first_instance(
        "siting", network={"sites": folder / "sites.csv", "points": folder / "users.csv"}
    )
    print_header("stations", "overlap and taper", "users: worst / median / best", "`annealing`")
    for stations, share, target in WIRELESS:
        rules = {"stations": stations, "overlap": share, "taper": share}
        found = objectives(instance, rules, arguments)
        theirs = gpuplan.solve(instance, "annealing", rules=rules, search={"seconds": arguments.seconds})
        print_row(stations, share or "off", spread(found), f"{theirs.objective:g}")
        met &= min(found) >= target
    return met


def location(arguments) -> bool:
    print_header("instance", "optimum", "gap, %: worst / median / best", "HiGHS, gap, %")
    means = []
    for name, optimum in OPTIMA.items():
        instance = first_instance("siting", instances=arguments.data / "facility-location" / name)
        gaps = [100 * (cost / optimum - 1) for cost in objectives(instance, {}, arguments)]
        exact = gpuplan.solve(instance, "exact", search={"seconds": arguments.seconds})
        theirs = f"{100 * (exact.objective / optimum - 1):z.2f}" if exact.feasible else "no plan"
        print_row(name, optimum, spread(gaps, "z.2f", lower_is_better=True), theirs)
        means.append(statistics.mean(gaps))
    print(f"\nThe mean gap is {statistics.mean(means):.3f} %.")
    return statistics.mean(means) <= 0.2


def greedy(instance: gpuplan.Instance, stations: int) -> dict[str, np.ndarray]:
    """Open the site that connects most people, largest cells first, again and again."""
    demand, links = instance.points["demand"], instance.links
    order = np.lexsort((-demand[links["point"]], links["site"]))
    reached = np.split(
        links["point"][order], np.bincount(links["site"], minlength=instance.site_count).cumsum()
    )
    is_open, server = np.zeros(instance.site_count, bool), np.full(instance.point_count, -1)

    def filled(site: int) -> list[int]:
        room, taken = instance.sites["capacity"][site], []
        for point in reached[site][server[reached[site]] < 0]:
            if demand[point] <= room:
                room -= demand[point]
                taken.append(point)
        return taken

    queue = [(-np.inf, site) for site in range(instance.site_count)]
    while is_open.sum() < stations:
        site = heapq.heappop(queue)[1]
        taken = filled(site)
        if -demand[taken].sum() <= queue[0][0]:
            is_open[site], server[taken] = True, site
        else:
            heapq.heappush(queue, (-demand[taken].sum(), site))
    return {"open": is_open, "server": server}


def swiss_network(data: Path) -> dict:
    folder = data / "switzerland"
    cells = {"x": "x_llc_3035", "y": "y_llc_3035", "demand": "population"}
    return {
        "crs": "EPSG:2056",
        "sites": {
            "file": folder / "antennenstandorte-5g_de.json",
            "defaults": {"height_m": 25, "capacity": 10_000},
        },
        "points": {
            "file": folder / "population_2021_1km_CH.csv",
            "crs": "EPSG:3035",
            "columns": cells,
            "offset": [500, 500],
        },
        "terrain": {"files": folder / "CHE_msk_alt.tif", "nodata": "sea"},
    }


def swiss(arguments) -> bool:
    config = {"problem": "siting", "network": swiss_network(arguments.data), "rules": SWISS_RULES}
    seconds = 9 * arguments.seconds
    print_header("method", "people connected, %", "seconds in all", "peak MB")
    runs = [
        anneal({**config, "search": {"seconds": seconds, "seed": seed + 1}, "backend": arguments.backend})
        for seed in range(arguments.swiss_seeds)
    ]
    ours = [run.rows[0]["coverage_percent"] for run in runs]
    wall, peak = max(run.wall_seconds for run in runs), max(run.peak_mb for run in runs)
    print_row("`anneal`", spread(ours, ".2f"), f"{wall:.0f}", f"{peak:.0f}")
    started = time.perf_counter()
    (instance,) = gpuplan.build(config)
    rivals = [gpuplan.evaluate(instance, greedy(instance, SWISS_RULES["stations"])).coverage_percent]
    print_row("greedy", f"{rivals[0]:.2f}", f"{time.perf_counter() - started:.0f}", "")
    exact = anneal({**config, "search": {"seconds": seconds}}, "exact")
    rivals.append(exact.rows[0]["coverage_percent"])
    print_row("`exact`", f"{rivals[1]:.2f}", f"{exact.wall_seconds:.0f}", "")
    return min(ours) > max(rivals) and peak < 2000


def main() -> int:
    options = parser(__doc__)
    options.add_argument("--seconds", type=float, default=5, help="Switzerland gets nine times as many")
    options.add_argument("--seeds", type=int, default=5)
    options.add_argument("--swiss-seeds", type=int, default=5)
    return run_parts(options, wireless, location, swiss)


if __name__ == "__main__":
    raise SystemExit(main())
