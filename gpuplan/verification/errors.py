"""The errors of a loss model: how large they are taken to be, and random draws of them."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuplan.backend.jit import jit
from gpuplan.backend.philox import philox
from gpuplan.config import Correction, Verify
from gpuplan.core.instance import Array, Instance

_ASSUMED_DB = {"error_db": 5.5, "bias_db": 4.0}
_SEED = 1
_OF_PATH, _OF_PLACE = 0, 1
_LOSSES = ("loss_db", "interference_loss_db")


class ModelErrors(NamedTuple):
    """Standard deviations: of each path's own error, and of that which all paths to a place share."""

    error_db: float
    bias_db: float
    source: str  # given, calibrated, or assumed if either is

    @classmethod
    def of(cls, options: Verify, correction: Correction | None) -> "ModelErrors":
        """Each as it is given, else as it was calibrated, else as it is assumed."""
        values, sources = [], set()
        for name, assumed_db in _ASSUMED_DB.items():
            known = {
                "given": getattr(options, name),
                "calibrated": getattr(correction, name, None),
                "assumed": assumed_db,
            }
            source = next(source for source, value in known.items() if value is not None)
            values.append(float(known[source]))
            sources.add(source)
        return cls(
            values[0], values[1], next(one for one in ("assumed", "calibrated", "given") if one in sources)
        )

    def added_to(self, instance: Instance, masts: Array, first_place: int) -> Instance:
        """The instance with one draw of the errors. Its points are the places from `first_place` on."""
        links = instance.links
        of_place = _normals(
            np.zeros(instance.point_count, np.int64), np.arange(instance.point_count), first_place, _OF_PLACE
        )
        of_path = _normals(masts[links["site"]], links["point"].astype(np.int64), first_place, _OF_PATH)
        drawn_db = self.error_db * of_path + self.bias_db * of_place[links["point"]]
        return replace(
            instance, links=links | {name: links[name] + drawn_db for name in _LOSSES if name in links}
        )


@jit
def _normals(mast: Array, place: Array, first_place: int, stream: int) -> Array:
    """By Box and Muller. Each is a function of its mast and its place alone."""
    normals = np.empty(len(mast), np.float32)
    for at in range(len(mast)):
        radius, angle, _, _ = philox(_SEED, mast[at], first_place + place[at], stream, 0)
        normals[at] = math.sqrt(-2 * math.log((radius + 0.5) / 2**32)) * math.cos(2 * math.pi * angle / 2**32)
    return normals
