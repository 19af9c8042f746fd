"""The keys of a config, as classes that refuse bad values. Their docstrings are the manual's reference."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self, TypeAlias, TypeVar, get_args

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


def as_typed(value: Any) -> Any:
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


JsonSchema: TypeAlias = dict[str, Any]
Box = Annotated[tuple[float, float, float, float], AfterValidator(_enclosing)]
Text = Annotated[str, BeforeValidator(as_typed)]
Texts = Annotated[list[Text], BeforeValidator(listed)]
File = Annotated[Path, BeforeValidator(as_typed), AfterValidator(_from_config_folder)]
Files = Annotated[list[File], BeforeValidator(listed), Field(min_length=1)]
AnyCase = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)
Allowed = Annotated[list[Annotated[Literal["raw", "network"], AnyCase]], BeforeValidator(listed)]
"""What a file may point to, beyond local files of its own kind."""
Seed = Annotated[int, Field(ge=0, lt=2**63)]


class Section(BaseModel):
    """A mapping of a config: frozen, with no unknown keys, NaN or infinity."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, validate_default=True)

    @classmethod
    def with_shorthands(cls, schema: JsonSchema) -> JsonSchema:
        """Its JSON Schema, widened to whatever else its validators take."""
        return schema


class Search(Section):
    seconds: float | None = Field(default=None, gt=0)
    """Each instance is searched for so long, or for 10 s if no budget is given. Loading and compiling are
    timed apart.
    """
    sweeps: int | None = Field(default=None, ge=0, lt=2**31)
    """This is a budget of so many passes over the plan, in place of `seconds`. It gives the same plan on any
    machine.
    """
    seed: Seed = 1
    """Another seed gives other random numbers, and so perhaps another plan."""
    target: float | None = None
    """`anneal` and `tabu` stop once the objective is this good."""
    replicas: int | None = Field(default=None, ge=1, le=4096)
    """The search keeps so many copies of the plan. By default it takes as many as keep the device busy."""
    temperatures: tuple[Annotated[float, Field(gt=0)], Annotated[float, Field(gt=0)]] | None = None
    """The cooling starts and ends at these two, in the objective's units. By default they follow from the
    instance.
    """
    start: Annotated[Literal["greedy", "anneal", "nothing"], AnyCase] | None = None
    """An exact method starts from such a plan, and by default from a greedy one."""
    parameters: dict[str, float] | None = None
    """These are the settings of a published method, which the problem's page lists."""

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

    @classmethod
    def with_shorthands(cls, schema: JsonSchema) -> JsonSchema:
        name = schema["properties"].get("files") or schema["properties"].get("file")
        return {"anyOf": [schema, name]} if name else schema


class TableOptions(FileSection):
    columns: dict[Text, Text | list[Text]] = {}
    """This maps our names to the table's columns, by name or by number from 1. A diagram takes a list of 36,
    or a pattern such as `"az{bearing}"` for 0 to 350.
    """
    where: dict[Text, Texts] = {}
    """Only the rows are kept whose columns have these values, as in `{Block: 12B}`."""
    defaults: dict[Text, Text] = {}
    """These values stand in for blank cells and missing columns."""
    decimal: Literal[".", ","] | None = None
    """This is the decimal mark. It is needed only where a number could be read both ways."""
    crs: Text | None = None
    """The table's `x` and `y` are in this coordinate reference system."""
    sheet: Text | None = None
    """This names the sheet of a workbook."""
    layer: Text | None = None
    """This names the layer of a vector file, or the file in a zip archive."""
    header: bool | None = None
    """Set it to false if the table has no header."""
    encoding: Annotated[Text, AfterValidator(_known_encoding)] | None = None
    """The text is in this encoding, such as `windows-1250`. By default, text that is neither UTF-8 nor UTF-16
    gets the likeliest code page.
    """
    angles: Annotated[Literal["ddmmss", "ddmm", "dd.mmss"], AnyCase] | None = None
    """Packed angles with no hemisphere letter are in this form."""
    hemispheres: Annotated[Literal["", "n", "s", "e", "w", "ne", "nw", "se", "sw"], AnyCase] = ""
    """Angles that have lost their signs lie in these hemispheres."""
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
    """Files that name no coordinate reference system are in this one. By default it is degrees if their
    extent allows that, and else the network's.
    """
    band: int | None = Field(default=None, ge=1)
    """This band is read, counted from 1."""
    voids: Annotated[list[float], BeforeValidator(listed)] = []
    """These values mark missing cells. The usual ones, such as -32768 and -9999, are known already."""
    allow: Allowed = []
    """With `raw`, a raster may take any file's bytes as data. With `network`, it may name a URL."""


