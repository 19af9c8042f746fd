"""Large sets: many instances in one command, the overhead and memory of each, and two workers against one."""

import tempfile
from pathlib import Path

from harness import anneal, parser, print_header, print_machine, print_row

import gpuplan


def main() -> int:
    options = parser(__doc__)
    options.add_argument("--parts", nargs="+", default=["large", "small", "workers"])
    arguments = options.parse_args()
    common = {"problem": "power", "backend": arguments.backend}
    anneal({**common, "generate": {"sites": 5, "points": 100}, "search": {"sweeps": 1}})  # compiles
    print_machine()
    print_header("run", "ok", "command, s", "of it in searches, s", "peak, MB")

    def measured(label: str, **config: object) -> float:
        run = anneal({**common, **config})
        good, searching = (
            sum(row["status"] == "ok" for row in run.rows),
            sum(row["seconds"] for row in run.rows),
        )
        print_row(label, good, f"{run.wall_seconds:.1f}", f"{searching:.1f}", f"{run.peak_mb:.0f}")
        return run.wall_seconds

    notes, missed = [], False
    if "large" in arguments.parts:
        measured("56 of the paper's size, 1 s each", generate={"count": 56}, search={"seconds": 1})
    with tempfile.TemporaryDirectory() as folder:

        def stored(count: int, sites: int, points: int) -> Path:
            path = Path(folder, f"{count}.h5")
            generate = {"count": count, "sites": sites, "points": points}
            config = {**common, "generate": generate, "rules": {"guard_us": 20}}
            gpuplan.write_instances(path, gpuplan.build(config))
            return path

        if "small" in arguments.parts:
            few, many = (
                measured(f"{count:,} small, 1 sweep", instances=stored(count, 10, 200), search={"sweeps": 1})
                for count in (100, 1000)
            )
            notes.append(f"Each further small instance takes {(many - few) / 0.9:.1f} ms with its search.")
            missed |= (many - few) / 0.9 > 30
        if "workers" in arguments.parts:
            work = {"instances": stored(16, 60, 2500), "search": {"sweeps": 1000}, "threads": 1}
            one, two = (measured(f"16, on {n} of one thread", cluster={"workers": n}, **work) for n in (1, 2))
            notes.append(f"Two workers are {one / two:.2f} times as fast as one.")
            missed |= one < 1.8 * two
    print("", *notes, sep="\n")
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
