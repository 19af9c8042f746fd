"""The columns and rules of `siting`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from gpuplan.config import AnyCase, JsonSchema, Section, Texts, listed
from gpuplan.core.errors import InputError, suggest
from gpuplan.core.instance import Array, Column, Instance, Schema, Table, checked_places, conformed
from gpuplan.problems.common.tolerance import TIE

DEFAULT_RANGE_M = 5000.0
OFF_AXIS_DEG = (0, 2, 8, 30, 90, 100, 180)
GAIN_DB = (0, 0, -17, -22, -30, -35, -40)
"""A user's antenna."""

_TILES = 20
_AMOUNT = Column(least=0, most=1e15)
_OPTIONAL = replace(_AMOUNT, required=False)
SCHEMA = Schema(
    sites={
        "capacity": _AMOUNT,
        "cost": _OPTIONAL,
        "fixed": Column(np.bool_, 0, 1, required=False),
        "max_dbw": Column(least=-300, most=300, required=False),
    },
    points={"demand": _AMOUNT, "weight": _OPTIONAL},
    links={"cost": _OPTIONAL, "loss_db": Column(np.float32, -300, 10_000, required=False, also=(np.inf,))},
    packing_factor=5.5,
)

_Objective = Annotated[Literal["connected", "stations", "balance", "cost"], AnyCase]
_Weighting = Annotated[Literal["count", "demand", "weight", "density"], AnyCase]


class Rules(Section):
    objective: _Objective = "connected"
    """What the plan does best. A list gives several objectives in order of priority."""
    then: Annotated[list[_Objective], BeforeValidator(listed)] = Field(default=[])
    """The objectives after the first, as a result lists them."""
    weight_by: Annotated[list[_Weighting], BeforeValidator(listed), Field(min_length=1)] = Field(["count"])
    """A user weighs so much. The words of a list are multiplied."""
    coverage_percent: float = Field(default=100, gt=0, le=100)
    """Under `stations` and `balance`, this share of the weight must be connected."""
    range_m: float | None = Field(default=None, ge=0, le=1e8)
    """A user is at most this far from its station. The default is 5000, or no limit where there are links or
    a least signal.
    """
    stations: int | None = Field(default=None, ge=0)
    """At most so many sites open."""
    min_load: float = Field(default=0, ge=0, le=1e15)
    """An open site carries at least so much."""
    overlap: float | None = Field(default=None, ge=0, le=100)
    """Open sites whose farthest users are r1 and r2 away are at least this times (r1 + r2) apart."""
    taper: float | None = Field(default=None, ge=0, le=1)
    """Where the larger of r1 and r2 passes halfway to the other site, the smaller is at least this share of
    it.
    """
    min_ci_db: float | None = Field(default=None, ge=-100, le=100)
    """A connected user has at least this ratio of carrier to interference."""
    idle_cost: float = Field(default=0, ge=0, le=1e15)
    """Under `cost`, each unit of idle capacity costs so much."""
    unserved_cost: float | None = Field(default=None, ge=0, le=1e15)
    """Under `cost`, a user may stay unconnected at this price. By default all must connect."""
    keep_open: Texts = Field(default=[])
    """The sites with these ids stay open, as if they were `fixed`."""
    min_signal_dbw: float | None = Field(default=None, ge=-400, le=300)
    """A connected user receives at least so much, which is `max_dbw` less the loss."""
    loss_db_per_km: float | None = Field(default=None, ge=0, le=1e6)
    """This loss grows in step with the distance, as in the thesis. It adds to any `loss_db`."""

    @model_validator(mode="before")
    @classmethod
    def _first_of_a_list(cls, values: Any) -> Any:
        given = values.get("objective") if isinstance(values, Mapping) else None
        return (
            {**values, "objective": given[0], "then": given[1:]}
            if isinstance(given, list | tuple) and given
            else values
        )

    @classmethod
    def with_shorthands(cls, schema: JsonSchema) -> JsonSchema:
        schema["properties"]["objective"]["anyOf"] = schema["properties"]["then"]["anyOf"]
        return schema

    @model_validator(mode="after")
    def _can_be_held(self) -> Self:
        if len({self.objective, *self.then}) <= len(self.then):
            raise ValueError("an objective is repeated; name each once")
        if "cost" in [self.objective, *self.then][:-1]:
            raise ValueError("cost leaves hardly a tie for a later objective to break; put it last")
        return self

    @property
    def maximises(self) -> bool:
        return self.objective in ("connected", "balance")

    @property
    def counts_every_user(self) -> bool:
        """Alike, and whatever `weight_by` says."""
        return self.objective == "cost"

    @property
    def required_percent(self) -> float:
        if self.objective == "cost":
            return 100 * (self.unserved_cost is None)
        return 0 if self.objective == "connected" else self.coverage_percent


