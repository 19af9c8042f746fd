"""What any search hands to the scorer."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpuplan.core.instance import Table

HISTORY = ("sweep", "seconds", "temperature", "objective", "exchange_rate")
_HELD = "held:"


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


def snapshot_of(held: Outcome) -> Table:
    """For a search that holds an outcome while it runs on."""
    return {
        **{_HELD + name: values for name, values in held.plan.items()},
        "held_history": np.column_stack([held.history[name] for name in HISTORY]),
        "held_temperatures": np.array(held.settings["temperatures"]),
    }


def held_in(snapshot: Table, bound: float | None) -> Outcome:
    plan = {name.removeprefix(_HELD): values for name, values in snapshot.items() if name.startswith(_HELD)}
    history = history_of(snapshot["held_history"].tolist())
    settings = {"replicas": len(snapshot["occupant"]), "temperatures": snapshot["held_temperatures"].tolist()}
    return Outcome(plan, history["objective"][-1], history["seconds"][-1], history, settings, bound)