class Sites(TableOptions):
    file: Files
    """This is the table. Several files, or a glob, are read as one."""


class Points(TableOptions, RasterOptions):
    file: Files | None = None
    """This is a table of points, or rasters of people."""
    unit: Annotated[Literal["people", "per-km2", "per-ha", "per-m2", "per-mi2"], AnyCase] | None = None
    """A raster counts people in this unit. By default it is the one that the raster states, and else `people`
    in each cell.
    """
    cell_m: float | None = Field(default=None, gt=0)
    """Points are merged into squares of this side, each with its total weight at its centre of mass."""
    grid: tuple[Annotated[int, Field(ge=1)], Annotated[int, Field(ge=1)]] | None = None
    """In place of a file, points of weight 1 lie in so many columns and rows."""
    bounds: Box | None = None
    """Only points within `[west, south, east, north]` count, in metres or in degrees. A grid or Voronoi cells
    cover the sites' box by default.
    """
    voronoi: bool = False
    """In place of a file, points of weight 1 lie at the corners of the sites' cells."""
    offset: tuple[float, float] = (0, 0)
    """So many metres east and north are added to the file's coordinates, as where those name a cell's corner.
    """

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(map(bool, (self.file, self.grid, self.voronoi))) != 1:
            raise ValueError("give one of a file, a grid and voronoi")
        if self.grid and math.prod(self.grid) > MOST_POINTS:
            raise ValueError(f"the grid has over {MOST_POINTS:,} points; make it coarser")
        return self


class Areas(TableOptions):
    file: Files
    """This is a vector file of polygons, with their names."""
    takes_outlines = True


class LicenceAreas(Areas):
    outside: Annotated[Literal["ignore", "any"], AnyCase] = "ignore"
    """Points outside all polygons are left out, or with `any` may use any network."""


class Protected(Areas):
    file: Files
    """This is a table of points, or a vector file of lines and polygons."""
    step_m: float = Field(default=5000, ge=1)
    """Points lie at most this far apart along each line, and round each polygon."""
    limit_dbuv_m: float | None = Field(default=None, ge=-200, le=300)
    """This is the limit of each row that has no `protect_dbuv_m` or `protect_dbw` of its own."""
    over_today_db: float | None = Field(default=None, ge=-200, le=200)
    """The limit is today's field plus so many dB. Where there is another limit too, the higher one counts."""
    height_m: float = Field(default=10, ge=1, le=3000)
    """The field is taken so high above the ground, with no receiving aerial."""
    propagation: dict[str, Any] = {}
    """These keys of the loss model differ from P.1546 at 1 % of time, as in `{time_percent: 10}` or `{model:
    p1812}`.
    """


class HeightFiles(RasterOptions):
    files: Files
    """These are the rasters, and may be globs. Where they overlap, the first counts."""
    unit: Annotated[Literal["m", "dm", "cm", "mm", "ft", "us-ft"], AnyCase] | None = None
    """Heights are in this unit. By default it is the one that the raster states, and else metres."""


class ClutterFiles(HeightFiles):
    classes: (
        Annotated[Literal["worldcover", "corine", "nlcd", "none"], AnyCase]
        | dict[int, Annotated[float, Field(ge=0, lt=1000)]]
        | None
    ) = None
    """This names the legend of the land cover, or gives the metres of each class, as in `{10: 15, 80: 0}`.
    `none` says that the rasters hold heights.
    """


class TerrainFiles(HeightFiles):
    colours: Annotated[Literal["terrain-rgb", "terrarium"], AnyCase] | None = None
    """Heights are packed in three bands in this way."""
    nodata: Annotated[Literal["sea"], AnyCase] | None = None
    """With `sea`, gaps and all ground beyond the rasters are sea."""
    zero: Annotated[Literal["sea", "land"], AnyCase] | None = None
    """This says what wide flats at exactly 0 m are. By default they are sea under `nodata: sea`."""
    below_zero: Annotated[Literal["sea", "land"], AnyCase] | None = None
    """This says what ground below 0 m is. By default it is the sea's floor if it reaches the raster's edge
    and goes below -10 m, except in known depressions such as the Dead Sea's.
    """
    clutter: ClutterFiles | None = None
    """These rasters hold what stands on the ground, as heights or as classes of land cover."""


