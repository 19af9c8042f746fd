"""A result in a notebook: as data frames, as a figure, and as a summary."""

from html import escape
from pathlib import Path
from typing import Any

from gpuplan.core.errors import InputError, optional, suggest
from gpuplan.core.instance import DIRECTIONS, Table
from gpuplan.core.result import Result
from gpuplan.exports.mapping import plan_columns, poster_of, views_of
from gpuplan.propagation.pairs import rows_of
from gpuplan.report.drawing import Picture


def to_dataframe(result: Result, name: str) -> Any:
    pandas = optional("pandas", "to_dataframe")
    tables = {"sites": result.sites, "points": result.points, "history": result.history, **result.tables}
    if name == "plan":
        return pandas.DataFrame(_of_sites(plan_columns(result))).infer_objects()
    if name not in tables:
        raise InputError(f"{result.instance} has no table {name!r}; {suggest(name, ['plan', *tables])}")
    return pandas.DataFrame(_flat(tables[name]))


def plot(result: Result) -> Any:
    picture = poster_of(Path("plot"), result)
    assert isinstance(picture, Picture)
    return picture.figure


def summary_html(result: Result) -> str:
    """The headline figures of its report."""
    rows = "".join(
        f"<tr><th>{escape(label)}</th><td>{escape(value)}</td><td>{escape(note)}</td></tr>"
        for label, value, note in views_of(result).figures(result)
    )
    notes = "".join(f"<p>{escape(text)}</p>" for text in (*result.violations[:1], *result.warnings))
    title = escape(f"{result.instance}: {result.problem} by {result.method}")
    # The class keeps a notebook from reading a name with dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore"><b>{title}</b><table>{rows}</table>{notes}</div>'


def _of_sites(plan: Table) -> Table:
    """Where a plan also has rows for its points, their servers are in the table `points`."""
    if "role" not in plan:
        return plan
    sites = rows_of(plan, plan["role"] == "site")
    return {name: values for name, values in sites.items() if name != "role" and set(values) != {None}}


def _flat(table: Table) -> Table:
    """A diagram becomes a column for each bearing, and any other matrix one for each index."""
    flat = {}
    for name, values in table.items():
        if values.ndim == 1:
            flat[name] = values
        elif values.ndim == 2:
            step = 360 // DIRECTIONS if values.shape[1] == DIRECTIONS else 1
            flat |= {f"{name}_{step * at}": column for at, column in enumerate(values.T)}
    return flat
