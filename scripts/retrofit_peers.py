"""The usual ways: to fit panels to a free plan, and to pick changes by their gain for the money."""

import numpy as np

import gpuplan
from gpuplan.config import parse
from gpuplan.problems.common.changes import best_first
from gpuplan.problems.common.errors import stand_in_for_the_mean
from gpuplan.problems.power import PROBLEM
from gpuplan.problems.power.antennas import SHARES, AntennaRules, shapes_db
from gpuplan.problems.power.changes import NAMES_OF_KINDS
from gpuplan.problems.power.scoring.incremental import IncrementalScorer
from gpuplan.problems.power.scoring.purchases import purchases_of, with_purchases

PANELS = AntennaRules(antenna="panels")
STARTS, MOVES = 12, 500


def fitted_panels(instance: gpuplan.Instance, free: gpuplan.Result) -> np.ndarray:
    """Each site's ERPs, by least squares in dB. A direction weighs by the people whom it reaches."""
    links, random, sites = instance.links, np.random.default_rng(0), instance.site_count
    strength_db = instance.sites["max_dbw"][links["site"]] - links["loss_db"]
    strongest_db = np.full(instance.point_count, -np.inf)
    np.maximum.at(strongest_db, links["point"], strength_db)
    reach = instance.points["weight"][links["point"]] * 10 ** (
        (strength_db - strongest_db[links["point"]]) / 20
    )
    weight = np.bincount(links["site"] * 36 + links["direction"], reach, sites * 36).reshape(sites, 36) + 1e-9
    weight = np.tile(weight / weight.sum(axis=1, keepdims=True), (STARTS, 1))
    is_on = free.plan["erp_dbw"][:, :1] > -np.inf
    wanted_db = np.tile(
        np.where(is_on, free.plan["erp_dbw"] - instance.sites["max_dbw"][:, None], 0), (STARTS, 1)
    )
    count = len(weight)

    def fit(antennas: dict) -> tuple[np.ndarray, np.ndarray]:
        shape_db = shapes_db(PANELS, antennas)
        sent_db = shape_db + np.round(((wanted_db - shape_db) * weight).sum(axis=1, keepdims=True)).clip(
            -40, 0
        )
        return ((wanted_db - sent_db) ** 2 * weight).sum(axis=1), sent_db

    best = {
        "rotation_deg": 5.0 * random.integers(72, size=count),
        "share_twelfths": random.multinomial(SHARES, random.dirichlet([0.5] * 4, count)),
        "phase_deg": 10.0 * random.integers(36, size=(count, 4)),
    }
    least, rows = fit(best)[0], np.arange(count)
    for move in range(MOVES):
        trial, (face, other) = (
            {name: one.copy() for name, one in best.items()},
            random.integers(4, size=(2, count)),
        )
        if move % 3 == 0:
            trial["rotation_deg"] += 5 * random.integers(-3, 4, count)
        if move % 3 == 1:
            part = np.minimum(trial["share_twelfths"][rows, other], random.integers(1, 3, count))
            trial["share_twelfths"][rows, other] -= part
            trial["share_twelfths"][rows, face] += part
        if move % 2:
            trial["phase_deg"][rows, face] += 10 * np.round(random.normal(0, 5, count))
        misfit = fit(trial)[0]
        for name, values in best.items():
            values[misfit < least] = trial[name][misfit < least]
        least = np.minimum(least, misfit)
    sent_db = fit(best)[1].reshape(STARTS, sites, 36)[
        least.reshape(STARTS, sites).argmin(axis=0), np.arange(sites)
    ]
    return np.where(is_on, instance.sites["max_dbw"][:, None] + sent_db, -np.inf)


def picked_by_gain_for_money(instance: gpuplan.Instance, whole: gpuplan.Result, budget: float) -> np.ndarray:
    """The column `may_change` that allows the best changes of a plan without a budget, as far as they fit."""
    instance, rules = PROBLEM.checked(instance), parse(PROBLEM.rules, whole.config["rules"])
    drawn = stand_in_for_the_mean(instance, rules, np.arange(instance.site_count))
    purchases, scorer = purchases_of(instance, rules, whole.plan), IncrementalScorer(drawn, rules)
    picks: list[list[str]] = [[] for _ in range(instance.site_count)]

    def change(row: int) -> tuple:
        site, after = (
            purchases.site[row],
            with_purchases(scorer.plan, whole.plan, purchases.at(np.array([row]))),
        )
        return site, after["erp_dbw"][site], after["added_delay_us"][site]

    def gain_for_money(row: int) -> float:
        return scorer.gain(drawn.points["weight"], *change(row)) / purchases.cost[row]

    for row in best_first(np.arange(len(purchases.site)), gain_for_money):
        if budget < purchases.cost.min():
            break
        if purchases.cost[row] <= budget:
            budget -= purchases.cost[row]
            scorer.carry_out(*change(row))
            picks[purchases.site[row]].append(NAMES_OF_KINDS[purchases.kind[row]])
    return np.array([" ".join(kinds) or "none" for kinds in picks])