def checked(instance: Instance) -> Instance:
    """With the defaults of its optional columns. It may have no table of links."""
    if instance.links:
        instance = conformed(instance, SCHEMA)
        links = {"cost": np.zeros(len(instance.links["site"])), **instance.links}
    else:
        tables = {
            name: checked_places(name, getattr(instance, name), getattr(SCHEMA, name))
            for name in ("sites", "points")
        }
        instance, links = replace(instance, sites=tables["sites"], points=tables["points"]), {}
        if not is_placed(instance):
            raise InputError("there are neither links nor coordinates; give sites and points x and y")
    sites = {"cost": np.zeros(instance.site_count), **instance.sites}
    return replace(instance, sites=sites, links=links)


def is_placed(instance: Instance) -> bool:
    return "x" in instance.sites and "x" in instance.points


def check(instance: Instance, rules: Rules) -> None:
    """Refuse rules that the instance has no columns for."""
    for rule in ("range_m", "overlap", "taper", "min_ci_db", "loss_db_per_km"):
        if getattr(rules, rule) is not None and not is_placed(instance):
            raise InputError(f"rules.{rule} needs coordinates; give sites and points x and y")
    if rules.min_signal_dbw is not None and "max_dbw" not in instance.sites:
        raise InputError("rules.min_signal_dbw needs sites/max_dbw; add that column")
    if rules.min_signal_dbw is not None and rules.loss_db_per_km is None and "loss_db" not in instance.links:
        raise InputError(
            "rules.min_signal_dbw needs losses; add network.propagation, links/loss_db or loss_db_per_km"
        )
    if rules.min_signal_dbw is None and rules.loss_db_per_km is not None:
        raise InputError("rules.loss_db_per_km has no effect without min_signal_dbw; add that")
    for way, needed in (("weight", "weight"), ("density", "x")):
        if way in rules.weight_by and needed not in instance.points:
            raise InputError(f"rules.weight_by: {way} needs points/{needed}; add that column")
    if not weights(instance, rules).any():
        raise InputError("rules.weight_by: that gives every user the weight 0; weigh them another way")


def range_m(instance: Instance, rules: Rules) -> float:
    if rules.range_m is not None:
        return rules.range_m * (1 + TIE)
    return np.inf if instance.links or rules.min_signal_dbw is not None else DEFAULT_RANGE_M * (1 + TIE)


def signal_dbw(sites: Table, rules: Rules, links: Table, distance_m: Array) -> Array:
    """What each link delivers. The thesis's loss, so many dB a km, adds to any that the link has."""
    loss_db = (
        np.asarray(links.get("loss_db", 0), np.float64) + (rules.loss_db_per_km or 0) * distance_m / 1000
    )
    return np.asarray(sites["max_dbw"][links["site"]] - loss_db)


def farthest_m(sites: Table, rules: Rules) -> float:
    """No signal is enough beyond this."""
    if rules.min_signal_dbw is None or not rules.loss_db_per_km:
        return np.inf
    return max(0.0, float(sites["max_dbw"].max() - rules.min_signal_dbw + 1) / rules.loss_db_per_km * 1000)


def kept_open(instance: Instance, rules: Rules) -> Array:
    ids = instance.sites["id"]
    for unknown in sorted(set(rules.keep_open) - set(ids.tolist()))[:1]:
        raise InputError(
            f"rules.keep_open: there is no site {unknown!r}; {suggest(unknown, ids[:40].tolist())}"
        )
    return np.asarray(np.isin(ids, rules.keep_open) | instance.sites.get("fixed", False))


def weights(instance: Instance, rules: Rules) -> Array:
    points, weight = instance.points, np.ones(instance.point_count)
    for way in set(rules.weight_by) & {"demand", "weight"}:
        weight = weight * points[way]
    if "density" in rules.weight_by:
        column, row = (
            np.minimum((axis - axis.min()) * _TILES / (np.ptp(axis) or 1), _TILES - 1).astype(int)
            for axis in (points["x"], points["y"])
        )
        total = np.bincount(row * _TILES + column, points["demand"] if "demand" in rules.weight_by else None)
        weight = weight * (0.5 + total[row * _TILES + column] / (total.max() or 1))
    return weight
