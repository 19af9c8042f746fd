"""COST 259 scenarios (`.scen`) as `separation` instances, and its assignments (`.ass`)."""

import re
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuplan.core.errors import InputError, located
from gpuplan.core.instance import Instance, Table
from gpuplan.formats.drafts import replacing
from gpuplan.formats.lines import Line, public_name
from gpuplan.formats.text import read_text
from gpuplan.problems.separation.constraints import ALL, CONTROL, TRAFFIC, Constraints, Domains

_TOKEN = re.compile(r"#[^\n]*|\|[^|]*\||[{};|\n]|[^\s{};#|(),]+")
_ROLES = ((CONTROL, CONTROL), (CONTROL, TRAFFIC), (TRAFFIC, CONTROL), (TRAFFIC, TRAFFIC))


class _Block(NamedTuple):
    head: Line
    statements: list[Line]
    blocks: list["_Block"]


def _sections(path: Path, kind: str, needed: tuple[str, ...]) -> dict[str, _Block]:
    number, words, first = 1, list[str](), 1
    stack = [_Block(Line(1, []), [], [])]
    for token in _TOKEN.findall(read_text(path)):
        if token == "{":
            if not words or len(stack) > 2:
                Line(number, words).refuse("this { is out of place; check the braces above it")
            stack.append(_Block(Line(first, words), [], []))
            stack[-2].blocks.append(stack[-1])
            words = []
        elif token == "}":
            if words or len(stack) == 1:
                Line(number, words).refuse("a ; or a { is missing before this }; add it")
            stack.pop()
        elif token == ";":
            stack[-1].statements.extend([Line(first, words)] if words else [])
            words = []
        elif token == "|":
            Line(number, words).refuse("this string has no closing |; add one")
        elif token[0] not in "#\n":
            first = first if words else number
            words.append(token)
        number += token.count("\n")
    if len(stack) > 1 or words or stack[0].statements:
        unfinished = stack[-1].head if len(stack) > 1 else next(iter(stack[0].statements), Line(first, words))
        unfinished.refuse("what starts here is no whole section; check that the file is complete")
    sections: dict[str, _Block] = {}
    for block in stack[0].blocks:
        if sections.setdefault(block.head.words[0].upper(), block) is not block:
            block.head.refuse("this section is repeated; keep one")
    for name in ("FORMAT", *needed):
        if name == "FORMAT" or name not in sections:
            found = _keyed(sections[name].statements).get("TYPE") if name in sections else None
            if not found or found.words[1:] != [kind]:
                (found or Line(number, [])).refuse(
                    f"there is no {name} section of a {kind}; give a whole one"
                )
    return sections


def _keyed(statements: list[Line], known: tuple[str, ...] = ()) -> dict[str, Line]:
    keyed: dict[str, Line] = {}
    for line in statements:
        key = line.words[0].upper()
        if known and key not in known:
            line.refuse(f"{key:.30} has no meaning here; use {' or '.join(known)}")
        if keyed.setdefault(key, line) is not line:
            line.refuse(f"{key} is repeated; keep one")
    return keyed


def _entries(section: _Block, width: int) -> Iterator[_Block]:
    for stray in section.statements:
        stray.refuse("this stands outside any cell or relation; check the braces above it")
    for block in section.blocks:
        block.head.require(width, width, "one cell id" if width == 1 else "two cell ids")
        yield block


def read_scenario(path: Path) -> Instance:
    with located(path):
        sections = _sections(path, "SCENARIO", ("GENERAL_INFORMATION", "CELLS", "CELL_RELATIONS"))
        general = _General(sections["GENERAL_INFORMATION"])
        constraints = Constraints()
        sites, points = _cells(sections["CELLS"], general, constraints)
        _relations(sections["CELL_RELATIONS"], general, sites["id"].tolist(), constraints)
    return Instance(public_name(path), "separation", sites, points, constraints.table())


class _General:
    def __init__(self, section: _Block) -> None:
        self._section, self._lines = section, _keyed(section.statements)
        low, high = self.wholes("SPECTRUM", 2)
        blocked = self._lines.get("GLOBALLY_BLOCKED_CHANNELS")
        self.spectrum = frozenset(range(low, high + 1)).difference(blocked.wholes(1) if blocked else ())
        least = self._lines.get("MINIMAL_SIGNIFICANT_INTERFERENCE")
        self.least_significant = least.require(2, 2, "one number").real(1) if least else 0.0
        if (model := self._lines.get("DEMAND_MODEL")) and model.words[1:] != ["ABSOLUTE"]:
            model.refuse("only ABSOLUTE demand can be planned; give each cell its number of carriers")

    def wholes(self, key: str, count: int) -> list[int]:
        if key not in self._lines:
            self._section.head.refuse(f"{key} is missing; add it")
        return self._lines[key].require(count + 1, count + 1, f"{key} and {count} whole numbers").wholes(1)


