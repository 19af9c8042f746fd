"""The views of a comparison: who gains and who loses, on the map and in tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuplan.core.instance import Table
from gpuplan.core.result import COMPARISON, Result
from gpuplan.formats.projection import WGS84, transformed
from gpuplan.prediction.comparison import NOTABLE_DB
from gpuplan.prediction.report import UNITS, amount, has_people, level_scales, weights_of
from gpuplan.report import colour_scales
from gpuplan.report.map_layers import Fact, MapLayers
from gpuplan.report.views import Figure, titled_listing

_CHANGES = {"signal": "signal", "field": "field", "sinr": "SINR"}
_HEADINGS = {"covered_a": "covered in A", "covered_b": "covered in B"}
_HEADINGS |= {f"{name}_change_db": f"change of {words}, dB" for name, words in _CHANGES.items()}
_NAMES = {"today": "Covered in A", "coverage": "Covered in B", "server": "Best server in B"}
_NAMES |= {"probability": "Probability in B", "sinr": "SINR in B", "field": "Field strength in B"}
_NAMES |= {"signal": "Signal in B", "rsrp": "RSRP in B"}
_NAMES |= {f"{name}_change": f"Change of {words}" for name, words in _CHANGES.items()}


def figures(result: Result) -> list[Figure]:
    found, weights, shown = result.figures, weights_of(result), []
    for key, unit in {weights: UNITS[weights], "km2": "km²"}.items():
        if not (total := found.get("area_km2" if key == "km2" else key or "")):
            continue
        if f"gained_{key}" in found:
            a, b = (f"{100 * found[f'covered_{side}_{key}'] / total:.2f} %" for side in "ab")
            shown.append(Figure(f"Of {amount(total)} {unit} covered in B", b, f"in A: {a}"))
        for name in [name for name in ("gained", "lost", "stronger", "weaker") if f"{name}_{key}" in found]:
            note = f"by {NOTABLE_DB} dB or more" if name.endswith("er") else ""
            shown.append(
                Figure(
                    f"{unit} {name}".capitalize().replace("Km", "km"), amount(found[f"{name}_{key}"]), note
                )
            )
    for name, words in _CHANGES.items():
        if (change_db := found.get(f"mean_{name}_change_db")) is not None:
            shown.append(
                Figure(
                    f"Mean change of {words}",
                    f"{change_db:+z.1f} dB",
                    f"over the {UNITS[weights] if has_people(result) else 'area'}",
                )
            )
    return shown


def map_layers(result: Result) -> MapLayers:
    sites, points = result.sites, result.points
    scales = {
        f"{name}_change": colour_scales.changes(f"Change of {words} from A to B, dB", f"{name}_change_db")
        for name, words in _CHANGES.items()
        if f"{name}_change_db" in points
    }
    first = "change" if "covered" in points else next(iter(scales))
    if "covered" in points:
        scales["today"] = colour_scales.TODAY._replace(title="Coverage in A")
        scales["coverage"] = colour_scales.COVERAGE._replace(title="Coverage in B")
        scales["change"] = colour_scales.CHANGE._replace(title="From A to B")
    return MapLayers(
        sites["in_b"],
        [Fact("In the network", sites["in_b"], sites["in_a"])],
        weight_name=UNITS[weights_of(result)].capitalize(),
        own_scales=scales | level_scales(points),
        azimuth_deg=sites.get("azimuth_deg"),
        sides=("A", "B"),
        layer_names=_NAMES,
        first_layer=first,
        has_people=has_people(result),
    )


def context(result: Result, sweep: Sequence[Result]) -> dict[str, Any]:
    unit = UNITS[weights_of(result)]
    tables = {
        name: titled_listing(_with_place(table, result.crs), _HEADINGS | {"total": unit})
        for name, table in result.tables.items()
    }
    return {**result.config[COMPARISON], "tables": tables, "unit": unit, "sections": {}}


def _with_place(table: Table, crs: str | None) -> Table:
    """As the map's search takes it."""
    if "x" not in table:
        return table
    x, y, decimals = table["x"], table["y"], 5 if crs else 0
    pairs = zip(*(transformed(x, y, crs, WGS84)[::-1] if crs else (x, y)), strict=True)
    places = np.array([f"{first:.{decimals}f}, {second:.{decimals}f}" for first, second in pairs], str)
    return {"place": places} | {name: values for name, values in table.items() if name not in ("x", "y")}
