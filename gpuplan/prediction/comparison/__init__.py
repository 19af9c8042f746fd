"""Two results side by side: who gains and who loses from A to B."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gpuplan.config import Propagation
from gpuplan.core.errors import InputError
from gpuplan.core.grid import Grid
from gpuplan.core.instance import Array, Table
from gpuplan.core.result import COMPARISON, COVERAGE, SEA_M, Result
from gpuplan.prediction.comparison.matching import joined_sites, matched_cells, matched_points, share_cells
from gpuplan.prediction.layers import RULES_OF_RECEPTION
from gpuplan.propagation.pairs import rows_of

LEVELS = {"signal_dbm": "signal", "field_dbuv_m": "field", "sinr_db": "sinr"}
"""The columns whose change is shown, and what that change is named after."""
NOTABLE_DB = 3
_MOST_PLACES = 500  # of each kind
_MOST_CHANGE_DB = 100  # that of a signal which appears or vanishes


def compared(a: Result, b: Result) -> Result:
    """A result in A's CRS, whose `baseline` is A and whose `points` are B. It is for a page, not a file."""
    for one in (a, b):
        if not one.points.keys() & {"covered", "signal_dbw", *LEVELS}:
            raise InputError(f"{one.instance} has no coverage to compare; give two results that have")
    if bool(a.crs) != bool(b.crs):
        raise InputError(f"of {a.instance} and {b.instance}, one lies on a plain plane; give both a crs")
    sites, numbers = joined_sites(a, b)
    places, before, after, doubt = matched_points(a, b)
    floors_a, floors_b = _floors(a), _floors(b)
    floors = {name: max(floors_a[name], floors_b[name]) for name in LEVELS}
    before, after = _alike([before, after], numbers, floors)
    if not before.keys() & {"covered", *LEVELS}:
        raise InputError(f"{a.instance} and {b.instance} have no layer in common; map both with coverage")
    points, weights = places | after | _changes(before, after), _weights_of(a)
    grid = _grid(a, b, numbers, floors)
    figures = _tally(points["weight"], before, after, weights) if weights else {}
    figures |= _tally_of_cells(grid, a.terrain) if grid else {}
    figures |= _mean_changes(points["weight"], before, after)
    return replace(
        a,
        instance=f"{a.instance} against {b.instance}",
        method=COMPARISON,
        feasible=True,
        violations=(),
        claimed_objective=None,
        config={"rules": b.config["rules"], COVERAGE: {"weights": weights}, COMPARISON: _settings(a, b)},
        plan={},
        history={},
        sites=sites,
        points=points,
        baseline=before,
        signals={},
        grid=grid,
        terrain={name: values for name, values in (a.terrain or {}).items() if name != "antenna_m"},
        figures=figures,
        tables=dict(_tables(points, before, sites)) if weights else {},
        warnings=(*filter(None, [doubt]), *_warnings(a, b, places)),
    )


def _weights_of(result: Result) -> str | None:
    weights: str | None = result.config.get(COVERAGE, {}).get("weights", "people")
    return weights


def _floors(result: Result) -> dict[str, float]:
    """For each of `LEVELS`, the level under which its links may have been dropped."""
    points, model = result.points, result.config.get("propagation")
    if model is None or "noise_dbw" not in points:
        return dict.fromkeys(LEVELS, -np.inf)
    drop_db = model.get("drop_below_noise_db", Propagation.model_fields["drop_below_noise_db"].default)
    floor_dbw = float(points["noise_dbw"].max()) - drop_db
    with np.errstate(invalid="ignore"):
        to_field_db = points.get(
            "field_offset_db", points.get("field_dbuv_m", 0) - points.get("signal_dbm", 0) + 30
        )
    offset_db = float(np.nanmax(to_field_db, initial=0))
    return {"signal_dbm": floor_dbw + 30, "field_dbuv_m": floor_dbw + offset_db, "sinr_db": -drop_db}


def _alike(sides: list[Table], numbers: tuple[Array, Array], floors: dict[str, float]) -> list[Table]:
    """The columns that both have, with servers counted among the sites of both.

    Where one side has dropped a weak signal, so does the other.
    """
    alike = [{name: side[name] for name in sides[0] if name in sides[1]} for side in sides]
    for side, number in zip(alike, numbers, strict=True):
        if "server" in side:
            side["server"] = np.append(number, -1)[side["server"]]
    for name in LEVELS.keys() & alike[0].keys():
        is_lost = np.minimum(alike[0][name], alike[1][name]) == -np.inf
        for side in alike:
            side[name] = np.where(is_lost & (side[name] < floors[name]), -np.inf, side[name])
    return alike


def _levels_of(table: Table) -> list[str]:
    """The field would only repeat the signal."""
    return [
        name for name in LEVELS if name in table and not (name == "field_dbuv_m" and "signal_dbm" in table)
    ]


def _changes(before: Table, after: Table) -> Table:
    changes = {}
    for name in _levels_of(after):
        with np.errstate(invalid="ignore"):
            change_db = np.nan_to_num(after[name] - before[name])
        changes[f"{LEVELS[name]}_change_db"] = change_db.clip(-_MOST_CHANGE_DB, _MOST_CHANGE_DB)
    return changes


def _gains_and_losses(before: Table, after: Table) -> dict[str, Array]:
    """Which places count in each figure. Without a threshold, those whose signal changes notably."""
    if "covered" in after:
        was, now = before["covered"], after["covered"]
        return {"covered_a": was, "covered_b": now, "gained": now & ~was, "lost": was & ~now}
    change_db = next(iter(_changes(before, after).values()))
    return {"stronger": change_db >= NOTABLE_DB, "weaker": change_db <= -NOTABLE_DB}