class Receiver(Section):
    height_m: float = Field(default=10, gt=0, le=3000)
    """The aerial is so high above the ground."""
    gain_dbi: float = Field(default=0, ge=-100, le=100)
    """This is the aerial's gain, less its feeder's loss."""
    noise_dbw: float | None = Field(default=None, ge=-400, le=300)
    """This is the noise of each point that has none of its own. Most problems need it."""
    discrimination: Annotated[Literal["none", "bt419"], AnyCase] = "none"
    """With `bt419`, the aerial is a directional one on a roof, and points at the strongest site."""
    clutter: Annotated[Literal["open", "suburban", "urban", "metropolitan", "raster"], AnyCase] | None = None
    """The receiver stands among buildings or trees of this kind, and suffers the loss of ITU-R P.2108."""
    building: Annotated[Literal["traditional", "thermally-efficient"], AnyCase] | None = None
    """The receiver is inside a building of this kind, and suffers the loss of ITU-R P.2109."""
    building_percent: float | None = Field(default=None, ge=1, le=99)
    """So many percent of such buildings lose no more than is allowed for. The default is 50."""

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


class Correction(FileSection):
    """What is added to a model's loss: as figures, or in the file that `gpuplan calibrate` wrote."""

    file: File | None = None
    """This is the file that `gpuplan calibrate` wrote, in place of the figures."""
    offset_db: float = Field(default=0, ge=-100, le=100)
    """So much is added to every loss."""
    slope_db: float = Field(default=0, ge=-100, le=100)
    """So much is added for each tenfold of the distance, counted from 10 km."""
    clutter_db: float = Field(default=0, ge=-100, le=100)
    """So much is added for each 10 m of clutter at the receiver."""
    nearest_km: float = Field(default=0.1, gt=0)
    """A shorter path counts as this long."""
    farthest_km: float = Field(default=1000, gt=0)
    """A longer path counts as this long."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.file and len(self.model_fields_set) > 1:
            raise ValueError("give a file or figures, not both")
        if self.nearest_km > self.farthest_km:
            raise ValueError("nearest_km is beyond farthest_km; exchange them")
        return self


class Propagation(Section):
    model: Annotated[Literal["free-space", "power-law", "hata", "cost231", "p1812", "p1546"], AnyCase]
    """This is the loss model."""
    frequency_mhz: float | None = Field(default=None, gt=0)
    """Every model but `power-law` needs the frequency."""
    exponent: float | None = Field(default=None, gt=0, le=10)
    """Under `power-law`, power falls as this power of the distance."""
    environment: Annotated[Literal["urban", "metropolitan", "suburban", "open"], AnyCase] = "urban"
    """These are the receivers' surroundings, for `hata`, `cost231` and `p1546`. Unless it is given, `p1546`
    goes by the clutter raster, or else takes `open`.
    """
    drop_below_noise_db: float = Field(default=30, ge=10)
    """A link is left out if it arrives more than this below the point's noise, even at full power."""
    time_percent: float = Field(default=50, ge=1, le=50)
    """Wanted signals are taken at the level that they exceed for this share of the time."""
    interference_time_percent: float | None = Field(default=None, ge=1, le=50)
    """This is the same for interfering signals, and by default equals `time_percent`. Broadcast planners take
    1.
    """
    location_percent: float = Field(default=50, ge=1, le=99)
    """Signals are taken at the level that they exceed at this share of the locations. Leave it at 50 if the
    rules have a `sigma_db`.
    """
    location_sigma_db: float = Field(default=5.5, ge=0, le=30)
    """This is the spread over locations. Unless it is given, `p1546` takes that of its Recommendation."""
    polarization: Annotated[Literal["horizontal", "vertical"], AnyCase] = "horizontal"
    """This is the polarisation, for `p1812`."""
    delta_n: float = Field(default=45, gt=0, lt=157)
    """Refractivity falls by so many N-units over the lowest km, for `p1812`."""
    n0: float = Field(default=325, ge=100, le=600)
    """This is the refractivity at sea level, for `p1812`."""
    latitude_deg: float = Field(default=50, ge=-90, le=90)
    """`p1812` takes this latitude for a network that has no coordinate reference system."""
    step_m: float | None = Field(default=None, ge=1)
    """The terrain is sampled this far apart along each path, and by default once a cell. Time grows with the
    samples.
    """
    sea: Annotated[Literal["cold", "warm"], AnyCase] = "cold"
    """`p1546` has other curves for warm seas, such as the Mediterranean."""
    correction: Correction | None = None
    """This is added to every loss. `gpuplan calibrate` fits it to measurements."""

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
    """The result goes by this name, and by default by the config's."""
    crs: Text | None = None
    """This is the coordinate reference system of all `x` and `y`, and the one to work in, such as
    `EPSG:27700`.
    """
    sites: Sites
    """This is the table of the sites."""
    points: Points
    """These are the places to serve, with their people."""
    receiver: Receiver = Receiver()
    """This describes the receiver at each point."""
    propagation: Propagation | None = None
    """This chooses the model of the loss between a site and a point."""
    terrain: TerrainFiles | None = None
    """These are rasters of the ground's height."""
    foreign: Sites | None = None
    """This is a table of other networks' sites on the same channel, whose signals count as noise."""
    areas: Areas | None = None
    """For `power`, the result counts people in each of these polygons."""
    licence_areas: LicenceAreas | None = None
    """For `power`, these polygons give each point its regional network."""
    protected: Protected | None = None
    """For `power`, the field is limited at these points or along these lines."""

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
    """Each square cell has this side."""
    bounds: Box | None = None
    """The grid covers `[west, south, east, north]`, in metres or in degrees, and by default all points."""


