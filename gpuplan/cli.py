"""The commands: each parses, calls the API and prints. Heavy imports wait until a command runs."""

import gc
import io
import json
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

import gpuplan
from gpuplan.core import findings
from gpuplan.core.errors import GpuplanError

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
log = logging.getLogger("gpuplan")

_OBJECTS_A_COLLECTION = 100_000
_MOST_IN_FULL = 10
_HEADLINE = (
    "instance",
    "status",
    "verified_percent",
    "standard_error",
    "baseline_verified_percent",
    "verified_by",
)

ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="A YAML config.", show_default=False)]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in search.seconds=5."),
]
Json = Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")]
Force = Annotated[bool, typer.Option("--force", help="Plan afresh, and replace the results that exist.")]
Shard = Annotated[str | None, typer.Option(metavar="I/N", help="Take only share I of N, for job arrays.")]
Overlays = Annotated[
    list[Path] | None,
    typer.Option(
        "--overlay", metavar="FILE", help="Draw these lines, areas, towns or picture on the page's map."
    ),
]
Debug = Annotated[bool, typer.Option("--debug", help="Show the traceback of an error.")]


class _StandardError(logging.Handler):
    """One line a message, to whatever stands for standard error by then: the progress bar replaces it.

    A sweep reads its files again and again, so each doubt about them is told once.
    """

    def __init__(self) -> None:
        super().__init__()
        self._told: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        label = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        if (line := _printable(label + record.getMessage())) not in self._told:
            with suppress(OSError):  # a terminal that has closed must not cost the work
                print(line, file=sys.stderr, flush=True)
        if record.name == findings.log.name:
            self._told.add(line)


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


@contextmanager
def _reported(context: typer.Context, debug: bool) -> Iterator[None]:
    """Log to standard error, and turn an error into one line and an exit status."""
    handler, level = _StandardError(), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    except KeyboardInterrupt:
        raise typer.Exit(130) from None
    except Exception as error:
        if debug or context.obj:
            raise
        expected = isinstance(error, GpuplanError)
        log.error("%s", error if expected else f"{type(error).__name__}: {error}; --debug shows where")
        raise typer.Exit(2 if expected else 1) from None
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def _overrides(assignments: list[str] | None) -> dict[str, Any]:
    from gpuplan.formats.config_file import parse_overrides

    return parse_overrides(assignments or ())


