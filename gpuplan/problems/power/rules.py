"""The columns and rules of `power`. docs/power.md and the pages that it names give their meanings."""

from dataclasses import replace
from statistics import NormalDist
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from gpuplan.config import AnyCase, JsonSchema, parse
from gpuplan.core.errors import InputError, suggest
from gpuplan.core.instance import (
    DIRECTIONS,
    NAMES,
    Array,
    Column,
    Instance,
    Schema,
    Table,
    checked_column,
    conformed,
)
from gpuplan.network.protected import LIMIT
from gpuplan.problems.common.changes import ChangeRules, kinds_allowed, words_of
from gpuplan.problems.common.errors import ErrorRules
from gpuplan.problems.common.levels import SLACK_DB, SteppedRules, ratio
from gpuplan.problems.power.antennas import ANTENNA_COLUMNS, AntennaRules
from gpuplan.problems.power.systems import RECEIVERS, SYSTEMS, preset_rules
from gpuplan.search.gradient.samples import Sample

SLACK_US = 1e-4
"""How far a delay may stray from a rule: more than a printed table loses."""
MOST_DELAY_STEPS = 100_000

DIAGRAM = Column(least=-300, most=300, required=False, width=DIRECTIONS, also=(-np.inf,))
KINDS = ("delay", "power", "diagram")
"""Of change to a site that is on today."""
COSTS = tuple(f"{kind}_cost" for kind in (*KINDS, "build"))
COST = Column(least=0, most=1e15, required=False, also=(-np.inf,))
"""Minus infinity stands for the rule of the same name."""
ADDED_DELAY = Column(least=-1e6, most=1e6)
SCHEMA = Schema(
    sites={
        "max_dbw": Column(least=-300, most=300),
        "current_dbw": DIAGRAM,
        "fixed": Column(np.bool_, 0, 1, required=False),
        "limit_dbw": Column(least=-300, most=300, required=False, width=DIRECTIONS, also=(-np.inf, np.inf)),
        "network": NAMES,
        "may_change": NAMES,
        **dict.fromkeys(COSTS, COST),
    },
    points={
        "weight": Column(least=0),
        "noise_dbw": Column(least=-400, most=300),
        "field_offset_db": Column(least=-300, most=500, required=False),
        "required": Column(np.bool_, 0, 1, required=False),
        "protect_dbw": LIMIT,
        "protect_dbuv_m": LIMIT,
        "network": NAMES,
        "area": NAMES,
    },
    links={
        "loss_db": Column(np.float32, -300, 10_000, also=(np.inf,)),
        "direction": Column(np.uint8, 0, DIRECTIONS - 1),
        "delay_us": Column(np.float32),
        "interference_loss_db": Column(np.float32, -300, 10_000, required=False, also=(np.inf,)),
    },
    link_bytes=42,
)


Money = Annotated[float, Field(ge=0, le=1e15)]
Kind = Annotated[Literal["delay", "power", "diagram"], AnyCase]


def _kinds_named(value: Any) -> Any:
    """One text may hold what a cell of the column does."""
    words = words_of(value) if isinstance(value, str) else value
    return list(KINDS) if words == ["all"] else [] if words == ["none"] else words


