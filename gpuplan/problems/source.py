"""The one way in: every input is read into a source, and the source works out its instance on a device."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np

from gpuplan.backend.device import Device
from gpuplan.core.digest import digest
from gpuplan.core.instance import Array, Bounds, Instance, Schema, Table
from gpuplan.core.result import Result
from gpuplan.network.layers import Layers, layers_of
from gpuplan.propagation.pairs import column, rows_of
from gpuplan.propagation.propagator import Propagator
from gpuplan.propagation.scenario import Scenario

if TYPE_CHECKING:
    from gpuplan.propagation.relief import Relief

Judge: TypeAlias = Callable[[Table], Table]
"""A grid's layers at some places."""


class Source(ABC):
    """All of one input, read and checked. No link has been worked out yet."""

    @abstractmethod
    def instance(self, device: Device) -> Instance:
        """Not yet checked, and perhaps without its name and its problem."""

    @abstractmethod
    def digest(self) -> str:
        """Changes with the input's content, and not with its files' names, places or dates."""

    def has_digest(self, stored: str) -> bool:
        return stored == self.digest()

    def layers(self) -> Layers | None:
        """None if its instance is as quickly had."""
        return None

    def judge(self, rules: Any, result: Result, bounds: Bounds, device: Device) -> Judge | None:
        """For a result's plan within some bounds. None if it can be judged only at the points."""
        return None

    @property
    def site_names(self) -> Array | None:
        """Where its digest leaves them out."""
        return None

    @property
    def modelled(self) -> "Modelled | None":
        """Itself, if a loss model gives its links."""
        return None

    @property
    def loss_scenario(self) -> Scenario | None:
        """Its sites under their loss model, if it uses one."""
        return self.modelled.scenario if self.modelled else None

    @property
    def relief(self) -> "Relief | None":
        return None


@dataclass(frozen=True)
class Listed(Source):
    """An instance that comes with its links."""

    given: Instance

    @classmethod
    def made_by(cls, generate: Callable[..., Instance]) -> Callable[..., Source]:
        return lambda *arguments: cls(generate(*arguments))

    def instance(self, device: Device) -> Instance:
        return self.given

    def digest(self) -> str:
        given = self.given
        return digest(given.sites, given.points, given.links, given.rules, given.crs)


@dataclass(frozen=True)
class Modelled(Source):
    """A scenario, whose links have the columns of `schema`."""

    scenario: Scenario
    schema: Schema
    cover: Callable[[Propagator, Any, Table, Table], Table] | None = None
    """A grid's layers, given the rules, the plan with the result's columns of the sites, and places."""

    def instance(self, device: Device) -> Instance:
        return self.propagated(Propagator(self.scenario, device))

    def propagated(self, propagator: Propagator) -> Instance:
        """With a link from each site to each point that hears it."""
        scenario = self.scenario
        points = propagator.with_foreign_noise(scenario.points)
        if "field_offset_db" in self.schema.points and scenario.field_offset_db is not None:
            points = {**points, "field_offset_db": np.full(len(points["x"]), scenario.field_offset_db)}
        return replace(propagator.instance_at(points, self.schema), rules=scenario.rules)

    def at(self, places: Table) -> Self:
        """With these in place of its points, and with no protected ones."""
        return replace(self, scenario=replace(self.scenario, points=places, protected=None))

    def covering(self, bounds: Bounds) -> Self:
        return replace(self, scenario=self.scenario.covering(bounds))

    def digest(self) -> str:
        return digest(self.scenario.content())

    def layers(self) -> Layers:
        return layers_of(self.scenario)

    def judge(self, rules: Any, result: Result, bounds: Bounds, device: Device) -> Judge | None:
        if not (cover := self.cover):
            return None
        propagator = Propagator(self.scenario.covering(bounds), device)
        of_nearest = _of_nearest(self.scenario.points)

        def judge(places: Table) -> Table:
            places = propagator.with_foreign_noise({**places, **of_nearest(places)})
            return cover(propagator, rules, {**result.sites, **result.plan}, places)

        return judge

    @property
    def site_names(self) -> Array | None:
        return self.scenario.sites.get("name")

    @property
    def modelled(self) -> Self:
        return self

    @property
    def relief(self) -> "Relief | None":
        return self.scenario.relief


def _of_nearest(points: Table) -> Callable[[Table], Table]:
    """A place has the noise and the network of the nearest point."""
    columns = {"noise_dbw": column(points, "noise_dbw", -np.inf)}
    if "network" in points:
        columns["network"] = points["network"]
    if all((values == values[0]).all() for values in columns.values()):
        return lambda places: rows_of(columns, np.zeros(len(places["x"]), int))
    from scipy.spatial import KDTree

    tree = KDTree(np.column_stack([points["x"], points["y"]]))
    return lambda places: rows_of(columns, tree.query(np.column_stack([places["x"], places["y"]]))[1])
