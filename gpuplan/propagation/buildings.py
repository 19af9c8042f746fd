"""A town's buildings, on their ground: who is indoors, and what stands round each end of a path."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from gpuplan.core.instance import Array, Bounds, Table
from gpuplan.propagation.rasters import Raster, cell_values
from gpuplan.propagation.relief import Relief

STREET_M, QUARTER_M, DISTRICT_M = 55, 205, 405
"""The sides of the squares round a place in which its buildings are averaged."""


@dataclass(frozen=True)
class Buildings:
    roofs: Raster
    """Their heights above the ground, and 0 where there is none."""
    ground: Relief | None
    tell_indoors: bool
    """Whether they decide which points are indoors."""

    def covering(self, bounds: Bounds) -> "Buildings":
        roofs, ground = self.roofs.covering(bounds), self.ground and self.ground.covering(bounds)
        is_the_same = roofs is self.roofs and ground is self.ground
        return self if is_the_same else replace(self, roofs=roofs, ground=ground)

    def content(self) -> list[object]:
        return [self.roofs.content(), self.ground and self.ground.content(), self.tell_indoors]

    def are_known(self, x: Array, y: Array) -> Array:
        """Whether their files reach each place, or nearly."""
        return ~np.isnan(self.roofs.at(x, y, np.nan))

    def hold(self, x: Array, y: Array, height_m: Array) -> Array:
        """Whether each place lies under a roof."""
        return np.asarray(self.roofs.at(x, y, 0) > height_m)

    def built_share(self, x: Array, y: Array) -> Array:
        return cell_values(self.roofs.mesh, self._built_share, x, y, 0)

    def district_share(self, x: Array, y: Array) -> Array:
        return cell_values(self.roofs.mesh, self._district_share, x, y, 0)

    def mean_height_m(self, x: Array, y: Array) -> Array:
        """Open ground counts as 0."""
        return cell_values(self.roofs.mesh, self._mean_height_m, x, y, 0)

    def ground_m(self, x: Array, y: Array) -> Array:
        """Where the terrain has a gap, that of the nearest cell that has a height."""
        if not self.ground:
            return np.zeros(np.shape(x))
        height_m = self.ground.heights_m(x, y)
        if np.isnan(height_m).any():
            nearest_m = cell_values(self.ground.mesh, self._filled_ground_m, x, y)
            return np.where(np.isnan(height_m), nearest_m, height_m)
        return height_m

    def antennas_m(self, sites: Table) -> Array:
        """Above sea level. A model without terrain may have raised `height_m` into its range."""
        if "ground_m" in sites:
            return np.asarray(sites["ground_m"] + sites["height_m"])
        return np.asarray(self.ground_m(sites["x"], sites["y"]) + sites["mast_m"])

    @cached_property
    def tops_m(self) -> Array:
        """[rows, columns] the roofs or the ground, above sea level."""
        mesh, tops_m = self.roofs.mesh, self.roofs.values.copy()
        x = mesh.west + (np.arange(mesh.columns) + 0.5) * mesh.cell_east
        for row in range(mesh.rows if self.ground else 0):
            tops_m[row] += self.ground_m(x, np.full(len(x), mesh.north - (row + 0.5) * mesh.cell_north))
        return tops_m

    @cached_property
    def _filled_ground_m(self) -> Array:
        assert self.ground
        height_m = self.ground.height_m
        nearest = ndimage.distance_transform_edt(
            np.isnan(height_m), return_distances=False, return_indices=True
        )
        return np.asarray(np.nan_to_num(height_m[tuple(nearest)]))

    @cached_property
    def _built_share(self) -> Array:
        return self._means((self.roofs.values > 0).astype(np.float32), STREET_M)

    @cached_property
    def _district_share(self) -> Array:
        return self._means((self.roofs.values > 0).astype(np.float32), DISTRICT_M)

    @cached_property
    def _mean_height_m(self) -> Array:
        return self._means(self.roofs.values, QUARTER_M)

    def _means(self, values: Array, side_m: float) -> Array:
        mesh = self.roofs.mesh
        cells = [2 * round((side_m / cell_m - 1) / 2) + 1 for cell_m in (mesh.cell_north, mesh.cell_east)]
        return np.asarray(ndimage.uniform_filter(values, cells, mode="constant").clip(0))