class Rules(AntennaRules, ErrorRules, ChangeRules, SteppedRules):
    """A config and an instance may each give some, so they hold as a whole only once `completed`."""

    system: Annotated[str | None, AnyCase] = None
    """This broadcast system, such as `dab`, `dvb-t` or `dvb-t2`, fills in the rules that are left open, and
    brings in the planners' rule.
    """
    receiver: Annotated[str | None, AnyCase] = None
    """This way of receiving fills in more of them: `rooftop`, `portable`, `mobile` or `indoor`."""
    sir_db: float = Field(default=19, ge=-100, le=100)
    """The protection ratio: a point needs this much wanted power over interference and noise, in at
    least one window.
    """
    guard_us: float = Field(default=224, ge=0)
    """A window takes the signals that arrive up to this much later than the one that opens it."""
    symbol_us: float | None = Field(default=None, gt=0)
    """The useful symbol. With it, an echo outside the guard interval stays partly wanted."""
    equalization_us: float | None = Field(default=None, gt=0)
    """The receiver resolves no longer channel than this. Neither it nor `symbol_us` may be shorter than
    `guard_us`.
    """
    sigma_db: float = Field(default=0, ge=0, le=20)
    """Each field has this standard deviation inside a point. At 0, median fields decide."""
    location_percent: float = 95
    """This share of a point's locations must be served, from 50 to 99.9."""
    lnm_k: float = Field(default=0.7, gt=0, le=1)
    """The k of the k-LNM method, by which fields with a spread are summed."""
    servers: Annotated[int, Field(ge=1, le=8)] | Literal["all"] = 4
    """So many of a point's strongest signals each open an FFT window. Only `evaluate` takes `all`."""
    sync: Annotated[Literal["nominal", "best", "strongest", "first"], AnyCase] = "nominal"
    """[Which signals open the windows](../reception.md#synchronisation). A `system` sets `best`."""
    sync_db: float = Field(default=15, ge=0, le=100)
    """Under `sync: first`, the earliest signal counts that is at most so far below the strongest."""
    directions: Literal[1, 36] = 36
    """A diagram has a power in each of 36 directions, or with 1 the same all round."""
    range_db: float = Field(default=40, ge=0, le=200)
    """Powers lie at most this far below a site's `max_dbw`, on 255 levels at most."""
    adjacent_db: float = Field(default=5, ge=0)
    """Neighbouring directions differ by at most so much."""
    spread_db: float = Field(default=24, ge=0)
    """Any two directions differ by at most so much."""
    bend_db: float | None = Field(default=None, ge=0)
    """A diagram `a` bends by at most so much: `a[d-1] - 2 a[d] + a[d+1]` stays within it, either way."""
    delay_range_us: float = Field(default=0, ge=0, le=10_000)
    """Each site that is not fixed may send this much earlier or later than today."""
    delay_step_us: float = Field(default=1, ge=0.01)
    """Delays lie on steps of this size. The range must be a whole number of them."""
    kw_cost: float = Field(default=0, ge=0, le=1e15)
    """Each kW of mean ERP takes so many people off the objective."""
    keep_weight: float = Field(default=1, ge=0, le=1e6)
    """A point that today's network covers counts so many times."""
    may_change: Annotated[list[Kind], BeforeValidator(_kinds_named)] | None = None
    """A site may change only [these](../buildable-plans.md#what-may-change) of `delay`, `power` and
    `diagram`, unless its own column says otherwise.
    """
    delay_cost: Money = 0
    """The cost of a new delay, in money, at a site without a figure of its own."""
    power_cost: Money = 0
    """The cost of shifting today's diagram as a whole, or of switching it off."""
    diagram_cost: Money = 0
    """The cost of a new antenna, at any power."""
    build_cost: Money = 0
    """The cost of building a site that is off today, with its antenna and its delay."""
    budget: Money | None = None
    """All changes together cost at most so much."""
    target_percent: float | None = Field(default=None, gt=0, le=100)
    """The plan is the cheapest that was found to reach this coverage, or with errors this expected one."""
    overspill_percent: float | None = Field(default=None, ge=0, le=1e6)
    """Each regional network serves at most so many people outside its licence area, for each 100 who live
    inside it.
    """

    @classmethod
    def with_shorthands(cls, schema: JsonSchema) -> JsonSchema:
        schema["properties"]["may_change"]["anyOf"].append({"type": "string"})
        return super().with_shorthands(schema)

    @field_validator("system", "receiver")
    @classmethod
    def _is_known(cls, name: str | None, info: ValidationInfo) -> str | None:
        known = SYSTEMS if info.field_name == "system" else RECEIVERS
        if name is not None and name not in known:
            raise ValueError(f"there is no {name!r}; {suggest(name, known)}")
        return name

    @field_validator("location_percent")
    @classmethod
    def _is_a_usual_percentage(cls, percent: float) -> float:
        if not 50 <= percent <= 99.9:
            raise ValueError(f"{percent:g} is invalid; give a percentage from 50 to 99.9, such as 95")
        return percent

    @model_validator(mode="after")
    def _given_rules_agree(self) -> Self:
        given = self.model_fields_set
        for name in ("symbol_us", "equalization_us"):
            if "guard_us" in given and (most_us := getattr(self, name)) and self.guard_us > most_us:
                raise ValueError(
                    f"guard_us {self.guard_us:g} is longer than {name} {most_us:g}; "
                    f"lower guard_us, or raise {name}"
                )
        if "delay_step_us" in given:
            if abs(self.delay_steps * self.delay_step_us - self.delay_range_us) > SLACK_US / 2:
                raise ValueError(
                    f"delay_range_us {self.delay_range_us:g} is no whole number of steps of "
                    f"{self.delay_step_us:g}; make it a multiple of delay_step_us"
                )
            if self.delay_steps > MOST_DELAY_STEPS:
                raise ValueError(f"delay_range_us makes over {MOST_DELAY_STEPS:,} steps; raise delay_step_us")
        return self

    def kinds_allowed(self, sites: Table) -> Array:
        """[sites, 3], by `KINDS`. A site's own column goes before the rule."""
        return kinds_allowed(sites, KINDS, KINDS if self.may_change is None else self.may_change, "site")

    def completed(self) -> "Rules":
        """With the system's values for all that is left open, and checked as a whole."""
        if self.receiver and not self.system:
            raise InputError("rules.receiver: its figures depend on the system; add one, such as system: dab")
        self.check_antenna()
        if self.antenna != "free" and self.directions == 1:
            raise InputError(f"rules.antenna: {self.antenna} needs all 36 directions; remove directions")
        preset = preset_rules(self.system, self.receiver) if self.system else {}
        return parse(Rules, {**self.model_dump(), **preset, **self.model_dump(exclude_unset=True)}, "rules")

    @property
    def windows(self) -> int | Literal["all"]:
        """How many a receiver tries."""
        return self.servers if self.sync in ("nominal", "best") else 1

    @property
    def searched_windows(self) -> int:
        if self.windows == "all":
            raise InputError("rules.servers: 'all' is for `evaluate`; give a search 1 to 8")
        return self.windows

    @property
    def delay_steps(self) -> int:
        """How many steps a delay may take, either way."""
        return round(self.delay_range_us / self.delay_step_us)

    @property
    def quantile(self) -> float:
        """How many standard deviations of margin serve `location_percent` of the locations."""
        return NormalDist().inv_cdf(self.location_percent / 100)

    @property
    def beyond_hard_rule(self) -> list[str]:
        """The rules in force that a hard guard interval, median fields and free diagrams do not express."""
        in_force = {
            "system": self.system is not None and "symbol_us" not in self.model_fields_set,
            "symbol_us": self.symbol_us is not None,
            "sigma_db": self.sigma_db > 0,
            "sync": self.sync != "nominal",
            "delay_range_us": self.delay_range_us > 0,
            "bend_db": self.bend_db is not None and self.directions > 1,
            "most_changes": self.most_changes is not None,
            "change_cost": self.change_cost > 0,
            "kw_cost": self.kw_cost > 0,
        }
        return [name for name, holds in in_force.items() if holds] + self.errors_in_force + self.of_retrofit

    @property
    def of_retrofit(self) -> list[str]:
        """The rules in force under which a site may keep today's antenna, and kinds of change differ."""
        limits = ("may_change", "budget", "target_percent", "overspill_percent")
        in_force = [name for name in limits if getattr(self, name) is not None]
        return (
            in_force
            + [name for name in COSTS if getattr(self, name)]
            + ["antenna"] * (self.antenna != "free")
        )


