"""The columns and rules of `sectors`. docs/sectors.md gives their meanings."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, field_validator

from gpuplan.config import AnyCase
from gpuplan.core.instance import NAMES, Array, Column, Instance, Schema, Table, checked_plan
from gpuplan.network.antennas import AZIMUTH, TILT
from gpuplan.network.candidates import COST
from gpuplan.network.carriers import BANDWIDTH, SPACING
from gpuplan.problems.common.changes import ChangeRules
from gpuplan.problems.common.errors import ErrorRules
from gpuplan.problems.common.levels import SLACK_DB, SteppedRules
from gpuplan.problems.sectors.cells import SLACK_DEG, first_behind_antenna, is_candidate, may_change

HORIZONTAL, VERTICAL = 360, 181
"""A listed pattern has a value a degree: clockwise from its front, and from 90 above its beam to 90 below."""
MOST_SETTINGS = 1000
_MOST_LOSS_DB = 2000
COUPLED, _USUAL_LOAD = "coupled", 0.7
OMNI_DEG = 360
"""With this beamwidth, the formula's pattern is the same all round."""

ERP = Column(least=-300, most=300)
ERP_OR_OFF = replace(ERP, also=(-np.inf,))
FLAG = Column(np.bool_, 0, 1, required=False)
SETTINGS = {"azimuth_deg": AZIMUTH, "tilt_deg": TILT, "erp_dbw": ERP_OR_OFF}
SCHEMA = Schema(
    sites={
        "max_dbw": ERP,
        "azimuth_deg": AZIMUTH,
        "tilt_deg": TILT,
        "current_dbw": replace(ERP_OR_OFF, required=False),
        "beamwidth_deg": Column(least=1, most=360, required=False),
        "vertical_beamwidth_deg": Column(least=1, most=180, required=False),
        "channel": Column(np.int32, 0, 2**31 - 1, required=False),
        "fixed": FLAG,
        "mechanical_tilt_deg": replace(TILT, required=False),
        "antenna": NAMES,
        "horizontal_db": Column(np.float32, 0, 200, required=False, width=HORIZONTAL),
        "vertical_db": Column(np.float32, 0, 200, required=False, width=VERTICAL),
        "cap_db": Column(np.float32, 0, 400, required=False, width=VERTICAL),
        "frequency_mhz": Column(least=0, required=False),
        "bandwidth_mhz": BANDWIDTH,
        "subcarrier_khz": SPACING,
        "extra_noise_db": Column(least=-60, most=60, required=False),
        "priority": Column(least=-1e6, most=1e6, required=False),
        "camp_dbm": Column(least=-250, most=30, also=(-np.inf,), required=False),
        "antenna_id": NAMES,
        "may_change": NAMES,
        "min_electrical_tilt_deg": Column(least=-180, most=90, also=(-np.inf,), required=False),
        "max_electrical_tilt_deg": Column(least=-90, most=180, also=(np.inf,), required=False),
        "remote_tilt": FLAG,
        "idle_kw": Column(least=0, most=1e6, required=False),
        "candidate": FLAG,
        "variant": NAMES,
        "cost": COST,
        "mast_m": Column(least=0, most=3000, required=False),
    },
    points={
        "weight": Column(least=0),
        "noise_dbw": Column(least=-400, most=300),
        "area": NAMES,
        "demand_mbps": Column(least=0, most=1e9, required=False),
        "mbps_a_person": Column(least=0, required=False),
    },
    links={
        "loss_db": Column(np.float32, -300, 10_000, also=(np.inf,)),
        "bearing_deg": Column(np.float32, -360, 360),
        "depression_deg": Column(np.float32, -90, 90),
    },
    link_bytes=24,
    path_bytes=66,
)
DEFAULTS = {
    "beamwidth_deg": 65.0,
    "vertical_beamwidth_deg": 10.0,
    "channel": 0,
    "fixed": False,
    "mechanical_tilt_deg": 0.0,
}


