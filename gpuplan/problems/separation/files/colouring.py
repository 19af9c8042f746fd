"""Bandwidth-colouring graphs (`.col`) as `separation` instances."""

from pathlib import Path

import numpy as np

from gpuplan.core.errors import located
from gpuplan.core.instance import Instance
from gpuplan.formats.lines import Line, lines_of, public_name
from gpuplan.problems.separation.constraints import Constraints


def read_colouring(path: Path) -> Instance:
    """An edge without a distance has 1, as in plain graph colouring."""
    with located(path):
        lines = [line for line in lines_of(path) if not line.words[0].lower().startswith("c")]
        head = lines[0] if lines else Line(1, [""])
        if head.words[0].lower() != "p":
            head.refuse("the first line after the comments is not `p band VERTICES EDGES`; add it")
        count = head.require(4, 4, "p band VERTICES EDGES").whole(2, least=1)
        distances: dict[tuple[int, ...], int] = {}
        demands: dict[int, int] = {}
        for line in lines[1:]:
            if line.words[0].lower() == "e":
                line.require(3, 4, "e VERTEX VERTEX DISTANCE")
                pair = tuple(sorted(line.whole(at, 1, count) - 1 for at in (1, 2)))
                distances[pair] = max(distances.get(pair, 0), line.whole(3) if len(line.words) > 3 else 1)
            elif line.words[0].lower() == "n":
                if (vertex := line.require(3, 3, "n VERTEX CHANNELS").whole(1, 1, count) - 1) in demands:
                    line.refuse("this vertex has its number of channels already; keep one line")
                demands[vertex] = line.whole(2)
            else:
                line.refuse(f"{line.words[0]!r:.30} starts no known line; use c, e or n")
        # Some writers count each edge twice, and some leave out the loops.
        edges = len(lines) - 1 - len(demands)
        if edges < (promised := head.whole(3, most=10**11)) != 2 * edges:
            head.refuse(f"{promised} edges are promised and {edges} follow; check that the file is whole")
    constraints, carriers = Constraints(), np.array([demands.get(vertex, 1) for vertex in range(count)])
    for vertex in np.flatnonzero(carriers > 1).tolist():
        distances.setdefault((vertex, vertex), 1)
    for (first, second), distance in distances.items():
        constraints.add(first, second, distance)
    sites = {"id": np.arange(1, count + 1).astype(str), "carriers": carriers}
    return Instance(public_name(path), "separation", sites, {}, constraints.table(), {"objective": "span"})