def _tally(weight: Array, before: Table, after: Table, unit: str) -> dict[str, float]:
    counted = _gains_and_losses(before, after)
    sums = {f"{name}_{unit}": float(weight[counts].sum()) for name, counts in counted.items()}
    return {"area_km2" if unit == "km2" else unit: float(weight.sum()), **sums}


def _mean_changes(weight: Array, before: Table, after: Table) -> dict[str, float]:
    """Over the places that have a signal in both."""
    means = {}
    for name in _levels_of(after):
        if weight[has_both := np.isfinite(before[name]) & np.isfinite(after[name])].any():
            change_db = after[name][has_both] - before[name][has_both]
            means[f"mean_{LEVELS[name]}_change_db"] = float(np.average(change_db, weights=weight[has_both]))
    return means


def _grid(a: Result, b: Result, numbers: tuple[Array, Array], floors: dict[str, float]) -> Grid | None:
    """Each of B's layers, and each of A's with `_today` after its name."""
    if not (matched := matched_cells(a, b)):
        return None
    grid, is_blank, before, after = matched
    before, after = _alike([before, after], numbers, floors)
    if not after.keys() & {"covered", *LEVELS}:
        return None
    layers = after | {f"{name}_today": layer for name, layer in before.items()} | _changes(before, after)
    layers["is_blank"] = is_blank
    return replace(grid, bands=partial(iter, [layers]), layers=tuple(layers))


def _tally_of_cells(grid: Grid, terrain: Table) -> dict[str, float]:
    (layers,), is_land = grid.bands(), np.ones((len(grid.y), len(grid.x)), bool)
    if terrain:
        (west, south, east, north), (rows, columns) = terrain["bounds"], terrain["height_m"].shape
        row = ((north - grid.y) / (north - south) * rows).astype(int).clip(0, rows - 1)
        column = ((grid.x - west) / (east - west) * columns).astype(int).clip(0, columns - 1)
        is_land = terrain["height_m"][np.ix_(row, column)] != SEA_M
    before = {name.removesuffix("_today"): layer for name, layer in layers.items() if name.endswith("_today")}
    km2 = (is_land & ~layers["is_blank"]) * (grid.cell_m / 1000) ** 2
    return _tally(km2, before, {name: layers[name] for name in before}, "km2")


def _tables(points: Table, before: Table, sites: Table) -> Iterator[tuple[str, Table]]:
    counted, weight = _gains_and_losses(before, {name: points[name] for name in before}), points["weight"]
    gain, loss = list(counted)[-2:]

    def by(number: Array, count: int) -> Table:
        sums = {name: np.bincount(number, weight * counts, count) for name, counts in counted.items()}
        return {"total": np.bincount(number, weight, count), **sums}

    if "area" in points:
        names, number = np.unique(points["area"], return_inverse=True)
        table = {"area": names, **by(number, len(names))}
        yield "areas", rows_of(table, np.argsort(table[gain] - table[loss], kind="stable"))
    if "server" in before:
        # A place that is lost counts for the site that served it in A, and any other for that in B.
        server = np.where(counted[loss] | (points["server"] < 0), before["server"], points["server"])
        sums = rows_of(by(server + 1, len(sites["id"]) + 1), slice(1, None))
        table = {"site": sites["id"], gain: sums[gain], loss: sums[loss]}
        order = np.argsort(table[gain] - table[loss], kind="stable")
        yield "servers", rows_of(table, order[(table[gain] + table[loss])[order] > 0])
    heaviest = np.argsort(-weight, kind="stable")
    changed = np.concatenate([heaviest[counted[kind][heaviest]][:_MOST_PLACES] for kind in (loss, gain)])
    table = {"point": points["id"], "change": np.where(counted[gain], gain, loss), "total": weight}
    table |= {
        name: points[name] for name in points if name in ("area", "x", "y") or name.endswith("_change_db")
    }
    yield "places", rows_of(table, changed)


def _settings(a: Result, b: Result) -> dict[str, object]:
    """Each key in which their configs differ, with both values."""
    differences = {}
    for section in ("propagation", "receiver", "rules"):
        one, other = (result.config.get(section, {}) for result in (a, b))
        for key in sorted(one.keys() | other.keys()):
            if one.get(key) != other.get(key) and (section != "rules" or key in RULES_OF_RECEPTION):
                differences[f"{section}.{key}"] = [one.get(key), other.get(key)]
    return {"instances": [a.instance, b.instance], "differences": differences}


def _warnings(a: Result, b: Result, places: Table) -> Iterator[str]:
    share = places["weight"].sum() / a.points.get("weight", np.ones(len(a.points["id"]))).sum()
    if share < 0.9995:
        yield f"B has no figures for {100 * (1 - share):.1f} % of A's points by weight, which are left out"
    if a.grid and b.grid and not share_cells(a.grid, b.grid):
        yield "their cells differ, which alone gains and loses some area; give both the same grid.bounds"
    for side, one in (("A", a), ("B", b)):
        if one.method != COVERAGE or not one.config[COVERAGE]["is_today"]:
            verified = one.figures.get("verified_percent")
            known = "" if verified is None else f"; its verified coverage is {verified:.2f} %"
            yield f"{side} is a plan as its model sees it, and a search gains less in the field{known}"
