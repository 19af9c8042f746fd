"""A scenario: all that is needed to work out the loss from its sites to any place."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuplan.config import Propagation, Receiver
from gpuplan.core.instance import Array, Bounds, Table
from gpuplan.propagation.pairs import column
from gpuplan.propagation.receivers import building_loss_db

if TYPE_CHECKING:
    from gpuplan.propagation.buildings import Buildings
    from gpuplan.propagation.knots import Knots
    from gpuplan.propagation.rasters import Raster
    from gpuplan.propagation.relief import Relief


@dataclass(frozen=True)
class Scenario:
    """`sites` has `x`, `y` and `max_dbw`, and may have `height_m`, `ground_m`, `delay_us` and `north_deg`,
    the bearing of true north on the grid. `points` has `x`, `y`, and `noise_dbw` if there is noise.
    """

    sites: Table
    points: Table
    receiver: Receiver
    propagation: Propagation
    crs: str | None = None
    foreign: Table | None = None
    """Other networks' sites on the same channel, with the columns of `sites`."""
    patterns: Array = field(default_factory=lambda: np.zeros(0, np.float32))
    """What the sites' `pattern` column points into: see network/antennas.py."""
    relief: "Relief | None" = None
    shadowing_db: Callable[[Table, Table], Array] | None = None
    """A loss [sites, points] on top of the model's, for some rows of the sites and any points."""
    rules: dict[str, Any] = field(default_factory=dict)
    """Those by which a problem derives its instance from the links, or that its instance gets as its own."""
    protected: "Scenario | None" = None
    """The same sites, towards points at which their field is limited."""
    pattern_caps: Array | None = None
    """The most that each of the `patterns` takes off, by elevation."""
    draw_places: Callable[[int, np.random.Generator], Table | None] | None = None
    """About so many fresh places, drawn by weight among the people. None if the points are all there is."""
    people: Table | None = None
    """The points as they were read, where `points` are only a sample of them."""
    buildings: "Buildings | None" = None
    landcover: "Raster | None" = None
    knots: "Knots | None" = None
    """A correction's local errors, which the sites' column `measured` points into. Their column
    `correction_db` has its terms for each site: see network/correction.py.
    """

    @property
    def gain_dbi(self) -> float:
        """The receiver's, less what its building's walls take."""
        receiver, frequency_mhz = self.receiver, self.propagation.frequency_mhz
        if not (receiver.building and frequency_mhz):
            return receiver.gain_dbi - (receiver.wall_db or 0)
        return receiver.gain_dbi - building_loss_db(
            frequency_mhz, receiver.building, receiver.building_percent or 50
        )

    @property
    def field_offset_db(self) -> float | None:
        """What turns a received power in dBW into the field strength out of doors, in dBµV/m."""
        frequency_mhz = self.propagation.frequency_mhz
        return frequency_mhz and 20 * math.log10(frequency_mhz) + 107.22 - self.gain_dbi

    @property
    def has_terminal_clutter(self) -> bool:
        """Whether its paths run between the tops of a raster's clutter, and not between the antennas."""
        has_raster = self.relief is not None and self.relief.clutter_m is not None
        takes_it = "terminal_clutter" in self.propagation.loss_model.keys
        return has_raster and takes_it and self.propagation.terminal_clutter == "p2108"

    @property
    def has_walls_in_places(self) -> bool:
        """Whether only some of its points are indoors."""
        by_buildings = self.buildings and self.buildings.tell_indoors
        return "indoor" in self.points or bool(by_buildings and self.gain_dbi != self.receiver.gain_dbi)

    def covering(self, bounds: Bounds) -> "Scenario":
        """With terrain under these bounds too, if it has any."""
        return replace(
            self,
            relief=self.relief and self.relief.covering(bounds),
            buildings=self.buildings and self.buildings.covering(bounds),
            landcover=self.landcover and self.landcover.covering(bounds),
        )

    def are_outdoors(self, points: Table) -> Array:
        """By their own column, else by the buildings. Otherwise all are behind any walls of the receiver."""
        if "indoor" in points:
            return np.asarray(points["indoor"] == 0)
        if self.buildings and self.buildings.tell_indoors:
            height_m = column(points, "height_m", self.receiver.height_m)
            return ~self.buildings.hold(points["x"], points["y"], height_m)
        return np.zeros(len(points["x"]), bool)

    def content(self) -> list[Any]:
        """What tells this scenario from another. A correction counts only where it has an effect."""
        tables = [in_float32(table) for table in (self.sites, self.points, self.foreign or {})]
        receiver = self.receiver.model_dump(exclude_defaults=True, exclude={"legacy_presets"})
        receiver["clutter"] = self.receiver.surroundings
        propagation = self.propagation.model_dump(
            exclude_defaults=True,
            exclude={"correction": {"fitted_to", "local_errors", "error_db", "bias_db"}},
        )
        propagation["terminal_clutter"] = self.has_terminal_clutter or None
        propagation["pattern_caps"] = self.pattern_caps
        if telling := self.propagation.loss_model.keys_without_default:
            propagation["given"] = sorted(self.propagation.model_fields_set.intersection(telling))
        if self.buildings and "line_of_sight" in self.propagation.model_fields_set:
            propagation["line_of_sight"] = self.propagation.line_of_sight
        relief = self.relief and self.relief.content()
        return [
            tables,
            [receiver, propagation],
            self.crs,
            self.patterns,
            relief,
            *filter(None, [self.rules, self.protected and self.protected.content()]),
            *(one.content() for one in (self.buildings, self.landcover) if one),
            *(self.knots or ()),
        ]


def in_float32(table: Table) -> Table:
    """For a digest: processors differ in float64's last bits, and a site's name has no bearing on a plan."""
    return {
        key: v.astype(np.float32) if v.dtype.kind == "f" else v for key, v in table.items() if key != "name"
    }
