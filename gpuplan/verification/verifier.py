"""The tests of `verify`. They are got ready before the search, so that none fails after it."""

import logging
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gpuplan.backend.device import Device
from gpuplan.config import Correction, Verify, parse
from gpuplan.core import findings
from gpuplan.core.digest import digest
from gpuplan.core.errors import InputError, Interrupted, located
from gpuplan.core.instance import Instance, Table
from gpuplan.core.result import Impact, Result, verification_basis, verified_by
from gpuplan.network.sampling import drawn_by_weight, peopled, places_at
from gpuplan.problems.common.errors import ErrorRules, mean_links_a_place, with_errors
from gpuplan.problems.common.joining import joined
from gpuplan.problems.problem import Problem, Verifiable
from gpuplan.problems.source import Modelled, Source
from gpuplan.propagation.scenario import in_float32
from gpuplan.verification import places
from gpuplan.verification.errors import ASSUMED, errors_to_verify
from gpuplan.verification.tallies import AS_PLANNED, UNSEEN, WITH_ERRORS, Tally, shortfalls, table_of

log = logging.getLogger(__name__)

UnderModel = Callable[[Mapping[str, Any], str], Source]
"""The source under another loss model, given that model's keys and where a config has them."""


def verifiable_of(problem: Problem) -> Verifiable:
    if problem.scoring.verifiable is None:
        raise InputError(f"verify: it is for power and sectors, and not for {problem.name}; remove it")
    return problem.scoring.verifiable


