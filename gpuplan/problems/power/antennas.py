"""Antennas that can be ordered: patterns from a catalogue, and arrays of panels.

docs/buildable-plans.md has the formula. A plan names each site's antenna in columns of its own.
"""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from gpuplan.config import AnyCase, JsonSchema, Section
from gpuplan.config.section import from_config_folder, listed
from gpuplan.core.errors import InputError, suggest
from gpuplan.core.instance import DIRECTIONS, NAMES, Array, Column, Table, checked_plan
from gpuplan.formats.antennas.catalogue import Catalogue

MOST_FACES = 8
SHARES = 12
"""The power is split in so many equal parts."""
PHASE_STEP_DEG, AZIMUTH_STEP_DEG = 10, 5
PANELS_DEPTH_DB = 30
"""No real array keeps a deeper null."""
ANTENNA_COLUMNS = ("antenna", "azimuth_deg", "rotation_deg", "share_twelfths", "phase_deg")
ANGLE = Column(least=-360, most=360)

_BEARINGS_DEG = np.arange(DIRECTIONS) * (360 / DIRECTIONS)
_DEGREES = np.arange(360)
_BEAMWIDTH_DEG, _FRONT_TO_BACK_DB = 65, 25
_MOST_PATTERNS = 500

Cut = Annotated[list[Annotated[float, Field(ge=0, le=200)]], Field(min_length=360, max_length=360)]
"""A horizontal pattern: the dB below its peak at each degree, clockwise from the front."""


class AntennaRules(Section):
    """Pattern files are read as the rules are, so that a result holds all that its plan rests on."""

    antenna: Annotated[Literal["free", "catalogue", "panels"], AnyCase] = "free"
    """A new antenna has any diagram within the rules, or is one of the `catalogue`, or is
    [an array of panels](../buildable-plans.md#antennas).
    """
    catalogue: Annotated[dict[str, Cut], Field(min_length=1, max_length=_MOST_PATTERNS)] | None = None
    """These pattern files, folders or globs have the antennas for `antenna: catalogue`."""
    panel: Cut | None = None
    """This pattern file describes one panel. By default it is 65 degrees wide, and 25 dB down at the back."""
    faces: int = Field(default=4, ge=1, le=MOST_FACES)
    """An array has so many panels, evenly spaced round the mast."""
    radius: float = Field(default=0.55, ge=0, le=10)
    """Each panel stands so many wavelengths from the mast's axis."""
    vertical_gain_db: float = Field(default=0, ge=-30, le=30)
    """A new antenna would have this gain over a dipole, less its feeder's loss, if it sent the same all
    round. It gives the transmitter's power on the maker's sheet.
    """

    @field_validator("catalogue", "panel", mode="before")
    @classmethod
    def _from_files(cls, value: Any, info: ValidationInfo) -> Any:
        if not (listed(value) and all(isinstance(one, str | PathLike) for one in listed(value))):
            return value
        shelves = [from_config_folder(Path(one), info) for one in listed(value)]
        try:
            cuts = _read_cuts(shelves, (info.context or {}).get("frequency_mhz"))
        except InputError as error:
            raise ValueError(str(error)) from None
        if info.field_name == "panel" and len(cuts) > 1:
            raise ValueError(f"{shelves[0]} holds {len(cuts)} patterns; give a file with one")
        return next(iter(cuts.values())) if info.field_name == "panel" else cuts

    @classmethod
    def with_shorthands(cls, schema: JsonSchema) -> JsonSchema:
        for name in ("catalogue", "panel"):
            files = [{"type": "string"}, {"type": "array", "items": {"type": "string"}}]
            schema["properties"][name]["anyOf"] += files
        return super().with_shorthands(schema)

    def check_antenna(self) -> None:
        if self.antenna == "catalogue" and not self.catalogue:
            raise InputError("rules.antenna: catalogue needs pattern files; name them under rules.catalogue")

    @property
    def models(self) -> list[str]:
        """The catalogue's, in an order that does not depend on how the rules were stored."""
        return sorted(self.catalogue or ())

    def panel_fields(self, rotation_deg: Array) -> Array:
        """[..., faces, 36]: the complex field of each face alone, at full power."""
        facing_deg = rotation_deg[..., None] + np.arange(self.faces) * (360 / self.faces)
        off_deg = (_BEARINGS_DEG - facing_deg[..., None] + 180) % 360 - 180
        down_db = np.minimum(12 * (off_deg / _BEAMWIDTH_DEG) ** 2, _FRONT_TO_BACK_DB)
        if self.panel:
            down_db = np.interp(off_deg, _DEGREES, self.panel, period=360)
        lead = 2 * np.pi * self.radius * np.cos(np.radians(off_deg))
        return np.asarray(10 ** (-down_db / 20) * np.exp(1j * lead))

    def model_db(self, model: str, azimuth_deg: Array) -> Array:
        """[..., 36]: a catalogue's pattern, from its highest direction."""
        assert self.catalogue
        down_db = np.interp(
            _BEARINGS_DEG - azimuth_deg[..., None], _DEGREES, self.catalogue[model], period=360
        )
        return np.asarray(down_db.min(axis=-1, keepdims=True) - down_db)


