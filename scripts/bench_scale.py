"""Time and memory for each link, at the size of the paper's `power` instances and at ten times as many."""

import math
import tempfile
from pathlib import Path

from harness import anneal, first_instance, parser, print_header, print_row, run_parts

import gpuplan


def growth(arguments) -> bool:
    """A stored instance is read, packed, swept 20 times, descended, scored and written."""
    print_header("points", "links", "command, s", "peak, MB", "µs a link", "bytes a link")
    runs, costs = [], []
    with tempfile.TemporaryDirectory() as folder:
        for points in (105, 105, 10_500, 105_000):  # the first compiles, and the second is the fixed cost
            instance = first_instance(
                "power", generate={"points": points, "cell_m": 3000 * math.sqrt(10_500 / points)}
            )
            gpuplan.write_instances(path := Path(folder, "set.h5"), [instance])
            runs.append(
                anneal(
                    {
                        "problem": "power",
                        "instances": path,
                        "search": {"sweeps": 20},
                        "backend": arguments.backend,
                    }
                )
            )
            if len(runs) > 2:
                run, fixed, links = runs[-1], runs[1], len(instance.links["site"])
                costs.append(
                    [
                        1e6 * (run.wall_seconds - fixed.wall_seconds) / links,
                        2**20 * (run.peak_mb - fixed.peak_mb) / links,
                    ]
                )
                print_row(
                    f"{points:,}",
                    f"{links:,}",
                    f"{run.wall_seconds:.1f}",
                    f"{run.peak_mb:.0f}",
                    f"{costs[-1][0]:.2f}",
                    f"{costs[-1][1]:.0f}",
                )
    print(
        f"\nThe last two columns leave out what a tiny instance takes: "
        f"{fixed.wall_seconds:.1f} s and {fixed.peak_mb:.0f} MB."
    )
    return all(large < 1.5 * small for small, large in zip(*costs, strict=True))


if __name__ == "__main__":
    raise SystemExit(run_parts(parser(__doc__), growth))
