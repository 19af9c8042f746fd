"""What comes out: a plan's independent score, and the result of a search."""

from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, NamedTuple

from gpuplan.core.grid import Grid
from gpuplan.core.instance import Table

SEA_M, UNKNOWN_M = -32767, -32768
"""What a result's terrain has in place of a height."""
MEDIANS, K_LNM, MONTE_CARLO = "median fields", "k-LNM", "Monte Carlo"
"""The methods by which a point is found to be covered."""
COVERAGE = "coverage"
"""The `method` of a result that maps a network, and has searched nothing."""
COMPARISON = "compare"
"""That of the result from which the page of a comparison is made."""


@dataclass(frozen=True)
class Score:
    """A plan as the plain scorer judges it.

    `violations` names each broken rule. `points` has each point's `covered`, `server` (a site's index,
    -1 for none) and `sinr_db`, where the problem has them. `sites` and `figures` are the problem's own.
    `doubts` are reasons not to trust the objective.
    """

    objective: float
    violations: tuple[str, ...] = ()
    coverage_percent: float | None = None
    points: Table = field(default_factory=dict, repr=False)
    sites: Table = field(default_factory=dict, repr=False)
    figures: dict[str, float] = field(default_factory=dict)
    doubts: tuple[str, ...] = ()

    @property
    def feasible(self) -> bool:
        return not self.violations


class Impact(NamedTuple):
    """What a problem adds to a result: to its figures, to the columns of its sites, and as its `tables`."""

    figures: dict[str, float]
    sites: Table
    tables: dict[str, Table]


@dataclass(frozen=True)
class Result:
    """A scored plan, with all that a result file holds. docs/files.md describes each field."""

    problem: str
    instance: str
    method: str
    backend: str
    seed: int
    seconds: float
    objective: float
    feasible: bool
    config: dict[str, Any] = field(repr=False)
    plan: Table = field(repr=False)
    sites: Table = field(repr=False)
    points: Table = field(repr=False)
    history: Table = field(repr=False)
    violations: tuple[str, ...] = ()
    coverage_percent: float | None = None
    baseline_objective: float | None = None
    baseline_percent: float | None = None
    bound: float | None = None
    load_seconds: float = 0.0
    compile_seconds: float = 0.0
    crs: str | None = None
    finished: bool = True
    settings_digest: str | None = None
    input_digest: str | None = None
    baseline: Table = field(default_factory=dict, repr=False)
    constraints: Table = field(default_factory=dict, repr=False)
    grid: Grid | None = None
    gap_percent: float | None = None
    claimed_objective: float | None = None
    figures: dict[str, float] = field(default_factory=dict)
    tables: dict[str, Table] = field(default_factory=dict, repr=False)
    signals: Table = field(default_factory=dict, repr=False)
    terrain: Table = field(default_factory=dict, repr=False)
    warnings: tuple[str, ...] = ()
    inputs: Table = field(default_factory=dict, repr=False)

    def to_dataframe(self, table: str = "plan") -> Any:
        """`plan`, `sites`, `points`, `history` or one of `tables`, for pandas."""
        return _notebook().to_dataframe(self, table)

    def plot(self) -> Any:
        """The picture of `gpuplan export` to PNG, as a matplotlib figure."""
        return _notebook().plot(self)

    def _repr_html_(self) -> str:
        return str(_notebook().summary_html(self))


def _notebook() -> Any:
    """Those views know the problems, and so lie above this file."""
    return import_module("gpuplan.exports.notebook")


def planned_by(result: Result) -> str:
    """The method behind its `coverage_percent`."""
    return K_LNM if result.config["rules"].get("sigma_db") else MEDIANS


def verified_by(result: Result) -> str:
    return MONTE_CARLO if result.config["rules"].get("sigma_db") else MEDIANS


def verification_basis(result: Result) -> str:
    """How its verified figures came about, as the end of a sentence."""
    settings = result.config["verify"]
    where = f"on {settings['places']:,} unseen places"
    if result.figures["points_stand_in"]:
        where = "on the search's own points, which stand in for unseen places"
    return (
        f"by {verified_by(result)} {where}, under {settings['errors']} errors of "
        f"{settings['error_db']:g} dB a path and {settings['bias_db']:g} dB a place"
    )


@dataclass(frozen=True)
class Summary:
    """A row of summary.csv. `status` is `ok`, `infeasible`, `failed` or `interrupted`.

    `verified_percent` is the coverage to expect in the field, and `coverage_percent` that as planned.
    """

    instance: str
    status: str
    objective: float | None = None
    coverage_percent: float | None = None
    baseline_percent: float | None = None
    bound: float | None = None
    gap_percent: float | None = None
    claimed_objective: float | None = None
    seconds: float | None = None
    backend: str | None = None
    error: str | None = None
    verified_percent: float | None = None
    standard_error: float | None = None
    baseline_verified_percent: float | None = None
    verified_by: str | None = None
    planned_by: str | None = None
    expected_percent: float | None = None
    baseline_expected_percent: float | None = None
    cost: float | None = None

    @classmethod
    def of(cls, result: Result) -> "Summary":
        is_verified = "verified_percent" in result.figures
        return cls(
            instance=result.instance,
            status=("ok" if result.feasible else "infeasible") if result.finished else "interrupted",
            objective=result.objective,
            coverage_percent=result.coverage_percent,
            baseline_percent=result.baseline_percent,
            bound=result.bound,
            gap_percent=result.gap_percent,
            claimed_objective=result.claimed_objective,
            seconds=round(result.seconds, 3),
            backend=result.backend,
            error=result.violations[0] if result.violations else None,
            verified_percent=result.figures.get("verified_percent"),
            standard_error=result.figures.get("standard_error"),
            baseline_verified_percent=result.figures.get("baseline_verified_percent"),
            verified_by=verified_by(result) if is_verified else None,
            planned_by=planned_by(result) if is_verified else None,
            expected_percent=result.figures.get("expected_percent"),
            baseline_expected_percent=result.figures.get("baseline_expected_percent"),
            cost=result.figures.get("cost"),
        )
