"""A scene: all that is needed to work out the loss from its sites to any place."""

from collections.abc import Callable
from dataclasses import dataclass

from gpuplan.config import Propagation, Receiver
from gpuplan.instance import Array, Table


@dataclass(frozen=True)
class Scene:
    """`sites` has `x`, `y` and `max_dbw`, and may have `height_m`, `ground_m`, `delay_us` and `north_deg`,
    the bearing of true north on the grid. `points` has `x`, `y`, and `noise_dbw` if there is noise.
    """

    sites: Table
    points: Table
    receiver: Receiver
    propagation: Propagation
    crs: str | None = None
    shadowing_db: Callable[[Table, Table], Array] | None = None
    """A loss [sites, points] on top of the model's, for some rows of the sites and any points."""
