"""The keys of a config, as classes that refuse bad values. docs/config.md describes each."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from gpuplan.errors import InputError, suggest
from gpuplan.limits import MOST_POINTS

DEFAULT_SECONDS = 10.0
DIPOLE_GAIN_DBI = 2.15
_FREQUENCIES_MHZ = {"hata": (150, 1500), "cost231": (1500, 2000), "p1812": (30, 6000), "p1546": (30, 4000)}
TERRAIN_MODELS = ("p1812", "p1546")
_MODELS_OF_KEY = {
    "exponent": ("power-law",),
    "environment": ("hata", "cost231", "p1546"),
    "sea": ("p1546",),
    **dict.fromkeys(("polarization", "delta_n", "n0", "latitude_deg"), ("p1812",)),
}


class TypedNumber(float):
    """A number that remembers how it was typed, in case it turns out to be an id such as 12E3."""

    def __init__(self, text: str) -> None:
        self.text = text


def _as_typed(value: Any) -> Any:
    if isinstance(value, TypedNumber):
        return value.text
    return str(value) if isinstance(value, int | float) else value


def _from_config_folder(path: Path, info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", "."), path.expanduser()).absolute()


def listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _enclosing(bounds: tuple[float, ...]) -> tuple[float, ...]:
    if not (bounds[0] < bounds[2] and bounds[1] < bounds[3]):
        raise ValueError("they enclose nothing; give [x0, y0, x1, y1] with x0 < x1 and y0 < y1")
    return bounds


def _known_encoding(name: str) -> str:
    name = f"cp{name}" if name.isdecimal() else name
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f"{name!r} is unknown; give a name such as windows-1250") from None
    return name


Box = Annotated[tuple[float, float, float, float], AfterValidator(_enclosing)]
Text = Annotated[str, BeforeValidator(_as_typed)]
Texts = Annotated[list[Text], BeforeValidator(listed)]
File = Annotated[Path, BeforeValidator(_as_typed), AfterValidator(_from_config_folder)]
Files = Annotated[list[File], BeforeValidator(listed), Field(min_length=1)]
AnyCase = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)
Allowed = Annotated[list[Annotated[Literal["raw", "network"], AnyCase]], BeforeValidator(listed)]
"""What a file may point to, beyond local files of its own kind."""
Seed = Annotated[int, Field(ge=0, lt=2**63)]


class Section(BaseModel):
    """A mapping of a config: frozen, with no unknown keys, NaN or infinity."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, validate_default=True)


class Search(Section):
    seconds: float | None = Field(default=None, gt=0)
    sweeps: int | None = Field(default=None, ge=0, lt=2**31)
    seed: Seed = 1
    target: float | None = None
    replicas: int | None = Field(default=None, ge=1, le=4096)
    temperatures: tuple[Annotated[float, Field(gt=0)], Annotated[float, Field(gt=0)]] | None = None
    start: Annotated[Literal["greedy", "anneal", "nothing"], AnyCase] | None = None
    parameters: dict[str, float] | None = None

    @model_validator(mode="before")
    @classmethod
    def _one_budget(cls, values: Any) -> Any:
        if isinstance(values, Mapping):
            given = [key for key in ("seconds", "sweeps") if values.get(key) is not None]
            if len(given) == 2:
                raise ValueError("seconds and sweeps are both given; keep one as the budget")
            return values if given else {**values, "seconds": DEFAULT_SECONDS}
        return values


class FileSection(Section):
    """A section that may be written as the name of its file alone."""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        key = "files" if "files" in cls.model_fields else "file"
        return value if isinstance(value, Mapping | cls) else {key: value}


class TableOptions(FileSection):
    columns: dict[Text, Text | list[Text]] = {}
    where: dict[Text, Texts] = {}
    defaults: dict[Text, Text] = {}
    decimal: Literal[".", ","] | None = None
    crs: Text | None = None
    sheet: Text | None = None
    layer: Text | None = None
    header: bool | None = None
    encoding: Annotated[Text, AfterValidator(_known_encoding)] | None = None
    angles: Annotated[Literal["ddmmss", "ddmm", "dd.mmss"], AnyCase] | None = None
    hemispheres: Annotated[Literal["", "n", "s", "e", "w", "ne", "nw", "se", "sw"], AnyCase] = ""
    _folder: Path = PrivateAttr(default=Path())
    takes_outlines: ClassVar[bool] = False
    """Whether lines and polygons count as such, and not as mere places."""

    @property
    def folder(self) -> Path:
        """The config's, where relative paths start."""
        return self._folder

    @property
    def words(self) -> list[str]:
        """Those that the file must hold."""
        named = [name for theirs in self.columns.values() for name in listed(theirs) if "{" not in name]
        return [*named, *self.where, *(allowed[0] for allowed in self.where.values() if len(allowed) == 1)]

    @model_validator(mode="after")
    def _remember_folder(self, info: ValidationInfo) -> Self:
        self._folder = _from_config_folder(Path(), info)
        return self


