"""The worst of eight seeds on each public family, with the instances that were tuned on marked.

A search stops once it has the reference value. Each family also has instances that are drawn here.
"""

import math
import statistics
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from cost259_scorer import scored
from harness import annealed, first_instance, parser, print_header, print_row, run_parts, spread

import gpuplan

COLUMNS = (
    "instance",
    "tuned on",
    "limit, s",
    "reference",
    "worst / median / best",
    "worst gap, %",
    "median, s",
)


class Case(NamedTuple):
    name: str
    instance: gpuplan.Instance
    reference: float | None
    """None to take that of a run three times as long."""
    is_tuned: bool = False
    rules: dict | None = None


def worst_of(case: Case, seconds: float, arguments) -> tuple[float, float]:
    """Prints a row. Returns the worst objective, and the reference."""
    seconds, reference = seconds * arguments.time_share, case.reference
    if reference is None:
        reference = annealed(case.instance, arguments, case.rules, 1, seconds=3 * seconds, seed=0)[
            0
        ].objective
    results = annealed(case.instance, arguments, case.rules, seconds=seconds, target=reference)
    found = [result.objective if result.feasible else math.inf for result in results]
    print_row(
        case.name,
        "yes" if case.is_tuned else "no",
        f"{seconds:g}",
        f"{reference:.7g}",
        spread(found, ".7g", lower_is_better=True),
        f"{100 * (max(found) / reference - 1):z.2f}",
        f"{statistics.median(result.seconds for result in results):.1f}",
    )
    return max(found), reference


def calma(arguments) -> bool:
    best = {
        "scen06": 3389,
        "scen07": 343592,
        "scen09": 15571,
        "graph06": 4123,
        "graph11": 3080,
        "graph05": 221,
    }
    cases = [
        Case(
            name,
            first_instance("separation", instances=arguments.data / "celar" / name),
            value,
            name != "graph05",
        )
        for name, value in best.items()
    ]
    instance = cases[3].instance
    drawn = np.random.default_rng(2026).choice([1000.0, 100, 10, 1], len(instance.links["exact"]))
    links = {**instance.links, "penalty": np.where(instance.links["exact"], np.inf, drawn)}
    cases.append(Case("graph06, penalties drawn anew", replace(instance, links=links), None))
    print_header(*COLUMNS)
    return (
        max(worst / reference for worst, reference in (worst_of(case, 20, arguments) for case in cases))
        <= 1.02
    )


def geometric(vertices: int, seed: int) -> Case:
    """Points in a square, that keep more distance the nearer they are. `exact` proves the optimum."""
    places = np.random.default_rng(seed).random((vertices, 2))
    distance = np.ceil(9 - 9 * (np.linalg.norm(places[:, None] - places, axis=2) / 0.28) ** 2).astype(int)
    site, other = np.nonzero(np.triu(distance > 0, 1))
    links = {"site": site, "other": other, "distance": distance[site, other]}
    instance = gpuplan.Instance(
        "drawn", "separation", {"id": np.arange(vertices)}, {}, links, {"objective": "span"}
    )
    start = gpuplan.anneal(instance, search={"seconds": 1, "seed": 0})
    proof = gpuplan.solve(instance, "exact", search={"seconds": 60}, start=start)
    return Case(
        f"{vertices} drawn{'' if proof.bound == proof.objective else ', not proven'}",
        instance,
        proof.objective,
    )


def geom(arguments) -> bool:
    best = {"60b": 40, "80a": 62, "100a": 65, "120a": 81, "40": 27, "120": 58}
    folder, rules = arguments.data / "bandwidth-colouring", {"multiple": False}
    cases = [
        Case(
            f"GEOM{name}",
            first_instance("separation", instances=folder / f"GEOM{name}.col"),
            span,
            name[-1] != "0",
            rules,
        )
        for name, span in best.items()
    ]
    cases += [geometric(70, 2026), geometric(80, 2027)]
    print_header(*COLUMNS)
    above = [worst - reference for worst, reference in (worst_of(case, 30, arguments) for case in cases)]
    return statistics.mean(above) <= 0.5 and max(above) <= 1


