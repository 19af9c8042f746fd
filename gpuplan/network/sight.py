"""Which sites and points are within range of each other, and which of them can see each other."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gpuplan.core.instance import Array, Table
from gpuplan.core.limits import MOST_LINKS, require_at_most, require_memory

if TYPE_CHECKING:
    from gpuplan.propagation.relief import Relief

_EARTH_M = 4 / 3 * 6_371_000  # as radio waves see it
_SAMPLES_AT_ONCE = 1_000_000
_BYTES_PER_PAIR = 250


def count_within(sites: Table, points: Table, ranges_m: list[float]) -> list[int]:
    """How many pairs are within each range."""
    return list(map(int, _tree(sites).count_neighbors(_tree(points), ranges_m)))


def _tree(places: Table) -> Any:
    from scipy.spatial import KDTree

    return KDTree(np.column_stack([places["x"], places["y"]]), balanced_tree=False)


def pairs_within(sites: Table, points: Table, range_m: float) -> Table:
    """`site` and `point`, sorted by both."""
    ours, theirs = _tree(sites), _tree(points)
    count, cure = int(ours.count_neighbors(theirs, range_m)), "lower range_m, or merge points with cell_m"
    require_at_most(count, MOST_LINKS, "links", cure)
    require_memory(count * _BYTES_PER_PAIR, f"{count:,} links", cure)
    found = ours.sparse_distance_matrix(theirs, range_m, output_type="ndarray")
    site, point = np.divmod(np.sort(found["i"] * theirs.n + found["j"]), theirs.n)
    return {"site": site.astype(np.int32), "point": point.astype(np.int32)}


def in_sight(relief: "Relief", sites: Table, points: Table, pairs: Table, receiver_m: float) -> Array:
    """Whether the straight line clears the ground and its clutter, sampled twice a cell of the terrain.

    `antenna_m`, above sea level, is for sites whose `height_m` a model has raised.
    """
    site, point = pairs["site"], pairs["point"]
    start, end = (sites["x"] + 1j * sites["y"])[site], (points["x"] + 1j * points["y"])[point]
    start_m = (sites["antenna_m"] if "antenna_m" in sites else sites["ground_m"] + sites["height_m"])[site]
    end_m = (relief.heights_m(points["x"], points["y"]) + receiver_m)[point]
    length_m = np.abs(end - start)
    steps = np.maximum(2, np.ceil(2 * length_m / min(relief.mesh.cell_east, relief.mesh.cell_north))).astype(
        int
    )
    clearance_m = np.empty(len(site))
    for count in np.unique(steps):
        alike, along = np.flatnonzero(steps == count), (np.arange(1, count) / count)[:, None]
        for part in np.array_split(alike, len(alike) * count // _SAMPLES_AT_ONCE + 1):
            place = start[part] + along * (end[part] - start[part])
            bulge_m = along * (1 - along) * length_m[part] ** 2 / (2 * _EARTH_M)
            line_m = start_m[part] + along * (end_m[part] - start_m[part])
            clearance_m[part] = (line_m - bulge_m - relief.tops_m(place.real, place.imag)).min(axis=0)
    for at in np.flatnonzero(np.isnan(clearance_m))[:1]:
        relief.refuse_path(
            (start[at].real, start[at].imag), (end[at].real, end[at].imag), sites["id"][site[at]]
        )
    return np.asarray(clearance_m >= 0)
