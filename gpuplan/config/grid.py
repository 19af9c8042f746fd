"""`grid`: the coverage grid of a result."""

from pydantic import Field

from gpuplan.config.section import Box, Section


class GridOptions(Section):
    cell_m: float = Field(ge=0.01)
    """Each square cell has this side."""
    bounds: Box | None = None
    """The grid covers `[west, south, east, north]`, in metres or in degrees, and by default all points."""
