"""`grid`: the coverage grid of a result."""

from typing import Self

from pydantic import Field, model_validator

from gpuplan.config.section import Box, Section


class GridOptions(Section):
    cell_m: float | None = Field(default=None, ge=0.01)
    """Each square cell has this side. By default a round figure gives 500 to 1,000 cells across."""
    bounds: Box | None = None
    """The grid covers `[west, south, east, north]`, in metres or in degrees, and by default all points."""
    radius_m: float | None = Field(default=None, gt=0, le=3e6)
    """In place of `bounds`, the grid reaches so far beyond the sites on each side."""
    offshore_cells: int | None = Field(default=None, ge=1, le=64)
    """On the open sea, `coverage` works out one cell in each block of so many by so many. The default is 4
    for a map of over 200 million paths, and else 1.
    """

    @model_validator(mode="after")
    def _one_area(self) -> Self:
        if self.bounds and self.radius_m:
            raise ValueError("bounds and radius_m both give the area; keep one")
        return self
