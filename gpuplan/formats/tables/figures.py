"""A table's cells as numbers: with its decimal mark, in our unit, and with its defaults in the blanks."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.findings import counted
from gpuplan.core.instance import Array, Column
from gpuplan.formats import numbers, units
from gpuplan.formats.angles import HEMISPHERES
from gpuplan.formats.tables import quantities
from gpuplan.formats.tables.header import Source
from gpuplan.formats.tables.text_table import TextTable

_FLAGS = {"true": "1", "yes": "1", "y": "1", "false": "0", "no": "0", "n": "0"}
_ROUNDING = 0.2  # of a dB, a metre or a degree: two columns of one thing may differ by so much


class Asked(NamedTuple):
    """What a reader wants of a column."""

    name: str
    column: Column
    words: Mapping[str, float]
    """Patterns of the words that stand for values."""


def read_figures(table: TextTable, asked: Asked, blank: float | None) -> Array:
    """[rows], or [rows, 36] for a diagram."""
    values = np.full((len(table), asked.column.width or 1), np.nan)
    for source in table.sources(asked.name):
        if len(source.indices) > values.shape[1]:
            table.refuse(f"{source.name} is given {len(source.indices)} columns; give it one")
        try:
            own = np.column_stack([_of_column(table, asked, source, index) for index in source.indices])
        except InputError:
            if np.isnan(values).any():
                raise
            continue  # an earlier column has said it all
        _compare(table, asked.name, source, values, own)
        values = np.where(np.isnan(values), own, values)
    if (is_blank := np.isnan(values)).any():
        values[is_blank] = _default(table, asked, blank, int(is_blank.any(axis=1).argmax()))
    return values if asked.column.width else values[:, 0].copy()


def plain_figures(table: TextTable, name: str, texts: list[str]) -> Array:
    """Of cells with no unit. A blank is NaN."""
    distinct = dict.fromkeys(text for text in texts if not isinstance(text, numbers.Exact))
    shown = numbers.marks_shown(distinct)
    if len(shown) > 1 and not table.options.decimal:
        row = next(row for row, text in enumerate(texts) if numbers.marks_shown([text]) == {","})
        table.refuse(f"{name} is {texts[row]!r}, but other rows have a decimal point; use one mark", row)
    known = {text: _number(table, name, text, shown, texts) if text else np.nan for text in distinct}
    return np.array([float(text) if isinstance(text, numbers.Exact) else known[text] for text in texts])


def _of_column(table: TextTable, asked: Asked, source: Source, index: int) -> Array:
    texts, wanted = table.cells(index), units.named(asked.name).unit
    if asked.words:
        texts = [_spelt_as_a_number(text, asked.words) for text in texts]
    if not wanted:
        values = plain_figures(table, source.name, texts)
    else:
        figures, given = _with_units(table, source, index, texts)
        values, is_bare = plain_figures(table, source.name, figures), list(map(str.__eq__, figures, texts))
        values[is_bare] *= units.named(table.header.names[index]).fraction
        for unit, rows in given.items():
            values[rows] = units.converted(values[rows], unit, wanted)
    is_filled = np.fromiter(map(bool, texts), bool, len(texts))
    for row in np.flatnonzero(is_filled & ~asked.column.admits(values))[:1].tolist():
        is_as_typed = values[row] in numbers.readings(texts[row]).values()
        shown = (
            f"{values[row]:.10g}" if is_as_typed else f"{texts[row]!r}, or {values[row]:.6g} as {asked.name}"
        )
        table.refuse(f"{source.name} is {shown}; give {asked.column.describe()}", row)
    return values


def _spelt_as_a_number(text: str, words: Mapping[str, float]) -> str:
    found = (numbers.Exact(value) for word, value in words.items() if re.fullmatch(word, units.key_of(text)))
    return next(found, text)


def _with_units(
    table: TextTable, source: Source, index: int, texts: list[str]
) -> tuple[list[str], dict[units.Unit, list[int] | slice]]:
    """The bare figures, and the rows of each unit. A cell's own goes first, and then a column of units."""
    usual, beside = units.named(source.name).unit, table.header.unit_column(index)
    assert usual
    parts = {text: units.parted(text) for text in set(texts) if text and not text[-1].isdigit()}
    if beside is None and not parts:
        return texts, {usual: slice(None)}
    table.use(source.name, [] if beside is None else [beside])
    figures, rows = list(texts), dict[units.Unit, list[int]]()
    for row, (text, word) in enumerate(zip(texts, table.cells(beside), strict=True)):
        figures[row], unit = parts.get(text, (text, None))
        if text and word and not unit and not (unit := units.unit_called(word)):
            table.refuse(f"the unit of {source.name} is {word!r:.40}; {_usable(usual)}", row)
        if unit and unit.kind != usual.kind:
            table.refuse(f"{source.name} is in {unit.symbol} here; {_usable(usual)}", row)
        rows.setdefault(unit or usual, []).append(row)
    if not source.is_guess and (others := rows.keys() - {usual}):
        where = "its cells" if beside is None else f"the column {table.header.names[beside]!r}"
        count = counted(sum(len(rows[unit]) for unit in others), "row")
        symbols = " and ".join(sorted(unit.symbol for unit in others))
        table.doubt(f"{source.name} is read in {symbols} on {count}, by the unit in {where}")
    return figures, dict(rows)