def completed_rules(instance: Instance, rules: Rules) -> Rules:
    built_for = instance.rules.get("receiver")
    if built_for and rules.receiver and rules.receiver != str(built_for).lower():
        raise InputError(
            f"rules.receiver: the links are those of a {built_for} receiver; "
            f"build the network anew for {rules.receiver}"
        )
    if rules.overspill_percent is not None and not np.any(instance.points.get("network", "") != ""):
        raise InputError(
            "rules.overspill_percent: no point lies in a licence area; add network.licence_areas with "
            "outside: any, or give the points a column network"
        )
    return rules.completed()


def checked(instance: Instance) -> Instance:
    instance = conformed(instance, SCHEMA)
    if "fixed" in instance.sites and instance.sites["fixed"].any() and "current_dbw" not in instance.sites:
        raise InputError("sites/fixed keeps today's diagrams, and there are none; add sites/current_dbw")
    kinds_allowed(instance.sites, KINDS, KINDS, "site")
    if not instance.points["weight"].any():
        raise InputError("points/weight is 0 everywhere; give some point a weight")
    if "protect_dbuv_m" not in instance.points:
        return instance
    return replace(instance, points=with_limits_in_dbw(instance.points))


def with_limits_in_dbw(points: Table) -> Table:
    """Of two limits, the lower counts."""
    if "field_offset_db" not in points:
        raise InputError(
            "points/protect_dbuv_m: a field strength depends on the frequency; "
            "give one, or points/field_offset_db, or the limits as protect_dbw"
        )
    of_field_dbw = points["protect_dbuv_m"] - points["field_offset_db"]
    others = {name: values for name, values in points.items() if name != "protect_dbuv_m"}
    return {**others, "protect_dbw": np.minimum(of_field_dbw, points.get("protect_dbw", np.inf))}


