"""Looking things up in a table of links."""

from collections.abc import Sequence

import numpy as np

from gpuplan.backend.jit import jit
from gpuplan.core.instance import Array, Instance


def link_of_server(instance: Instance, server: Array) -> Array:
    """The row of each point's link to its server, or -1."""
    used = np.flatnonzero(instance.links["site"] == server[instance.links["point"]])
    link = np.full(instance.point_count, -1)
    link[instance.links["point"][used]] = used
    return link


def first_rows(owner: Array, count: int) -> Array:
    """[count + 1]: where each owner's rows start, once they are sorted by owner."""
    return np.append(0, np.cumsum(np.bincount(owner, minlength=count))).astype(np.int32)


def some_of(ids: Array | Sequence[str]) -> str:
    """The first few, for a message."""
    return ", ".join(ids[:5]) + (", ..." if len(ids) > 5 else "")


def runs(first: Array, count: Array) -> Array:
    """The indices from each `first` on, `count` of them, end to end."""
    return np.asarray(np.repeat(first - (count.cumsum() - count), count) + np.arange(count.sum()))


@jit
def sorted_rows(owner: Array, first_row: Array, count: int) -> Array:
    """The rows in the order of their owners, given where each owner's start, or -1 to leave them out.

    A counting sort, which uses up `first_row`.
    """
    order = np.empty(count, np.int32)
    for row, own in enumerate(owner):
        if first_row[own] >= 0:
            order[first_row[own]] = row
            first_row[own] += 1
    return order


class LinkIndex:
    """The rows of each site's links, or of each point's."""

    def __init__(self, owner: Array, count: int) -> None:
        self._first = first_rows(owner, count).astype(np.int64)
        self._order = sorted_rows(owner, self._first.copy(), len(owner))

    def of(self, owners: Array) -> tuple[Array, Array]:
        """The rows, and for each the place of its owner among `owners`."""
        counts = self._counts(owners)
        return self._order[runs(self._first[owners], counts)], np.arange(len(owners), dtype=np.int32).repeat(
            counts
        )

    def in_batches(self, owners: Array, links: int) -> list[Array]:
        """The owners in runs that have about so many links."""
        batch = np.cumsum(self._counts(owners)) // links
        return np.split(owners, 1 + np.flatnonzero(np.diff(batch))) if len(owners) else []

    def _counts(self, owners: Array) -> Array:
        return np.asarray(self._first[owners + 1] - self._first[owners])
