"""`network.propagation.correction`: what measurements have taught about a loss model."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from gpuplan.config.section import File, FileSection, Section, Text

MOST_ERROR_DB, MOST_TERM_DB = 30, 100
ErrorDb = Annotated[float, Field(ge=0, le=MOST_ERROR_DB)]
TermDb = Annotated[float, Field(ge=-MOST_TERM_DB, le=MOST_TERM_DB)]
Depth = Annotated[float, Field(ge=0, le=3)]


class LocalErrors(Section):
    file: File
    """This table has `site`, `x`, `y` and `weight_db`, as `gpuplan calibrate` wrote it."""
    range_m: float = Field(gt=0)
    """A row adds its weight times (1 - distance / range) to the fourth power, up to this distance."""
    crs: Text | None = None
    """Its `x` and `y` are in this coordinate reference system."""


class Correction(FileSection):
    """What is added to a model's loss: as figures, or in the file that `gpuplan calibrate` wrote."""

    file: File | None = None
    """The file that `gpuplan calibrate` wrote, in place of the figures."""
    fitted_to: dict[str, bool | float | str] = {}
    """It was fitted under these settings of the loss model. Others draw a warning."""
    offset_db: TermDb = 0
    """So much is added to every loss."""
    slope_db: TermDb = 0
    """So much is added for each tenfold of the distance, counted from 10 km."""
    clutter_db: TermDb = 0
    """So much is added for each 10 m of clutter at the receiver."""
    nearest_km: float = Field(default=0.1, gt=0)
    """A shorter path counts as this long."""
    farthest_km: float = Field(default=1000, gt=0)
    """A longer path counts as this long."""
    height_db: TermDb = 0
    """So much is added for each tenfold of the mast's height, counted from 30 m."""
    lowest_m: float = Field(default=1, gt=0)
    """A lower mast counts as this high."""
    highest_m: float = Field(default=3000, gt=0)
    """A higher mast counts as this high."""
    band_db: dict[float, TermDb] = {}
    """So much is added for the cells of each frequency in MHz."""
    horizontal_depth: Depth = 1
    """The dB of each antenna's horizontal cut, and of its floor, are multiplied by this."""
    vertical_depth: Depth = 1
    """The dB of its vertical cut are multiplied by this."""
    out_of_sight_db: TermDb = 0
    """So much is added where buildings block the path."""
    out_of_sight_slope_db: TermDb = 0
    """There, so much more is added for each tenfold of the distance, counted from 100 m."""
    blocked_length_db: TermDb = 0
    """So much is added for each tenfold of 1 + the blocked length / 10 m."""
    blocked_depth_db: TermDb = 0
    """So much is added for each tenfold of 1 + the path's greatest depth below a roof / 10 m."""
    indoor_db: TermDb = 0
    """So much is added inside a building."""
    built_share_db: TermDb = 0
    """Multiplied by the share of the ground that is built on, in a square of 55 m round the receiver.
    """
    district_share_db: TermDb = 0
    """The same in a square of 405 m."""
    roofs_db: TermDb = 0
    """So much is added for each tenfold of 1 + the mean height / 10 m, in a square of 205 m round the
    receiver.
    """
    mast_roofs_db: TermDb = 0
    """The same round the mast."""
    landcover_db: dict[int, TermDb] = {}
    """So much is added at a receiver in each class of `terrain.landcover`."""
    site_offsets_db: dict[Text, TermDb] = {}
    """So much is added for the site or cell of each id."""
    local_errors: LocalErrors | None = None
    """These carry each site's measured errors over to the places near them."""
    error_db: ErrorDb | None = None
    """The corrected model is still off by so much on each path. `verify` takes it."""
    bias_db: ErrorDb | None = None
    """It is also off by so much on all paths to a place alike."""

    @property
    def reshapes_patterns(self) -> bool:
        return (self.horizontal_depth, self.vertical_depth) != (1, 1)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.file and len(self.model_fields_set) > 1:
            raise ValueError("give a file or figures, not both")
        if self.nearest_km > self.farthest_km:
            raise ValueError("nearest_km is beyond farthest_km; exchange them")
        if self.lowest_m > self.highest_m:
            raise ValueError("lowest_m is above highest_m; exchange them")
        return self
