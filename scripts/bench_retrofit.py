"""Broadcast plans that can be built: kinds of change, panels, budgets, and the ladder of block 12B."""

from dataclasses import replace

import numpy as np
from bench_reception import network
from bench_robust import ERRORS, FREEDOMS, expected
from harness import annealed, config_of_page, parser, print_header, print_row, run_parts, spread, verified
from retrofit_peers import fitted_panels, picked_by_gain_for_money

import gpuplan

NETWORKS = ("wales", "gb-dense")
KEEPING = {"delays": ["delay"], "delays and powers": ["delay", "power"]}
TARGETS = {("wales", "delays"): 60.5, ("wales", "delays and powers"): 82}
LEAST_SHARE_OF_THE_WAY = 2 / 3
COSTS, BUDGETS = {"delay_cost": 1, "power_cost": 2, "diagram_cost": 20}, (40, 300)
ANTENNA_COST, NEW_ANTENNAS = 80_000, (10, 30, 100)


def posed(arguments, name: str) -> tuple[gpuplan.Instance, dict]:
    instance, rules = network(arguments, name)
    return instance, rules | FREEDOMS | ERRORS


def kinds(arguments) -> bool:
    print_header("expected, %", "tuned on", "may change", "worst / median / best")
    met = True
    for name in arguments.networks:
        instance, rules = posed(arguments, name)
        found, tuned = {}, "yes" if name == "wales" else "no"
        cases = {label: {"may_change": kinds} for label, kinds in KEEPING.items()} | {
            "panels": {"antenna": "panels"}
        }
        for label, own in cases.items():
            is_judged = label == "panels" or (name, label) in TARGETS
            found[label] = expected(annealed(instance, arguments, rules | own, None if is_judged else 1))
            print_row(name, tuned, label, spread(found[label], ".2f"))
            met &= min(found[label]) >= TARGETS.get((name, label), 0)
        (free,) = annealed(instance, arguments, rules, seeds=1)
        print_row(name, tuned, "free diagrams", spread(expected([free]), ".2f"))
        fitted = replace(instance, sites=instance.sites | {"current_dbw": fitted_panels(instance, free)})
        (afterwards,) = expected(replanned(fitted, arguments, rules, free))
        print_row(name, tuned, "panels fitted to those, then delays and powers", f"{afterwards:.2f}")
        kept, worst = min(found["delays and powers"]), min(found["panels"])
        met &= worst > afterwards and worst - kept >= LEAST_SHARE_OF_THE_WAY * (expected([free])[0] - kept)
    return met


def replanned(
    instance: gpuplan.Instance, arguments, rules: dict, free: gpuplan.Result
) -> list[gpuplan.Result]:
    """Its delays and powers, from the free plan's delays."""
    start = free.plan | {"erp_dbw": instance.sites["current_dbw"]}
    rules, search = rules | {"may_change": ["delay", "power"]}, {"seconds": arguments.seconds}
    return [gpuplan.anneal(instance, rules=rules, search=search, backend=arguments.backend, start=start)]


def budgets(arguments) -> bool:
    print_header("expected, %", "tuned on", "budget", "picked by gain for the money", "worst / median / best")
    met = True
    for name in arguments.networks:
        instance, rules = posed(arguments, name)
        rules |= COSTS
        whole = [
            annealed(instance, arguments, rules | own, seeds=1, seconds=arguments.seconds / 3)[0]
            for own in ({"may_change": ["delay", "power"]}, {})
        ]
        for budget in BUDGETS:
            rivals = []
            for plan in whole:
                may_change = picked_by_gain_for_money(instance, plan, budget)
                picked = replace(instance, sites=instance.sites | {"may_change": may_change})
                rivals += annealed(picked, arguments, rules, seeds=1, seconds=arguments.seconds / 3)
            ours = annealed(instance, arguments, rules | {"budget": budget}, arguments.budget_seeds)
            assert all(one.feasible for one in ours)
            rival = np.max(expected(rivals))
            print_row(
                name,
                "yes" if name == "wales" else "no",
                budget,
                f"{rival:.2f}",
                spread(expected(ours), ".2f"),
            )
            met &= min(expected(ours)) >= rival
    return met


def ladder(arguments) -> bool:
    config = config_of_page("replan-a-network", arguments.data) | {"sweep": {}, "grid": None}
    rungs = {label: {"may_change": kinds} for label, kinds in KEEPING.items()}
    for count in NEW_ANTENNAS:
        rungs[f"and up to {count} arrays of panels"] = {
            "antenna": "panels",
            "diagram_cost": ANTENNA_COST,
            "budget": count * ANTENNA_COST,
        }
    print_header("block 12B indoors", "new antennas", "verified today, %", "verified, %")
    percents = []
    for label, own in rungs.items():
        result = gpuplan.anneal(config, rules={"receiver": "indoor", **own}, backend=arguments.backend)
        print_row(label, round(result.figures.get("cost", 0) / ANTENNA_COST), *verified(result))
        percents.append(result.figures["verified_percent"])
    return percents == sorted(percents)


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--seconds", type=float, default=30)
    options.add_argument("--seeds", type=int, default=5)
    options.add_argument("--budget-seeds", type=int, default=5)
    options.add_argument("--networks", nargs="+", default=NETWORKS)
    raise SystemExit(run_parts(options, kinds, budgets, ladder))