class Certificates(Section):
    ca_file: File
    """This is the certificate of the cluster's authority."""
    cert: File
    """This is your own certificate."""
    key: File | None = None
    """This is its key, if that is in a file of its own."""


class Cluster(Section):
    workers: int | None = Field(default=None, ge=1, le=4096)
    """So many workers start on this machine, or with `slurm` as jobs."""
    address: Text | None = None
    """This is the address of a Dask scheduler that is running already."""
    slurm: dict[str, Any] | None = None
    """These are arguments of dask-jobqueue's `SLURMCluster`."""
    security: Certificates | bool = True
    """With `address`, these are the certificates. Other clusters get keys of their own, unless this is false.
    """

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
    """This says what is to be planned."""
    instances: Files | None = None
    """The instances are in these HDF5 sets or files of a public format. Globs are allowed."""
    allow: Allowed = []
    """With `raw`, an instance set may take any file's bytes as data. With `network`, it may name a URL."""
    network: Network | None = None
    """The instance is built from these tables and rasters."""
    generate: dict[str, Any] | None = None
    """The instances are made up, with the sizes that the problem takes."""
    rules: dict[str, Any] = {}
    """These say what a plan must obey and what it is worth. They override an instance's own rules."""
    search: Search = Search()
    """This gives the search its budget."""
    backend: Annotated[Literal["auto", "cuda", "cpu"], AnyCase] = "auto"
    """`auto` takes a working GPU if the work would keep it busy, and else the CPU."""
    threads: int | None = Field(default=None, ge=1, le=4096)
    """The CPU uses so many threads. By default it uses all cores, or `NUMBA_NUM_THREADS`."""
    grid: GridOptions | None = None
    """Each result also gets a coverage grid."""
    output: File = Path("results")
    """The results go into this folder."""
    sweep: Sweep = {}
    """Each combination of these values is a run of its own, as in `{rules.sir_db: [9, 17]}`."""
    cluster: Cluster | None = None
    """The runs are shared out among several processes, GPUs or nodes."""
    checkpoint_seconds: float = Field(default=10, ge=0)
    """A search saves its state this often."""
    measurements: TableOptions | None = None
    """These are options for the table that `gpuplan calibrate` reads."""

    @model_validator(mode="before")
    @classmethod
    def _bare_keys_are_empty(cls, values: Any) -> Any:
        bare: dict[str, Any] = {
            key: {} for key in ("generate", "rules", "search", "sweep") if values.get(key, ...) is None
        }
        if "instances" in values or "network" in values:
            bare.pop("generate", None)
        return {**values, **bare}

    @classmethod
    def with_shorthands(cls, schema: JsonSchema) -> JsonSchema:
        keys = schema["properties"]
        for key in ("rules", "search", "sweep"):
            keys[key] = {"anyOf": [keys[key], {"type": "null"}], "description": keys[key].pop("description")}
        return schema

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
