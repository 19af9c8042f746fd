"""The rules of `power`, and the plain float64 scorer that has the last word on every plan.

Nothing here is compiled, and the search shares none of its arithmetic.
"""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from gpuplan.errors import InputError
from gpuplan.instance import DIRECTIONS, Array, Column, Instance, Schema, Table, checked_column
from gpuplan.problems.levels import SLACK_DB, SteppedRules
from gpuplan.problems.tolerance import TIE
from gpuplan.result import Score

_DIAGRAM = Column(least=-300, most=300, required=False, width=DIRECTIONS, also=(-np.inf,))
SCHEMA = Schema(
    sites={
        "max_dbw": Column(least=-300, most=300),
        "current_dbw": _DIAGRAM,
        "fixed": Column(np.bool_, 0, 1, required=False),
        "limit_dbw": Column(least=-300, most=300, required=False, width=DIRECTIONS, also=(-np.inf, np.inf)),
    },
    points={"weight": Column(least=0), "noise_dbw": Column(least=-400, most=300)},
    links={
        "loss_db": Column(np.float32, -300, 10_000, also=(np.inf,)),
        "direction": Column(np.uint8, 0, DIRECTIONS - 1),
        "delay_us": Column(np.float32),
        "interference_loss_db": Column(np.float32, -300, 10_000, required=False, also=(np.inf,)),
    },
)


class Rules(SteppedRules):
    """docs/power.md gives the meaning of each rule."""

    sir_db: float = Field(default=19, ge=-100, le=100)
    guard_us: float = Field(default=224, ge=0)
    servers: Annotated[int, Field(ge=1, le=8)] | Literal["all"] = 4
    directions: Literal[1, 36] = 36
    range_db: float = Field(default=40, ge=0, le=200)
    adjacent_db: float = Field(default=5, ge=0)
    spread_db: float = Field(default=24, ge=0)


def check(instance: Instance) -> None:
    """Refuse what the columns allow one by one, but not together."""
    if "fixed" in instance.sites and instance.sites["fixed"].any() and "current_dbw" not in instance.sites:
        raise InputError("sites/fixed keeps today's diagrams, and there are none; add sites/current_dbw")
    if not instance.points["weight"].any():
        raise InputError("points/weight is 0 everywhere; give some point a weight")


def baseline(instance: Instance) -> Table:
    """Today's network; without one, every site at full power."""
    sites = instance.sites
    full_power = np.repeat(sites["max_dbw"][:, None], DIRECTIONS, axis=1)
    return {"erp_dbw": sites.get("current_dbw", full_power)}


def score(instance: Instance, rules: Rules, plan: Table) -> Score:
    """The weight that the plan covers, each point's best window, and the rules that the plan breaks."""
    erp_dbw = diagrams(instance, plan)
    ratio, server = _best_windows(instance, rules, erp_dbw)
    covered = ratio >= 10 ** (rules.sir_db / 10) * (1 - TIE)
    weight = instance.points["weight"]
    objective = float(weight[covered].sum())
    with np.errstate(divide="ignore"):
        points = {
            "covered": covered,
            "server": np.where(covered, server, -1),
            "sinr_db": 10 * np.log10(ratio),
        }
    return Score(
        objective, _violations(instance, rules, erp_dbw), 100 * objective / float(weight.sum()), points
    )


def diagrams(instance: Instance, plan: Table) -> Array:
    if "erp_dbw" not in plan:
        raise InputError("the plan has no erp_dbw; give one diagram a site")
    erp_dbw = np.asarray(plan["erp_dbw"])
    if erp_dbw.ndim == 1:
        erp_dbw = np.repeat(erp_dbw[:, None], DIRECTIONS, axis=1)
    erp_dbw = checked_column("plan/erp_dbw", erp_dbw, _DIAGRAM)
    if len(erp_dbw) != instance.site_count:
        raise InputError(f"the plan has {len(erp_dbw)} sites; give one row to each of {instance.site_count}")
    return erp_dbw


