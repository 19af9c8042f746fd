"""`network.candidates`: places for new masts, each of which gets the cells of a mast that stands."""

from collections import Counter

import numpy as np

from gpuplan.config import Network
from gpuplan.core.errors import InputError
from gpuplan.core.findings import counted, note
from gpuplan.core.instance import Array, Column, Table
from gpuplan.formats.projection import true_north_deg
from gpuplan.network.places import Places
from gpuplan.network.sites import MAST_COLUMNS, SiteTable, masts_of
from gpuplan.network.slips import doubt_misplaced
from gpuplan.propagation.pairs import column, rows_of

COST = Column(least=0, most=1e15, required=False)


def with_candidates(
    sites: Table, own_places: Places, network: Network, crs: str | None, least_mast_m: float
) -> Table:
    """The rows of a table of cells, and then those of the candidates."""
    assert network.candidates
    masts, model = _masts(network, own_places, crs), _model_rows(sites, network.candidates.like)
    listed, like = counted(len(masts["id"]), "candidate"), sites["id"][model[0]]
    note(f"{listed}, each with the {counted(len(model), 'row')} of the mast of {like}")
    mast, row = np.divmod(np.arange(len(masts["id"]) * len(model)), len(model))
    new = rows_of(sites, model[row]) | rows_of(masts, mast)
    new |= {"variant": new["id"], "candidate": np.ones(len(mast), bool), "mast_m": new["height_m"]}
    new["height_m"] = np.maximum(new["height_m"], least_mast_m)
    if "antenna_id" in new:
        own_antenna = np.strings.add(np.strings.add(new["id"], "/"), new["antenna_id"])
        new["antenna_id"] = np.where(new["antenna_id"] == "", "", own_antenna)
    if len(model) > 1:
        new["id"] = np.strings.add(new["id"], [f"/{number + 1}" for number in row])
    for name in {"fixed", "may_change"} & new.keys():
        new[name] = np.zeros_like(new[name])
    for taken in np.intersect1d(new["id"], sites["id"])[:1]:
        raise InputError(
            f"network.candidates: a cell is called {taken} already; give the candidate another id"
        )
    blanks = {name: np.zeros(len(sites["id"]), new[name].dtype) for name in ("candidate", "variant", "cost")}
    return {name: np.concatenate([values, new[name]]) for name, values in (blanks | sites).items()}


def _masts(network: Network, own_places: Places, crs: str | None) -> Table:
    assert network.candidates
    given = SiteTable.open(network.candidates, {}, network.crs)
    doubt_misplaced(given.places, own_places)
    masts, count = given.read({"cost": COST}, crs), len(given.table)
    masts = {"cost": np.zeros(count), "ground_m": np.full(count, np.nan), **masts, **masts_of(given.table)}
    if not given.table.has("id"):
        masts["id"] = np.strings.add("new ", np.arange(1, count + 1).astype(str))
    masts.setdefault("name", masts["id"])
    if crs:
        masts["north_deg"] = true_north_deg(masts["x"], masts["y"], crs)
    for name in ("max_dbw", "sectors", "azimuth_deg", "tilt_deg"):
        reason = "a candidate has the cells of the mast that `like` names; for others, list it with the sites"
        given.table.doubt_ignored(given.table.hinted(name), reason)
    given.table.finish(*MAST_COLUMNS)
    return masts


def _model_rows(sites: Table, like: str | None) -> Array:
    """Those of the mast that the candidates copy. Of the commonest kind, it is the one of median power."""
    mast = np.unique(sites["x"] + 1j * sites["y"], return_inverse=True)[1]
    if like is not None:
        like = like if like in sites["id"] else like.rpartition("/")[0] or like  # as results call its sectors
        if like not in sites["id"]:
            raise InputError(
                f"network.candidates.like: the table of the sites has no row {like!r}; give one's id"
            )
        return np.flatnonzero(mast == mast[sites["id"] == like][0])
    rows = np.split(np.argsort(mast, kind="stable"), np.bincount(mast).cumsum()[:-1])
    channel = column(sites, "channel")
    kinds = [tuple(sorted(channel[own].repeat(sites["sectors"][own].astype(int)))) for own in rows]
    commonest = Counter(kinds).most_common(1)[0][0]
    usual = [own for own, kind in zip(rows, kinds, strict=True) if kind == commonest]
    return sorted(usual, key=lambda own: sites["max_dbw"][own].mean())[len(usual) // 2]
