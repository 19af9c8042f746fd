"""`pci` beside the published plans, on root sequences, beside independent chains, and on a large network."""

import csv

from bench_tempering import beside_independent_chains
from harness import anneal, annealed, first_instance, parser, print_header, print_row, run_parts, spread
from pci_scorer import scored

TUNED_ON = ("001_n0030", "n0129", "n0282", "n0647", "n1580", "n0297", "n0238", "n0043_squz", "n1026_squz")
LARGE_CELLS, MOST_SECONDS, MOST_MB = 500, 60, 1000


def published(arguments) -> bool:
    with (arguments.data / "pci" / "published.csv").open(encoding="utf-8") as file:
        records = {name: tuple(map(int, figures)) for name, *figures in list(csv.reader(file))[1:]}
    print_header(
        "collisions, shuffles, changes", "tuned on", "published", "worst seed", "best seed", "worst is"
    )
    met = True
    for name, record in records.items():
        if not any(word in name for word in arguments.only):
            continue
        path = arguments.data / "pci" / f"{name}.txt"
        instance, found = first_instance("pci", instances=path), []
        for result in annealed(instance, arguments):
            own = tuple(result.figures[key] for key in ("collisions", "shuffles", "changes"))
            assert scored(path, result.plan["pci"]) == (own if result.feasible else None)
            found.append((not result.feasible, own))
        (is_broken, worst), (_, best) = max(found), min(found)
        verdict = (
            "infeasible"
            if is_broken
            else "better"
            if worst < record
            else "equal"
            if worst == record
            else "worse"
        )
        triples = (", ".join(f"{figure:,}" for figure in one) for one in (record, worst, best))
        print_row(name[8:].replace("_", " "), _is_tuned(name), *triples, verdict)
        met &= verdict == "better" or (verdict == "equal" and instance.site_count <= LARGE_CELLS)
    return met


def roots(arguments) -> bool:
    print_header("root sequences", "tuned on", "cells", "changes: worst / median / best")
    met, quick = True, type(arguments)(**vars(arguments) | {"seconds": arguments.seconds / 4})
    for path in sorted((arguments.data / "pci" / "rsi").glob("*.txt")):
        found = [
            scored(path, one.plan["rsi"]) for one in annealed(first_instance("pci", instances=path), quick)
        ]
        changes = spread([one[0] for one in found], lower_is_better=True) if all(found) else "infeasible"
        print_row(path.stem, _is_tuned(path.stem), int(path.stem.split("_")[1][1:]), changes)
        met &= all(found)
    return met


def chains(arguments) -> bool:
    names = "pci_081_n0544_orig", "pci_092_n1026_orig", "pci_092_n1026_squz"
    cases = [
        (first_instance("pci", instances=arguments.data / "pci" / f"{one}.txt"), one[8:], {}) for one in names
    ]
    return min(beside_independent_chains(cases, arguments.backend, arguments.seconds / 20, 10)) >= 0


def size(arguments) -> bool:
    config = {"problem": "pci", "generate": {"masts": 13_334, "neighbours": 16}, "backend": arguments.backend}
    run = anneal(config | {"rules": {"max_pci": 1007}, "search": {"seconds": arguments.seconds}})
    print_header("made-up cells", "command, s", "peak, MB", "status", "collisions")
    (row,) = run.rows
    print_row(
        "40,002", f"{run.wall_seconds:.0f}", f"{run.peak_mb:,.0f}", row["status"], f"{row['objective']:,.0f}"
    )
    return row["status"] == "ok" and run.wall_seconds <= MOST_SECONDS and run.peak_mb <= MOST_MB


def _is_tuned(name: str) -> str:
    return "yes" if any(word in name for word in TUNED_ON) else "no"


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--seconds", type=float, default=20)
    options.add_argument("--seeds", type=int, default=5)
    options.add_argument(
        "--only", nargs="+", default=[""], help="words in the names of the published instances"
    )
    raise SystemExit(run_parts(options, published, roots, chains, size))