class Verifier:
    """Unless it `is_asked` for, it refuses nothing: the points stand in for places that cannot be had."""

    def __init__(
        self,
        problem: Problem,
        options: Verify,
        source: Source,
        under_model: UnderModel,
        other_models: Mapping[str, Mapping[str, Any]],
        is_asked: bool,
    ) -> None:
        self._problem, self._verifiable, self._options = problem, verifiable_of(problem), options
        self._unseen: Modelled | None = None
        self._points_stand_in = True
        self._correction: Correction | None = None
        if modelled := source.modelled:
            self._correction = modelled.scenario.propagation.correction
            self._unseen = self._at_unseen_places(modelled, is_asked)
            self._points_stand_in = self._unseen is None
            if self._points_stand_in and (people := modelled.scenario.people):
                self._unseen = places.at_places(problem, modelled, _drawn_among(people, options.places))
        self._models = dict(self._other_models(under_model, other_models))

    def settings(self, result: Result) -> dict[str, Any]:
        """All that its figures depend on, beside the plan and the input, as a result's `config` holds it."""
        errors, source = self._errors(result)
        return {
            **self._options.model_dump(mode="json", exclude_none=True),
            "error_db": errors.error_db,
            "bias_db": errors.bias_db,
            "errors": source,
            "places_digest": self._unseen and digest(in_float32(self._unseen.scenario.points)),
        }

    def verified(
        self, instance: Instance, result: Result, device: Device, stop: threading.Event | None = None
    ) -> Result:
        """The result of an instance, with the table `verification`, its figures and its warnings."""
        stop, rules = stop or threading.Event(), parse(self._problem.rules, result.config["rules"])
        further_test = self._verifiable.further_test(instance, rules, result.plan, self._options)
        kept: list[Instance] | None = [] if further_test else None
        tests = self._tests(result, instance, rules, device, stop, kept)
        unseen, verified, people = tests[UNSEEN], tests[WITH_ERRORS], float(instance.points["weight"].sum())
        # A sample that the search never saw is only a coarser test on unseen places.
        compared = {**tests, AS_PLANNED: unseen} if result.config.get("sample") else tests
        figures = {
            "unseen_percent": unseen.coverage_percent,
            "baseline_unseen_percent": unseen.baseline_percent,
            "verified_percent": verified.coverage_percent,
            "baseline_verified_percent": verified.baseline_percent,
            "standard_error": verified.standard_error,
            "verified_people_gained": people * verified.gained / verified.total,
            "verified_people_lost": people * verified.lost / verified.total,
            "errors_assumed": int(self._errors(result)[1] == ASSUMED),
            "points_stand_in": int(self._points_stand_in),
        }
        further = further_test(_as_one(kept, people), stop) if further_test and kept else Impact({}, {}, {})
        result = replace(
            result,
            figures={**result.figures, **figures, **further.figures},
            tables={**result.tables, **further.tables, "verification": table_of(tests, verified_by(result))},
            config={**result.config, "verify": self.settings(result)},
            warnings=tuple(shortfalls(compared)),
        )
        log.info("%s: verified %s", result.instance, verification_basis(result))
        for warning in result.warnings:
            log.warning("%s: %s", result.instance, warning)
        return result

    def _errors(self, result: Result) -> tuple[ErrorRules, str]:
        own = {name: result.config["rules"].get(name, 0) for name in ErrorRules.model_fields}
        return errors_to_verify(self._options, ErrorRules(**own), self._correction)

    def _at_unseen_places(self, source: Modelled, is_asked: bool) -> Modelled | None:
        try:
            with located("verify"):
                drawn = places.unseen_places(source.scenario, self._options.places)
                return places.at_places(self._problem, source, drawn) if drawn else None
        except InputError as error:
            if is_asked:
                raise
            findings.doubt(f"{error}. Until then, the search's own points stand in for unseen places")
            return None

    def _other_models(
        self, under_model: UnderModel, searched: Mapping[str, Mapping[str, Any]]
    ) -> Iterator[tuple[str, Modelled]]:
        asked = {f"verify.models.{at}": keys for at, keys in enumerate(self._options.models)}
        for key, keys in {**searched, **asked}.items():
            with findings.collected():  # its files have been spoken of
                other = under_model(keys, key).modelled
            assert other
            points = self._unseen.scenario.points if self._unseen else peopled(other.scenario.points)
            details = [f"{name} {_text(value)}" for name, value in keys.items() if name != "model"]
            with located(key):
                yield (
                    ", ".join([other.scenario.propagation.model, *details]),
                    places.at_places(self._problem, other, points),
                )

    def _tests(
        self,
        result: Result,
        instance: Instance,
        rules: Any,
        device: Device,
        stop: threading.Event,
        kept: list[Instance] | None,
    ) -> dict[str, Tally]:
        """The tiles of the unseen places, with their errors, are added to `kept`."""
        problem, verifiable = self._problem, self._verifiable
        today = problem.scoring.baseline(instance)
        assert today is not None
        plans = [verifiable.settled(instance, rules, plan) for plan in (today, result.plan)]

        def count(tally: Tally, tile: Instance) -> None:
            if stop.is_set():
                raise Interrupted
            tally.add(tile.points["weight"], *verifiable.covered(tile, rules, plans, device))

        if not (planned := _as_planned(result)):
            count(planned := Tally(drawn=False), instance)
        masts, links_a_place = verifiable.masts(instance), mean_links_a_place(instance)
        unseen, tiles = planned, places.stand_in_tiles(instance, self._options.places)
        if self._unseen:
            unseen = Tally(drawn=True)
            tiles = places.fresh_tiles(problem, self._unseen, links_a_place, device)
        errors = self._errors(result)[0]
        verified = Tally(drawn=True) if errors.errors_in_force else unseen
        for tile in tiles:
            if self._unseen:
                count(unseen, tile)
            drawn = tile
            if errors.errors_in_force:
                count(verified, drawn := with_errors(tile, errors, masts, places.SEED, int(verified.total)))
            if kept is not None:
                kept.append(drawn)

        tests = {AS_PLANNED: planned, UNSEEN: unseen, WITH_ERRORS: verified}
        for name, source in self._models.items():
            tests[name] = Tally(drawn=self._unseen is not None)
            for tile in places.fresh_tiles(problem, source, links_a_place, device):
                count(tests[name], tile)
        return tests


def _as_one(tiles: list[Instance], people: float) -> Instance:
    """It empties the list, so that the links are not held twice."""
    whole = joined(tiles)
    tiles.clear()
    return replace(
        whole, points=whole.points | {"weight": np.full(whole.point_count, people / whole.point_count)}
    )


def _as_planned(result: Result) -> Tally | None:
    """A result that was stored without Monte Carlo's verdict on each point has none."""
    column = "monte_carlo_covered" if result.config["rules"].get("sigma_db") else "covered"
    if column not in result.points:
        return None
    tally, weight = Tally(drawn="sample" in result.config), result.points["weight"]
    tally.add(1.0 * (weight > 0) if tally.drawn else weight, result.baseline[column], result.points[column])
    return tally


def _text(value: Any) -> str:
    """As a config has it, without the braces."""
    if isinstance(value, Mapping):
        return " ".join(f"{name} {inner}" for name, inner in value.items())
    return str(value)


def _drawn_among(people: Table, count: int) -> Table:
    """A sample of the points is too few to stand in for them all."""
    rows = drawn_by_weight(people["weight"], count, np.random.default_rng(places.SEED))
    return {**places_at(people, rows), "weight": np.ones(count)}
