"""Where a propagation model is used outside the range that it was made for."""

import numpy as np

from gpuplan.config import Network
from gpuplan.core.findings import counted, doubt
from gpuplan.core.instance import Table
from gpuplan.network.sight import count_within
from gpuplan.propagation.scenario import Scenario

_HIGHEST_HANDSET_M = 3
_RADIO_MHZ = (3, 300_000)
_ROUND_THE_EARTH_KM = 40_000


def doubt_range(scenario: Scenario, raised_masts: int) -> None:
    """One message for the whole network. It counts links before the weak ones are dropped."""
    links = sum(len(table["x"]) for table in (scenario.sites, scenario.foreign) if table)
    among = counted(links * len(scenario.points["x"]), "link")
    if touched := [f"{cause} ({counted(count, 'link')})" for count, cause in _causes(scenario, raised_masts)]:
        model = scenario.propagation.model
        doubt(f"{model} is used outside its valid range, among {among}: {'; '.join(touched)}")


def doubt_open_ground(network: Network) -> None:
    """Such a model sees a flat town as free space."""
    receiver, settings = network.receiver, network.propagation
    has_clutter = receiver.clutter or (network.terrain and network.terrain.clutter)
    is_low = receiver.height_m <= _HIGHEST_HANDSET_M
    if (
        settings
        and settings.loss_model.lacks_height_loss
        and is_low
        and not (has_clutter or settings.correction)
    ):
        doubt(
            f"{settings.model} knows no buildings or trees here, and is far too hopeful for a receiver "
            f"{receiver.height_m:g} m up in a town; give receiver.clutter, which may be none, or take tr38901"
        )


def doubt_idle_buildings(network: Network) -> None:
    settings = network.propagation
    if settings and network.buildings and not (settings.loss_model.takes_buildings or settings.correction):
        doubt(
            f"{settings.model} takes no account of buildings; take tr38901, "
            "or let gpuplan calibrate learn what they cost"
        )


def range_faults(scenario: Scenario, mast_m: float) -> str:
    """The same for one path, or nothing. `mast_m` is the height of its site before it was raised."""
    least_m, _ = scenario.propagation.loss_model.mast_m or (0, 0)
    low = [f"a mast under {least_m:g} m"] if mast_m < least_m else []
    return ", ".join([*low, *(cause for _, cause in _causes(scenario, 0))])


def _causes(scenario: Scenario, raised_masts: int) -> list[tuple[int, str]]:
    """Each with the links that it touches."""
    frequency_mhz = scenario.propagation.frequency_mhz
    transmitters = [scenario.sites, *filter(None, [scenario.foreign])]
    sites = {name: np.concatenate([table[name] for table in transmitters]) for name in ("x", "y")}
    point_count, receiver_m = len(scenario.points["x"]), scenario.receiver.height_m
    links, causes = len(sites["x"]) * point_count, list[tuple[int, str]]()
    if frequency_mhz and not _RADIO_MHZ[0] <= frequency_mhz <= _RADIO_MHZ[1]:
        causes.append((links, f"frequency_mhz is {frequency_mhz:g}, which looks like another unit"))
    valid = scenario.propagation.loss_model
    if valid.mast_m:
        (least_m, most_m), tallest_m = valid.receiver_m, valid.mast_m[1]
        tall = sum(int((table["height_m"] > tallest_m).sum()) for table in transmitters)
        own_m = scenario.points.get("height_m", np.zeros(0))
        strays = int(((own_m < least_m) | (own_m > most_m)).sum())
        causes += [
            (
                strays * len(sites["x"]),
                f"{counted(strays, 'point')} outside {least_m:g} to {most_m:g} m of height",
            ),
            (
                links * (not least_m <= receiver_m <= most_m),
                f"receiver.height_m is {receiver_m:g}, outside {least_m:g} to {most_m:g} m",
            ),
            (raised_masts * point_count, f"{counted(raised_masts, 'mast')} raised to {valid.mast_m[0]:g} m"),
            (tall * point_count, f"{counted(tall, 'mast')} over {tallest_m:g} m"),
            *_distances(sites, scenario.points, *valid.distance_km),
        ]
    return [(count, cause) for count, cause in causes if count]


def _distances(sites: Table, points: Table, least_km: float, most_km: float) -> list[tuple[int, str]]:
    short, not_long = count_within(
        sites, points, [1000 * least_km * (1 - 1e-9), 1000 * min(most_km, _ROUND_THE_EARTH_KM)]
    )
    short *= least_km > 0
    long = len(sites["x"]) * len(points["x"]) - not_long
    return [(short, f"distances under {least_km:g} km"), (long, f"distances over {most_km:g} km")]
