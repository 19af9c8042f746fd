"""Which sites of a network can reach which places: by range, line of sight and loss."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from gpuplan.backend.device import Device
from gpuplan.core.instance import Bounds, Table
from gpuplan.network.sight import in_sight, pairs_within
from gpuplan.propagation.pairs import rows_of
from gpuplan.propagation.propagator import Propagator
from gpuplan.propagation.scenario import Scenario

if TYPE_CHECKING:
    from gpuplan.propagation.relief import Relief


@dataclass(frozen=True)
class Reach:
    """With a `scenario`, a link must bring `least_dbw`. With a `relief`, it must be in sight."""

    range_m: float
    receiver_m: float = 0
    relief: "Relief | None" = None
    scenario: Scenario | None = None
    least_dbw: float = -np.inf

    def links(self, sites: Table, places: Table, device: Device) -> Table:
        if self.scenario:
            # The propagator drops what lies so far below the noise.
            noise_dbw = self.least_dbw + self.scenario.propagation.drop_below_noise_db - 1
            heard = {"x": places["x"], "y": places["y"], "noise_dbw": np.full(len(places["x"]), noise_dbw)}
            links = Propagator(self.scenario, device).links(sites, heard, ["loss_db"])
            apart_m = np.hypot(*(sites[axis][links["site"]] - places[axis][links["point"]] for axis in "xy"))
            links = rows_of(links, apart_m <= self.range_m)
        else:
            links = pairs_within(sites, places, self.range_m)
        return (
            rows_of(links, in_sight(self.relief, sites, places, links, self.receiver_m))
            if self.relief
            else links
        )

    def covering(self, bounds: Bounds) -> "Reach":
        scenario = self.scenario and self.scenario.covering(bounds)
        return replace(self, relief=self.relief and self.relief.covering(bounds), scenario=scenario)
