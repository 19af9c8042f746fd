"""A correction's local errors, as kernels take them."""

from typing import NamedTuple

import numpy as np

from gpuplan.backend.structs import Floats, Ints, struct
from gpuplan.core.instance import Array, Table


@struct
class Knots(NamedTuple):
    """The places at which some sites were measured, each site's in a run."""

    first: Ints  # [measured sites + 1]
    east_m: Floats  # [knots] from its site
    north_m: Floats
    weight_db: Floats
    reach_m: Floats  # [measured sites] none of its knots counts further from it
    range_m: float


def knots_of(sites: Table, site: Array, places: Table, range_m: float) -> tuple[Knots, Array]:
    """With each site's number among the measured ones, or -1. `places` has `x`, `y` and `weight_db`."""
    measured, number = np.unique(site, return_inverse=True)
    order, of_site = np.argsort(number, kind="stable"), np.full(len(sites["x"]), -1, np.int32)
    of_site[measured] = np.arange(len(measured))
    east_m, north_m = ((places[axis] - sites[axis][site])[order] for axis in "xy")
    first = np.append(0, np.bincount(number).cumsum()).astype(np.int32)
    reach_m = np.maximum.reduceat(np.hypot(east_m, north_m), first[:-1]) + range_m
    columns = [one.astype(np.float32) for one in (east_m, north_m, places["weight_db"][order], reach_m)]
    return Knots._make([first, *columns, float(range_m)]), of_site
