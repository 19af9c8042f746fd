"""`network.propagation`: the path loss model."""

import re
from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from gpuplan.config.correction import Correction
from gpuplan.config.section import AnyCase, File, JsonSchema, Section
from gpuplan.core.errors import InputError, suggest
from gpuplan.core.loss_model import LOSS_MODELS, LossModel

_KEYS_OF_ALL_MODELS = ("model", "frequency_mhz", "drop_below_noise_db", "correction")


def _registered(name: str) -> str:
    try:
        LOSS_MODELS[name]
    except InputError as error:
        raise ValueError(str(error)) from None
    return name


Climate = Literal[
    "equatorial",
    "continental-subtropical",
    "maritime-subtropical",
    "desert",
    "continental-temperate",
    "maritime-temperate-over-land",
    "maritime-temperate-over-sea",
]
CLIMATES: tuple[str, ...] = get_args(Climate)


def _climate_named(value: Any) -> Any:
    if isinstance(value, Real) and value in range(1, len(CLIMATES) + 1):
        return CLIMATES[int(float(value)) - 1]
    return re.sub(r"[\s,_]+", "-", value.strip().lower()) if isinstance(value, str) else value


def _known_mode(mode: int) -> int:
    if not (0 <= mode <= 33 and mode % 10 <= 3):
        raise ValueError(f"{mode} is no mode; give 0 to 3, plus 0, 10, 20 or 30")
    return mode


