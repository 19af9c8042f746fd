"""The index page of a sweep or a set: its trade-off curves, and a row with a link for each run."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gpuplan.core.result import Result, Summary
from gpuplan.report.drawing import BLUE, FAINT, canvas, png
from gpuplan.report.stars import PALETTE
from gpuplan.report.templating import rendered
from gpuplan.report.verification import comparable_percents

SweptFigures: TypeAlias = Mapping[str, tuple[str, str]]
"""For a swept key, the figure that it trades against coverage, and that figure's label."""

_COLUMNS = {
    "verified_percent": ("covered, verified, %", ".2f"),
    "standard_error": ("its standard error", ".2f"),
    "baseline_verified_percent": ("before, verified, %", ".2f"),
    "verified_by": ("verified by", ""),
    "objective": ("objective", ",.10g"),
    "baseline_percent": ("covered before, %", ".2f"),
    "coverage_percent": ("covered as planned, %", ".2f"),
    "planned_by": ("planned by", ""),
    "bound": ("bound", ",.10g"),
    "seconds": ("seconds", ".1f"),
    "error": ("what is wrong", ""),
}
_OF_TRAFFIC = {"verified_carried_mbps": "carried, verified, Mbit/s", "carried_mbps": "carried, Mbit/s"}
_MARKERS = "osD^vP<X>"


class Entry(NamedTuple):
    heading: Result
    link: str
    has_report: bool


def index_page(
    name: str,
    entries: Sequence[Entry],
    failures: Sequence[Summary],
    swept_figures: Mapping[str, SweptFigures],
) -> str:
    rows = [*(Summary.of(entry.heading) for entry in entries), *failures]
    curves: dict[str, bytes] = {}
    for problem, figures in swept_figures.items():
        plans = [
            entry.heading for entry in entries if entry.heading.problem == problem and entry.heading.feasible
        ]
        curves |= {
            f"{problem}: {title}" if len(swept_figures) > 1 else title: image
            for title, image in _curves(plans, figures)
        }
    return rendered(
        Path(__file__).parent / "templates" / "index.html",
        False,
        {},
        name=name,
        counts=Counter(row.status for row in rows),
        curves=curves,
        traded=_traded(entries, swept_figures),
        rows=zip(rows, [*entries, *[None] * len(failures)], strict=True),
        columns={
            key: style
            for key, style in _COLUMNS.items()
            if any(getattr(row, key) is not None for row in rows)
        },
    )


def _traded(entries: Sequence[Entry], swept_figures: Mapping[str, SweptFigures]) -> dict[str, str]:
    """The figures that the swept keys trade against each other, with their labels."""
    traded: dict[str, str] = {}
    for plan in (entry.heading for entry in entries):
        own = swept_figures[plan.problem]
        keys = (key.rpartition(".")[2] for key in _swept(plan.instance)[1])
        named = [*(own[key] for key in keys if key in own), *_OF_TRAFFIC.items()]
        traded |= {figure: label for figure, label in named if figure in plan.figures}
    return traded


def _swept(name: str) -> tuple[str, dict[str, str]]:
    """A run's name as its instance's, and the values of its swept keys."""
    instance, _, label = name.rpartition("@")
    if not (instance and "=" in label):
        return name, {}
    parts = re.split(r"(?:^|,)([\w.]+)=", label)[1:]
    return instance, dict(zip(parts[::2], parts[1::2], strict=True))


def _measure(plans: Sequence[Result]) -> tuple[str, list[float]]:
    """Coverage where the objective counts that, since costs and weights make the objective obscure."""
    if all(
        plan.baseline_percent is not None and plan.config["rules"].get("objective", "coverage") == "coverage"
        for plan in plans
    ):
        label, planned, _ = comparable_percents(plans)
        return label, planned
    if all(plan.config["rules"].get("objective") == "carried" for plan in plans):
        for figure, label in _OF_TRAFFIC.items():
            if all(figure in plan.figures for plan in plans):
                return label, [plan.figures[figure] for plan in plans]
    return "objective", [plan.objective for plan in plans]


def _curves(plans: Sequence[Result], figures: SweptFigures) -> Iterator[tuple[str, bytes]]:
    """One for each swept key, or for a plain set one of all its results in order."""
    names, (label, values) = [_swept(plan.instance) for plan in plans], _measure(plans)
    keys = [
        key
        for key in dict.fromkeys(key for _, swept in names for key in swept)
        if len({swept.get(key) for _, swept in names} - {None}) > 1
    ]
    for key in keys:
        figure, across = figures.get(key.rpartition(".")[2], ("", key))
        lines = defaultdict(list)
        for plan, (instance, swept), value in zip(plans, names, values, strict=True):
            if key in swept:
                others = (f"{other} {text}" for other, text in swept.items() if other != key)
                lines[", ".join([instance, *others])].append(
                    (str(plan.figures.get(figure, swept[key])), value)
                )
        with canvas(7.5, 3.6) as drawing:
            _draw_lines(drawing.add_subplot(xlabel=across, ylabel=label), lines)
            yield f"The trade-off over {key}", png(drawing)
    if len(plans) > 1 and not keys:
        yield "All results, from the lowest to the highest", _ranking(plans, label, values)


def _draw_lines(axes: Axes, lines: Mapping[str, list[tuple[str, float]]]) -> None:
    """A key whose values are not all numbers gets a place for each, and no line between them."""
    texts = list(dict.fromkeys(text for line in lines.values() for text, _ in line))
    try:
        places, stroke = {text: float(text) for text in texts}, "-"
    except ValueError:
        places, stroke = {text: at for at, text in enumerate(texts)}, ""
        axes.set_xticks(range(len(texts)), [text[:24] for text in texts])
    drawn, is_crowded = [], len(lines) > len(PALETTE)
    for at, line in enumerate(lines.values()):
        x, y = zip(*sorted((places[text], value) for text, value in line), strict=True)
        style, colour, alpha = (
            ("." + stroke, BLUE, 0.25)
            if is_crowded
            else (_MARKERS[at] + stroke, PALETTE[at * 2 % len(PALETTE)], 1)
        )
        drawn += axes.plot(x, y, style, color=colour, alpha=alpha, markersize=5)
    axes.ticklabel_format(axis="y", useOffset=False)
    if len(lines) > 1 and not is_crowded:
        axes.figure.legend(drawn, [name[:40] for name in lines], loc="outside right upper", frameon=False)


def _ranking(plans: Sequence[Result], label: str, values: list[float]) -> bytes:
    order, rank = np.argsort(values), 1 + np.arange(len(values))
    with canvas(7.5, 3.6) as drawing:
        axes = drawing.add_subplot(xlabel="rank of the instance", ylabel=label)
        axes.plot(rank, np.take(values, order), ".-", color=BLUE, label="planned")
        if label != "objective":
            axes.plot(rank, np.take(comparable_percents(plans)[2], order), ".", color=FAINT, label="before")
            axes.legend(frameon=False)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        return png(drawing)
