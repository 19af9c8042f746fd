"""Points at which the network's field is limited: from a table, or sampled along a border."""

import math

import numpy as np

from gpuplan.config import Network, Propagation, Protected, parse
from gpuplan.core.errors import InputError
from gpuplan.core.findings import counted, note
from gpuplan.core.instance import Array, Column, Table
from gpuplan.core.limits import require_rows
from gpuplan.core.loss_model import LOSS_MODELS
from gpuplan.formats.tables.table import UserTable
from gpuplan.network import slips
from gpuplan.network.lines import projected_lines
from gpuplan.network.places import COORDINATES, Places, projected, read_places
from gpuplan.propagation.pairs import rows_of

LIMIT = Column(least=-400, most=300, required=False, also=(np.inf,))

_TREATY_TIME_PERCENT = 1


def model_of(network: Network) -> Propagation:
    """P.1546 at 1 % of time, unless told otherwise. The network's own model keeps its settings."""
    assert network.protected
    assert network.propagation
    given, own = network.protected.propagation, network.propagation
    model = str(given.get("model", "p1546")).lower()
    keys: dict[str, object] = {"frequency_mhz": own.frequency_mhz}
    if model == own.model:
        keys = own.model_dump(exclude_unset=True, exclude={"interference_time_percent", "correction"})
        keys.pop("location_percent", None)
    keys["model"] = model
    if model in LOSS_MODELS.names and "time_percent" in LOSS_MODELS[model].keys:
        keys["time_percent"] = _TREATY_TIME_PERCENT
    found = parse(Propagation, keys | given, "network.protected.propagation", network.protected.folder)
    if found.loss_model.needs_terrain and not network.ground:
        raise InputError(f"network.protected.propagation: {model} needs network.terrain; add it")
    return found


def read_protected(options: Protected, sites: Places, network_crs: str | None, crs: str | None) -> Table:
    """Each point's `id`, place and limits. With `over_today_db`, an infinite limit is one not given."""
    table = UserTable(options.file, options, [COORDINATES])
    shapes = table.shapes()
    if shapes is not None and _has_lines(shapes):
        row, places = _along(table, shapes, options.step_m, sites, network_crs, crs)
    else:
        row, places = np.arange(len(table)), read_places(table, network_crs)
        slips.refuse_misplaced(places, sites)
    points = rows_of(_limits(table, options), row)
    points["x"], points["y"] = projected(places, crs)
    names = table.ids()[row]
    if len(row) > len(table):
        names = np.strings.add(names, [f"/{n + 1}" for n in np.arange(len(row)) - np.searchsorted(row, row)])
    table.finish()
    note(f"{table.path}: {counted(len(row), 'protected point')}")
    return {"id": names, **points}


def _has_lines(shapes: Array) -> bool:
    import shapely

    return bool((shapely.get_dimensions(shapes) > 0).any())


def _limits(table: UserTable, options: Protected) -> Table:
    limits = {
        name: table.numbers(name, LIMIT, np.inf)
        for name in ("protect_dbw", "protect_dbuv_m")
        if table.has(name)
    }
    has_none = np.isinf([np.full(len(table), np.inf), *limits.values()]).all(axis=0)
    if options.limit_dbuv_m is not None:
        limits["protect_dbuv_m"] = np.where(
            has_none, options.limit_dbuv_m, limits.get("protect_dbuv_m", np.inf)
        )
    elif options.over_today_db is None and has_none.any():
        table.refuse(
            "there is no limit; give a column protect_dbuv_m, or limit_dbuv_m or over_today_db in the config",
            int(has_none.argmax()) if limits else None,
        )
    if options.over_today_db is not None:
        limits["over_today_db"] = np.full(len(table), options.over_today_db)
    return limits


def _along(
    table: UserTable, shapes: Array, step_m: float, sites: Places, network_crs: str | None, crs: str | None
) -> tuple[Array, Places]:
    """Points at most `step_m` apart along each line and round each polygon, and the row of each."""
    import shapely

    rows, parts = projected_lines(table, shapes, sites, network_crs, crs)
    steps = [math.ceil(length_m / step_m) for length_m in shapely.length(parts)]
    require_rows("points", sum(steps))
    found = [
        shapely.line_interpolate_point(part, np.arange(count + (not part.is_closed)) / count, normalized=True)
        if count
        else [part.centroid]
        for part, count in zip(parts, steps, strict=True)
    ]
    x, y = shapely.get_coordinates(np.concatenate(found)).T.copy()
    return rows.repeat(list(map(len, found))), Places(x, y, crs, table.path)
