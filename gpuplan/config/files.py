"""The sections that name a user's tables and rasters, and say how to read them."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr, ValidationInfo, model_validator

from gpuplan.config.section import (
    Allowed,
    AnyCase,
    Box,
    File,
    Files,
    FileSection,
    Section,
    Tables,
    Text,
    Texts,
    from_config_folder,
    listed,
)
from gpuplan.core.limits import MOST_POINTS


def _known_encoding(name: str) -> str:
    name = f"cp{name}" if name.isdecimal() else name
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f"{name!r} is unknown; give a name such as windows-1250") from None
    return name


Encoding = Annotated[Text, AfterValidator(_known_encoding)]


class Join(Section):
    file: Files
    """The other table. Each of our rows gets the columns of its row with the same key."""
    key: Text | dict[Text, Text] = Field(min_length=1)
    """The column that both tables have, or a mapping of ours to theirs, as in `{Site: Name}`."""
    sheet: Text | None = None
    """Its sheet in a workbook."""
    layer: Text | None = None
    """Its layer in a vector file, or its file in a zip archive."""
    encoding: Encoding | None = None
    """Its text is in this encoding, and by default in that of the first table."""

    @property
    def keys(self) -> dict[str, str]:
        return self.key if isinstance(self.key, dict) else {self.key: self.key}


class TableOptions(FileSection):
    columns: dict[Text, Text | list[Text]] = {}
    """This maps our names to the table's columns, by name or by number from 1. A diagram takes a list of 36,
    or a pattern such as `"az{bearing}"` for 0 to 350.
    """
    where: dict[Text, Texts] = {}
    """Only the rows are kept whose columns have these values, as in `{Block: 12B}`."""
    where_not: dict[Text, Texts] = {}
    """Rows are left out if any of these columns has one of these values, as in `{Active: "False"}`."""
    ignore: Texts = []
    """These columns are not read, whatever they are called."""
    join: Join | None = None
    """This adds the columns of a second table, such as the masts of a table of cells."""
    defaults: dict[Text, Text] = {}
    """These values stand in for blank cells and missing columns."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. It is needed only where a number could be read both ways."""
    crs: Text | None = None
    """The table's `x` and `y` are in this coordinate reference system."""
    sheet: Text | None = None
    """The sheet of a workbook."""
    layer: Text | None = None
    """The layer of a vector file, or the file in a zip archive."""
    header: bool | None = None
    """Set it to false if the table has no header."""
    header_row: int | None = Field(default=None, ge=1)
    """The header is on this line or row, counted from 1."""
    footer: int | None = Field(default=None, ge=0)
    """So many rows at the end are no part of the table."""
    encoding: Encoding | None = None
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
        self._folder = from_config_folder(Path(), info)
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


class Candidates(TableOptions):
    file: Tables
    """The table, with each mast's place and `height_m`, and any `cost`. Rows at one place are
    variants, of which one may be built. A relay of `power` has the columns of a site, its power among them.
    """
    like: Text | None = None
    """For `sectors`, each gets the cells of the mast that has the row of this id. By default, that is a mast
    with the network's commonest set of channels.
    """


class Sites(TableOptions):
    file: Tables
    """The table. Several files, or a glob, are read as one. Its rows may stand here too, as in
    `[{lat: 51.5, lon: -2.1, height_m: 30, max_w: 100}]`.
    """
    antennas: Files | None = None
    """The column `antenna` may name models, which are sought in these folders, archives or files."""


class Handovers(TableOptions):
    file: Tables
    """The table, with the cells' ids as `source` and `target`, and perhaps a `count` and a `top`."""


class Points(TableOptions, RasterOptions):
    file: Tables | None = None
    """A table of points, a vector file of lines, or rasters of people."""
    unit: Annotated[Literal["people", "per-km2", "per-ha", "per-m2", "per-mi2"], AnyCase] | None = None
    """A raster counts people in this unit. By default it is the one that the raster states, and else `people`
    in each cell.
    """
    cell_m: float | None = Field(default=None, gt=0)
    """Points are merged into squares of this side, each with its total weight at its centre of mass."""
    square_m: float | None = Field(default=None, gt=0, le=1e6)
    """Each row of a table stands for the people in a square of this side around it. `verify` then draws its
    places anywhere in those squares.
    """
    sample: int | None = Field(default=None, ge=100, le=MOST_POINTS)
    """For `power` and `sectors`, the search holds so many places at a time, drawn among all the people, and
    draws fresh ones as it goes. The result's points are a draw that it never saw.
    """
    grid: tuple[Annotated[int, Field(ge=1)], Annotated[int, Field(ge=1)]] | None = None
    """In place of a file, points of weight 1 lie in so many columns and rows."""
    bounds: Box | None = None
    """Only points within `[west, south, east, north]` count, in metres or in degrees. A grid or Voronoi cells
    cover the sites' box by default.
    """
    radius_m: float | None = Field(default=None, gt=0, le=3e6)
    """Without `bounds`, only points count that lie within so many metres beyond the sites' box."""
    within_terrain: bool = False
    """The area of `radius_m` is cut down to that of the terrain's files."""
    step_m: float = Field(default=100, ge=1)
    """Lines, such as roads, get a point for each stretch of at most this length. Its weight is its km."""
    voronoi: bool = False
    """In place of a file, points of weight 1 lie at the corners of the sites' cells."""
    offset: tuple[float, float] = (0, 0)
    """So many metres east and north are added to the file's coordinates, as where those name a cell's corner.
    """

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(map(bool, (self.file, self.grid, self.voronoi))) != 1:
            raise ValueError("give one of a file, a grid and voronoi")
        if self.square_m and not self.file:
            raise ValueError("square_m is for a table; remove it")
        if self.grid and math.prod(self.grid) > MOST_POINTS:
            raise ValueError(f"the grid has over {MOST_POINTS:,} points; make it coarser")
        return self


