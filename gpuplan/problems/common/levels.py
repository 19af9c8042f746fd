"""Powers that lie on whole steps below a site's maximum. Level 0 is off, and the highest is the maximum."""

import numpy as np
from pydantic import Field

from gpuplan.config import Section
from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array

MAX_LEVELS = 255
SLACK_DB = 1e-4
"""How far a power may stray from a rule: more than float32 or a printed table loses."""


class SteppedRules(Section):
    step_db: float = Field(default=1, ge=0.1)
    """Powers lie on steps of this size below a site's `max_dbw`."""
    range_db: float = Field(ge=0, le=200)
    """Powers lie at most this far below a site's `max_dbw`."""

    @property
    def levels(self) -> int:
        """Checked only here, since a config and an instance may each give one of the two rules."""
        if self.steps(self.range_db) >= MAX_LEVELS:
            raise InputError(f"rules: range_db / step_db makes over {MAX_LEVELS} levels; raise step_db")
        return int(self.steps(self.range_db)) + 1

    def steps(self, span_db: float | Array) -> Array:
        """How many whole steps fit in a span."""
        return np.asarray(np.floor((span_db + SLACK_DB / 2) / self.step_db))

    def powers(self) -> Array:
        """[levels + 1], as shares of the maximum."""
        return np.append(0, ratio(np.arange(1 - self.levels, 1) * self.step_db))

    def dbw_of(self, level: Array, max_dbw: Array) -> Array:
        return np.where(level, max_dbw - (self.levels - level.astype(np.int64)) * self.step_db, -np.inf)

    def level_of(self, erp_dbw: Array, max_dbw: Array) -> Array:
        """The nearest."""
        return np.where(
            erp_dbw > -np.inf,
            np.clip(self.levels + np.round((erp_dbw - max_dbw) / self.step_db), 1, self.levels),
            0,
        ).astype(np.int32)

    def strays(self, down_db: Array) -> dict[str, Array]:
        """Which of some powers, so far below their maxima, break each rule."""
        off_step_db = np.abs(down_db - np.round(down_db / self.step_db) * self.step_db)
        return {
            "max_dbw: above the site's maximum": down_db < -SLACK_DB,
            f"range_db: over {self.range_db:g} dB below the maximum": down_db > self.range_db + SLACK_DB,
            f"step_db: not on a step of {self.step_db:g} dB": off_step_db > SLACK_DB,
        }


def ratio(level_db: Array) -> Array:
    return np.asarray(np.exp(level_db * (np.log(10) / 10)))