def cardiff(arguments) -> bool:
    """In 10 s beside a plain heat bath's published result, and in 60 s beside the record."""
    graphs = [("Test282", 61, 56, 51), ("GSM2-184", 39, None, 5250), ("Test282", 71, 31, 27)]
    graphs, met = (
        [*graphs, ("GSM-93", 9, 33, 32), ("95-17", 15, 34, 33), ("GSM2-227", 29, None, 55_513)],
        True,
    )
    print_header(*COLUMNS)
    for index, (name, channels, heat_bath, record) in enumerate(graphs):
        instance = first_instance("separation", instances=arguments.data / "cardiff" / f"{name}.ctr")
        case = Case(
            f"{name} on {channels}", instance, record, index < 2 or name == "GSM2-227", {"channels": channels}
        )
        worst = worst_of(case, 10, arguments)[0]
        met &= worst <= (heat_bath or math.inf)
        if worst > 1.03 * record:
            met &= worst_of(case, 60, arguments)[0] <= 1.03 * record
    return met


def drawn_location(size: int, ratio: float, seed: int) -> gpuplan.Instance:
    """By the recipe of Cornuejols, Sridharan and Thizy, with `ratio` times the capacity that is needed."""
    random = np.random.default_rng(seed)
    sites, users = random.random((2, size, 2))
    demand, capacity = random.integers(5, 36, size), random.uniform(10, 160, size)
    cost = random.uniform(0, 90, size) + random.uniform(100, 110, size) * np.sqrt(capacity)
    columns = {"capacity": np.rint(capacity * ratio * demand.sum() / capacity.sum()), "cost": cost.round(2)}
    links = {"cost": (10 * np.linalg.norm(sites[:, None] - users, axis=2) * demand).round(3)}
    return gpuplan.Instance("drawn", "siting", columns, {"demand": demand}, links, {"objective": "cost"})


def location(arguments) -> bool:
    folder = arguments.data / "facility-location"
    cases = [
        Case(name, first_instance("siting", instances=folder / f"avella-{name}"), best, True)
        for name, best in {"i300_1": 16555.77, "i300_6": 11326.43}.items()
    ]
    print_header(*COLUMNS)
    gaps = [worst / best - 1 for worst, best in (worst_of(case, 10, arguments) for case in cases)]
    worst_of(Case("300 drawn", drawn_location(300, 15, 2026), None), 10, arguments)
    return statistics.mean(gaps) <= 0.005


def cost259(arguments) -> bool:
    """All three at once, with a thread each."""
    folder, best = arguments.data / "cost259", {"siemens1": 2.200, "siemens2": 14.271, "K": 0.447}
    published = scored(folder / "siemens1.scen", folder / "siemens1.ass")
    assert (round(published[0], 5), published[1]) == (2.20012, 0)

    def planned(name: str) -> gpuplan.Result:
        instance, seconds = (
            first_instance("separation", instances=folder / f"{name}.scen"),
            600 * arguments.time_share,
        )
        return gpuplan.anneal(instance, search={"seconds": seconds}, backend=arguments.backend, threads=1)

    print_header("instance", "seconds", "best published", "gpuplan", "from the raw files", "broken rules")
    agree = True
    with ThreadPoolExecutor(len(best)) as pool, tempfile.TemporaryDirectory() as scratch:
        for name, result in zip(best, list(pool.map(planned, best)), strict=True):
            gpuplan.export(result, plan := Path(scratch, f"{name}.ass"))
            cost, broken = scored(folder / f"{name}.scen", plan)
            print_row(
                name, f"{result.seconds:.0f}", best[name], f"{result.objective:.5f}", f"{cost:.5f}", broken
            )
            agree &= not broken and math.isclose(cost, result.objective)
    return agree


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--seeds", type=int, default=8)
    options.add_argument("--time-share", type=float, default=1, help="scales every time limit")
    options.set_defaults(seconds=None)
    raise SystemExit(run_parts(options, calma, geom, cardiff, location, cost259))