def _print_table(rows: list[dict[str, Any]]) -> None:
    """Aligned columns, leaving out those that are empty throughout."""
    names = [name for name in (rows[0] if rows else ()) if any(row[name] is not None for row in rows)]
    lines = [names, *([_cell(name, row[name]) for name in names] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


def _cell(name: str, value: Any) -> str:
    if isinstance(value, float):
        return (
            f"{value:.3f}"
            if name.endswith(("percent", "seconds", "ms", "_db", "standard_error"))
            else f"{value:.10g}"
        )
    return "-" if value is None else _printable(str(value))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gpuplan {gpuplan.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    debug: Debug = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Map and plan wireless networks, on a GPU or the CPU."""
    context.obj = debug


@app.command()
def init(
    context: typer.Context,
    problem: Annotated[str, typer.Argument(metavar="PROBLEM", help="Such as power or sectors.")],
    debug: Debug = False,
) -> None:
    """Write a small commented config and its data into the current folder. Nothing is overwritten."""
    with _reported(context, debug):
        config = gpuplan.init(problem)
    print(f"Wrote {config}, with its data beside it. Go on with:\n")
    for command in (
        f"check {config}",
        f"anneal {config}",
        f"export results/{config.stem}.h5 {config.stem}.html",
    ):
        print(f"  gpuplan {command}")


@app.command()
def schema(context: typer.Context, debug: Debug = False) -> None:
    """Print the JSON Schema of a config, by which an editor completes and checks its keys."""
    with _reported(context, debug):
        from gpuplan.commands.schema import schema_text

        print(schema_text(), end="")


@app.command()
def check(
    context: typer.Context,
    config: ConfigFile,
    picture: Annotated[
        Path | None, typer.Option("--map", metavar="OUT.png", help="Draw sites, people and terrain together.")
    ] = None,
    assignments: Set = None,
    as_json: Json = False,
    debug: Debug = False,
) -> None:
    """Read all input of a config, plan nothing, and say what was understood and what is in doubt."""
    with _reported(context, debug):
        found = gpuplan.check(config, _overrides(assignments), map=picture)
        if as_json:
            print(json.dumps([asdict(one) for one in found], indent=2))
        for at, one in enumerate([] if as_json else found):
            lines = [*(one.facts if at < _MOST_IN_FULL else ()), *(f"doubt: {text}" for text in one.doubts)]
            lines += [f"warning: {text}" for text in one.warnings if at < _MOST_IN_FULL]
            if lines:
                print(*map(_printable, [one.instance, *(f"  {line}" for line in lines)]), sep="\n")
        if len(found) > _MOST_IN_FULL and not as_json:
            most_gb = max(one.memory_bytes or 0 for one in found) / 1e9
            print(f"{len(found):,} instances in all; the largest needs about {most_gb:,.1f} GB of memory")
        for error in (errors := [one.error for one in found if one.error]):
            log.error("%s", error)
    raise typer.Exit(2 if errors else 0)


@app.command()
def coverage(
    context: typer.Context,
    config: ConfigFile,
    plan: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A result or a CSV plan, in place of today's network.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.h5", help="Write here, and not into the output folder.")
    ] = None,
    outages: Annotated[
        bool, typer.Option("--outages", help="Count who loses service when each site fails.")
    ] = False,
    assignments: Set = None,
    force: Force = False,
    shard: Shard = None,
    as_json: Json = False,
    debug: Debug = False,
) -> None:
    """Map a network as it is, or under a plan. Nothing is searched."""
    with _reported(context, debug):
        from gpuplan.commands.coverage import map_config
        from gpuplan.prediction.points import Asked

        rows = map_config(config, _overrides(assignments), Asked(plan, outages), out, force, shard)
    if as_json:
        print(json.dumps(rows, indent=2))
    else:
        names = dict.fromkeys(name for row in rows for name in row if name != "error")
        _print_table([{name: _rounded(row.get(name)) for name in names} for row in rows])
    raise typer.Exit(int(any(row["status"] != "ok" for row in rows)))


def _rounded(value: Any) -> Any:
    return round(value, 3) if isinstance(value, float) else value


@app.command()
def profile(
    context: typer.Context,
    config: ConfigFile,
    out: Annotated[Path, typer.Argument(metavar="OUT", help="A picture as .png, or the samples as .csv.")],
    to: Annotated[str, typer.Option(metavar="LAT,LON", help="The receiver's place, or its X,Y in metres.")],
    site: Annotated[
        str | None, typer.Option(metavar="ID", help="The transmitter, unless there is only one.")
    ] = None,
    assignments: Set = None,
    as_json: Json = False,
    debug: Debug = False,
) -> None:
    """Show one path: its terrain, its Fresnel zone, and its link budget under each model."""
    with _reported(context, debug):
        found = gpuplan.profile(config, _overrides(assignments), site=site, to=to, out=out)
    if as_json:
        print(json.dumps({key: value for key, value in asdict(found).items() if key != "samples"}, indent=2))
        return
    print(_printable(found.summary()))
    _print_table([{"": line, **cells} for line, cells in found.budget_lines().items()])
    for model, reason in found.notes.items():
        print(_printable(f"{model}: {reason}"))


@app.command()
def propose(
    context: typer.Context,
    config: ConfigFile,
    out: Annotated[Path, typer.Argument(metavar="OUT.csv", help="The table of candidates to write.")],
    on: Annotated[
        str, typer.Option(metavar="KIND", help="They lie on a lattice, on summits or on roofs.")
    ] = "lattice",
    count: Annotated[int, typer.Option(min=1, metavar="N", help="So many places, at most.")] = 20,
    heights_m: Annotated[
        list[float] | None,
        typer.Option(
            "--height", metavar="METRES", help="Above the ground or the roof. Repeat it for a choice."
        ),
    ] = None,
    reach_m: Annotated[
        float | None, typer.Option("--reach", metavar="METRES", help="How far a new mast is taken to help.")
    ] = None,
    assignments: Set = None,
    debug: Debug = False,
) -> None:
    """Propose places for new masts, near the people who lack service."""
    with _reported(context, debug):
        table = gpuplan.propose(
            config,
            _overrides(assignments),
            on=on,
            count=count,
            heights_m=heights_m or (),
            reach_m=reach_m,
            out=out,
        )
    print(_printable(f"{out}: {len(table['id']):,} candidates, for network.candidates"))


@app.command()
def compare(
    context: typer.Context,
    before: Annotated[Path, typer.Argument(metavar="A.h5", help="A result of coverage, or a plan's.")],
    after: Annotated[Path, typer.Argument(metavar="B.h5", help="Another.")],
    out: Annotated[Path, typer.Argument(metavar="OUT.html", help="The page to write.")],
    overlays: Overlays = None,
    as_json: Json = False,
    debug: Debug = False,
) -> None:
    """Show who gains and who loses from one result to another, by place and by area."""
    with _reported(context, debug):
        found = gpuplan.compare(before, after, out, overlays=overlays or ())
        for warning in found.warnings:
            log.warning("%s", warning)
    if as_json:
        print(json.dumps(found.figures, indent=2))
    else:
        _print_table([{"figure": name, "value": _rounded(value)} for name, value in found.figures.items()])


@app.command()
def anneal(
    context: typer.Context,
    config: ConfigFile,
    assignments: Set = None,
    force: Force = False,
    shard: Shard = None,
    as_json: Json = False,
    debug: Debug = False,
) -> None:
    """Plan every instance of a config, and write the results. Run it again to resume."""
    with _reported(context, debug):
        rows = gpuplan.run(config, _overrides(assignments), force=force, shard=shard, progress=True)
    _report_runs(rows, as_json)


@app.command()
def solve(
    context: typer.Context,
    config: ConfigFile,
    method: Annotated[str, typer.Option(metavar="NAME", help="One of the problem's methods, such as tabu.")],
    assignments: Set = None,
    force: Force = False,
    shard: Shard = None,
    as_json: Json = False,
    debug: Debug = False,
) -> None:
    """As anneal, with a published heuristic or an exact method."""
    with _reported(context, debug):
        rows = gpuplan.run(
            config, _overrides(assignments), method=method, force=force, shard=shard, progress=True
        )
    _report_runs(rows, as_json)


def _report_runs(rows: "list[gpuplan.Summary]", as_json: bool) -> None:
    if as_json:
        print(json.dumps([asdict(row) for row in rows], indent=2))
    else:
        # A failure's cause has gone to standard error already.
        cells = [asdict(row) | ({"error": None} if row.status == "failed" else {}) for row in rows]
        _print_table([dict.fromkeys(_HEADLINE) | row for row in cells])
    raise typer.Exit(int(any(row.status != "ok" for row in rows)))


@app.command()
def status(
    context: typer.Context,
    config: ConfigFile,
    method: Annotated[
        str, typer.Option(metavar="NAME", help="The method that plans the runs, or coverage.")
    ] = "anneal",
    assignments: Set = None,
    as_json: Json = False,
    debug: Debug = False,
) -> None:
    """Say which runs are done, failed, running and waiting, from the output folder alone."""
    with _reported(context, debug):
        from gpuplan.commands.status import STATES

        runs = gpuplan.status(config, _overrides(assignments), method=method)
    counts = {state: sum(run.state == state for run in runs) for state in STATES}
    if as_json:
        print(json.dumps({**counts, "runs": [asdict(run) for run in runs]}, indent=2))
        return
    print(", ".join(f"{count:,} {state}" for state, count in counts.items()))
    if noteworthy := [asdict(run) for run in runs if run.note or run.state == "running"]:
        _print_table(noteworthy)


@app.command()
def build(
    context: typer.Context,
    config: ConfigFile,
    out: Annotated[Path, typer.Argument(metavar="OUT.h5", help="The instance set to write.")],
    assignments: Set = None,
    as_json: Json = False,
    debug: Debug = False,
) -> None:
    """Make the instances of a config, and write them as an instance set."""
    with _reported(context, debug):
        from gpuplan.commands.build import build_set

        count = build_set(config, _overrides(assignments), out)
    print(
        json.dumps({"file": str(out), "instances": count})
        if as_json
        else f"{out}: {count} instance{'s' * (count > 1)}"
    )


@app.command()
def evaluate(
    context: typer.Context,
    config: ConfigFile,
    plan: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A result file, or a CSV or .ass plan.")
    ] = None,
    assignments: Set = None,
    as_json: Json = False,
    debug: Debug = False,
) -> None:
    """Score a plan, or today's network, and name each broken rule."""
    with _reported(context, debug):
        from gpuplan.commands.evaluate import evaluate_config

        rows = evaluate_config(config, _overrides(assignments), plan)
    if as_json:
        print(json.dumps(rows, indent=2))
    else:
        shown = "instance", "status", "objective", "coverage_percent", "expected_percent", "cost"
        _print_table([{key: row.get(key) for key in shown} for row in rows])
        for row in rows:
            for violation in row["violations"]:
                print(_printable(f"{row['instance']}: {violation}"))
    # Today's network is scored as it stands: only a plan can fail by breaking a rule.
    raise typer.Exit(any(row["status"] != "ok" if plan else row["status"] == "failed" for row in rows))


@app.command()
def export(
    context: typer.Context,
    result: Annotated[
        Path,
        typer.Argument(metavar="RESULT.h5", help="A result file, or an output folder for an index page."),
    ],
    out: Annotated[
        Path,
        typer.Argument(
            metavar="OUT",
            help="Its suffix names the form, such as .html, .kmz, .gpkg, .tif, .csv, .xlsx or .msi.",
        ),
    ],
    table: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Write as .csv or .xlsx: work_order, changes, areas and so on."),
    ] = None,
    layer: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Write a layer as a .tif in colour, such as coverage, change or sinr."
        ),
    ] = None,
    reports: Annotated[
        int, typer.Option(min=0, metavar="N", help="Of a folder, so many results get reports.")
    ] = 100,
    overlays: Overlays = None,
    debug: Debug = False,
) -> None:
    """Write a result as a report, a map, a grid or a plan."""
    with _reported(context, debug):
        gpuplan.export(result, out, table=table, layer=layer, reports=reports, overlays=overlays or ())


