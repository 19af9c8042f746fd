"""The limits at protected points: packed for the kernels, and kept exactly on the host."""

import numpy as np

from gpuplan.core.instance import Array, Instance
from gpuplan.problems.common.levels import ratio
from gpuplan.problems.common.links import first_rows
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.power.anneal.gradient.layout import PARAMETERS, Protection
from gpuplan.problems.power.scoring.protection import Exposure
from gpuplan.search.gradient.population import FULL_WEIGHT

FULL_LOAD = 1 + TIE / 10
"""A little over 1, since a limit may be just what today's network sends."""

_PENALTY = FULL_WEIGHT / 16  # of all points together
_STRICT_PENALTY = 256.0 * FULL_WEIGHT
_FAINTEST_LOAD, _LOUDEST_LOAD = 1e-3, 2.0**40  # the first of all sites together


class Loads:
    """A protected point's load is what it receives over its limit. Powers are [sites, 36] shares of the
    maximum.

    Only those count that `most` power would overload, and `least` would not.
    """

    def __init__(self, instance: Instance, least: Array, most: Array) -> None:
        exposure = Exposure(instance)
        self.gain = ratio(instance.sites["max_dbw"] - exposure.loss_db - exposure.limit_dbw[:, None])
        self.direction = exposure.direction
        matters = (self.shares(most).sum(axis=1) > FULL_LOAD) & (self.shares(least).sum(axis=1) <= FULL_LOAD)
        self.gain, self.direction, self._most = self.gain[matters], self.direction[matters], most

    def shares(self, power: Array) -> Array:
        """[points, sites]"""
        return np.asarray(self.gain * power[np.arange(len(power)), self.direction])

    def excess(self, power: Array) -> float:
        """In nepers, over all points."""
        return float(np.log(np.maximum(self.shares(power).sum(axis=1) / FULL_LOAD, 1)).sum())

    def cuts(self, power: Array, can_give: Array) -> Array:
        """[sites, 36]: the factors by which some sites must go down, 1 where they need not.

        Each overloaded point asks its loudest sites among those that `can_give`, and for half of what they
        would have to give in dB, since other points ask too.
        """
        shares, cuts = self.shares(power), np.ones(power.shape)
        over = np.flatnonzero(shares.sum(axis=1) > FULL_LOAD)
        excess, shares = shares[over].sum(axis=1) - FULL_LOAD, shares[over] * can_give
        shares *= shares >= shares.max(axis=1, keepdims=True, initial=0) / 2
        point, site = np.nonzero(shares)
        factor = np.sqrt(np.maximum(1 - excess[point] / shares.sum(axis=1)[point], 0.25))
        np.minimum.at(cuts, (site, self.direction[over[point], site]), np.minimum(factor, 1 - 1e-9))
        return cuts

    def packed(self, is_strict: bool) -> Protection:
        """Unless `is_strict`, a plan that is a little over a limit may rank first, for `cuts` to repair."""
        count, sites = self.gain.shape
        point, site = np.nonzero(self.shares(self._most) > _FAINTEST_LOAD / sites)
        parameter = (site * PARAMETERS + self.direction[point, site]).astype(np.int32)
        gain = np.minimum(self.gain[point, site], _LOUDEST_LOAD).astype(np.float32)
        by_parameter = np.argsort(parameter, kind="stable")
        return Protection(
            first_link=first_rows(point, count),
            parameter=parameter,
            gain=gain,
            first_of_parameter=first_rows(parameter, sites * PARAMETERS),
            point=point[by_parameter].astype(np.int32),
            parameter_gain=gain[by_parameter],
            points=count,
            penalty=_STRICT_PENALTY if is_strict else _PENALTY / max(1, count),
        )
