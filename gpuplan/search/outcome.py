"""What any search hands to the scorer."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpuplan.instance import Table

HISTORY = ("sweep", "seconds", "temperature", "objective", "exchange_rate")


class Outcome(NamedTuple):
    plan: Table
    objective: float  # the search's own, for the scorer to check
    seconds: float
    history: Table
    settings: dict[str, Any]  # those that were chosen for the user
    bound: float | None = None
    constraints: Table | None = None
    claimed_objective: float | None = None  # by a model that may be wrong
    figures: dict[str, float] | None = None


def history_of(rows: Sequence[Sequence[float]]) -> Table:
    history = dict(zip(HISTORY, np.array(rows, np.float64).T, strict=True))
    return {**history, "sweep": history["sweep"].astype(np.int64)}
