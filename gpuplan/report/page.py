"""The HTML report: one file, which fetches nothing unless its reader turns on a base map."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gpuplan.core.result import COMPARISON, COVERAGE, Result
from gpuplan.report.drawing import BLUE, FAINT, canvas, png
from gpuplan.report.explorer import explorer_data
from gpuplan.report.map_layers import site_labels
from gpuplan.report.templating import rendered
from gpuplan.report.verification import verification_context
from gpuplan.report.views import Views

_SECTIONS = ("rules", "receiver", "propagation", "search")


def page(result: Result, views: Views, sweep: Sequence[Result], overlays: Sequence[Path] = ()) -> str:
    explorer = explorer_data(result, views.map_layers(result), overlays)
    names = dict(zip(result.sites["id"].tolist(), enumerate(site_labels(result.sites)), strict=True))
    is_searched = result.method not in (COVERAGE, COMPARISON)
    context = {
        "result": result,
        "explorer": explorer,
        "figures": views.figures(result),
        "verification": verification_context(result) if is_searched else None,
        "search": _search(result) if is_searched else None,
        "sections": {name: result.config[name] for name in _SECTIONS if name in result.config},
    }
    template = Path(views.__file__).with_name("report.html")
    return rendered(template, bool(explorer), names, **context | views.context(result, sweep))


def _search(result: Result) -> bytes:
    """Convergence, cooling and exchange rates against time."""
    history = result.history
    seconds, objective, label = history["seconds"], history["objective"], "Best objective so far"
    if result.coverage_percent and result.objective == _covered_weight(result):
        objective, label = 100 * objective / result.points["weight"].sum(), "Best coverage so far, %"
    with canvas(11, 2.9) as drawing:
        best = drawing.add_subplot(1, 3 if result.method == "anneal" else 1, 1, xlabel="seconds")
        best.plot(
            seconds, objective, color=BLUE, drawstyle="steps-post", marker="o", markevery=[-1], markersize=4
        )
        best.set_title(label)
        best.ticklabel_format(axis="y", useOffset=False)
        if result.method != "anneal":
            return png(drawing)
        cooling, exchange = (drawing.add_subplot(1, 3, at, xlabel="seconds") for at in (2, 3))
        if len(seconds) > 1:
            cooling.semilogy(seconds[:-1], history["temperature"][:-1], color=BLUE)
            cooling.yaxis.set_major_formatter("{x:,g}")
            cooling.yaxis.set_minor_formatter("")
        cooling.set_title("Lowest temperature")
        rate = 100 * history["exchange_rate"][:-1]
        exchange.plot(seconds[:-1], rate, ".", color=FAINT, markersize=2.5, alpha=0.6)
        if len(rate) >= 30:
            span = len(rate) // 10
            exchange.plot(
                *(np.convolve(v, np.ones(span) / span, "valid") for v in (seconds[:-1], rate)), color=BLUE
            )
        exchange.set(title="Exchange rate between replicas, %", ylim=(-3, 103))
        return png(drawing)


def _covered_weight(result: Result) -> float:
    weight = result.points.get("weight")
    return math.nan if weight is None else float(weight[result.points["covered"]].sum())
