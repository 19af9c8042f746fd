"""Places for new masts, near the people who lack service."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from gpuplan.core.instance import Array, Table
from gpuplan.propagation.pairs import bounds_of, widened

if TYPE_CHECKING:
    from gpuplan.propagation.buildings import Buildings
    from gpuplan.propagation.relief import Relief

LOWEST_ROOF_M = 8.0

_LONE_REACH_M = 1000.0
_NEIGHBOUR = 3  # the nearest masts may stand on one roof
_REACH_A_SPACING = 0.5
_CELLS_A_REACH = 4
_CLEARANCE = 0.5  # of the reach, to every other mast
_MOST_SAMPLES = 2000  # of the terrain, along a side
_LEAST_RISE_M = 1.0


def usual_reach_m(masts: Table) -> float:
    """About the radius of a cell."""
    places = np.unique(_xy(masts), axis=0)
    if len(places) < 2:
        return _LONE_REACH_M
    spacing_m, _ = KDTree(places).query(places, [1 + min(_NEIGHBOUR, len(places) - 1)])
    return float(_REACH_A_SPACING * np.median(spacing_m))


def on_a_lattice(lacking: Table, reach_m: float) -> Table:
    """The `weight` in each square that has any, at its centre of gravity, which is mostly on land."""
    square = np.unique(np.floor(_xy(lacking) * (_CELLS_A_REACH / reach_m)), axis=0, return_inverse=True)[
        1
    ].ravel()
    weight = np.bincount(square, lacking["weight"])
    centres = {axis: np.bincount(square, lacking["weight"] * lacking[axis]) / weight for axis in "xy"}
    return centres | {"weight": weight}


def peaks(relief: "Relief", lacking: Table, reach_m: float, of_roofs: bool) -> Table:
    """The highest places of their surroundings, with the height of the roof there, or 0."""
    x, y, window = _lattice(lacking, reach_m, relief.mesh.cell_east)
    roof_m = relief.clutter_at(x, y) if of_roofs else np.zeros(x.shape)
    top_m = relief.heights_m(x, y) + roof_m
    is_site = ~np.isnan(top_m) & ~relief.sea_at(x, y) & (roof_m >= LOWEST_ROOF_M * of_roofs)
    is_site = _are_highest(top_m, is_site, window)
    if not of_roofs:  # a plain has no summit
        is_site &= top_m >= ndimage.minimum_filter(np.nan_to_num(top_m, nan=np.inf), window) + _LEAST_RISE_M
    return {"x": x[is_site], "y": y[is_site], "roof_m": roof_m[is_site]}


def tallest(buildings: "Buildings", lacking: Table, reach_m: float) -> Table:
    """The same among buildings."""
    x, y, window = _lattice(lacking, reach_m, buildings.roofs.mesh.cell_east)
    roof_m = buildings.roofs.at(x, y, 0)
    is_site = _are_highest(buildings.ground_m(x, y) + roof_m, roof_m >= LOWEST_ROOF_M, window)
    return {"x": x[is_site], "y": y[is_site], "roof_m": roof_m[is_site]}


def _lattice(lacking: Table, reach_m: float, cell_m: float) -> tuple[Array, Array, int]:
    """Its nodes, and how many of them span a place's surroundings."""
    west, south, east, north = widened(bounds_of(lacking), reach_m)
    step_m = max(cell_m, max(east - west, north - south) / _MOST_SAMPLES)
    x, y = np.meshgrid(np.arange(west, east + step_m, step_m), np.arange(south, north + step_m, step_m))
    return x, y, max(3, round(_CLEARANCE * reach_m / step_m) | 1)


def _are_highest(top_m: Array, is_site: Array, window: int) -> Array:
    ranked_m = np.where(is_site, top_m, -np.inf)
    return np.asarray(is_site & (ranked_m == ndimage.maximum_filter(ranked_m, window)))


def best_places(
    places: Table, lacking: Table, masts: Table, reach_m: float, count: int
) -> tuple[Array, Array]:
    """Up to so many rows, and the weight that each has near it and no earlier one has.

    A person counts fully at the foot of a mast, and not at all at its reach.
    """
    tree, weight = KDTree(_xy(places)), lacking["weight"].copy()
    pairs = tree.sparse_distance_matrix(KDTree(_xy(lacking)), reach_m, output_type="ndarray")
    place, person, share = pairs["i"], pairs["j"], 1 - (pairs["v"] / reach_m) ** 2
    is_free = KDTree(_xy(masts)).query(tree.data)[0] > _CLEARANCE * reach_m
    rows, weights = [], []
    for _ in range(count):
        near = np.bincount(place, share * weight[person], tree.n) * is_free
        if not near.any():
            break
        rows.append(best := int(near.argmax()))
        weights.append(near[best])
        weight[person[place == best]] *= 1 - share[place == best]
        is_free[tree.query_ball_point(tree.data[best], _CLEARANCE * reach_m)] = False
    return np.array(rows, int), np.array(weights)


def _xy(places: Table) -> Array:
    return np.column_stack([places["x"], places["y"]])
