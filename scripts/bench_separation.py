"""Channel assignment on the public benchmarks, beside toulbar2 and CP-SAT given the same time.

Every program stops early once it has the best known value. All plans are judged by gpuplan's scorer. The
peers need the `bench` extra.
"""

import multiprocessing
import re
import statistics
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import separation_peers
from harness import parser, print_header, print_machine, print_row

import gpuplan


class Case(NamedTuple):
    path: str
    rules: dict[str, object]
    seconds: float
    best_known: float
    target: float


def _celar(objective: str, slack: float, **best: int) -> list[Case]:
    return [
        Case(f"celar/{name}", {"objective": objective}, 30, value, value * slack)
        for name, value in best.items()
    ]


CASES = [
    Case("cost259/siemens1.scen", {}, 60, 2.200, 2.76),
    Case("cost259/siemens2.scen", {}, 60, 14.271, 15.46),
    Case("cost259/K.scen", {}, 60, 0.447, 0.50),
    *_celar("order", 1, scen01=16, scen02=14, scen11=22, graph01=18),
    *_celar("highest", 1, scen05=792, graph03=380),
    *_celar("penalty", 1.01, scen06=3389, scen07=343592, scen09=15571, graph05=221, graph11=3080),
    *(
        Case(f"bandwidth-colouring/GEOM{name}.col", {"multiple": False}, 30, best, best + 1)
        for name, best in {"40": 27, "60b": 40, "80a": 62, "100a": 65, "120": 58}.items()
    ),
    *(
        Case(f"bandwidth-colouring/{name}.col", {}, 30, best, best * 1.02)
        for name, best in {"P1": 426, "P3": 257, "P5": 239, "P8": 524}.items()
    ),
]


def peer(name: str, instance: gpuplan.Instance, case: Case, seconds: float) -> str:
    """In a process of its own, since toulbar2 keeps global state."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        found = pool.submit(getattr(separation_peers, name), instance, seconds, case.best_known).result()
    if isinstance(found, str):
        return found
    score = gpuplan.evaluate(instance, {"channel": found})
    return f"{score.objective:.6g}" if score.feasible else "infeasible"


def main() -> int:
    options = parser(__doc__)
    options.add_argument("--seeds", type=int, default=5)
    options.add_argument("--only", default="", help="a regular expression for the instances' paths")
    options.add_argument("--time-share", type=float, default=1, help="scales every time limit")
    options.add_argument("--peers", nargs="*", default=["toulbar2", "cp_sat"])
    arguments = options.parse_args()
    print_machine()
    names = (
        "instance",
        "limit, s",
        "best known",
        "worst",
        "median",
        "best",
        "gap of median",
        "median, s",
    )
    print_header(*names, *arguments.peers)
    missed = False
    for case in (case for case in CASES if re.search(arguments.only, case.path)):
        config = {"problem": "separation", "instances": arguments.data / case.path, "rules": case.rules}
        (instance,), seconds = gpuplan.build(config), case.seconds * arguments.time_share
        search = {"seconds": seconds, "target": case.best_known}
        results = [
            gpuplan.anneal(instance, search={**search, "seed": seed + 1}, backend=arguments.backend)
            for seed in range(arguments.seeds)
        ]
        found = [result.objective if result.feasible else float("inf") for result in results]
        missed |= max(found) > case.target
        print_row(
            Path(case.path).stem,
            *(f"{value:.6g}" for value in (seconds, case.best_known)),
            *(f"{pick(found):.6g}" for pick in (max, statistics.median, min)),
            f"{100 * (statistics.median(found) / case.best_known - 1):.2f} %",
            f"{statistics.median(result.seconds for result in results):.1f}",
            *(peer(name, instance, case, seconds) for name in arguments.peers),
        )
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
