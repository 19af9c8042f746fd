"""Cardiff's fixed-spectrum graphs (`.ctr`) as `separation` instances.

In both layouts a row's weight is due unless its two vertices are more than its distance apart. Neither gives
the number of channels.
"""

from pathlib import Path

import numpy as np

from gpuplan.core.errors import InputError, located
from gpuplan.core.instance import Instance
from gpuplan.formats.lines import Line, lines_of, public_name
from gpuplan.problems.separation.constraints import MOST_CHANNEL, Constraints


def read_cardiff(path: Path) -> Instance:
    with located(path):
        lines = [line for line in lines_of(path) if not line.words[0].lower().startswith("c")]
        if not lines:
            raise InputError("it has no constraint; check that the file is whole")
        has_header = lines[0].words[0].lower() == "p"
        vertices, edges = _with_header(lines) if has_header else _without_header(lines)
        index_of, constraints = {vertex: index for index, vertex in enumerate(vertices)}, Constraints()
        for line in edges:
            one, other = line.whole(0), line.whole(1)
            if one == other:
                line.refuse("a vertex has one channel, and cannot keep away from itself; remove the line")
            distance = line.whole(2, most=MOST_CHANNEL - 1) + 1
            constraints.add(index_of[one], index_of[other], distance, penalty=line.real(3))
    return Instance(
        public_name(path), "separation", {"id": np.array(vertices).astype(str)}, {}, constraints.table()
    )


def _with_header(lines: list[Line]) -> tuple[list[int], list[Line]]:
    """The vertices, and each edge as `u v d w`."""
    head, *rows = lines
    count = head.require(4, 4, "p band VERTICES EDGES").whole(2, least=1)
    for line in rows:
        if line.words[0].lower() != "e":
            line.refuse(f"{line.words[0]!r:.30} starts no known line; use c or e")
        if len(line.words) == 4:
            line.refuse(
                "without a weight this may be bandwidth colouring, whose distances are one more; "
                "add the weights, or name the file .col"
            )
        line.require(5, 5, "e VERTEX VERTEX DISTANCE WEIGHT")
        for at in (1, 2):
            line.whole(at, most=count - 1)
    if len(rows) != (promised := head.whole(3, most=10**11)):
        head.refuse(f"{promised} edges are promised and {len(rows)} follow; check that the file is whole")
    return list(range(count)), [Line(line.number, line.words[1:]) for line in rows]


def _without_header(lines: list[Line]) -> tuple[list[int], list[Line]]:
    for line in lines:
        if len(line.words) >= 5 and (line.words[2].upper(), line.words[3]) != ("R", ">"):
            line.refuse(
                "a Cardiff row has `R >` here. In CELAR's rows the last number is a class, not a weight; "
                "for those, give the folder with ctr.txt, dom.txt and var.txt"
            )
        line.require(6, 6, "VERTEX VERTEX R > DISTANCE WEIGHT")
    edges = [Line(line.number, line.words[:2] + line.words[4:]) for line in lines]
    return sorted({line.whole(at) for line in edges for at in (0, 1)}), edges