class RasterOptions(FileSection):
    crs: Text | None = None
    band: int | None = Field(default=None, ge=1)
    voids: Annotated[list[float], BeforeValidator(listed)] = []
    allow: Allowed = []


class Sites(TableOptions):
    file: Files


class Points(TableOptions, RasterOptions):
    file: Files | None = None
    unit: Annotated[Literal["people", "per-km2", "per-ha", "per-m2", "per-mi2"], AnyCase] | None = None
    cell_m: float | None = Field(default=None, gt=0)
    grid: tuple[Annotated[int, Field(ge=1)], Annotated[int, Field(ge=1)]] | None = None
    bounds: Box | None = None
    voronoi: bool = False
    offset: tuple[float, float] = (0, 0)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(map(bool, (self.file, self.grid, self.voronoi))) != 1:
            raise ValueError("give one of a file, a grid and voronoi")
        if self.grid and math.prod(self.grid) > MOST_POINTS:
            raise ValueError(f"the grid has over {MOST_POINTS:,} points; make it coarser")
        return self


class Areas(TableOptions):
    file: Files
    takes_outlines = True


class LicenceAreas(Areas):
    outside: Annotated[Literal["ignore", "any"], AnyCase] = "ignore"


class Protected(Areas):
    """`propagation` holds the keys in which their model differs from P.1546 at 1 % of time."""

    step_m: float = Field(default=5000, ge=1)
    limit_dbuv_m: float | None = Field(default=None, ge=-200, le=300)
    over_today_db: float | None = Field(default=None, ge=-200, le=200)
    height_m: float = Field(default=10, ge=1, le=3000)
    propagation: dict[str, Any] = {}


class HeightFiles(RasterOptions):
    files: Files
    unit: Annotated[Literal["m", "dm", "cm", "mm", "ft", "us-ft"], AnyCase] | None = None


class ClutterFiles(HeightFiles):
    """`classes` names a legend, or gives the metres of each class."""

    classes: (
        Annotated[Literal["worldcover", "corine", "nlcd", "none"], AnyCase]
        | dict[int, Annotated[float, Field(ge=0, lt=1000)]]
        | None
    ) = None


class TerrainFiles(HeightFiles):
    colours: Annotated[Literal["terrain-rgb", "terrarium"], AnyCase] | None = None
    nodata: Annotated[Literal["sea"], AnyCase] | None = None
    zero: Annotated[Literal["sea", "land"], AnyCase] | None = None
    below_zero: Annotated[Literal["sea", "land"], AnyCase] | None = None
    clutter: ClutterFiles | None = None


class Receiver(Section):
    height_m: float = Field(default=10, gt=0, le=3000)
    gain_dbi: float = Field(default=0, ge=-100, le=100)
    noise_dbw: float | None = Field(default=None, ge=-400, le=300)
    discrimination: Annotated[Literal["none", "bt419"], AnyCase] = "none"
    clutter: Annotated[Literal["open", "suburban", "urban", "metropolitan", "raster"], AnyCase] | None = None
    building: Annotated[Literal["traditional", "thermally-efficient"], AnyCase] | None = None
    building_percent: float | None = Field(default=None, ge=1, le=99)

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


class Correction(FileSection):
    """What is added to a model's loss: as figures, or in the file that `gpuplan calibrate` wrote."""

    file: File | None = None
    offset_db: float = Field(default=0, ge=-100, le=100)
    slope_db: float = Field(default=0, ge=-100, le=100)
    clutter_db: float = Field(default=0, ge=-100, le=100)
    nearest_km: float = Field(default=0.1, gt=0)
    farthest_km: float = Field(default=1000, gt=0)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.file and len(self.model_fields_set) > 1:
            raise ValueError("give a file or figures, not both")
        if self.nearest_km > self.farthest_km:
            raise ValueError("nearest_km is beyond farthest_km; exchange them")
        return self


