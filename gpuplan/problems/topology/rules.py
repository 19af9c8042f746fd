"""The columns and rules of `topology`."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from gpuplan.config import Section
from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array, Column, Instance, Schema, conformed
from gpuplan.problems.topology.catalogue import KINDS, Catalogue

SLACK_DB = 1e-5
TYPE = Column(np.int32, 0, 32)
SCHEMA = Schema(
    sites={"kind": Column(words=KINDS), "installed": replace(TYPE, required=False)},
    points={"circuits": Column(least=0, most=1e12), "data_mbps": Column(least=0, most=1e12)},
    links={"loss_db": Column(np.float32, -300, 10_000, also=(np.inf,))},
    link_bytes=60,
)


class Rules(Section):
    mobile_dbm: float = Field(default=21, ge=-300, le=300)
    """A mobile sends at most this power."""
    activity: float = Field(default=0.5, ge=0, le=1)
    """A circuit sends for this share of the time."""
    spreading_factor: float = Field(default=256, gt=0, le=1e9)
    """The uplink's spreading factor."""
    sir_db: float = Field(default=4, ge=-100, le=100)
    """A node B needs this ratio from each mobile, after despreading."""
    circuit_kbps: float = Field(default=16, ge=0, le=1e6)
    """A circuit takes so much of a trunk."""
    catalogue: Catalogue = Catalogue.model_validate({})
    """The equipment on offer. Whatever it leaves out stays as in the thesis."""

    @property
    def most_uplink(self) -> float:
        return float(1 + self.spreading_factor / 10 ** (self.sir_db / 10))

    def column(self, kind: str, name: str) -> Array:
        """A figure of each type of a kind, after a 0 for none."""
        return np.array([0, *(getattr(one, name) for one in getattr(self.catalogue, kind))], np.float64)


def checked(instance: Instance) -> Instance:
    """With `installed`, and with only the links of node Bs."""
    instance = conformed(instance, SCHEMA)
    sites = {"installed": np.zeros(instance.site_count, np.int32), **instance.sites}
    if "x" not in sites:
        raise InputError("sites: a trunk costs by its length; give the sites x and y")
    for kind in sorted(set(KINDS) - set(sites["kind"].tolist()))[:1]:
        raise InputError(f"sites/kind: no site is of the kind {kind}, so no plan is feasible; add one")
    radio = (sites["kind"] == "nodeb")[instance.links["site"]] & np.isfinite(instance.links["loss_db"])
    return replace(
        instance, sites=sites, links={name: values[radio] for name, values in instance.links.items()}
    )


def check_types(instance: Instance, rules: Rules, types: Array, name: str) -> None:
    for kind in KINDS:
        most = len(getattr(rules.catalogue, kind))
        for site in np.flatnonzero((instance.sites["kind"] == kind) & (types > most))[:1]:
            raise InputError(
                f"{name} is {types[site]} at site {instance.sites['id'][site]}; "
                f"the catalogue has {most} types of {kind}"
            )
