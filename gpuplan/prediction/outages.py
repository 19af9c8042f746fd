"""What each site's failure costs, and what each foreign site's signal does."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from gpuplan.core.errors import Interrupted
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.problems.common.errors import at_points
from gpuplan.problems.common.links import LinkIndex
from gpuplan.propagation.pairs import rows_of

Covered: TypeAlias = Callable[[Instance], Array]


class Tile(NamedTuple):
    """Some points of a network, as it is."""

    instance: Instance
    weight: Array
    is_covered: Array


class Trials(NamedTuple):
    """Scores a tile anew, once for each change, at the points that the change reaches."""

    covered: Covered
    threads: int
    stop: threading.Event
    is_coupled: bool = False
    """Whether a change reaches all points, through the loads of the cells."""

    def outages(self, tile: Tile, group: Array) -> Array:
        """[groups, 2]: the weight that is lost and gained when all sites of a group fail."""
        links, count = tile.instance.links, int(group.max()) + 1
        of_group = LinkIndex(group[links["site"]].astype(np.int32), count)

        def without(some: Instance, failed: int, points: Array) -> Instance:
            return replace(some, links=rows_of(some.links, group[some.links["site"]] != failed))

        def reached(failed: int) -> Array:
            return np.unique(links["point"][of_group.of(np.array([failed]))[0]])

        return self._changes(tile, count, reached, without)

    def silences(self, tile: Tile, heard: Table, count: int) -> Array:
        """The weight that is gained when each foreign site falls silent.

        `heard` has their signals, which are not in the noise of the tile's instance.
        """
        own_noise_dbw = tile.instance.points["noise_dbw"]
        received_w, of_site = 10 ** (heard["dbw"].astype(float) / 10), LinkIndex(heard["site"], count)
        total_w = np.bincount(heard["point"], received_w, len(own_noise_dbw))

        def rows(site: int) -> Array:
            return of_site.of(np.array([site]))[0]

        def reached(site: int) -> Array:
            points = heard["point"][rows(site)]
            return np.asarray(points[~tile.is_covered[points]])

        def without(some: Instance, site: int, points: Array) -> Instance:
            silent_w = np.bincount(heard["point"][rows(site)], received_w[rows(site)], len(total_w))
            noise_w = 10 ** (own_noise_dbw[points] / 10) + np.maximum(total_w - silent_w, 0)[points]
            return replace(some, points=some.points | {"noise_dbw": 10 * np.log10(noise_w)})

        return self._changes(tile, count, reached, without)[:, 1]

    def _changes(
        self,
        tile: Tile,
        count: int,
        reached: Callable[[int], Array],
        changed: Callable[[Instance, int, Array], Instance],
    ) -> Array:
        of_point = LinkIndex(tile.instance.links["point"], tile.instance.point_count)

        def lost_and_gained(change: int) -> tuple[float, float]:
            if self.stop.is_set():
                raise Interrupted
            points = np.arange(len(tile.weight)) if self.is_coupled else reached(change)
            if not len(points):
                return 0.0, 0.0
            before, weight = tile.is_covered[points], tile.weight[points]
            some = tile.instance if self.is_coupled else at_points(tile.instance, of_point, points)
            after = self.covered(changed(some, change, points))
            return weight[before & ~after].sum(), weight[after & ~before].sum()

        with ThreadPoolExecutor(self.threads, "gpuplan-outages") as pool:
            return np.array(list(pool.map(lost_and_gained, range(count))))