class Rules(ErrorRules, ChangeRules, SteppedRules):
    objective: Annotated[Literal["coverage", "throughput", "carried"], AnyCase] = "coverage"
    """The plan covers most people, gives them the highest geometric mean of throughput, or carries most of
    their demand.
    """
    sir_db: float = Field(default=0, ge=-100, le=100)
    """A covered point has at least this SINR."""
    signal_dbw: float | None = Field(default=None, ge=-400, le=300)
    """A covered point gets at least this power from its server."""
    load: Annotated[float, Field(ge=0, le=1)] | Annotated[Literal["coupled"], AnyCase] = 0.5
    """Other sectors send for this share of the time. With `coupled`, each sends for as long as the demand of
    its own points takes.
    """
    mbps_a_person: float | None = Field(default=None, gt=0, le=1e6)
    """Points without a `demand_mbps` ask for so much for each unit of their weight."""
    azimuth_step_deg: float = Field(default=5, ge=0.1, le=180)
    """An azimuth moves from today's in steps of this size."""
    azimuth_range_deg: float = Field(default=30, ge=0, le=180)
    """An azimuth moves at most so far either way."""
    min_tilt_deg: float = Field(default=0, ge=-90, le=90)
    """No tilt is less. Today's must lie within both limits, unless the sector is fixed."""
    max_tilt_deg: float = Field(default=15, ge=-90, le=90)
    """No tilt is more."""
    min_electrical_tilt_deg: float | None = Field(default=None, ge=-180, le=90)
    """No tilt is less than the mechanical one plus this, unless it is today. By default it is 0, or
    `min_tilt_deg` if that is less.
    """
    tilt_step_deg: float = Field(default=1, ge=0.01, le=180)
    """Tilts lie on steps of this size from `min_tilt_deg`."""
    range_db: float = Field(default=10, ge=0, le=200)
    """Powers lie at most this far below `max_dbw`."""
    climb_cost: float = Field(default=0, ge=0, le=1e15)
    """Each mast that has to be climbed takes so much off the objective, however much is done on it."""
    most_new_sites: int | None = Field(default=None, ge=0, lt=2**31)
    """The plan builds at most so many of the candidate masts."""
    budget: float | None = Field(default=None, ge=0, le=1e18)
    """The masts that it builds cost at most so much in all, by their column `cost`."""
    may_switch_off: bool = False
    """Cells may sleep, unless they are fixed or their power may not change."""
    kw_cost: float = Field(default=0, ge=0, le=1e15)
    """Each cell that is on takes so much off the objective for each of its `idle_kw`."""
    pattern_floor_db: float = Field(default=30, ge=0, le=100)
    """The formula's pattern takes off at most so much."""
    vertical_floor_db: float | None = Field(default=None, ge=0, le=100)
    """Its vertical cut takes off at most so much."""
    range_m: float | None = Field(default=None, gt=0)
    """A `network` gets no longer links. Set it for a large one, whose time and memory then grow in step with
    its size.
    """

    @field_validator("load", mode="wrap")
    @classmethod
    def _names_both_forms(cls, value: Any, checked: ValidatorFunctionWrapHandler) -> Any:
        try:
            return checked(value)
        except ValidationError:
            raise ValueError(f"{value!r:.40} is invalid; give a share from 0 to 1, or coupled") from None

    @property
    def counts_changes(self) -> bool:
        return super().counts_changes or self.climb_cost > 0

    @property
    def counts_kw(self) -> bool:
        return self.may_switch_off or self.kw_cost > 0

    @property
    def has_traffic(self) -> bool:
        """Whether the objective depends on the demand."""
        return self.load == COUPLED or self.objective == "carried"

    @property
    def usual_load(self) -> float:
        """For estimates that cannot wait for the coupled loads."""
        return _USUAL_LOAD if isinstance(self.load, str) else float(self.load)

    @property
    def floors_db(self) -> tuple[float, float]:
        """Of the whole pattern, and of its vertical cut."""
        whole_db = float(self.pattern_floor_db)
        return whole_db, whole_db if self.vertical_floor_db is None else float(self.vertical_floor_db)

    @property
    def turns(self) -> int:
        """How many steps an azimuth may take, either way."""
        return int((self.azimuth_range_deg + SLACK_DEG / 2) / self.azimuth_step_deg)

    @property
    def tilts(self) -> int:
        return 1 + int((self.max_tilt_deg - self.min_tilt_deg + SLACK_DEG / 2) / self.tilt_step_deg)


def demand_mbps(points: Table, rules: Rules) -> Array | None:
    if "demand_mbps" in points:
        return points["demand_mbps"]
    each_mbps = points.get("mbps_a_person", rules.mbps_a_person)
    return None if each_mbps is None else points["weight"] * each_mbps


def may_sleep(sites: Table, rules: Rules) -> Array:
    return np.asarray(rules.may_switch_off & may_change(sites)[:, -1] & ~is_candidate(sites))


def chooses_changes(sites: Table, rules: Rules) -> bool:
    """Whether a search has more to settle than each cell's settings."""
    return bool(rules.counts_changes or rules.may_switch_off or is_candidate(sites).any())


