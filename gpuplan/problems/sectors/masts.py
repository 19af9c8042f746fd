"""Which cells stand on one mast, and the masts that a plan may build."""

from typing import NamedTuple

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.formats.projection import WGS84, transformed
from gpuplan.problems.sectors.cells import is_candidate


def masts_of(instance: Instance) -> Array:
    """Sectors at one place. If they have none, those that see the same points at the same bearings."""
    sites, links = instance.sites, instance.links
    if "x" in sites:
        marks = [sites["x"], sites["y"]]
    else:
        whole = (np.rint(100 * links["bearing_deg"]), links["point"])
        marks = [np.bincount(links["site"], values, instance.site_count) for values in whole]
    return np.unique(np.column_stack(marks), axis=0, return_inverse=True)[1].ravel()


class Candidates(NamedTuple):
    """Each is built whole or not at all. The variants of a place follow each other; one may be built."""

    of_cell: Array  # [cells] its candidate, or -1
    first_cell: Array  # [candidates]
    place: Array
    cost: Array

    def cells_on(self, erp_dbw: Array) -> Array:
        """How many of each one's cells send."""
        sends = (self.of_cell >= 0) & (erp_dbw > -np.inf)
        return np.bincount(self.of_cell[sends], minlength=len(self.first_cell))


def candidates_of(instance: Instance) -> Candidates:
    sites, of_cell = instance.sites, np.full(instance.site_count, -1)
    cells = np.flatnonzero(is_candidate(sites))
    if not len(cells):
        return Candidates(of_cell, cells, cells, np.zeros(0))
    place = masts_of(instance)[cells]
    variant = np.unique(sites["variant"][cells], return_inverse=True)[1] if "variant" in sites else 0 * place
    _, first, of_cell[cells] = np.unique(np.column_stack([place, variant]), True, True, axis=0)
    return Candidates(of_cell, cells[first], place[first], _costs(sites, cells, of_cell[cells]))


def _costs(sites: Table, cells: Array, candidate: Array) -> Array:
    """A mast's cost may stand on each of its rows, or on one of them."""
    cost = np.zeros(candidate.max() + 1)
    given = sites["cost"][cells] if "cost" in sites else np.zeros(len(cells))
    np.maximum.at(cost, candidate, given)
    for at in np.flatnonzero((given > 0) & (given < cost[candidate]))[:1]:
        raise InputError(
            f"sector {sites['id'][cells[at]]}: its cost is {given[at]:g}, and that of another cell of its "
            f"mast {cost[candidate[at]]:g}; give the whole mast's cost, on each of its rows or on one"
        )
    return cost


def places_of(instance: Instance, cell: Array) -> Table:
    """Whichever of `lat`, `lon`, `x` and `y` are known."""
    places = {axis: instance.sites[axis][cell] for axis in "xy" if axis in instance.sites}
    if not (places and instance.crs):
        return places
    lon, lat = transformed(instance.sites["x"], instance.sites["y"], instance.crs, WGS84)
    return {"lat": lat[cell].round(7), "lon": lon[cell].round(7), **places}
