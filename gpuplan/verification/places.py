"""The places at which a plan is verified, and their links, a tile at a time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpuplan.backend.device import CpuDevice, Device
from gpuplan.core import findings
from gpuplan.core.errors import InputError
from gpuplan.core.instance import Instance, Table
from gpuplan.network.sampling import drawn_by_weight, on_terrain
from gpuplan.problems.common.errors import at_points
from gpuplan.problems.common.links import LinkIndex
from gpuplan.problems.problem import Problem
from gpuplan.problems.source import Modelled
from gpuplan.propagation.pairs import hilbert_order, rows_of
from gpuplan.propagation.scenario import Scenario

SEED = 1
_LINKS_A_TILE = 1_500_000
_LEAST_PLACES_A_TILE = 256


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
    scenario = on_terrain(source.at(places).scenario, places)
    source, count = replace(source, scenario=scenario), len(places["x"])
    if left_out := count - len(scenario.points["x"]):
        findings.doubt(
            f"verify: {left_out:,} of {count:,} places have no terrain under them, and are left out"
        )
    ends = filter(None, (scenario.sites, scenario.points, scenario.foreign))
    if scenario.relief and scenario.relief.has_gaps_among(*ends):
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