def least_tilts_deg(sites: Table, rules: Rules) -> Array:
    """By a sector's own limit, or else by the rules as far as they leave it today's tilt and one step."""
    usual_deg = rules.min_electrical_tilt_deg
    usual_deg = min(0, rules.min_tilt_deg) if usual_deg is None else usual_deg
    last_deg = rules.min_tilt_deg + (rules.tilts - 1) * rules.tilt_step_deg
    lenient_deg = np.minimum(
        np.minimum(sites["mechanical_tilt_deg"] + usual_deg, sites["tilt_deg"]), last_deg
    )
    own_deg = sites["mechanical_tilt_deg"] + sites.get("min_electrical_tilt_deg", -np.inf)
    return np.where(np.isfinite(own_deg), own_deg, lenient_deg)


def most_tilts_deg(sites: Table) -> Array:
    return np.asarray(sites["mechanical_tilt_deg"] + sites.get("max_electrical_tilt_deg", np.inf))


def tilt_steps(sites: Table, rules: Rules) -> tuple[Array, Array]:
    """The lowest and the highest that each sector may take. With none between its limits, they cross."""
    lowest = np.ceil(
        (least_tilts_deg(sites, rules) - rules.min_tilt_deg - SLACK_DEG / 2) / rules.tilt_step_deg
    )
    highest = np.floor((most_tilts_deg(sites) - rules.min_tilt_deg + SLACK_DEG / 2) / rules.tilt_step_deg)
    return np.maximum(lowest, 0) + 0.0, np.minimum(highest, rules.tilts - 1)


def free_settings(sites: Table, rules: Rules) -> Array:
    """[sectors, 3]: those that a plan may change."""
    free, (lowest, highest) = may_change(sites), tilt_steps(sites, rules)
    free[:, 1] &= lowest <= highest
    return free


def per_beamwidth(sites: Table) -> Array:
    """Of the formula's horizontal cut."""
    return np.where(sites["beamwidth_deg"] < OMNI_DEG, 1 / sites["beamwidth_deg"], 0)


def has_pattern(sites: Table) -> Array:
    """Whether each sector has a listed pattern, and not the formula's."""
    return (
        sites["antenna"] != "" if "antenna" in sites else np.full(len(sites["id"]), "horizontal_db" in sites)
    )


def heard_links(instance: Instance) -> Array:
    """Those whose power does not underflow."""
    return np.asarray(instance.links["loss_db"] - instance.sites["max_dbw"].min() < _MOST_LOSS_DB)


def baseline(instance: Instance) -> Table:
    sites = instance.sites
    return {
        "azimuth_deg": sites["azimuth_deg"],
        "tilt_deg": sites["tilt_deg"],
        "erp_dbw": sites["current_dbw"],
    }


def as_listed(instance: Instance) -> Table:
    """Today's network, with every candidate on at its highest power."""
    sites = instance.sites
    return baseline(instance) | {
        "erp_dbw": np.where(is_candidate(sites), sites["max_dbw"], sites["current_dbw"])
    }


def checked_settings(instance: Instance, plan: Table) -> Table:
    return {name: checked_plan(plan, name, column, instance.site_count) for name, column in SETTINGS.items()}


def wrapped_deg(angle_deg: Array) -> Array:
    """From -180 to 180."""
    return np.asarray((angle_deg + 180) % 360 - 180)


def differences(plan: Table, other: Table) -> Table:
    """For each kind of setting, whether each sector's differs."""
    return {
        "azimuth": np.abs(wrapped_deg(plan["azimuth_deg"] - other["azimuth_deg"])) > SLACK_DEG,
        "tilt": np.abs(plan["tilt_deg"] - other["tilt_deg"]) > SLACK_DEG,
        "power": ~np.isclose(plan["erp_dbw"], other["erp_dbw"], rtol=0, atol=SLACK_DB),
    }


def changes_of(instance: Instance, plan: Table) -> Array:
    """[sectors, 3]: the settings that differ from today's. A mast that is not built has none."""
    changes = np.column_stack(list(differences(plan, baseline(instance)).values()))
    changes[is_candidate(instance.sites) & (plan["erp_dbw"] == -np.inf)] = False
    return changes


def counted_changes(sites: Table, changes: Array) -> Array:
    """The turn of an antenna counts once, for the first cell behind it. A new mast counts apart."""
    leader = first_behind_antenna(sites)
    turns = changes[:, 0] & (leader == np.arange(len(leader)))
    return np.asarray((turns | changes[:, 1:].any(axis=1)) & ~is_candidate(sites))
