"""What a cell's own columns mean: its layer, the antenna that it shares, and what a plan may change of it."""

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array, Table
from gpuplan.network.carriers import USUAL_SPACING_KHZ, subcarriers_in
from gpuplan.problems.common.changes import kinds_allowed

KINDS = ("azimuth", "tilt", "power")
SLACK_DEG = 1e-4
"""How far an angle may stray from a rule: more than a printed table loses."""

USUAL_IDLE_KW = 1.0


def subcarriers(sites: Table) -> Array:
    return subcarriers_in(sites["bandwidth_mhz"], sites.get("subcarrier_khz", USUAL_SPACING_KHZ))


def has_layers(sites: Table) -> bool:
    """Whether a point may pass over its strongest cell."""
    return "camp_dbm" in sites


def ranks(sites: Table) -> Array:
    """The priorities, counted from 1. A cell that is too weak to camp on has the rank 0."""
    priority = sites["priority"] if has_layers(sites) and "priority" in sites else np.zeros(len(sites["id"]))
    return np.asarray(1 + np.unique(priority, return_inverse=True)[1], np.int32)


def camp_dbw(sites: Table) -> Array:
    """The power of the whole carrier at which the RSRP is `camp_dbm`."""
    if "camp_dbm" not in sites:
        return np.full(len(sites["id"]), -np.inf)
    return np.asarray(sites["camp_dbm"] - 30 + 10 * np.log10(subcarriers(sites)))


def extra_noise_db(sites: Table) -> Array:
    return sites.get("extra_noise_db", np.zeros(len(sites["id"])))


def is_candidate(sites: Table) -> Array:
    return sites.get("candidate", np.zeros(len(sites["id"]), bool))


def idle_kw(sites: Table) -> Array:
    return sites.get("idle_kw", np.full(len(sites["id"]), USUAL_IDLE_KW))


def needs_climb(sites: Table) -> Array:
    """[cells, 3]: the settings that can only be changed on the mast. A new mast is built as planned."""
    by_hand = np.zeros((len(sites["id"]), len(KINDS)), bool)
    by_hand[:, KINDS.index("azimuth")] = True
    by_hand[:, KINDS.index("tilt")] = ~sites.get("remote_tilt", np.True_)
    return np.asarray(by_hand & ~is_candidate(sites)[:, None])


def first_behind_antenna(sites: Table) -> Array:
    """For each cell, the first of those behind its antenna. That one stands for the antenna's azimuth."""
    own = np.arange(len(sites["id"]))
    if "antenna_id" not in sites:
        return own
    _, first, antenna = np.unique(sites["antenna_id"], return_index=True, return_inverse=True)
    return np.where(sites["antenna_id"] == "", own, first[antenna])


def may_change(sites: Table) -> Array:
    """[cells, 3], by `KINDS`. An antenna turns only if all its cells may, and all or none are new."""
    free = kinds_allowed(sites, KINDS, KINDS, "sector")
    free &= ~sites["fixed"][:, None]
    leader = first_behind_antenna(sites)
    holds_antenna = ~free[:, 0] | (is_candidate(sites) != is_candidate(sites)[leader])
    free[:, 0] = np.bincount(leader, holds_antenna, len(leader))[leader] == 0
    return free


def refuse_contradictions(sites: Table) -> None:
    if "camp_dbm" in sites and "bandwidth_mhz" not in sites:
        raise InputError("camp_dbm is an RSRP, which needs the cells' bandwidth_mhz; add that column")
    may_change(sites)
    leader, ids = first_behind_antenna(sites), sites["id"]
    least_deg, most_deg = (
        sites.get("min_electrical_tilt_deg", -np.inf),
        sites.get("max_electrical_tilt_deg", np.inf),
    )
    for cell in np.flatnonzero(least_deg > most_deg)[:1]:
        raise InputError(
            f"sector {ids[cell]}: its min_electrical_tilt_deg is above its maximum; exchange them"
        )
    for name in ("azimuth_deg", "mechanical_tilt_deg"):
        apart_deg = np.abs((sites[name] - sites[name][leader] + 180) % 360 - 180)
        for cell in np.flatnonzero(apart_deg > SLACK_DEG)[:1]:
            raise InputError(
                f"sectors {ids[leader[cell]]} and {ids[cell]} share the antenna {sites['antenna_id'][cell]}, "
                f"but their {name} is {sites[name][leader[cell]]:g} and {sites[name][cell]:g}; "
                "make them agree"
            )