class Propagation(Section):
    model: Annotated[Literal["free-space", "power-law", "hata", "cost231", "p1812", "p1546"], AnyCase]
    frequency_mhz: float | None = Field(default=None, gt=0)
    exponent: float | None = Field(default=None, gt=0, le=10)
    environment: Annotated[Literal["urban", "metropolitan", "suburban", "open"], AnyCase] = "urban"
    drop_below_noise_db: float = Field(default=30, ge=10)
    time_percent: float = Field(default=50, ge=1, le=50)
    interference_time_percent: float | None = Field(default=None, ge=1, le=50)
    location_percent: float = Field(default=50, ge=1, le=99)
    location_sigma_db: float = Field(default=5.5, ge=0, le=30)
    polarization: Annotated[Literal["horizontal", "vertical"], AnyCase] = "horizontal"
    delta_n: float = Field(default=45, gt=0, lt=157)
    n0: float = Field(default=325, ge=100, le=600)
    latitude_deg: float = Field(default=50, ge=-90, le=90)
    step_m: float | None = Field(default=None, ge=1)
    sea: Annotated[Literal["cold", "warm"], AnyCase] = "cold"
    correction: Correction | None = None

    @model_validator(mode="after")
    def _has_what_the_model_needs(self) -> Self:
        needed = "exponent" if self.model == "power-law" else "frequency_mhz"
        if getattr(self, needed) is None:
            raise ValueError(f"{self.model} needs {needed}; add it")
        least, most = _FREQUENCIES_MHZ.get(self.model, (0, math.inf))
        if self.frequency_mhz and not least <= self.frequency_mhz <= most:
            raise ValueError(
                f"{self.model} holds from {least} to {most} MHz; mend frequency_mhz or the model"
            )
        for key in sorted(
            self.model_fields_set - {"model", "frequency_mhz", "drop_below_noise_db", "correction"}
        ):
            models = _MODELS_OF_KEY.get(key, TERRAIN_MODELS)
            if self.model not in models:
                raise ValueError(f"{self.model} has no {key}; remove it, or use {' or '.join(models)}")
        return self


class Network(Section):
    name: Text | None = None
    crs: Text | None = None
    sites: Sites
    points: Points
    receiver: Receiver = Receiver()
    propagation: Propagation | None = None
    terrain: TerrainFiles | None = None
    foreign: Sites | None = None
    areas: Areas | None = None
    licence_areas: LicenceAreas | None = None
    protected: Protected | None = None

    @model_validator(mode="after")
    def _terrain_goes_with_p1812(self) -> Self:
        model = self.propagation.model if self.propagation else None
        if model == "p1812" and not self.terrain:
            raise ValueError("p1812 needs terrain; add it")
        if model in TERRAIN_MODELS and self.receiver.height_m < 1:
            raise ValueError(f"{model} needs a receiver at least 1 m high; raise receiver.height_m")
        if self.receiver.discrimination != "none" and not (
            self.propagation and self.propagation.frequency_mhz
        ):
            raise ValueError("receiver.discrimination depends on the band; add propagation.frequency_mhz")
        return self

    @model_validator(mode="after")
    def _surroundings_suit_the_model(self) -> Self:
        receiver, model = self.receiver, self.propagation.model if self.propagation else None
        mhz = self.propagation and self.propagation.frequency_mhz
        if receiver.clutter and model in ("hata", "cost231"):
            raise ValueError(f"{model} holds the receiver's clutter already; remove receiver.clutter")
        if receiver.clutter and not (mhz and 30 <= mhz <= 3000):
            raise ValueError("receiver.clutter holds from 30 to 3000 MHz; mend propagation.frequency_mhz")
        if receiver.clutter == "raster" and not (
            model in TERRAIN_MODELS and self.terrain and self.terrain.clutter
        ):
            raise ValueError("receiver.clutter: raster needs terrain.clutter, and p1812 or p1546; add them")
        if receiver.building and not (mhz and 80 <= mhz <= 100_000):
            raise ValueError("receiver.building holds from 80 MHz to 100 GHz; mend propagation.frequency_mhz")
        if receiver.building_percent and not receiver.building:
            raise ValueError("receiver.building_percent needs receiver.building; add it")
        return self


