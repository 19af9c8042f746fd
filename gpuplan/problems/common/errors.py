"""Errors of the loss model: the rules that give them, and draws of them for the plain scorers."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from gpuplan.backend.jit import jit
from gpuplan.backend.philox import philox
from gpuplan.config import ErrorDb, JsonSchema, Section
from gpuplan.core.instance import Array, Instance
from gpuplan.core.result import Score
from gpuplan.network.sampling import drawn_by_weight
from gpuplan.problems.common.links import LinkIndex
from gpuplan.propagation.pairs import rows_of

CALIBRATED = "calibrated"
STANDARD_ERROR = 0.001
"""Of an expected coverage, as a share."""

_OF_PATH, _OF_PLACE = 0, 1
_LOSSES = ("loss_db", "interference_loss_db")
_FIGURES_SEED, _ORDER_SEED = 2, 3
_PLACES_A_DRAW = (500, 20_000)
_LINKS_A_DRAW, _LINKS_FOR_AN_ORDER = 1_000_000, 3_000_000
_LEAST_DRAWS = 8  # so that a rare outcome has come up before the standard error is believed


class ErrorRules(Section):
    error_db: ErrorDb = 0
    """Each path's loss is off by a normal error with this standard deviation, and the search maximises the
    mean over these errors. With `calibrated`, it and `bias_db` are those of the network's correction.
    """
    bias_db: ErrorDb = 0
    """All paths to a point share one more such error. It makes a plan keep a reserve of field strength."""

    @classmethod
    def with_shorthands(cls, schema: JsonSchema) -> JsonSchema:
        """batch/completion.py puts a figure in the word's place."""
        for name in ErrorRules.model_fields:
            about = schema["properties"][name]
            figure = {key: about.pop(key) for key in ("type", "minimum", "maximum")}
            about["anyOf"] = [figure, {"enum": [CALIBRATED]}]
        return super().with_shorthands(schema)

    @property
    def errors_in_force(self) -> list[str]:
        return [name for name in ErrorRules.model_fields if getattr(self, name) > 0]


def with_errors(
    instance: Instance, errors: ErrorRules, masts: Array, seed: int, first_place: int
) -> Instance:
    """Under one draw. Its points are the places from `first_place` on, and `masts` numbers its sites."""
    links, places = instance.links, np.arange(instance.point_count)
    of_place = _normals(seed, np.zeros_like(places), places + first_place, _OF_PLACE)
    of_path = _normals(seed, masts[links["site"]], links["point"] + np.int64(first_place), _OF_PATH)
    drawn_db = errors.error_db * of_path + errors.bias_db * of_place[links["point"]]
    losses = {name: links[name] + drawn_db for name in _LOSSES if name in links}
    return replace(instance, links=links | losses)


def at_points(instance: Instance, of_point: LinkIndex, points: Array) -> Instance:
    """With these points alone, each of weight 1. One may come many times."""
    rows, place = of_point.of(points)
    places = {**rows_of(instance.points, points), "weight": np.ones(len(points))}
    if "demand_mbps" in places:
        places["mbps_a_person"] = places.pop("demand_mbps") / instance.points["weight"][points]
    return replace(instance, points=places, links={**rows_of(instance.links, rows), "point": place})


def mean_links_a_place(instance: Instance) -> float:
    links: Array = np.bincount(instance.links["point"], minlength=instance.point_count)
    return float(np.average(links, weights=instance.points["weight"]))


def with_expected_percent(
    score: Score, instance: Instance, errors: ErrorRules, masts: Array, covered: Callable[[Instance], Array]
) -> Score:
    """The mean coverage over the errors, to a standard error of 0.1 or less. All plans get the same draws."""
    percent = expected_percent(instance, errors, masts, covered, _FIGURES_SEED)
    return replace(score, figures={**score.figures, "expected_percent": percent})


def expected_percent(
    instance: Instance, errors: ErrorRules, masts: Array, covered: Callable[[Instance], Array], seed: int
) -> float:
    count = served = squares = 0
    for draws, drawn in enumerate(_draws(instance, errors, masts, seed, _LINKS_A_DRAW), 1):
        is_covered = covered(drawn)
        count += len(is_covered)
        served += int(is_covered.sum())
        # Successive differences give the variance of a stratified sample, or somewhat more.
        squares += int(np.count_nonzero(np.diff(is_covered)))
        if draws >= _LEAST_DRAWS and math.sqrt(squares / 2) <= STANDARD_ERROR * count:
            break
    return 100 * served / count


def stand_in_for_the_mean(instance: Instance, errors: ErrorRules, masts: Array) -> Instance:
    """Points drawn by weight, with errors. Any plan scores there about what it does on average."""
    drawn = next(_draws(instance, errors, masts, _ORDER_SEED, _LINKS_FOR_AN_ORDER))
    weight = drawn.points["weight"] * instance.points["weight"].sum() / drawn.point_count
    return replace(drawn, points={**drawn.points, "weight": weight})


def _draws(instance: Instance, errors: ErrorRules, masts: Array, seed: int, links: int) -> Iterator[Instance]:
    """Without end. Each is a stratified sample of all the weight, with about so many links."""
    of_point, random = LinkIndex(instance.links["point"], instance.point_count), np.random.default_rng(seed)
    count = int(np.clip(links / max(1, mean_links_a_place(instance)), *_PLACES_A_DRAW))
    for first_place in itertools.count(0, count):
        points = drawn_by_weight(instance.points["weight"], count, random)
        yield with_errors(at_points(instance, of_point, points), errors, masts, seed, first_place)


@jit
def _normals(seed: int, mast: Array, place: Array, stream: int) -> Array:
    """By Box and Muller. Each is a function of its mast and its place alone."""
    normals = np.empty(len(mast), np.float32)
    for at in range(len(mast)):
        radius, angle, _, _ = philox(seed, mast[at], place[at], stream, 0)
        normals[at] = math.sqrt(-2 * math.log((radius + 0.5) / 2**32)) * math.cos(2 * math.pi * angle / 2**32)
    return normals
