"""An instance's links as the scorer reads them: in float64, and some at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuplan.core.instance import Array, Instance

_LINKS_AT_ONCE = 2**16


class Links(NamedTuple):
    site: Array
    point: Array
    direction: Array
    loss_db: Array
    interference_loss_db: Array
    delay_us: Array


def in_float64(instance: Instance) -> Iterator[Links]:
    for first in range(0, len(instance.links["site"]), _LINKS_AT_ONCE):
        yield links_at(instance, slice(first, first + _LINKS_AT_ONCE))


def links_at(instance: Instance, rows: slice | Array) -> Links:
    links = {"interference_loss_db": instance.links["loss_db"], **instance.links}
    site, point, direction, *reals = (links[name][rows] for name in Links._fields)
    return Links(site, point, direction, *(column.astype(np.float64) for column in reals))
