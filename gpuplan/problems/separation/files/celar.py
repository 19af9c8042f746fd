"""CELAR folders (dom.txt, var.txt, ctr.txt and cst.txt) as `separation` instances."""

import logging
import math
import re
from pathlib import Path

import numpy as np

from gpuplan.core.errors import InputError, located
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.formats.lines import Line, lines_of, public_name
from gpuplan.formats.text import read_text
from gpuplan.problems.separation.constraints import Constraints, Domains

log = logging.getLogger(__name__)

_DEFAULT_WEIGHTS = (1000.0, 100.0, 10.0, 1.0)
_MOST_ID = 10**11


def read_celar(folder: Path) -> Instance:
    files = {path.name.lower(): path for path in folder.iterdir()}
    for name in ("dom.txt", "var.txt", "ctr.txt"):
        if name not in files:
            raise InputError(f"{folder}: this folder has no {name}; give a CELAR folder, or name files")
    weights = _weights(files.get("cst.txt"))
    with located(files["dom.txt"]):
        channels = _domains(lines_of(files["dom.txt"]))
    with located(files["var.txt"]):
        sites, points = _links(lines_of(files["var.txt"]), channels, weights["b"])
    with located(files["ctr.txt"]):
        links = _constraints(lines_of(files["ctr.txt"]), sites["id"], weights["a"])
    if not len(links["site"]):
        log.warning("%s: this file is empty, so nothing binds the links", files["ctr.txt"])
    return Instance(public_name(folder), "separation", sites, points, links)


def _weights(path: Path | None) -> dict[str, list[float]]:
    """The cost of each class, of constraints (a) and of moves (b). Class 0 is hard."""
    weights = {letter: [math.inf, *_DEFAULT_WEIGHTS] for letter in "ab"}
    content = read_text(path) if path else ""
    if path and not content.strip():
        log.warning("%s: this file is empty, so the weights are 1000, 100, 10 and 1", path)
    for number, text in enumerate(content.split("\n"), 1):
        for letter, index, value in re.findall(r"(?i)\b([ab])([1-4])\s*=\s*(\S*)", text):
            with located(path):
                weights[letter.lower()][int(index)] = Line(number, [value.rstrip(",;")]).real(0)
    return weights


def _domains(lines: list[Line]) -> dict[int, list[int]]:
    channels: dict[int, list[int]] = {}
    for line in lines:
        domain, size, *own = line.require(3, 10**6, "a domain, its size and its frequencies").wholes(0)
        if size != len(own):
            line.refuse(f"{size} frequencies are promised and {len(own)} follow; change one or the other")
        if channels.setdefault(domain, own) is not own:
            line.refuse(f"domain {domain} is repeated; keep one")
    return channels


def _links(lines: list[Line], channels: dict[int, list[int]], costs: list[float]) -> tuple[Table, Table]:
    rows: dict[int, tuple[str, int, int, float]] = {}
    domains = Domains()
    for line in lines:
        line.require(2, 4, "a link and its domain, and optionally its frequency and mobility")
        if (link := line.whole(0, most=_MOST_ID)) in rows:
            line.refuse(f"link {link} is repeated; keep one")
        if line.whole(1) not in channels:
            line.refuse(f"there is no domain {line.words[1]}; add it to dom.txt")
        current = line.whole(2) if len(line.words) > 2 else -1
        cost = costs[line.whole(3, most=4)] if len(line.words) > 3 else 0.0
        rows[link] = line.words[0], domains.index_of(channels[line.whole(1)]), current, cost
    if not rows:
        Line(1, []).refuse("there is no link; add some")
    columns = map(np.array, zip(*rows.values(), strict=True))
    return dict(zip(("id", "domain", "current", "move_cost"), columns, strict=True)), domains.table()


def _constraints(lines: list[Line], ids: Array, costs: list[float]) -> Table:
    index_of, constraints = {int(float(link)): index for index, link in enumerate(ids)}, Constraints()
    for line in lines:
        line.require(5, 6, "two links, a letter, > or =, a distance, and optionally a class")
        pair = line.whole(0, most=_MOST_ID), line.whole(1, most=_MOST_ID)
        for link in set(pair) - index_of.keys():
            line.refuse(f"there is no link {link}; add it to var.txt")
        if line.words[3] not in (">", "=") or pair[0] == pair[1]:
            line.refuse("give two different links, a letter, and then > or =")
        exact, penalty = line.words[3] == "=", costs[line.whole(5, most=4) if len(line.words) > 5 else 0]
        distance = line.whole(4, most=10**6 - 1) + (not exact)
        constraints.add(index_of[pair[0]], index_of[pair[1]], distance, exact=exact, penalty=penalty)
    return constraints.table()
