"""`network.candidates` of a broadcast network: relays that are off today, and may be built."""

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.findings import counted, note
from gpuplan.core.instance import DIRECTIONS, Array, Table
from gpuplan.network.sites import BLANKS

_BLANKS = BLANKS | {"delay_us": 0.0, "ground_m": np.nan, "pattern": -1}


def with_relays(sites: Table, relays: Table, has_ids: bool) -> Table:
    """Unless its own column says otherwise, a relay may have any delay, power and diagram."""
    count = len(relays["id"])
    ids = relays["id"] if has_ids else np.strings.add("new ", np.arange(1, count + 1).astype(str))
    for taken in np.intersect1d(ids, sites["id"])[:1]:
        raise InputError(f"network.candidates: a site is called {taken} already; give the relay another id")
    if "network" in sites and "network" not in relays:
        raise InputError("network.candidates: the sites have regional networks; give each relay its network")
    places = len(np.unique(relays["x"] + 1j * relays["y"]))
    note(f"{counted(count, 'candidate')} for a relay, at {counted(places, 'place')}")
    may_change = relays.get("may_change", np.full(count, ""))
    relays = relays | {
        "id": ids,
        "current_dbw": np.full((count, DIRECTIONS), -np.inf),
        "may_change": np.where(may_change == "", "all", may_change),
    }
    sites = {"current_dbw": sites["max_dbw"][:, None].repeat(DIRECTIONS, axis=1), **sites}
    return {
        name: np.concatenate([one.get(name, _blank(name, like, len(one["id"]))) for one in (sites, relays)])
        for name, like in (sites | relays).items()
    }


def _blank(name: str, like: Array, rows: int) -> Array:
    """For a column that only the other table has."""
    blank = np.eye(3) if name == "rotation" else _BLANKS.get(name, np.zeros((), like.dtype))
    return np.full((rows, *like.shape[1:]), blank, like.dtype)