@app.command()
def calibrate(
    context: typer.Context,
    config: ConfigFile,
    measurements: Annotated[
        Path,
        typer.Argument(metavar="MEASUREMENTS", help="A table of measured levels, with places and sites."),
    ],
    plot: Annotated[Path, typer.Option(metavar="OUT.png", help="The plot of the errors.")] = Path(
        "calibration.png"
    ),
    correction: Annotated[
        Path | None, typer.Option(metavar="OUT.yaml", help="Write the correction, for a config to name.")
    ] = None,
    predictions: Annotated[
        Path | None,
        typer.Option(
            metavar="OUT.csv", help="Write the measurements, with what the config predicts for each."
        ),
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(metavar="OUT.html", help="Write a page with maps, the terms and the other models."),
    ] = None,
    assignments: Set = None,
    as_json: Json = False,
    debug: Debug = False,
) -> None:
    """Give the loss model's errors on measurements, and fit a small correction."""
    with _reported(context, debug):
        files = {"plot": plot, "correction": correction, "predictions": predictions, "report": report}
        found = gpuplan.calibrate(config, measurements, _overrides(assignments), **files)
        log.info("%s shows the errors", plot)
    if as_json:
        print(json.dumps({**asdict(found), "gain_db": found.gain_db}, indent=2))
        return
    print("Predicted less measured level:")
    groups = {
        "": [found.overall],
        "site": found.by_site,
        "distance": found.by_distance,
        "clutter": found.by_clutter,
    }
    _print_table([{"by": by, **asdict(one)} for by, misfits in groups.items() for one in misfits])
    print("correction:", json.dumps(found.correction).replace('"', ""))
    print(
        f"On measurements left out of the fit, {found.left_out_by} by {found.left_out_by}, it takes "
        f"the error from {found.uncorrected_rms_db:.1f} to {found.corrected_rms_db:.1f} dB rms."
    )
    for words, rms_db in (
        ("A constant level has", found.constant_rms_db),
        ("With local errors, places beside measured ones have", found.known_rms_db),
    ):
        if rms_db is not None:
            print(f"{words} {rms_db:.1f} dB.")
    for suspect in found.suspects:
        print(_printable(f"Check {suspect.site} ({suspect.fault}): {suspect.finding}."))


