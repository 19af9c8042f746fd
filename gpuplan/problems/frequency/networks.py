"""A block for each regional network: the search takes each network for one site with all its signals."""

from dataclasses import replace

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.result import Score
from gpuplan.problems.frequency.anneal.chains import FrequencySpace
from gpuplan.problems.frequency.rules import ANY_NETWORK, NO_NETWORK, Rules, allowed_channels, networks_of
from gpuplan.problems.frequency.score import slices

_LOSSES = ("loss_db", "interference_loss_db")


class NetworksSpace(FrequencySpace):
    def __init__(self, instance: Instance, rules: Rules) -> None:
        self._network, wanted = networks_of(instance)
        self._first_site = np.unique(self._network, return_index=True)[1]
        super().__init__(self._merged(instance, wanted), self._merged_rules(instance, rules))
        assert self.constraints is not None
        self.constraints |= {end: self._first_site[self.constraints[end]] for end in ("site", "other")}

    def encode(self, plan: Table, score: Score) -> Array | None:
        return super().encode({"channel": np.ravel(plan["channel"])[self._first_site]}, score)

    def decode(self, plan: Array) -> Table:
        return {"channel": super().decode(plan)["channel"][self._network]}

    def _merged(self, instance: Instance, wanted: Array) -> Instance:
        count = len(self._first_site)
        received_w = {
            name: np.zeros((count, instance.point_count)) for name in _LOSSES if name in instance.links
        }
        for links in slices(instance.links):
            at, sent_dbw = (
                (self._network[links["site"]], links["point"]),
                instance.sites["max_dbw"][links["site"]],
            )
            for name, matrix in received_w.items():
                np.add.at(matrix, at, 10 ** ((sent_dbw - links[name]) / 10))
        server = np.where(wanted == ANY_NETWORK, received_w["loss_db"].argmax(axis=0), wanted.clip(0))
        site, point = np.nonzero(sum(received_w.values()) * (wanted != NO_NETWORK))
        with np.errstate(divide="ignore"):
            losses = {name: -10 * np.log10(matrix[site, point]) for name, matrix in received_w.items()}
        sites = {"id": np.arange(count).astype(str), "max_dbw": np.zeros(count)}
        links = {"site": site.astype(np.int32), "point": point.astype(np.int32), **losses}
        return replace(instance, sites=sites, points={**instance.points, "server": server}, links=links)

    def _merged_rules(self, instance: Instance, rules: Rules) -> Rules:
        """A network may take only what all its sites may."""
        allowed = np.ones((len(self._first_site), rules.channels or 0), bool)
        np.logical_and.at(allowed, self._network, allowed_channels(instance, rules)[:, : rules.channels])
        for site in self._first_site[~allowed.any(axis=1)][:1]:
            name = instance.sites["network"][site]
            raise InputError(
                f"the sites of network {name} have no block in common; check pinned and forbidden"
            )
        forbidden = {str(at): np.flatnonzero(~own).tolist() for at, own in enumerate(allowed)}
        return rules.model_copy(update={"pinned": {}, "forbidden": forbidden, "blocks": []})
