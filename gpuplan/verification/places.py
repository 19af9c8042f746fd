"""The places at which a plan is verified, and their links, a tile at a time."""

from collections.abc import Iterator

import numpy as np

from gpuplan.backend.device import CpuDevice, Device
from gpuplan.core import findings
from gpuplan.core.errors import InputError
from gpuplan.core.instance import Instance, Table
from gpuplan.network.sampling import drawn_by_weight
from gpuplan.problems.common.errors import at_points
from gpuplan.problems.common.links import LinkIndex
from gpuplan.problems.problem import Problem
from gpuplan.problems.source import Modelled
from gpuplan.propagation.pairs import bounds_of, hilbert_order, rows_of
from gpuplan.propagation.scenario import Scenario

SEED = 1
_LINKS_A_TILE = 1_500_000
_LEAST_PLACES_A_TILE = 256
_MOST_LEFT_OUT = 0.01  # of the places, for want of terrain under them


def unseen_places(scenario: Scenario, count: int) -> Table | None:
    """Each of weight 1, and with neighbours together. None if there are no others than the points."""
    places = scenario.draw_places(count, np.random.default_rng(SEED)) if scenario.draw_places else None
    if places is None:
        return None
    if not len(places["x"]):
        raise InputError("no place that was drawn lies in a licence area; raise verify.places")
    places = {**places, "weight": np.ones(len(places["x"]))}
    return rows_of(places, hilbert_order(places["x"], places["y"]))


def at_places(problem: Problem, source: Modelled, places: Table) -> Modelled:
    """The source with these in place of its points, once it is sure that all their paths have terrain."""
    source = source.covering(bounds_of(places)).at(places)
    if not (relief := source.relief):
        return source
    is_off = np.isnan(relief.heights_m(places["x"], places["y"]))
    if is_off.mean() > _MOST_LEFT_OUT:
        at = is_off.argmax()
        raise InputError(
            f"network.terrain has no height under {100 * is_off.mean():.3g} % of the people, as at "
            f"x {places['x'][at]:.0f}, y {places['y'][at]:.0f}; add terrain, or set its nodata to sea"
        )
    if is_off.any():
        findings.doubt(
            f"verify: {is_off.sum():,} of {len(is_off):,} places have no terrain under them, and are left out"
        )
        source = source.at(rows_of(places, ~is_off))
    scenario = source.scenario
    if relief.has_gaps_among(*filter(None, (scenario.sites, scenario.points, scenario.foreign))):
        for _ in fresh_tiles(problem, source, len(scenario.sites["x"]), CpuDevice()):
            pass  # a path that meets a gap is refused
    return source


def fresh_tiles(
    problem: Problem, source: Modelled, links_a_place: float, device: Device
) -> Iterator[Instance]:
    """The source's instance, some of its points at a time."""
    points = source.scenario.points
    step = max(_LEAST_PLACES_A_TILE, int(_LINKS_A_TILE / max(links_a_place, 1)))
    for first in range(0, len(points["x"]), step):
        yield problem.build("verify", source.at(rows_of(points, slice(first, first + step))), device)


def stand_in_tiles(instance: Instance, count: int) -> Iterator[Instance]:
    """So many of the instance's own points, drawn by weight, and so some of them many times."""
    drawn = drawn_by_weight(instance.points["weight"], count, np.random.default_rng(SEED))
    of_point = LinkIndex(instance.links["point"], instance.point_count)
    for points in of_point.in_batches(drawn, _LINKS_A_TILE):
        yield at_points(instance, of_point, points)