class Propagation(Section):
    model: Annotated[str, AfterValidator(_registered), AnyCase]
    """The path loss model: `free-space`, `power-law`, `hata`, `cost231`, `tr38901`, `p1812`, `p1546`,
    `itm` for Longley-Rice, or [one of your own](../how-to/own-loss-model.md).
    """
    file: File | None = None
    """This `.lrp` file of SPLAT! gives those keys of `itm` that are left out here."""
    frequency_mhz: float | None = Field(default=None, gt=0)
    """Every model but `power-law` needs the frequency."""
    exponent: float | None = Field(default=None, gt=0, le=10)
    """Under `power-law`, power falls as this power of the distance."""
    environment: Annotated[
        Literal["urban", "metropolitan", "suburban", "open", "micro", "rural"], AnyCase
    ] = "urban"
    """The receivers' surroundings, for `hata`, `cost231` and `p1546`. Unless it is given, `p1546`
    goes by the clutter raster, or else takes `open`. `tr38901` has its own: `urban`, `micro` and `rural`.
    """
    line_of_sight: Annotated[Literal["weighed", "always", "never"], AnyCase] = "weighed"
    """Under `tr38901`, the losses in and out of sight are weighed by the chance of sight, or one is taken.
    Unless it is given, `terrain.buildings` decides where there are any.
    """
    drop_below_noise_db: float = Field(default=30, ge=10)
    """A link is left out if it arrives more than this below the point's noise, even at full power."""
    time_percent: float = Field(default=50, gt=0, lt=100)
    """Wanted signals are taken at the level that they exceed for this share of the time. The ITU's models
    take 1 to 50.
    """
    interference_time_percent: float | None = Field(default=None, gt=0, lt=100)
    """The same for interfering signals. It defaults to `time_percent`. Broadcast planners take
    1.
    """
    location_percent: float = Field(default=50, gt=0, lt=100)
    """Signals are taken at the level that they exceed at this share of the locations. Leave it at 50 if the
    rules have a `sigma_db`.
    """
    location_sigma_db: float = Field(default=5.5, ge=0, le=30)
    """The spread over locations. Unless it is given, `p1546` takes that of its Recommendation."""
    polarization: Annotated[Literal["horizontal", "vertical"], AnyCase] = "horizontal"
    """The polarisation, for `p1812` and `itm`."""
    delta_n: float = Field(default=45, gt=0, lt=157)
    """Refractivity falls by so many N-units over the lowest km, for `p1812`."""
    n0: float = Field(default=325, ge=100, le=600)
    """The refractivity at sea level, for `p1812` and `itm`. Unless it is given, `itm` takes 301."""
    latitude_deg: float = Field(default=50, ge=-90, le=90)
    """`p1812` takes this latitude for a network that has no coordinate reference system."""
    step_m: float | None = Field(default=None, ge=1)
    """The terrain is sampled this far apart along each path, and by default once a cell. Time grows with the
    samples.
    """
    terminal_clutter: Annotated[Literal["p2108", "profile"], AnyCase] = "p2108"
    """Under `p1812` with a clutter raster, a path runs between the tops of the clutter at its ends, and ITU-R
    P.2108 takes it down to the antennas. With `profile` it runs to the antennas, and its loss then depends on
    `step_m`.
    """
    sea: Annotated[Literal["cold", "warm"], AnyCase] = "cold"
    """`p1546` has other curves for warm seas, such as the Mediterranean."""
    climate: Annotated[Climate, BeforeValidator(_climate_named)] = "continental-temperate"
    """The radio climate, for `itm`, by its name or by its number from 1 to 7."""
    permittivity: float = Field(default=15, ge=1, le=1000)
    """The ground's relative permittivity, for `itm`."""
    conductivity: float = Field(default=0.005, gt=0, le=1000)
    """The ground's conductivity in S/m, for `itm`."""
    situation_percent: float = Field(default=50, gt=0, lt=100)
    """The confidence of `itm`: its losses hold in this share of like situations."""
    variability_mode: Annotated[int, AfterValidator(_known_mode)] = 3
    """For `itm`, 0 is a single message, 1 accidental, 2 mobile and 3 broadcast. Adding 10 leaves out the
    spread over locations, and adding 20 that over situations.
    """
    correction: Correction | None = None
    """Added to every loss. `gpuplan calibrate` fits it to measurements."""
    parameters: dict[str, float] = {}
    """The figures of a model of your own."""

    @property
    def loss_model(self) -> LossModel:
        return LOSS_MODELS[self.model]

    def under(self, keys: Mapping[str, Any]) -> dict[str, Any]:
        """Its keys with some others laid over them. Another model takes only those that it has a use for."""
        own, model = self.model_dump(exclude_unset=True), str(keys.get("model", self.model)).lower()
        if model != self.model and model in LOSS_MODELS.names:
            own.pop("correction", None)
            own = {key: value for key, value in own.items() if self._suits(model, key)}
        return {**own, **keys}

    @classmethod
    def with_shorthands(cls, schema: JsonSchema) -> JsonSchema:
        climate = schema["properties"]["climate"]
        climate["enum"] += range(1, len(CLIMATES) + 1)
        return schema

    def _suits(self, model: str, key: str) -> bool:
        limits, value = LOSS_MODELS[model].key_ranges.get(key), getattr(self, key)
        if key == "environment" and value not in LOSS_MODELS[model].environments:
            return False
        return _has_key(model, key) and not (limits and value and not limits[0] <= value <= limits[1])

    @model_validator(mode="after")
    def _has_what_the_model_needs(self) -> Self:
        model = self.loss_model
        if self.file:  # batch/completion.py has put its keys in its place
            raise ValueError(
                "a file is read only for itm under network.propagation; give its figures as keys"
            )
        if getattr(self, model.needed_key) is None:
            raise ValueError(f"{self.model} needs {model.needed_key}; add it")
        least, most = model.frequency_mhz
        if self.frequency_mhz and not least <= self.frequency_mhz <= most:
            raise ValueError(
                f"{self.model} holds from {least} to {most} MHz; change frequency_mhz or the model"
            )
        for key in sorted(self.model_fields_set):
            if not _has_key(self.model, key):
                others = " or ".join(name for name in LOSS_MODELS.names if _has_key(name, key))
                raise ValueError(f"{self.model} has no {key}; remove it, or use {others or 'another model'}")
        if self.environment not in model.environments:
            known = ", ".join(model.environments)
            raise ValueError(f"{self.model} has no environment {self.environment}; give one of {known}")
        for key, (least, most) in model.key_ranges.items():
            if not self._suits(self.model, key):
                raise ValueError(f"{self.model} takes a {key} from {least} to {most}; change it")
        for name in sorted(self.parameters.keys() - model.parameters.keys()):
            raise ValueError(f"{self.model} has no parameter {name!r}; {suggest(name, model.parameters)}")
        return self


def _has_key(model: str, key: str) -> bool:
    return key in _KEYS_OF_ALL_MODELS or key in LOSS_MODELS[model].keys
