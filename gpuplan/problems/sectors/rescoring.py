"""Prices under traffic. Through the loads a move reaches every point, so each takes a whole scoring."""

import numpy as np

from gpuplan.core.instance import Array
from gpuplan.problems.sectors.model import Model
from gpuplan.problems.sectors.pricing import Pricer
from gpuplan.problems.sectors.score import score


class Rescorer:
    """It does what a `Pricer` does."""

    def __init__(self, model: Model, settings: Array) -> None:
        self.model, self.settings = model, settings.copy()
        self._rules = model.rules.model_copy(update={"change_cost": 0})
        self.worth = self.recounted()

    def recounted(self) -> float:
        return self._worth_of(self.settings)

    def gains(self, sector: int, options: Array) -> Array:
        distinct, number = np.unique(options, axis=0, return_inverse=True)
        is_moved = np.arange(len(self.settings))[:, None] == sector
        worths = np.array([self._worth_of(np.where(is_moved, one, self.settings)) for one in distinct])
        return np.asarray(worths[number] - self.worth)

    def move(self, sector: int, setting: Array, gain: float) -> None:
        self.settings[sector] = setting
        self.worth += gain

    def _worth_of(self, settings: Array) -> float:
        return score(self.model.instance, self._rules, self.model.plan_of(settings)).objective


def pricer_of(model: Model, settings: Array) -> Pricer | Rescorer:
    return (Rescorer if model.rules.has_traffic else Pricer)(model, settings)
