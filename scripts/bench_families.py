"""The generated families that stand in for the papers' instances, beside the figures of their tables."""

import numpy as np
from harness import parser, print_header, print_row, run_parts

import gpuplan

SERVED = {"S1": 74, "S4": 49, "S5": 30, "S7": 85, "R1": 100, "R3": 88, "Q2": 48, "Q4": 93}
COSTS = {1: 381, 7: 556, 18: 450, 21: 542, 36: 352, 42: 586}
COVERED = {"dvb1": 97, "dvb4": 89, "dvb6": 75, "dvb7": 99}


def planned(problem: str, generate: dict, seconds: float, rules: dict | None = None) -> list[gpuplan.Result]:
    instances = gpuplan.build({"problem": problem, "generate": {"count": 3, **generate}})
    return [gpuplan.anneal(instance, rules=rules, search={"seconds": seconds}) for instance in instances]


def compare(title: str, theirs: dict, ours: dict, style: str = ".0f") -> bool:
    print_header(title, *theirs)
    print_row("published", *theirs.values())
    print_row("ours", *(f"{min(values):{style}} to {max(values):{style}}" for values in ours.values()))
    return all(abs(np.mean(ours[name]) / figure - 1) < 0.2 for name, figure in theirs.items())


def cells(arguments) -> bool:
    results = {name: planned("cells", {"family": f"rome-{name}"}, 0.3) for name in SERVED}
    return compare(
        "`rome-`: points served, %",
        SERVED,
        {name: [100 * one.points["covered"].mean() for one in some] for name, some in results.items()},
    )


def topology(arguments) -> bool:
    results = {str(size): planned("topology", {"family": "thesis", "size": size}, 0.4) for size in COSTS}
    costs = {size: [one.objective / 1000 for one in some] for size, some in results.items()}
    return compare(
        "`thesis`: cost in thousands, by size", {str(size): cost for size, cost in COSTS.items()}, costs
    )


def power(arguments) -> bool:
    results = {name: planned("power", {"family": name}, 1, {"directions": 1}) for name in COVERED}
    met = compare(
        "covered, %",
        COVERED,
        {name: [one.coverage_percent for one in some] for name, some in results.items()},
    )
    italy = sorted(one.coverage_percent for one in planned("power", {"family": "italy", "count": 14}, 1))
    print(f"\nFourteen seeds of `italy` cover, in %: {', '.join(f'{one:.0f}' for one in italy)}.")
    return met and italy[0] < 55 and italy[-1] > 90


if __name__ == "__main__":
    raise SystemExit(run_parts(parser(__doc__), cells, topology, power))
