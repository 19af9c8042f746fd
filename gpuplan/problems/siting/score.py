"""The plain float64 scorer of `siting`, which has the last word on every plan."""

from collections.abc import Iterator

import numpy as np

from gpuplan.core.instance import Array, Column, Instance, Table, checked_plan
from gpuplan.core.result import Score
from gpuplan.problems.common.links import link_of_server
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.siting.analysis import Analysis
from gpuplan.problems.siting.rules import (
    GAIN_DB,
    OFF_AXIS_DEG,
    Rules,
    check,
    is_placed,
    kept_open,
    range_m,
    weights,
)

GOOD_CI_DB = 22
_PAIRS_AT_ONCE = 250_000


def score(instance: Instance, rules: Rules, plan: Table) -> Score:
    check(instance, rules)
    count, demand = instance.site_count, instance.points["demand"]
    is_open = checked_plan(plan, "open", Column(np.bool_, 0, 1), count)
    server = checked_plan(plan, "server", Column(np.int32, -1, count - 1), instance.point_count)
    served, weight, analysis = server >= 0, weights(instance, rules), Analysis(instance, rules)
    load = np.bincount(server[served], demand[served], count).astype(np.float64)
    rollout = np.zeros(count, np.int32)
    rollout[np.flatnonzero(is_open)[np.argsort(-load[is_open], kind="stable")]] = np.arange(is_open.sum()) + 1
    sites: Table = {"load": load, "rollout": rollout, **analysis.site_columns()}
    points = {"covered": served, "server": server, "reachable": analysis.reachable}
    figures = {
        "stations": int(is_open.sum()),
        "connected": int(served.sum()),
        "least_load": float(load[is_open].min()) if is_open.any() else 0.0,
        "load_deviation": float(np.maximum(rules.min_load - load[is_open], 0).sum()),
        **analysis.figures(),
    }
    link = link_of_server(instance, server) if instance.links else np.zeros(len(server), int)
    violations = [
        *_shortfall(rules, weight, served, analysis),
        *_site_faults(instance, rules, is_open, load),
        *_named(instance, served & ~is_open[server], "its server is not open"),
        *_named(instance, served & (link < 0), "it has no link to its server"),
    ]
    distance_m = np.zeros(len(server))
    if is_placed(instance):
        site_at, user_at = (table["x"] + 1j * table["y"] for table in (instance.sites, instance.points))
        distance_m = np.where(served, np.abs(user_at - site_at[server]), 0)
        radius_m = sites["radius_m"] = np.zeros(count)
        np.maximum.at(radius_m, server[served], distance_m[served])
        sites["overlap_m2"], crowded = _circles(instance, rules, site_at, np.flatnonzero(is_open), radius_m)
        ratio_db = points["sinr_db"] = ci_db(site_at, user_at, is_open, server)
        figures["overlap_m2"] = float(sites["overlap_m2"].sum() / 2)
        figures["under_22_db"] = int((served & (ratio_db < GOOD_CI_DB)).sum())
        violations += crowded + _named(
            instance, distance_m > range_m(instance, rules), "range_m: out of range"
        )
        if rules.min_ci_db is not None:
            low = served & (ratio_db < rules.min_ci_db - TIE)
            violations += _named(instance, low, f"min_ci_db: its C/I is under {rules.min_ci_db:g} dB")
    if rules.min_signal_dbw is not None:
        loss_db = np.append(instance.links["loss_db"], 0)[link] if "loss_db" in instance.links else 0
        signal = instance.sites["max_dbw"][server] - loss_db - (rules.loss_db_per_km or 0) * distance_m / 1000
        points["signal_dbw"] = np.where(served, signal, -np.inf)
        weak = served & (signal < rules.min_signal_dbw - TIE)
        violations += _named(instance, weak, f"min_signal_dbw: it gets under {rules.min_signal_dbw:g} dBW")
    objective = {
        "connected": weight[served].sum(),
        "stations": figures["stations"],
        "balance": figures["least_load"],
        "cost": (instance.sites["cost"] + rules.idle_cost * (instance.sites["capacity"] - load))[
            is_open
        ].sum()
        + (instance.links["cost"][link[served & (link >= 0)]].sum() if instance.links else 0)
        + (rules.unserved_cost or 0) * (~served).sum(),
    }[rules.objective]
    percent = float(100 * weight[served].sum() / weight.sum())
    return Score(float(objective), tuple(violations), percent, points, sites, figures)


def _named(instance: Instance, broken: Array, fault: str) -> list[str]:
    return [f"user {name}: {fault}" for name in instance.points["id"][broken]]


