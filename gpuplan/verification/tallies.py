"""What the tests of a verification have found: their table, and what to warn of."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from gpuplan.core.instance import Array, Table

AS_PLANNED, UNSEEN, WITH_ERRORS = "as planned", "unseen places", "unseen places and errors"

_LEAST_KEPT = 0.75  # of the gain as planned
_LEAST_POINTS_A_SETTING = 10
_LEAST_PLACES_A_SITE = 15
_SURE_ERRORS = 2  # standard errors
_NOTABLE_LIFT = 1  # points of coverage
_MORE_POINTS = "plan on more points, as with network.points.sample, or free fewer settings"
_MORE_PLACES = "that is within the sample's own error, so raise verify.places"
_MORE_MARGIN = "calibrate the model, and plan with a margin for its errors, by rules.error_db and bias_db"
_BETTER_MODEL = "plan with network.other_models, or calibrate to learn which model holds"
_OTHER_RULES = "check the costs, the rules that today's network breaks, and rules.lnm_k if it has a sigma_db"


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
    planned, unseen, verified = (tests[name] for name in (AS_PLANNED, UNSEEN, WITH_ERRORS))
    cure = _MORE_POINTS if planned.gain - unseen.gain > unseen.gain - verified.gain else _MORE_MARGIN
    short = _LEAST_KEPT * planned.gain - verified.gain
    if planned.gain > verified.gain_standard_error and short > 0:
        is_sure = planned.gain - verified.gain > _SURE_ERRORS * verified.gain_standard_error
        yield (
            f"the plan keeps under three quarters of its gain: {planned.gain:+.2f} points as planned, "
            f"{unseen.gain:+.2f} on unseen places, and {verified.gain:+.2f} with errors too; "
            f"{cure if is_sure else _MORE_PLACES}"
        )
    cures = {AS_PLANNED: _OTHER_RULES, UNSEEN: _MORE_POINTS, WITH_ERRORS: cure}
    told: list[Tally] = []  # a test that could not be made has the tally of the one before
    for name, tally in tests.items():
        if tally.gain < 0 and tally not in told:
            told.append(tally)
            yield (
                f"the plan loses to today's network in the test '{name}': {tally.coverage_percent:.2f} % "
                f"against {tally.baseline_percent:.2f} %; "
                f"{_OTHER_RULES if planned.gain < 0 else cures.get(name, _BETTER_MODEL)}"
            )
    lift = verified.coverage_percent - unseen.coverage_percent
    if lift > max(_NOTABLE_LIFT, _SURE_ERRORS * verified.standard_error):
        yield (
            f"the errors raise the coverage, from {unseen.coverage_percent:.2f} to "
            f"{verified.coverage_percent:.2f} %, since more people lie just below the threshold than just "
            "above it; nobody can say which of them are served, so rely on the lower figure"
        )


def too_small_a_sample(places: int, sites: int) -> Iterator[str]:
    if places < _LEAST_PLACES_A_SITE * sites:
        yield (
            f"a sample of {places:,} places is small for {sites:,} sites: with under {_LEAST_PLACES_A_SITE} "
            "for each, the search needs many samples, and each site's own figures are rough; "
            "raise network.points.sample if memory allows"
        )


def too_few_points(points: int, settings: int) -> Iterator[str]:
    if points < _LEAST_POINTS_A_SETTING * settings:
        yield (
            f"{points:,} points are too few for {settings:,} free settings: with under "
            f"{_LEAST_POINTS_A_SETTING} for each, a plan aims at the points and misses the people "
            f"between them; {_MORE_POINTS}"
        )
