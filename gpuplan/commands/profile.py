"""`gpuplan profile`: one path, with its link budget under each model that applies."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from gpuplan.backend.device import Device
from gpuplan.batch.expand import ConfigLike, Run, expand, only_run
from gpuplan.batch.inputs import NetworkInput
from gpuplan.config import Network, Propagation, parse
from gpuplan.config.files import Points
from gpuplan.core import findings
from gpuplan.core.errors import InputError, located, suggest
from gpuplan.core.frames import FrameTable
from gpuplan.core.instance import Table
from gpuplan.core.loss_model import LOSS_MODELS
from gpuplan.core.result import COVERAGE
from gpuplan.formats.drafts import replacing
from gpuplan.formats.inputs import listing, noting, sparing
from gpuplan.formats.tables.delimited import write_rows
from gpuplan.network.ranges import range_faults
from gpuplan.network.sites import SiteTable
from gpuplan.prediction.budget import LINES, alone, link_budget
from gpuplan.prediction.profile import Profile, profile_of
from gpuplan.problems.source import Modelled
from gpuplan.propagation.scenario import Scenario

_SHORTEST_M = 1
_DECIMALS = {"lat": 7, "lon": 7, "distance_km": 4}


def profile(
    config: ConfigLike,
    overrides: Mapping[str, Any] | None = None,
    *,
    to: str | Sequence[float],
    site: str | None = None,
    out: str | PathLike[str] | None = None,
) -> Profile:
    """The path from a site, given by its id or its name, to a latitude and longitude, or to an x and y.

    `out` is a picture as `.png`, or the samples as `.csv`, with the budgets in a second table beside it.
    """
    path = None if out is None else Path(out).expanduser()
    if path and path.suffix.lower() not in (".png", ".csv"):
        raise InputError(f"{path}: a profile is written as .png or .csv; change its name")
    batch = expand(config, overrides, COVERAGE)
    run, hardware = only_run(batch, "narrow it to one with --set")
    opened: set[Path] = set()
    with noting(opened):
        found = _profile(run, site, _pair(to), hardware.device())
    if path:
        with sparing(listing([*run.input_files(), *opened])):
            _write(path, found)
    return found


def _pair(to: str | Sequence[float]) -> tuple[float, float]:
    try:
        first, second = map(float, re.split(r"[,;\s]+", to.strip()) if isinstance(to, str) else to)
    except (TypeError, ValueError):
        first = second = math.nan
    if not math.isfinite(first + second):
        raise InputError(f"--to: {to!r:.60} is no place; give LAT,LON in decimal degrees, or X,Y in metres")
    return first, second


def _profile(run: Run, site: str | None, to: tuple[float, float], device: Device) -> Profile:
    if not isinstance(run.input, NetworkInput):
        raise InputError("profile needs a config with a network; give one in place of instances or generate")
    with located(run.input.origin), findings.collected():
        table = SiteTable.open(run.input.network.sites, {}, run.input.network.crs)
    given = replace(run.input, network=_towards(run.input.network, to, table.places.crs is not None))
    with findings.collected() as said:
        whole = given.read(run.problem).modelled
    assert whole
    number, model = _site_number(whole.scenario.sites, site), whole.scenario.propagation.model
    own = alone(whole, number)
    for text in said.doubts:
        if not text.startswith(model):  # those are of all its paths
            findings.doubt(text)
    if _length_m(own.scenario) < _SHORTEST_M:
        raise InputError("--to: that is where the site stands; give another place")
    with located(given.origin):
        budgets = {model: link_budget(run.problem, own, run.rules, device)}
    others, notes = _other_models(given, run, own.scenario, number)
    scenarios = [own.scenario, *(source.scenario for source in others.values())]
    mast_m = min(_mast_m(one) for one in scenarios)
    if faults := range_faults(own.scenario, mast_m):
        notes[model] = f"used outside its valid range: {faults}"
    for other, source in others.items():
        try:
            if faults := range_faults(source.scenario, mast_m):
                raise InputError(faults)
            budgets[other] = link_budget(run.problem, source, run.rules, device)
            notes |= _other_percentages(own.scenario.propagation, source.scenario.propagation)
        except InputError as error:
            notes[other] = _left_out(other, error)
    drawn = min(scenarios, key=lambda one: (one.relief is None, _mast_m(one)))
    if not drawn.relief:
        notes["terrain"] = "there is none, so the ground is drawn flat"
    return profile_of(drawn, budgets, notes)


def _towards(network: Network, to: tuple[float, float], is_on_earth: bool) -> Network:
    """With that place as its only point."""
    is_in_degrees = is_on_earth and max(map(abs, to)) <= 360
    if is_in_degrees and abs(to[0]) > 90:
        raise InputError(f"--to: {to[0]:g} is no latitude; give the latitude first")
    row = dict(zip(("lat", "lon") if is_in_degrees else "xy", to, strict=True))
    points = parse(Points, {"file": FrameTable.named([row | {"weight": 1}], "--to")}, "--to")
    return network.model_copy(
        update={"points": points, "areas": None, "licence_areas": None, "foreign": None}
    )


def _site_number(sites: Table, site: str | None) -> int:
    ids = sites["id"].tolist()
    names = sites.get("name", sites["id"]).tolist()
    if site is None:
        if len(ids) > 1:
            raise InputError(f"--site: the network has {len(ids):,} sites; name one, such as {ids[0]}")
        return 0
    for known in (ids, names):
        if known.count(str(site)) == 1:
            return int(known.index(str(site)))
    if namesakes := [one for one, name in zip(ids, names, strict=True) if name == str(site)]:
        raise InputError(f"--site: several are called {site!r}; give one id, of {', '.join(namesakes[:12])}")
    raise InputError(f"--site: there is no site {site!r}; {suggest(str(site), dict.fromkeys(ids + names))}")


def _length_m(scenario: Scenario) -> float:
    return math.dist(*((table["x"][0], table["y"][0]) for table in (scenario.sites, scenario.points)))


def _mast_m(scenario: Scenario) -> float:
    """Some models raise it into their range, and some never read it."""
    heights_m = scenario.sites.get("mast_m", scenario.sites.get("height_m"))
    return math.inf if heights_m is None else float(heights_m[0])


def _other_models(
    given: NetworkInput, run: Run, own: Scenario, site: int
) -> tuple[dict[str, Modelled], dict[str, str]]:
    """The path under each that takes the config, and why the others do not."""
    sources, notes = {}, {}
    for model in LOSS_MODELS.names:
        if model == own.propagation.model or getattr(own.propagation, LOSS_MODELS[model].needed_key) is None:
            continue
        try:
            with findings.collected():
                whole = given.under_model(run.problem, {"model": model}, model).modelled
            assert whole
            sources[model] = alone(whole, site)
        except InputError as error:
            notes[model] = _left_out(model, error)
    return sources, notes


def _other_percentages(own: Propagation, other: Propagation) -> dict[str, str]:
    """A note, if a model that takes them cannot take the config's."""
    keys = [key for key in ("time_percent", "location_percent") if key in other.loss_model.keys]
    told = [f"{key} is {getattr(other, key):g}" for key in keys if getattr(own, key) != getattr(other, key)]
    return {other.model: f"its {' and its '.join(told)}, since it cannot take the config's"} if told else {}


def _left_out(model: str, error: InputError) -> str:
    return (
        "left out: "
        + re.sub(rf"^{re.escape(model)} ", "it ", str(error).removeprefix(f"{model}: ")).partition(";")[0]
    )


def _write(path: Path, found: Profile) -> None:
    if path.suffix.lower() == ".png":
        from gpuplan.prediction.profile_picture import draw_profile

        with replacing(path) as draft:
            draft.write_bytes(draw_profile(found))
        return
    columns = [
        values.round(_DECIMALS.get(name, 2)) + 0.0 if values.dtype.kind == "f" else values
        for name, values in found.samples.items()
    ]
    write_rows(path, list(found.samples), zip(*(values.tolist() for values in columns), strict=True))
    lines = [line for line in LINES if any(line in budget for budget in found.budgets.values())]
    rows = ([line, *(budget.get(line, "") for budget in found.budgets.values())] for line in lines)
    write_rows(path.with_name(f"{path.stem}-budget{path.suffix}"), ["line", *found.budgets], rows)
