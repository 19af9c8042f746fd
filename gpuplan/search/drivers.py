"""Which form of the tempering driver a search space needs."""

from gpuplan.backend.device import Device
from gpuplan.config import Search
from gpuplan.core.instance import Table
from gpuplan.search.race import Race, has_time_to_race
from gpuplan.search.space import SearchSpace
from gpuplan.search.stages import StagedSpace, Stages
from gpuplan.search.tempering import Driver, Tempering


def driver_of(
    space: SearchSpace,
    search: Search,
    device: Device,
    width: int | None = None,
    snapshot: Table | None = None,
) -> Driver:
    if isinstance(space, StagedSpace) and space.stages > 1:
        return Stages(space, search, device, width, snapshot)
    # A checkpoint without a leg is of a search in one regime, and goes on as one.
    races = "leg" in snapshot if snapshot else has_time_to_race(space, search)
    return (Race if space.has_rival and races else Tempering)(space, search, device, width, snapshot)