def _usable(unit: units.Unit) -> str:
    return f"give one of {', '.join(other.symbol for other in units.siblings(unit))}"


def _compare(table: TextTable, name: str, source: Source, earlier: Array, own: Array) -> None:
    with np.errstate(invalid="ignore"):
        rows = np.flatnonzero((np.abs(own - earlier) > _ROUNDING).any(axis=1))
    for row in rows[:1].tolist():
        text = f"{table.header.names[source.indices[0]]!r} contradicts another column of {name}"
        if quantities.identity(name)[1] == "power":
            table.refuse(f"{text}; give it once, or name the right one under columns", row)
        table.doubt(f"{text}, which counts; name the right one under columns", row)


def _default(table: TextTable, asked: Asked, blank: float | None, row: int) -> float:
    name = table.default_name(asked.name)
    if name is None:
        if blank is None:
            table.refuse_blank(table.sources(asked.name)[0].name, row)
        return blank
    text = _spelt_as_a_number(table.options.defaults[name], asked.words)
    (figure, unit), usual = units.parted(text), units.named(name).unit
    value = numbers.readings(_FLAGS.get(figure.lower(), figure)).get(".")
    if value is None or (unit and not (usual and unit.kind == usual.kind)):
        table.refuse(f"defaults.{name} is {text!r}; give a number")
    values, wanted = np.array([value]), units.named(asked.name).unit
    if usual and wanted:
        values = units.converted(values, unit or usual, wanted)
    if not asked.column.admits(values).all():
        table.refuse(f"defaults.{name} is {text!r}; as {asked.name}, give {asked.column.describe()}")
    return float(values[0])


def _number(table: TextTable, name: str, text: str, shown: set[str], texts: list[str]) -> float:
    meanings = numbers.readings(_FLAGS.get(text.lower(), text))
    decimal = table.options.decimal
    if not meanings or (decimal and decimal not in meanings):
        mark = f" with {decimal!r} as its decimal mark" if decimal else ""
        table.refuse(f"{name} is {text!r}; give a number{mark}", texts.index(text))
    if decimal or len(set(meanings.values())) == 1:
        return meanings[decimal] if decimal else max(meanings.values())
    marks = shown or table.decimal_marks
    # With no sign either way, 1.234 is what it seems, unless the table is parted by semicolons.
    if "," not in text and not marks and (table.delimiter != ";" or name in HEMISPHERES):
        marks = {"."}
    if len(marks) != 1 or ("," in text and "." in text):
        table.refuse(
            f"{name} is {text!r}, which may be {meanings['.']:.10g} or {meanings[',']:.10g}; "
            'set decimal to "." or ","',
            texts.index(text),
        )
    return meanings[next(iter(marks))]
