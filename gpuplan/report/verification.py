"""A report's headline, and its table of the tests of `verify`."""

from collections.abc import Sequence
from typing import Any

from gpuplan.core.result import Result, planned_by, verification_basis, verified_by
from gpuplan.report.views import Figure, Listing

_HEADINGS = [
    "test",
    "before, %",
    "with the plan, %",
    "its standard error",
    "gain, points",
    "its standard error",
]


def coverage_figures(result: Result, before: str) -> list[Figure]:
    """The verified coverage, if there is one, and then that as planned. `before` names the baseline."""
    note = f"{before}: {result.baseline_percent:.2f} %, by {planned_by(result)}"
    if sample := result.config.get("sample"):
        note += f". This and the other figures are from a sample of {sample:,} places"
    planned, found = Figure("Covered as planned", f"{result.coverage_percent:.2f} %", note), result.figures
    if "verified_percent" not in found and "expected_percent" in found:
        note = f"{before}: {found['baseline_expected_percent']:.1f} %"
        expected = Figure("Expected under errors, not verified", f"{found['expected_percent']:.1f} %", note)
        return [expected, planned]
    if "verified_percent" not in found:
        return [planned._replace(label="Covered as planned, not verified")]
    value = f"{found['verified_percent']:.1f} ± {found['standard_error']:.1f} %"
    note = f"{before}: {found['baseline_verified_percent']:.1f} %, by {verified_by(result)}"
    return [Figure("Covered, verified", value, note), planned]


def comparable_percents(results: Sequence[Result]) -> tuple[str, list[float], list[float]]:
    """A label, each plan's coverage, and that before it: verified if all are, and else as planned."""
    if all("verified_percent" in result.figures for result in results):
        planned = [result.figures["verified_percent"] for result in results]
        return (
            "covered, verified, %",
            planned,
            [result.figures["baseline_verified_percent"] for result in results],
        )
    planned = [result.coverage_percent or 0 for result in results]
    return "covered as planned, %", planned, [result.baseline_percent or 0 for result in results]


def verification_context(result: Result) -> dict[str, Any] | None:
    if not (table := result.tables.get("verification")):
        return None
    rows = [
        [
            str(test),
            f"{table['baseline_percent'][at]:.2f}",
            f"{table['coverage_percent'][at]:.2f}",
            f"{table['standard_error'][at]:.2f}",
            f"{table['gain'][at]:+z.2f}",
            f"{table['gain_standard_error'][at]:.2f}",
        ]
        for at, test in enumerate(table["test"])
    ]
    return {
        "tests": Listing(_HEADINGS, rows, 0),
        "basis": verification_basis(result),
        "method": verified_by(result),
        "planned_by": planned_by(result),
    }
