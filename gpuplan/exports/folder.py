"""An output folder as one index page, with the results' reports in a folder beside it."""

import logging
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

from gpuplan.core.errors import InputError
from gpuplan.core.result import Result, Summary
from gpuplan.exports import export_page
from gpuplan.exports.mapping import views_of
from gpuplan.formats.drafts import replacing
from gpuplan.formats.tables.delimited import read_written_rows
from gpuplan.report.index import Entry, index_page
from gpuplan.store import result_file
from gpuplan.store.hdf5 import format_of
from gpuplan.store.output import of_one_sweep

log = logging.getLogger(__name__)


def export_folder(folder: Path, path: Path, most_reports: int, overlays: Sequence[Path] = ()) -> None:
    if path.suffix.lower() != ".html":
        raise InputError(f"{path}: a folder of results is written as an index page; end its name in .html")
    headings, failures = _read(folder)
    if not headings:
        raise InputError(f"{folder}: there is no result in it; give the output folder of a config")
    entries = []
    for at, (file, heading) in enumerate(headings.items()):
        target = path.with_name(f"{path.stem}-reports") / f"{file.stem}.html" if at < most_reports else file
        if target != file:
            export_page(
                result_file.read_result(file), target, of_one_sweep(headings.values(), heading), overlays
            )
        entries.append(
            Entry(heading, quote(os.fsencode(os.path.relpath(target, path.parent))), target != file)
        )
    if len(entries) > most_reports:
        log.info(
            "the first %s of %s results have reports; --reports sets how many", most_reports, len(entries)
        )
    swept_figures = {one.problem: getattr(views_of(one), "SWEPT_FIGURES", {}) for one in headings.values()}
    with replacing(path) as draft:
        draft.write_text(
            index_page(folder.resolve().name, entries, failures, swept_figures), encoding="utf-8"
        )


def _read(folder: Path) -> tuple[dict[Path, Result], list[Summary]]:
    """The results' headings in the order of summary.csv, and the runs that have none."""
    rows, headings, failures = [], {}, []
    with suppress(InputError):
        rows = read_written_rows(folder / "summary.csv")
    for file in sorted(folder.glob("*.h5")):
        try:
            if format_of(file) in (result_file.FORMAT, None):
                headings[file] = result_file.read_heading(file)
        except InputError as error:
            log.warning("%s", error)
            failures.append(Summary(file.stem, "damaged", error=str(error).removeprefix(f"{file}: ")))
    order = {row.get("instance"): at for at, row in enumerate(rows)}
    found = {one.instance for one in headings.values()}
    failures += [
        Summary(row["instance"], "failed", error=row.get("error"))
        for row in rows
        if row.get("status") == "failed" and "instance" in row and row["instance"] not in found
    ]
    return dict(sorted(headings.items(), key=lambda item: order.get(item[1].instance, len(order)))), failures
