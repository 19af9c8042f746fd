"""Scores a COST 259 assignment from the raw files. It shares no code with gpuplan, and so can check it."""

import itertools
import re
from pathlib import Path


def _text(path: Path) -> str:
    return re.sub(r"#.*", "", re.sub(r"\|[^|]*\|", "", path.read_text()))


def _blocks(text: str, section: str) -> list[tuple[str, list[list[str]]]]:
    """The label of each block of a section, and the words of its statements."""
    body = re.search(rf"\b{section}\s*{{((?:[^{{}}]*{{[^{{}}]*}})*)\s*}}", text)[1]
    blocks = re.findall(r"([^{}]*){([^{}]*)}", body)
    return [(label.strip(), [s.split() for s in inner.split(";") if s.strip()]) for label, inner in blocks]


def scored(scenario: Path, assignment: Path) -> tuple[float, int]:
    """The interference, and the number of broken rules."""
    text = _text(scenario)

    def setting(name: str) -> list[float]:
        found = re.search(rf"\b{name}\b([^;]*);", text)
        return [float(word) for word in re.findall(r"[^\s(),]+", found[1])] if found else []

    channels = {
        cell: [int(channel) for channel in re.findall(r"\(\s*(\d+)\s*,", inner)]
        for cell, inner in re.findall(r"(\w+)\s*{([^{}]*)}", _text(assignment).partition("CELLS")[2])
    }
    (lowest, highest), broken, at_site = setting("SPECTRUM"), 0, {}
    for cell, (site, _, demand, *more) in _blocks(text, "CELLS"):
        blocked = [float(word) for words in more if words[0] == "LBC" for word in words[1:]]
        blocked += setting("GLOBALLY_BLOCKED_CHANNELS")
        broken += len(own := channels.get(cell, [])) != int(demand[0])
        broken += sum(channel in blocked or not lowest <= channel <= highest for channel in own)
        at_site.setdefault(site[0], []).extend((cell, channel) for channel in own)
    (in_cell,), (on_site,) = setting("DEFAULT_CO_CELL_SEPARATION"), setting("CO_SITE_SEPARATION")
    for carriers in at_site.values():
        for (cell, one), (other_cell, other) in itertools.combinations(carriers, 2):
            broken += abs(one - other) < (in_cell if cell == other_cell else on_site)

    handover, least = setting("HANDOVER_SEPARATION"), sum(setting("MINIMAL_SIGNIFICANT_INTERFERENCE"))
    interference = 0.0
    for label, statements in _blocks(text, "CELL_RELATIONS"):
        relation = {words[0]: [float(word) for word in words[1:]] for words in statements}
        ours, theirs = (enumerate(channels.get(cell, [])) for cell in label.split())
        for (rank, one), (other_rank, other) in itertools.product(ours, theirs):
            apart, costs = abs(one - other), relation.get("DA", [])
            broken += apart < sum(relation.get("S", []))
            broken += "H" in relation and apart < handover[2 * bool(rank) + bool(other_rank)]
            interference += costs[apart] if apart < len(costs) and costs[apart] >= least else 0
    return interference, broken