def _best_windows(instance: Instance, rules: Rules, erp_dbw: Array) -> tuple[Array, Array]:
    """Each point's highest ratio of wanted power to interference and noise, and who opens that window."""
    links, count = instance.links, instance.point_count
    site, point, delay_us = links["site"], links["point"], links["delay_us"].astype(np.float64)
    sent_dbw = erp_dbw[site, links["direction"]]
    wanted_w = 10 ** ((sent_dbw - links["loss_db"]) / 10)
    harmful_w = 10 ** ((sent_dbw - links.get("interference_loss_db", links["loss_db"])) / 10)
    noise_w = 10 ** (instance.points["noise_dbw"] / 10)

    strength_dbw = instance.sites["max_dbw"][site] - links["loss_db"]
    unused = np.where(np.isfinite(strength_dbw), strength_dbw, np.nan)
    best, server = np.zeros(count), np.full(count, -1, np.int32)
    for _ in range(instance.site_count if rules.servers == "all" else rules.servers):
        opener = _strongest(unused, site, point, count)
        if not len(opener):
            break
        unused[opener] = np.nan
        opens_us, opened_by = np.full(count, np.nan), np.full(count, -1, np.int32)
        opens_us[point[opener]], opened_by[point[opener]] = delay_us[opener], site[opener]
        lag_us = delay_us - opens_us[point]
        inside = (lag_us >= 0) & (lag_us <= rules.guard_us)
        wanted = np.bincount(point, wanted_w * inside, count)
        ratio = wanted / (np.bincount(point, harmful_w * ~inside, count) + noise_w)
        server = np.where(ratio > best, opened_by, server)
        best = np.maximum(best, ratio)
    return best, server


def _strongest(strength_dbw: Array, site: Array, point: Array, count: int) -> Array:
    """The index of each point's strongest link that is not NaN; the lower site wins a tie."""
    highest = np.full(count, -np.inf)
    np.fmax.at(highest, point, strength_dbw)
    tied = np.flatnonzero(strength_dbw == highest[point])
    tied = tied[np.lexsort((site[tied], point[tied]))]
    return tied[np.unique(point[tied], return_index=True)[1]]


def _violations(instance: Instance, rules: Rules, erp_dbw: Array) -> tuple[str, ...]:
    sites = instance.sites
    fixed = sites.get("fixed", np.zeros(instance.site_count, bool))
    silent = np.isneginf(erp_dbw)
    on = (~fixed & ~silent.any(axis=1))[:, None]
    down_db = np.where(on, sites["max_dbw"][:, None] - erp_dbw, 0)
    turn_db = np.abs(down_db - np.roll(down_db, -1, axis=1))
    below_peak_db = down_db - down_db.min(axis=1, keepdims=True)
    unchanged = np.isclose(erp_dbw, baseline(instance)["erp_dbw"], rtol=0, atol=SLACK_DB)
    broken = {
        "fixed: differs from today's diagram": fixed[:, None] & ~unchanged,
        "off: silent while other directions are on": silent & (~fixed & ~silent.all(axis=1))[:, None],
        **rules.strays(down_db),
        "limit_dbw: above the cap": on & (erp_dbw > sites.get("limit_dbw", np.inf) + SLACK_DB),
        f"adjacent_db: over {rules.adjacent_db:g} dB from the next": turn_db > rules.adjacent_db + SLACK_DB,
        f"spread_db: over {rules.spread_db:g} dB below the peak": below_peak_db > rules.spread_db + SLACK_DB,
        "directions: not one power all round": (below_peak_db > SLACK_DB) & (rules.directions == 1),
    }
    return tuple(
        f"site {sites['id'][site]}, direction {np.argmax(where[site])}: {rule}"
        for rule, where in broken.items()
        for site in np.flatnonzero(where.any(axis=1))
    )
