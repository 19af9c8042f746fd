"""`network`: the files and the models from which an instance is built."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from gpuplan.config.files import (
    Areas,
    BuildingFiles,
    Candidates,
    Handovers,
    LicenceAreas,
    Points,
    Protected,
    Sites,
    TerrainFiles,
)
from gpuplan.config.propagation import Propagation
from gpuplan.config.receiver import Receiver
from gpuplan.config.section import AnyCase, JsonSchema, Section, Text, listed, parse
from gpuplan.core.loss_model import LossModel


class Network(Section):
    name: Text | None = None
    """The result goes by this name, and by default by the config's."""
    crs: Text | None = None
    """The coordinate reference system of all `x` and `y`, and the one to work in, such as
    `EPSG:27700`.
    """
    sites: Sites
    """The table of the sites."""
    candidates: Candidates | None = None
    """For `sectors` these masts may be built, and for `power` these relays."""
    handovers: Handovers | None = None
    """For `pci`, these say which cells are neighbours. It then needs no points and no propagation."""
    points: Points
    """The places to serve, with their people. `coverage` and `profile` can do without."""
    receiver: Receiver = Receiver()
    """The receiver at each point."""
    propagation: Propagation | None = None
    """The model of the loss between a site and a point."""
    other_models: Annotated[
        list[Annotated[dict[str, Any], Field(min_length=1)]], BeforeValidator(listed)
    ] = []
    """For `power` and `sectors`, the search maximises the mean over its own loss model and these. Each is
    laid over `propagation`, as in `[{model: p1546}]`.
    """
    terrain: TerrainFiles | None = None
    """Rasters of the ground's height, and what stands on it."""
    pattern_cuts: Annotated[Literal["capped", "summed"], AnyCase] = "capped"
    """An antenna file's two cuts are added, and capped at what the file shows behind the antenna. `summed`
    sets no cap.
    """
    foreign: Sites | None = None
    """A table of other networks' sites on the same channel, whose signals count as noise."""
    bands: Annotated[Literal["own", "one"], AnyCase] = "own"
    """For `sectors`, cells of several frequencies each get the losses of their own. With `one`, all get those
    of `propagation.frequency_mhz`, and only a column `channel` tells them apart.
    """
    areas: Areas | None = None
    """For `power` and `sectors`, people are counted in each of these polygons."""
    licence_areas: LicenceAreas | None = None
    """For `power` and `frequency` with `blocks`, these polygons give each point its regional network."""
    protected: Protected | None = None
    """For `power`, the field is limited at these points or along these lines."""

    @classmethod
    def with_shorthands(cls, schema: JsonSchema) -> JsonSchema:
        schema["required"].remove("points")
        return schema

    def under_model(self, keys: Mapping[str, Any], key: str) -> "Network":
        """With some keys, found under `key`, laid over its loss model. It has no protected points."""
        own = self.propagation.under(keys) if self.propagation else keys
        propagation, receiver = parse(Propagation, own, key, self.sites.folder), self.receiver
        if propagation.loss_model.includes_clutter:
            receiver = receiver.model_copy(update={"clutter": None})
        sections = {**dict(self), "propagation": propagation, "receiver": receiver, "protected": None}
        return parse(Network, sections, key, self.sites.folder)

    def uncorrected(self) -> Self:
        """With every key that brings back an old reading: see docs/changelog.md."""
        receiver = self.receiver.model_copy(update={"legacy_presets": True})
        propagation, protected = self.propagation, self.protected
        in_profile = {"terminal_clutter": "profile"}
        if propagation and "terminal_clutter" in propagation.loss_model.keys:
            propagation = propagation.model_copy(update=in_profile)
        if protected:
            keys = protected.propagation
            keys = keys | in_profile if str(keys.get("model")).lower() == "p1812" else keys
            protected = protected.model_copy(update={"clutter": "raster", "propagation": keys})
        sections = {"receiver": receiver, "propagation": propagation, "protected": protected}
        return self.model_copy(update={**sections, "pattern_cuts": "summed", "bands": "one"})

    @property
    def mean_over(self) -> dict[str, Any]:
        """Those of its keys in force that have a search maximise a mean."""
        keys = {"points.sample": self.points.sample, "other_models": self.other_models}
        return {key: value for key, value in keys.items() if value}

    @property
    def ground(self) -> TerrainFiles | None:
        """Its terrain, if that has the ground's height."""
        return self.terrain if self.terrain and self.terrain.files else None

    @property
    def buildings(self) -> BuildingFiles | None:
        return self.terrain.buildings if self.terrain else None

    @property
    def loss_model(self) -> LossModel:
        return self.propagation.loss_model if self.propagation else LossModel()

    @model_validator(mode="before")
    @classmethod
    def _handovers_need_no_points(cls, values: Any) -> Any:
        if (
            isinstance(values, Mapping)
            and values.get("handovers") is not None
            and values.get("points") is None
        ):
            return {**values, "points": {"grid": (1, 1)}}
        return values

    @model_validator(mode="after")
    def _terrain_goes_with_the_model(self) -> Self:
        model = self.propagation.model if self.propagation else None
        if self.loss_model.needs_terrain and not self.ground:
            raise ValueError(f"{model} needs terrain; add it")
        if self.loss_model.takes_terrain and self.receiver.height_m < (
            least_m := self.loss_model.receiver_m[0]
        ):
            raise ValueError(f"{model} needs a receiver at least {least_m:g} m high; raise receiver.height_m")
        if self.receiver.discrimination != "none" and not (
            self.propagation and self.propagation.frequency_mhz
        ):
            raise ValueError("receiver.discrimination depends on the band; add propagation.frequency_mhz")
        return self

    @model_validator(mode="after")
    def _surroundings_suit_the_model(self) -> Self:
        receiver, model = self.receiver, self.propagation.model if self.propagation else None
        mhz = self.propagation and self.propagation.frequency_mhz
        if receiver.surroundings and self.loss_model.includes_clutter:
            raise ValueError(f"{model} holds the receiver's clutter already; remove receiver.clutter")
        if receiver.surroundings and not (mhz and 30 <= mhz <= 3000):
            raise ValueError("receiver.clutter holds from 30 to 3000 MHz; change propagation.frequency_mhz")
        if receiver.clutter == "raster" and not (
            self.loss_model.takes_terrain and self.terrain and self.terrain.clutter
        ):
            raise ValueError("receiver.clutter: raster needs terrain.clutter, and p1812 or p1546; add them")
        if receiver.building and not (mhz and 80 <= mhz <= 100_000):
            raise ValueError(
                "receiver.building holds from 80 MHz to 100 GHz; change propagation.frequency_mhz"
            )
        if receiver.building and receiver.wall_db is not None:
            raise ValueError("receiver.building and receiver.wall_db both give the walls' loss; keep one")
        if receiver.building_percent and not receiver.building:
            raise ValueError("receiver.building_percent needs receiver.building; add it")
        return self
