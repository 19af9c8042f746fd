"""`gpuplan compare`: who gains and who loses from one result to another."""

from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path

import numpy as np

from gpuplan.core.errors import InputError, require_kind
from gpuplan.core.instance import Table
from gpuplan.core.result import Result
from gpuplan.exports import Overlays, export_page, overlay_paths
from gpuplan.formats.inputs import sparing
from gpuplan.prediction.comparison import compared
from gpuplan.store.result_file import read_result


@dataclass(frozen=True)
class Comparison:
    """What its page says. docs/coverage.md describes each field."""

    figures: dict[str, float]
    tables: dict[str, Table] = field(repr=False)
    warnings: tuple[str, ...] = ()


def compare(
    a: Result | str | PathLike[str],
    b: Result | str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    overlays: Overlays = (),
) -> Comparison:
    """Compare two results, or their files, at the places of `a`. `out` is the page to write, as `.html`."""
    path = None if out is None else Path(out).expanduser()
    if path and path.suffix.lower() != ".html":
        raise InputError(f"{path}: a comparison is a page; end its name in .html")
    sides = [_result("a", a), _result("b", b)]
    if sides[0].instance == sides[1].instance and not (isinstance(a, Result) or isinstance(b, Result)):
        files = [Path(a), Path(b)]
        names = [file.stem if files[0].stem != files[1].stem else "/".join(file.parts[-2:]) for file in files]
        sides = [replace(one, instance=name) for one, name in zip(sides, names, strict=True)]
    found = compared(*sides)
    if path:
        listed = [one.inputs for one in sides if one.inputs]
        with sparing(
            {name: np.concatenate([one[name] for one in listed]) for name in next(iter(listed), ())}
        ):
            export_page(found, path, overlays=overlay_paths(overlays))
    return Comparison(found.figures, found.tables, found.warnings)


def _result(name: str, given: Result | str | PathLike[str]) -> Result:
    require_kind(name, given, Result | str | PathLike, "a Result, or the path of one")
    return given if isinstance(given, Result) else read_result(given)
