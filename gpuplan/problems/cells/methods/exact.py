"""`cells` for the exact methods: a unit is a site on a channel, and an option a link, channel and profile."""

import numpy as np

from gpuplan.core.instance import Array, Instance, Table
from gpuplan.problems.cells.model import Model
from gpuplan.problems.cells.rules import Rules
from gpuplan.problems.cells.score import score
from gpuplan.problems.common.links import first_rows, runs
from gpuplan.problems.common.service.model import Posed, service_of
from gpuplan.problems.common.tolerance import TIE
from gpuplan.search.milp import require_room


def pose(instance: Instance, rules: Rules) -> Posed:
    model, sites = Model(instance, rules), np.arange(instance.site_count)
    channels, first_link = model.channels, first_rows(model.point, instance.point_count)
    link, profile = np.nonzero(
        (model.gain[:, None] >= model.threshold) & (model.take[model.point] <= 1 + TIE / 2)
    )
    require_room(channels * float(np.diff(first_link)[model.point[link]].sum()))
    channel = np.tile(np.arange(channels), len(link))
    link = link.repeat(channels)
    profile = profile.repeat(channels)
    point = model.point[link]
    terms = np.diff(first_link)[point]
    heard = runs(first_link[point], terms)
    service = service_of(
        terms=terms,
        power=model.power,
        cost=model.cost,
        weight=model.weight,
        unit_site=sites.repeat(channels),
        ceiling=np.full(len(sites) * channels, rules.levels),
        point=point,
        site=model.site[link],
        take=model.take[point, profile],
        base=np.full(len(link), -1),
        unit=model.site[heard] * channels + channel.repeat(terms),
        gain=model.gain[heard]
        / np.where(heard == link.repeat(terms), model.threshold[profile].repeat(terms), -1),
    )

    def encode(plan: Table) -> tuple[Array, Array]:
        server = score(instance, rules, plan).points["server"]
        level = np.zeros((len(sites), channels), np.int64)
        own = np.unique(np.ravel(plan.get("channel", 0 * sites)), return_inverse=True)[1] % channels
        level[sites, own] = rules.level_of(np.ravel(plan["erp_dbw"]), instance.sites["max_dbw"])
        return level.ravel(), server

    def decode(level: Array, server: Array) -> Table:
        by_channel = level.reshape(-1, channels)
        return model.decoded(by_channel.max(axis=1), by_channel.argmax(axis=1), server)

    return Posed(service, encode, decode)
