"""Looking things up in a table of links."""

from collections.abc import Sequence

import numpy as np

from gpuplan.instance import Array, Instance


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
    return ", ".join(ids[:5]) + ", ..." * (len(ids) > 5)


def runs(first: Array, count: Array) -> Array:
    """The indices from each `first` on, `count` of them, end to end."""
    return np.asarray(np.repeat(first - (count.cumsum() - count), count) + np.arange(count.sum()))