class GridOptions(Section):
    cell_m: float = Field(ge=0.01)
    bounds: Box | None = None


class Certificates(Section):
    ca_file: File
    cert: File
    key: File | None = None


class Cluster(Section):
    """`slurm` holds arguments of dask-jobqueue's SLURMCluster; `workers` then counts its jobs."""

    workers: int | None = Field(default=None, ge=1, le=4096)
    address: Text | None = None
    slurm: dict[str, Any] | None = None
    security: Certificates | bool = True

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.address is None) == (self.workers is None and self.slurm is None):
            raise ValueError("give workers, or address, or slurm with or without workers")
        if isinstance(self.security, Certificates) and not self.address:
            raise ValueError("certificates go with address; other clusters get keys of their own")
        return self


def _dotted(values: Any, prefix: str = "") -> Any:
    """`{rules: {sir_db: [9]}}` as `{rules.sir_db: [9]}`."""
    if not isinstance(values, Mapping):
        return values
    flat: dict[str, Any] = {}
    for key, value in values.items():
        flat.update(
            _dotted(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
        )
    return flat


Sweep = Annotated[
    dict[str, Annotated[list[Any], BeforeValidator(listed), Field(min_length=1)]], BeforeValidator(_dotted)
]


class Config(Section):
    """`rules` and `generate` are checked by the problem that they belong to."""

    problem: Annotated[str, AnyCase]
    instances: Files | None = None
    allow: Allowed = []
    network: Network | None = None
    generate: dict[str, Any] | None = None
    rules: dict[str, Any] = {}
    search: Search = Search()
    backend: Annotated[Literal["auto", "cuda", "cpu"], AnyCase] = "auto"
    threads: int | None = Field(default=None, ge=1, le=4096)
    grid: GridOptions | None = None
    output: File = Path("results")
    sweep: Sweep = {}
    cluster: Cluster | None = None
    checkpoint_seconds: float = Field(default=10, ge=0)
    measurements: TableOptions | None = None

    @model_validator(mode="before")
    @classmethod
    def _bare_keys_are_empty(cls, values: Any) -> Any:
        bare: dict[str, Any] = {
            key: {} for key in ("generate", "rules", "search", "sweep") if values.get(key, ...) is None
        }
        if "instances" in values or "network" in values:
            bare.pop("generate", None)
        return {**values, **bare}

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(source is not None for source in (self.instances, self.network, self.generate)) != 1:
            raise ValueError("give exactly one source: instances, network or generate")
        if self.allow and not self.instances:
            raise ValueError("allow is for instances here; for a raster, put it among that raster's options")
        return self


Parsed = TypeVar("Parsed", bound=Section)


def parse(section: type[Parsed], values: Mapping[str, Any], key: str = "", folder: Path = Path()) -> Parsed:
    """Check `values`, found under `key` in a config that lies in `folder`."""
    try:
        return section.model_validate(values, context={"folder": folder})
    except ValidationError as errors:
        # A misspelt key also makes the right one missing, and is the more helpful of the two.
        error = min(errors.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise InputError(_explained(section, error, key)) from None


def _explained(section: type[Section], error: Mapping[str, Any], key: str) -> str:
    path, keys = [key] if key else [], list(section.model_fields)
    inner: type[Section] | None = section
    for step in error["loc"]:
        if inner is None and not re.fullmatch(r"[\w.]+", str(step)):
            continue  # pydantic's name for one branch of a union
        path.append(str(step))
        keys = list(inner.model_fields) if inner else []
        inner = _section_of(inner.model_fields[step].annotation) if inner and step in keys else None
    if error["type"] == "extra_forbidden":
        reason = f"unknown key; {suggest(path[-1], keys)}"
    elif error["type"] == "missing":
        reason = "missing; add it"
    elif error["type"] == "value_error":
        reason = str(error["ctx"]["error"])
    else:
        wanted = error["msg"].replace("Input should be", "give").replace(" or instance of", " of")
        reason = f"{error['input']!r:.60} will not do; {wanted[0].lower()}{wanted[1:]}"
    return f"{'.'.join(path)}: {reason}" if path else reason


def _section_of(annotation: Any) -> type[Section] | None:
    options = (annotation, *get_args(annotation))
    return next((kind for kind in options if isinstance(kind, type) and issubclass(kind, Section)), None)
