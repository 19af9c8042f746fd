"""What the tests of a verification have found: their table, and what to warn of."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from gpuplan.instance import Array, Table

AS_PLANNED, UNSEEN, WITH_ERRORS = "as planned", "unseen places", "unseen places and errors"

_LEAST_KEPT = 0.75  # of the gain as planned
_LEAST_POINTS_A_SETTING = 10
_MORE_POINTS = "plan on more points, as with a smaller cell_m, or free fewer settings, as with most_changes"
_MORE_MARGIN = "plan with a margin, as with a higher sir_db or noise_dbw, and calibrate the model"
_BETTER_MODEL = "calibrate to learn which model holds, or change less, as with most_changes"
_OTHER_RULES = "check the costs, and the rules that today's network breaks"


@dataclass
class Tally:
    """The weight of the places in one test. Those that are `drawn` weigh 1 each."""

    drawn: bool
    total: float = 0.0
    today: float = 0.0
    gained: float = 0.0
    lost: float = 0.0

    def add(self, weight: Array, today: Array, planned: Array) -> None:
        self.total += float(weight.sum())
        self.today += float(weight @ today)
        self.gained += float(weight @ (planned & ~today))
        self.lost += float(weight @ (today & ~planned))

    @property
    def baseline_percent(self) -> float:
        return 100 * self.today / self.total

    @property
    def coverage_percent(self) -> float:
        return 100 * (self.today + self.gained - self.lost) / self.total

    @property
    def gain(self) -> float:
        return 100 * (self.gained - self.lost) / self.total

    @property
    def standard_error(self) -> float:
        """Of the plan's coverage. By Agresti and Coull, so that no sample claims certainty."""
        share = (self.today + self.gained - self.lost + 2) / (self.total + 4)
        return 100 * math.sqrt(share * (1 - share) / self.total) if self.drawn else 0.0

    @property
    def gain_standard_error(self) -> float:
        """Both networks are judged at the same places, so only those at which they differ count."""
        variance = (self.gained + self.lost) / self.total - (self.gain / 100) ** 2
        return 100 * math.sqrt(max(variance, 0) / self.total) if self.drawn else 0.0


def table_of(tests: Mapping[str, Tally], method: str) -> Table:
    columns = ("baseline_percent", "coverage_percent", "gain", "standard_error", "gain_standard_error")
    return {
        "test": np.array(list(tests)),
        **{name: np.array([getattr(tally, name) for tally in tests.values()]) for name in columns},
        "method": np.full(len(tests), method),
    }


def shortfalls(tests: Mapping[str, Tally]) -> Iterator[str]:
    """Each says what would help."""
    planned, unseen, verified = (tests[name].gain for name in (AS_PLANNED, UNSEEN, WITH_ERRORS))
    cure = _MORE_POINTS if planned - unseen > unseen - verified else _MORE_MARGIN
    if planned > tests[WITH_ERRORS].gain_standard_error and verified < _LEAST_KEPT * planned:
        yield (
            f"the plan keeps under three quarters of its gain: {planned:+.2f} points as planned, "
            f"{unseen:+.2f} on unseen places, and {verified:+.2f} with errors too; {cure}"
        )
    cures = {AS_PLANNED: _OTHER_RULES, UNSEEN: _MORE_POINTS, WITH_ERRORS: cure}
    told: list[Tally] = []  # a test that could not be made has the tally of the one before
    for name, tally in tests.items():
        if tally.gain < 0 and tally not in told:
            told.append(tally)
            yield (
                f"the plan loses to today's network in the test '{name}': {tally.coverage_percent:.2f} % "
                f"against {tally.baseline_percent:.2f} %; {cures.get(name, _BETTER_MODEL)}"
            )


def too_few_points(points: int, settings: int) -> Iterator[str]:
    if points < _LEAST_POINTS_A_SETTING * settings:
        yield (
            f"{points:,} points are too few for {settings:,} free settings: with under "
            f"{_LEAST_POINTS_A_SETTING} for each, a plan aims at the points and misses the people "
            f"between them; {_MORE_POINTS}"
        )
