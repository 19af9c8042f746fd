"""`network.receiver`: the aerial at each point, and its surroundings."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from gpuplan.config.section import AnyCase, JsonSchema, Section

DIPOLE_GAIN_DBI = 2.15
NO_NOISE_DBW = -249.5
"""What `coverage` gives a receiver that has none, so that it can map the signal."""


class Receiver(Section):
    height_m: float = Field(default=10, gt=0, le=3000)
    """The aerial is so high above the ground."""
    gain_dbi: float = Field(default=0, ge=-100, le=100)
    """The aerial's gain, less its feeder's loss."""
    noise_dbw: float | None = Field(default=None, ge=-400, le=300)
    """The noise of each point that has none of its own. Most problems need it."""
    noise_figure_db: float = Field(default=7, ge=0, le=60)
    """For `sectors` without a `noise_dbw`, the noise is so much above the thermal one in each cell's
    `bandwidth_mhz`.
    """
    discrimination: Annotated[Literal["none", "bt419"], AnyCase] = "none"
    """With `bt419`, the aerial is a directional one on a roof, and points at the strongest site."""
    clutter: (
        Annotated[Literal["none", "open", "suburban", "urban", "metropolitan", "raster"], AnyCase] | None
    ) = None
    """The receiver stands among buildings or trees of this kind, and suffers the height loss of ITU-R P.2108.
    `none` turns off that of a preset.
    """
    wall_db: float | None = Field(default=None, ge=0, le=100)
    """The receiver is indoors, and the walls take so much."""
    building: (
        Annotated[Literal["traditional", "thermally-efficient", "low-loss", "high-loss"], AnyCase] | None
    ) = None
    """The receiver is inside a building of this kind, and suffers the loss of ITU-R P.2109, or for
    `low-loss` and `high-loss` that of 3GPP TR 38.901.
    """
    building_percent: float | None = Field(default=None, ge=1, le=99)
    """So many percent of such buildings lose no more than is allowed for. The default is 50."""
    subcarriers: int | None = Field(default=None, ge=1, le=100_000)
    """`coverage` maps the RSRP as the signal over so many subcarriers, such as 1200 for 20 MHz of LTE."""
    legacy_presets: bool | None = None
    """If true, a preset fills in these keys as it did before [its correction](../changelog.md)."""

    @property
    def surroundings(self) -> str | None:
        """The kind of its clutter, if it has any."""
        return None if self.clutter == "none" else self.clutter

    @model_validator(mode="before")
    @classmethod
    def _gain_over_a_dipole(cls, values: Any) -> Any:
        if isinstance(values, str):
            raise ValueError(f"it takes figures; name a preset under rules, as in receiver: {values}")
        if not isinstance(values, Mapping) or "gain_dbd" not in values:
            return values
        if "gain_dbi" in values or not isinstance(values["gain_dbd"], int | float):
            raise ValueError("give the gain once, as a number under gain_dbi or gain_dbd")
        others = {key: value for key, value in values.items() if key != "gain_dbd"}
        return {**others, "gain_dbi": values["gain_dbd"] + DIPOLE_GAIN_DBI}

    @classmethod
    def with_shorthands(cls, schema: JsonSchema) -> JsonSchema:
        description = "This gives the gain over a dipole, in place of `gain_dbi`."
        schema["properties"]["gain_dbd"] = {"type": "number", "description": description}
        return schema