def _shortfall(rules: Rules, weight: Array, served: Array, analysis: Analysis) -> list[str]:
    weight = np.ones(len(weight)) if rules.counts_every_user else weight
    lost, percent = weight[~served].sum() / weight.sum(), rules.required_percent
    if lost <= (1 - percent / 100) * (1 + TIE):
        return []
    return [
        f"{(~served).sum():,} of {len(served):,} users are not connected, which leaves "
        f"{100 * (1 - lost):.6g} % where {percent:g} % is required: {'; '.join(analysis.causes(weight))}"
    ]


def _site_faults(instance: Instance, rules: Rules, is_open: Array, load: Array) -> Iterator[str]:
    ids, capacity = instance.sites["id"], instance.sites["capacity"]
    if rules.stations is not None and is_open.sum() > rules.stations:
        yield f"stations: {is_open.sum()} sites are open, over {rules.stations}"
    for site in np.flatnonzero(load > capacity * (1 + TIE)):
        yield f"site {ids[site]}: capacity: its load of {load[site]:.10g} is over {capacity[site]:.10g}"
    for site in np.flatnonzero(is_open & (load < rules.min_load * (1 - TIE))):
        yield f"site {ids[site]}: min_load: its load of {load[site]:.10g} is under {rules.min_load:.10g}"
    for name in ids[kept_open(instance, rules) & ~is_open]:
        yield f"site {name}: it must stay open"


def _circles(
    instance: Instance, rules: Rules, site_at: Array, opened: Array, radius_m: Array
) -> tuple[Array, list[str]]:
    """The area that each site's circle shares with each other's, summed, and the pairs that break a rule."""
    from scipy.spatial import KDTree

    reach_m = 2 * radius_m.max() * max(1, rules.overlap or 0) * (1 + TIE)
    tree = KDTree(np.column_stack([site_at[opened].real, site_at[opened].imag]))
    one, other = opened[tree.query_pairs(reach_m, output_type="ndarray")].T
    apart_m = np.abs(site_at[one] - site_at[other])
    small, large = np.sort([radius_m[one], radius_m[other]], axis=0)
    broken = {
        "overlap": (rules.overlap or 0) * (small + large) > apart_m * (1 + TIE),
        "taper": (2 * large > apart_m * (1 + TIE)) & (small * (1 + TIE) < (rules.taper or 0) * large),
    }
    ids = instance.sites["id"]
    faults = [
        f"sites {ids[one[at]]} and {ids[other[at]]}: {rule}: radii of {radius_m[one[at]]:.0f} and "
        f"{radius_m[other[at]]:.0f} m, {apart_m[at]:.0f} m apart"
        for rule, where in broken.items()
        for at in np.flatnonzero(where)
    ]
    lens = np.tile(_lens_m2(small, large, apart_m), 2)
    return np.bincount(np.r_[one, other], lens, len(site_at)).astype(np.float64), faults


def _lens_m2(small: Array, large: Array, apart: Array) -> Array:
    def segment(own: Array, other: Array) -> Array:
        angle = 2 * np.arccos(np.clip((apart**2 + own**2 - other**2) / (2 * apart * own), -1, 1))
        return np.asarray(own**2 * (angle - np.sin(angle)) / 2)

    with np.errstate(divide="ignore", invalid="ignore"):
        lens = segment(small, large) + segment(large, small)
    return np.where((apart <= large - small) | (small == 0), np.pi * small**2, lens)


def ci_db(site_at: Array, user_at: Array, is_open: Array, server: Array) -> Array:
    ratio_db = np.full(len(server), -np.inf)
    users = np.flatnonzero(server >= 0)
    opened = np.flatnonzero(is_open)
    for part in np.array_split(users, len(users) * len(opened) // _PAIRS_AT_ONCE + 1):
        aim, seen = (site_at[server[part]] - user_at[part])[:, None], site_at[opened] - user_at[part, None]
        # Adding 0 turns -0 into 0: a user under a mast has it dead ahead.
        off_axis_deg = np.abs(np.angle(seen * aim.conj() + 0, deg=True))
        gain = np.exp(np.interp(off_axis_deg, OFF_AXIS_DEG, GAIN_DB) * (np.log(10) / 10))
        heard = gain / np.maximum(seen.real**2 + seen.imag**2, 1) * (opened != server[part, None])
        with np.errstate(divide="ignore"):
            ratio_db[part] = -10 * np.log10(heard.sum(axis=1) * np.maximum(np.abs(aim[:, 0]), 1) ** 2)
    return ratio_db