@app.command()
def predict(
    context: typer.Context,
    config: ConfigFile,
    at: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="A swept key's value to predict at.")
    ] = None,
    method: Annotated[str, typer.Option(metavar="NAME", help="The method that ran the sweep.")] = "anneal",
    assignments: Set = None,
    as_json: Json = False,
    debug: Debug = False,
) -> None:
    """Fit the objective, such as the span, to the keys of a finished sweep."""
    with _reported(context, debug):
        fit = gpuplan.predict(config, _overrides(assignments), method=method)
        predicted = fit.at(_overrides(at)) if at else None
    if as_json:
        print(json.dumps({**asdict(fit), "prediction": predicted}, indent=2))
        return
    print(f"objective = {fit.intercept:.5g}", *(f"{slope:+.5g} * {key}" for key, slope in fit.slopes.items()))
    print(f"{fit.runs} runs on {fit.networks} networks; R squared {fit.r_squared:.3f}")
    print(f"mean error on networks left out of the fit: {fit.error:.3g}, or {fit.error_percent:.1f} %")
    if predicted is not None:
        print(f"prediction: {predicted:.4g}")


@app.command()
def doctor(
    context: typer.Context,
    bench: Annotated[bool, typer.Option("--bench", help="Also time each problem, and write a page.")] = False,
    seconds: Annotated[float, typer.Option(min=0.001, max=3600, help="For each search of --bench.")] = 5,
    page: Annotated[Path, typer.Option(metavar="FILE", help="The page of --bench.")] = Path(
        "gpuplan-bench.md"
    ),
    as_json: Json = False,
    debug: Debug = False,
) -> None:
    """Show versions and devices, and check and time every kernel against its CPU twin."""
    with _reported(context, debug):
        if bench:
            from gpuplan.formats.drafts import replacing

            with replacing(page) as draft:
                draft.touch()  # first, so that a bad path costs no measurement
                found = gpuplan.doctor(bench_seconds=seconds)
                draft.write_text(found.as_page(), encoding="utf-8")
            log.info("%s has these figures, should you wish to send them to us", page)
        else:
            found = gpuplan.doctor()
    if as_json:
        print(json.dumps(asdict(found), indent=2))
    else:
        print(", ".join(f"{package} {version}" for package, version in found.versions.items()))
        print(f"cpu: {found.cpu}\ncuda: {'' if found.has_gpu else 'unusable, because '}{found.gpu}\n")
        _print_table([check.as_row() for check in found.kernels])
        if bench:
            print()
            _print_table([asdict(trial) for trial in found.trials])
    raise typer.Exit(not found.is_sound)


def main() -> None:
    # Imports make many objects that last. Searching those for garbage, again and again and once more at the
    # end, would take half a second.
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that the locale cannot spell
    try:
        app(prog_name="gpuplan")
    except SystemExit as end:
        gc.freeze()
        if isinstance(end.code, int) and end.code > 128:
            # Stopped by a signal, with all saved: do not wait for an instance that is still loading.
            with suppress(OSError):
                sys.stdout.flush()
            os._exit(end.code)
        raise
