"""Each point's strongest wanted and interfering signals, which say why it is covered or not."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gpuplan.backend.jit import inline, jit
from gpuplan.core.instance import Array, Table

CHIEF_SITES = 3


class Chiefs(NamedTuple):
    """Each [points, ranks], the strongest first. A rank that no signal fills has the site -1."""

    site: Array
    dbw: Array
    delay_us: Array

    @classmethod
    def none(cls, points: int, ranks: int = CHIEF_SITES) -> "Chiefs":
        shape = points, ranks
        return cls(np.full(shape, -1, np.int32), np.full(shape, -np.inf, "f4"), np.full(shape, np.nan, "f4"))


def as_table(wanted: Chiefs, interfering: Chiefs, fields: tuple[str, ...] = Chiefs._fields) -> Table:
    roles = {"wanted": wanted, "interfering": interfering}
    return {f"{role}_{name}": getattr(chiefs, name) for role, chiefs in roles.items() for name in fields}


@inline
def offer(chiefs: Chiefs, point: int, site: int, dbw: float, delay_us: float) -> None:
    rank = chiefs.site.shape[1] - 1
    if dbw > chiefs.dbw[point, rank]:
        while rank and dbw > chiefs.dbw[point, rank - 1]:
            chiefs.site[point, rank] = chiefs.site[point, rank - 1]
            chiefs.dbw[point, rank] = chiefs.dbw[point, rank - 1]
            chiefs.delay_us[point, rank] = chiefs.delay_us[point, rank - 1]
            rank -= 1
        chiefs.site[point, rank], chiefs.dbw[point, rank], chiefs.delay_us[point, rank] = site, dbw, delay_us


def of_servers(server: Array, batches: Iterable[tuple[Array, Array, Array]]) -> Table:
    """Where a point wants one site alone. A batch has links' sites and points, and the dBW that count."""
    wanted, interfering = Chiefs.none(len(server), 1), Chiefs.none(len(server))
    for site, point, dbw in batches:
        _offer_links(site, point, dbw.astype(np.float64), server.astype(np.int32), wanted, interfering)
    return as_table(wanted, interfering, ("site", "dbw"))


@jit
def _offer_links(
    site: Array, point: Array, dbw: Array, server: Array, wanted: Chiefs, others: Chiefs
) -> None:
    for link in range(len(site)):
        if site[link] == server[point[link]]:
            offer(wanted, point[link], site[link], dbw[link], np.nan)
        else:
            offer(others, point[link], site[link], dbw[link], np.nan)
