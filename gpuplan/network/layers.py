"""What is known of a network before any link is worked out."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from gpuplan.core.instance import Table

if TYPE_CHECKING:
    from gpuplan.propagation.relief import Relief


class Layers(NamedTuple):
    sites: Table
    points: Table
    crs: str | None
    link_count: int
    """At most, or as a sample suggests."""
    relief: "Relief | None" = None
    foreign: Table | None = None
    rules: Mapping[str, Any] = {}
    """Those that come with the input."""
