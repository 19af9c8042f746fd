"""The limits at protected points: packed for the kernels, and kept exactly on the host."""

import numpy as np

from gpuplan.core.instance import Array, Instance
from gpuplan.problems.common.levels import ratio
from gpuplan.problems.common.links import first_rows
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.power.anneal.gradient.layout import FULL_WEIGHT, KNOBS, Guards
from gpuplan.problems.power.scoring.protection import Exposure

FULL_LOAD = 1 + TIE / 10
"""A little over 1, since a limit may be just what today's network sends."""

_FINE = FULL_WEIGHT / 16  # of all guards together
_STRICT_FINE = 256.0 * FULL_WEIGHT
_FAINTEST_LOAD, _LOUDEST_LOAD = 1e-3, 2.0**40  # the first of all sites together


class Loads:
    """A guard's load is what it receives over its limit. Powers are [sites, 36] shares of the maximum.

    Only those protected points are guards that `most` power would overload, and `least` would not.
    """

    def __init__(self, instance: Instance, least: Array, most: Array) -> None:
        exposure = Exposure(instance)
        self.gain = ratio(instance.sites["max_dbw"] - exposure.loss_db - exposure.limit_dbw[:, None])
        self.direction = exposure.direction
        matters = (self.shares(most).sum(axis=1) > FULL_LOAD) & (self.shares(least).sum(axis=1) <= FULL_LOAD)
        self.gain, self.direction, self._most = self.gain[matters], self.direction[matters], most

    def shares(self, power: Array) -> Array:
        """[guards, sites]"""
        return np.asarray(self.gain * power[np.arange(len(power)), self.direction])

    def excess(self, power: Array) -> float:
        """In nepers, over all guards."""
        return float(np.log(np.maximum(self.shares(power).sum(axis=1) / FULL_LOAD, 1)).sum())

    def cuts(self, power: Array, can_give: Array) -> Array:
        """[sites, 36]: the factors by which some sites must go down, 1 where they need not.

        Each overloaded guard asks its loudest sites among those that `can_give`, and for half of what they
        would have to give in dB, since other guards ask too.
        """
        shares, cuts = self.shares(power), np.ones(power.shape)
        over = np.flatnonzero(shares.sum(axis=1) > FULL_LOAD)
        excess, shares = shares[over].sum(axis=1) - FULL_LOAD, shares[over] * can_give
        shares *= shares >= shares.max(axis=1, keepdims=True, initial=0) / 2
        guard, site = np.nonzero(shares)
        factor = np.sqrt(np.maximum(1 - excess[guard] / shares.sum(axis=1)[guard], 0.25))
        np.minimum.at(cuts, (site, self.direction[over[guard], site]), np.minimum(factor, 1 - 1e-9))
        return cuts

    def packed(self, is_strict: bool) -> Guards:
        """Unless `is_strict`, a plan that is a little over a limit may rank first, for `cuts` to mend."""
        count, sites = self.gain.shape
        guard, site = np.nonzero(self.shares(self._most) > _FAINTEST_LOAD / sites)
        knob = (site * KNOBS + self.direction[guard, site]).astype(np.int32)
        gain, by_knob = (
            np.minimum(self.gain[guard, site], _LOUDEST_LOAD).astype(np.float32),
            np.argsort(knob, kind="stable"),
        )
        return Guards(
            first_link=first_rows(guard, count),
            knob=knob,
            gain=gain,
            first_of_knob=first_rows(knob, sites * KNOBS),
            guard=guard[by_knob].astype(np.int32),
            knob_gain=gain[by_knob],
            count=count,
            fine=_STRICT_FINE if is_strict else _FINE / max(1, count),
        )