class Areas(TableOptions):
    file: Tables
    """A vector file of polygons, with their names."""
    takes_outlines = True


class Shapes(TableOptions):
    """Of a file that is only drawn."""

    takes_outlines = True


class LicenceAreas(Areas):
    outside: Annotated[Literal["ignore", "any"], AnyCase] = "ignore"
    """Points outside all polygons are left out, or with `any` may use any network."""


class Protected(Areas):
    file: Tables
    """A table of points, or a vector file of lines and polygons."""
    step_m: float = Field(default=5000, ge=1)
    """Points lie at most this far apart along each line, and round each polygon."""
    limit_dbuv_m: float | None = Field(default=None, ge=-200, le=300)
    """The limit of each row that has no `protect_dbuv_m` or `protect_dbw` of its own."""
    over_today_db: float | None = Field(default=None, ge=-200, le=200)
    """The limit is today's field plus so many dB. Where there is another limit too, the higher one counts."""
    height_m: float = Field(default=10, ge=1, le=3000)
    """The field is taken so high above the ground, with no receiving aerial."""
    clutter: Annotated[Literal["none", "raster"], AnyCase] = "none"
    """A limit holds in the open, so the clutter raster counts only with `raster`."""
    propagation: dict[str, Any] = {}
    """These keys of the loss model differ from P.1546 at 1 % of time, as in `{time_percent: 10}` or `{model:
    p1812}`.
    """


class HeightFiles(RasterOptions):
    files: Files
    """The rasters, and may be globs. Where they overlap, the first counts."""
    unit: Annotated[Literal["m", "dm", "cm", "mm", "ft", "us-ft"], AnyCase] | None = None
    """Heights are in this unit. By default it is the one that the raster states, and else metres."""


class ClutterFiles(HeightFiles):
    classes: (
        Annotated[Literal["worldcover", "corine", "nlcd", "none"], AnyCase]
        | dict[int, Annotated[float, Field(ge=0, lt=1000)]]
        | None
    ) = None
    """The legend of the land cover, or the metres of each class, as in `{10: 15, 80: 0}`.
    `none` says that the rasters hold heights.
    """


class BuildingFiles(TableOptions, HeightFiles):
    files: Files
    """Rasters of the roofs' heights above the ground, or vector files of footprints with a column
    `height_m`.
    """
    cell_m: float | None = Field(default=None, ge=0.5, le=100)
    """Buildings are held in cells of this side. By default, footprints get 2.5 m, and a raster keeps its own
    cells if they have 2 m or more. Time grows with the cells along a path. Over 64 million are made coarser.
    """
    indoors: bool = True
    """For `sectors`, only the points inside a building suffer the receiver's walls, unless their table has a
    column `indoor`. With false, all do.
    """
    takes_outlines = True

    @model_validator(mode="before")
    @classmethod
    def _one_file(cls, values: Any) -> Any:
        """Footprints are a table, and those are named under `file`."""
        if isinstance(values, Mapping) and "files" not in values:
            return {"files" if key == "file" else key: value for key, value in values.items()}
        return values


class LandcoverFiles(RasterOptions):
    files: Files
    """The rasters, and may be globs. Their values are whole numbers, of any legend."""


class TerrainFiles(HeightFiles):
    files: Annotated[list[File], BeforeValidator(listed)] = []
    """The rasters of the ground, and may be globs. Where they overlap, the first counts. Buildings
    and land cover can do without.
    """
    colours: Annotated[Literal["terrain-rgb", "terrarium"], AnyCase] | None = None
    """Heights are packed in three bands in this way."""
    nodata: Annotated[Literal["sea"], AnyCase] | None = None
    """With `sea`, gaps and all ground beyond the rasters are sea."""
    zero: Annotated[Literal["sea", "land"], AnyCase] | None = None
    """What wide flats at exactly 0 m are. By default they are sea under `nodata: sea`."""
    below_zero: Annotated[Literal["sea", "land"], AnyCase] | None = None
    """What ground below 0 m is. By default it is the sea's floor if it reaches the raster's edge
    and goes below -10 m, except in known depressions such as the Dead Sea's.
    """
    clutter: ClutterFiles | None = None
    """These rasters hold what stands on the ground, as heights or as classes of land cover."""
    buildings: BuildingFiles | None = None
    """These decide the line of sight under `tr38901`, and `calibrate` learns from them under any model."""
    landcover: LandcoverFiles | None = None
    """`calibrate` learns a loss for each class of these rasters."""

    @model_validator(mode="after")
    def _has_ground(self) -> Self:
        if not self.files and (self.clutter or not (self.buildings or self.landcover)):
            raise ValueError("files is missing; name the rasters of the ground's height")
        return self