def protected_points(instance: Instance) -> Array:
    return np.flatnonzero(np.isfinite(instance.points.get("protect_dbw", np.inf)))


def required_points(instance: Instance) -> Array:
    return np.flatnonzero(instance.points.get("required", False))


def beyond_hard_rule(instance: Instance, rules: Rules) -> list[str]:
    """The rules and columns in force that only the gradient search honours."""
    columns = {"required": required_points(instance), "protect_dbw": protected_points(instance)}
    causes = [*rules.beyond_hard_rule, *(f"points/{name}" for name, rows in columns.items() if len(rows))]
    causes += [cause for cause in causes_of_retrofit(instance, rules) if cause not in causes]
    return [*causes, "points.sample"] if isinstance(instance, Sample) else causes


def causes_of_retrofit(instance: Instance, rules: Rules) -> list[str]:
    return rules.of_retrofit + [f"sites/{name}" for name in ("may_change", *COSTS) if name in instance.sites]


def is_retrofit(instance: Instance, rules: Rules) -> bool:
    return bool(causes_of_retrofit(instance, rules))


def fixed_sites(instance: Instance) -> Array:
    return instance.sites.get("fixed", np.zeros(instance.site_count, bool))


def plan_of(erp_dbw: Array, added_delay_us: Array | None = None) -> Table:
    delay_us = np.zeros(len(erp_dbw)) if added_delay_us is None else added_delay_us
    return {"erp_dbw": erp_dbw, "added_delay_us": delay_us}


def added_delays_us(plan: Table) -> Array:
    """A stored plan may have none."""
    return plan.get("added_delay_us", np.zeros(len(plan["erp_dbw"])))


def baseline(instance: Instance) -> Table:
    """Today's network; without one, every site at full power."""
    sites = instance.sites
    return plan_of(sites.get("current_dbw", np.repeat(sites["max_dbw"][:, None], DIRECTIONS, axis=1)))


def changed_sites(instance: Instance, plan: Table) -> Array:
    """Whether each one's diagram or delay differs from today's."""
    is_same = np.isclose(plan["erp_dbw"], baseline(instance)["erp_dbw"], rtol=0, atol=SLACK_DB).all(axis=1)
    return np.asarray(~is_same | (np.abs(added_delays_us(plan)) > SLACK_US))


def kilowatts(erp_dbw: Array) -> Array:
    """Of each site: the mean of its linear ERPs, which is what its transmitter has to deliver."""
    return np.asarray(ratio(erp_dbw).mean(axis=-1) / 1000)


def checked_plan(instance: Instance, plan: Table) -> Table:
    """One `erp_dbw` a site stands for all its directions, and a plan without delays adds none."""
    if "erp_dbw" not in plan:
        raise InputError("the plan has no erp_dbw; give one diagram a site")
    erp_dbw, delay_us = np.asarray(plan["erp_dbw"]), plan.get("added_delay_us")
    if erp_dbw.ndim == 1:
        erp_dbw = np.repeat(erp_dbw[:, None], DIRECTIONS, axis=1)
    whole = plan_of(
        checked_column("plan/erp_dbw", erp_dbw, DIAGRAM),
        None if delay_us is None else checked_column("plan/added_delay_us", delay_us, ADDED_DELAY),
    )
    for name, values in whole.items():
        if len(values) != instance.site_count:
            raise InputError(
                f"the plan has {len(values)} sites in {name}; give one row to each of {instance.site_count}"
            )
    return whole | {name: np.asarray(plan[name]) for name in ANTENNA_COLUMNS if name in plan}
