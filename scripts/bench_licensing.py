"""Least change beside greedy picking, limits beside a plan that is turned down, and the worked pages."""

from dataclasses import replace

import numpy as np
from bench_power import percents
from bench_reception import network
from harness import annealed, parser, print_header, print_row, run_page, run_parts, spread, verified

import gpuplan
from gpuplan.problems import problem_named
from gpuplan.problems.power.rules import baseline
from gpuplan.problems.power.scoring.protection import Exposure
from gpuplan.search.lateness import at_once

DELAYS = {"delay_range_us": 300}
TARGET_PERCENT = 68


def changes(arguments) -> bool:
    print_header(
        "covered, %", "tuned on", "today", "`most_changes`", "`anneal`: worst / median / best", "`greedy`"
    )
    met = True
    for name, counts in (("wales", (5, 10, 20, 40)), ("gb-dense", (5, 10, 20, 40)), ("gb-national", (10,))):
        instance, rules = network(arguments, name)
        for most in counts:
            own = {**rules, **DELAYS, "most_changes": most}
            ours = annealed(instance, arguments, own)
            rival = gpuplan.solve(instance, "greedy", rules=own, search={"seconds": arguments.seconds})
            cells = (
                f"{rival.baseline_percent:.2f}",
                most,
                spread(percents(ours), ".2f"),
                f"{rival.coverage_percent:.2f}",
            )
            print_row(name, "no" if name == "gb-national" else "yes", *cells)
            met &= (name, most) != ("wales", 10) or min(percents(ours)) >= TARGET_PERCENT
    return met


def with_border(instance: gpuplan.Instance) -> gpuplan.Instance:
    """Every fourth of the westernmost twelfth of the points may get 20 dB less than at full power."""
    instance, limit_dbw = problem_named("power").checked(instance), np.full(instance.point_count, np.inf)
    border = np.argsort(instance.points["x"], kind="stable")[: instance.point_count // 12 : 4]
    limit_dbw[border] = Exposure(instance, border).total_dbw(baseline(instance)["erp_dbw"]) - 20
    limit_dbw[np.isneginf(limit_dbw)] = np.inf  # no site reaches these
    return replace(instance, points={**instance.points, "protect_dbw": limit_dbw})


def limits(arguments) -> bool:
    """The free plan is turned down as a whole, or by the repair that ends our search."""
    print_header(
        "covered, %",
        "rule",
        "limits",
        "free",
        "all turned down",
        "the loudest turned down",
        "`anneal`",
        "least margin, dB",
    )
    met = True
    for name in ("wales", "gb-dense"):
        instance, planners = network(arguments, name)
        guarded = with_border(instance)
        for label, rules in (("hard", {}), ("planners'", {**planners, **DELAYS})):
            (free,), ours = annealed(instance, arguments, rules, 1), annealed(guarded, arguments, rules, 2)
            down_db = min(0, Exposure(guarded).margins_db(free.plan["erp_dbw"]).min())
            plans = (
                {**free.plan, "erp_dbw": free.plan["erp_dbw"] + down_db},
                repaired(guarded, rules, free.plan),
            )
            rivals = [gpuplan.evaluate(guarded, plan, rules=rules).coverage_percent for plan in plans]
            shares = (f"{percent:.2f}" for percent in (free.coverage_percent, *rivals, min(percents(ours))))
            margin_db = min(one.figures["least_margin_db"] for one in ours)
            print_row(name, label, len(Exposure(guarded).point), *shares, f"{margin_db:z.3f}")
            met &= all(one.feasible for one in ours) and min(percents(ours)) > max(rivals)
    return met


def repaired(instance: gpuplan.Instance, rules: dict, plan: dict) -> dict:
    problem = problem_named("power")
    space = problem.searches.space(instance, problem.rules_for(instance, rules))
    knobs = np.column_stack([plan["erp_dbw"] - instance.sites["max_dbw"][:, None], plan["added_delay_us"]])
    return space.decode(space.descend(knobs, at_once).plan)


def pages(arguments) -> bool:
    print_header(
        "page",
        "verified: today, %",
        "the plan, %",
        "people gained",
        "lost",
        "changed sites",
        "kW before",
        "after",
        "gain as planned, points",
        "commands, s",
    )
    met = True
    for page in ("ten-best-changes", "regional-networks"):
        (result,), seconds, _ = run_page(page, arguments.data)
        counts = (
            f"{round(result.figures[name], -3 if 'people' in name else 0):,.0f}"
            for name in ("verified_people_gained", "verified_people_lost", "changes", "baseline_kw", "kw")
        )
        print_row(
            f"[{result.instance}]({page}.md)",
            *verified(result),
            *counts,
            f"{result.tables['verification']['gain'][0]:+.2f}",
            f"{seconds:.0f}",
        )
        met &= result.feasible
    return met


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--seconds", type=float, default=10)
    options.add_argument("--seeds", type=int, default=3)
    raise SystemExit(run_parts(options, changes, limits, pages))
