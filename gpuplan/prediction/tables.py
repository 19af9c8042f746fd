"""The tables of a result of `coverage`. Their figures are in the unit of the points' weights."""

from collections.abc import Mapping

import numpy as np

from gpuplan.core.instance import Array, Table
from gpuplan.propagation.pairs import rows_of


def by_area(points: Table) -> dict[str, Table]:
    found = {}
    for column in [name for name in ("area", "network") if name in points and "covered" in points]:
        names, number = np.unique(points[column], return_inverse=True)
        total, covered = (np.bincount(number, points["weight"] * share) for share in (1, points["covered"]))
        percent = 100 * covered / np.where(total > 0, total, np.nan)
        found[f"{column}s"] = {column: names, "total": total, "covered": covered, "percent": percent}
    return found


def of_outages(
    sites: Table, masts: Array, sums: Mapping[str, Array], served: Array, covered: float
) -> dict[str, Table]:
    """`sums` has what is lost and gained for `sites`, and perhaps for `masts`. The worst comes first."""

    def table(ids: Array, served: Array, lost_and_gained: Array) -> Table:
        lost, gained = lost_and_gained.T
        columns = {
            "site": ids,
            "served": served,
            "lost": lost,
            "gained": gained,
            "covered": covered - lost + gained,
        }
        return rows_of(columns, np.argsort(-lost, kind="stable"))

    found = {"outages": table(sites["id"], served, sums["sites"])} if "sites" in sums else {}
    if "masts" in sums:
        first = np.unique(masts, return_index=True)[1]
        found["mast_outages"] = table(sites["id"][first], np.bincount(masts, served), sums["masts"])
    return found


def strongest_foreign(heard: Table, count: int) -> Table:
    """As columns of a result's `signals`."""
    site, dbw = np.full((count, 1), -1, np.int32), np.full((count, 1), -np.inf, np.float32)
    rising = rows_of(heard, np.argsort(heard["dbw"], kind="stable"))
    site[rising["point"], 0], dbw[rising["point"], 0] = rising["site"], rising["dbw"]
    return {"foreign_site": site, "foreign_dbw": dbw}


def of_interferers(foreign: Table, points: Table, signals: Table, gained: Array | None) -> Table:
    """In the order of their table, by which `signals` counts them."""
    site, table = signals["foreign_site"][:, 0], {"interferer": foreign["id"]}
    table |= {name: foreign[name] for name in ("name", "x", "y") if name in foreign}
    if "covered" in points:
        counts = (site >= 0) & ~points["covered"]
        table["uncovered"] = np.bincount(site[counts], points["weight"][counts], len(foreign["x"]))
    return table | ({} if gained is None else {"gained": gained})