def _read_cuts(shelves: list[Path], frequency_mhz: float | None) -> dict[str, list[float]]:
    cuts: dict[str, list[float]] = {}
    for antenna in Catalogue([], shelves, frequency_mhz).in_band():
        if antenna.name in cuts:
            raise InputError(f"two patterns are called {antenna.name!r}; rename {antenna.label}")
        cuts[antenna.name] = antenna.pattern.horizontal_db(_DEGREES).round(4).tolist()
    return cuts


def no_antennas(rules: AntennaRules, sites: int) -> Table:
    """The columns of a plan in which no site gets a new antenna."""
    if rules.antenna == "catalogue":
        return {"antenna": np.full(sites, ""), "azimuth_deg": np.zeros(sites)}
    of_faces = {name: np.zeros((sites, rules.faces)) for name in ("share_twelfths", "phase_deg")}
    return {"rotation_deg": np.zeros(sites), **of_faces} if rules.antenna == "panels" else {}


def checked_antennas(rules: AntennaRules, plan: Mapping[str, Array], sites: int) -> Table:
    """A plan's columns for the rules' kind of antenna. A plan without any has no new antennas."""
    blank = no_antennas(rules, sites)
    if not blank.keys() & plan.keys():
        return blank
    if "share_twelfths" in blank and np.shape(plan.get("share_twelfths", ()))[1:] != (rules.faces,):
        raise InputError(
            f"the plan needs a share and a phase for each of {rules.faces} faces; check rules.faces"
        )
    columns = {
        "antenna": NAMES,
        "share_twelfths": Column(least=0, most=SHARES, width=rules.faces),
        "phase_deg": Column(least=-360, most=360, width=rules.faces),
    }
    antennas = {name: checked_plan(dict(plan), name, columns.get(name, ANGLE), sites) for name in blank}
    for model in sorted(set(np.ravel(antennas.get("antenna", "")).tolist()) - {"", *rules.models}):
        raise InputError(f"plan/antenna: the catalogue has no {model!r}; {suggest(model, rules.models)}")
    return antennas


def has_antenna(antennas: Table) -> Array:
    """Whether the columns name one for each site."""
    return np.asarray(
        antennas["antenna"] != "" if "antenna" in antennas else antennas["share_twelfths"].any(1)
    )


def only_at(antennas: Table, sites: Array) -> Table:
    """With blanks for all other sites."""
    return {
        name: np.where(sites, values.T, np.zeros((), values.dtype)).T for name, values in antennas.items()
    }


def shapes_db(rules: AntennaRules, antennas: Table) -> Array:
    """[sites, 36]: each antenna's diagram from its peak. It is flat for a site that has none."""
    is_named = has_antenna(antennas)
    shape_db = np.zeros((len(is_named), DIRECTIONS))
    if rules.antenna == "catalogue":
        for model in np.unique(antennas["antenna"][is_named]).tolist():
            own = antennas["antenna"] == model
            shape_db[own] = rules.model_db(model, antennas["azimuth_deg"][own])
        return shape_db
    feed = np.sqrt(antennas["share_twelfths"] / SHARES) * np.exp(1j * np.radians(antennas["phase_deg"]))
    fields = feed[is_named, :, None] * rules.panel_fields(antennas["rotation_deg"][is_named])
    power = np.maximum(np.abs(fields.sum(axis=1)) ** 2, np.finfo(float).tiny)
    shape_db[is_named] = np.maximum(10 * np.log10(power / power.max(axis=1, keepdims=True)), -PANELS_DEPTH_DB)
    return shape_db


def unbuildable(antennas: Table) -> dict[str, Array]:
    """The sites whose antennas break each rule."""
    if "antenna" in antennas:
        is_off_step = antennas["azimuth_deg"] % AZIMUTH_STEP_DEG != 0
        return {f"antenna: its azimuth is not on a step of {AZIMUTH_STEP_DEG} degrees": is_off_step}
    shares, phase_deg = antennas["share_twelfths"], antennas["phase_deg"]
    return {
        "antenna: its shares are not twelve whole twelfths": (shares % 1).any(1) | (shares.sum(1) != SHARES),
        f"antenna: a phase is no multiple of {PHASE_STEP_DEG} degrees": (phase_deg % PHASE_STEP_DEG).any(1),
    }