def _cells(section: _Block, general: _General, constraints: Constraints) -> tuple[Table, Table]:
    rows: dict[str, tuple[int, int]] = {}
    at_site: dict[str, list[int]] = {}
    places, domains = [], Domains()
    for index, cell in enumerate(_entries(section, 1)):
        if cell.head.words[0] in rows:
            cell.head.refuse("this cell is repeated; give each an id of its own")
        if len(cell.statements) < 3:
            cell.head.refuse("give this cell its site, sector and number of carriers")
        site, _, demand = (line.require(1, 1, "one value, and then ;") for line in cell.statements[:3])
        options = _keyed(cell.statements[3:], ("LOC", "LBC"))
        allowed = general.spectrum.difference(options["LBC"].wholes(1) if "LBC" in options else ())
        if not allowed and demand.whole(0):
            options.get("LBC", cell.head).refuse("this leaves the cell no channel; block fewer")
        if place := options.get("LOC"):
            places.append([place.require(3, 3, "LOC (x, y)").real(at, least=-1e12) for at in (1, 2)])
        rows[cell.head.words[0]] = demand.whole(0), domains.index_of(allowed or general.spectrum)
        at_site.setdefault(site.words[0], []).append(index)
        constraints.add(index, index, *general.wholes("DEFAULT_CO_CELL_SEPARATION", 1))
    if not rows:
        section.head.refuse("there is no cell; add some")
    for cells in at_site.values():
        for first, second in combinations(cells, 2):
            constraints.add(first, second, *general.wholes("CO_SITE_SEPARATION", 1))
    carriers, domain = np.array(list(rows.values())).T
    sites = {"id": np.array(list(rows)), "carriers": carriers, "domain": domain}
    if len(places) == len(rows):
        sites["x"], sites["y"] = np.array(places).T
    return sites, domains.table()


def _relations(section: _Block, general: _General, ids: list[str], constraints: Constraints) -> None:
    index_of, seen = {cell: index for index, cell in enumerate(ids)}, set()
    for relation in _entries(section, 2):
        for cell in set(relation.head.words) - index_of.keys():
            relation.head.refuse(f"there is no cell {cell:.30}; add it, or remove this relation")
        pair = index_of[relation.head.words[0]], index_of[relation.head.words[1]]
        if pair in seen or pair[0] == pair[1]:
            relation.head.refuse("this relation is repeated, or ties a cell to itself; remove it")
        seen.add(pair)
        lines = _keyed(relation.statements, ("DA", "H", "S"))
        if "S" in lines:
            constraints.add(*pair, lines["S"].require(2, 2, "S and a separation").whole(1))
        if "H" in lines and lines["H"].require(1, 2, "H 1").words[1:] != ["0"]:
            distances = general.wholes("HANDOVER_SEPARATION", 4)
            alike = len(set(distances)) == 1
            for roles, distance in zip([(ALL, ALL)] if alike else _ROLES, distances, strict=False):
                constraints.add(*pair, distance, roles=roles)
        if line := lines.get("DA"):
            given = [line.real(at) for at in range(1, len(line.require(2, 3, "DA co [adjacent]").words))]
            co, adjacent = (value * (value >= general.least_significant) for value in [*given, 0.0][:2])
            constraints.add(*pair, 0, interference=(co, adjacent))


def read_assignment(path: Path) -> dict[str, list[int]]:
    """Each cell's channels, its control channel first."""
    channels: dict[str, list[int]] = {}
    with located(path):
        for cell in _entries(_sections(path, "ASSIGNMENT", ("CELLS",))["CELLS"], 1):
            if cell.head.words[0] in channels:
                cell.head.refuse("this cell is repeated; keep one")
            # The sign after a channel says whether a planner may change it.
            channels[cell.head.words[0]] = [
                line.whole(at)
                for line in cell.statements
                for at, word in enumerate(line.words)
                if word not in ("+", "-")
            ]
    return channels


def write_assignment(path: Path, scenario: str, note: str, channels: dict[str, list[int]]) -> None:
    for cell in channels:
        if not re.fullmatch(r"[^\s{};#|(),]+", cell):
            raise InputError(f"{path}: this format cannot hold the id {cell!r}; export .csv")
    lines = [
        "FORMAT {\n  TYPE ASSIGNMENT;\n  VERSION 1.0;\n}\nGENERAL_INFORMATION {",
        f"  SCENARIO_ID {re.sub(r'[^A-Za-z0-9_.-]', '_', scenario)};",
        f"  NAME |{note}|;\n}}\nCELLS {{",
        *(f"  {cell} {{ {' '.join(f'({c}, +)' for c in own)}; }}" for cell, own in channels.items()),
        "}\n",
    ]
    with replacing(path) as draft:
        draft.write_text("\n".join(lines), encoding="utf-8")
