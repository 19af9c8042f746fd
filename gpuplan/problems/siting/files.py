"""The files of `siting`: plans as tables, and facility location as Holmberg and Yang published it."""

from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np

from gpuplan.errors import InputError, located
from gpuplan.formats.lines import public_name
from gpuplan.formats.text import read_text
from gpuplan.instance import Column, Instance, Table
from gpuplan.problems.common.served_plan import read_served, served_table
from gpuplan.result import Result


def read_facility_location(path: Path) -> Instance:
    """Numbers alone: m and n; m pairs of capacity and cost; n demands; m rows of n link costs."""
    with located(path):
        words = read_text(path, ends_at_nul=True).split()
        if len(words) < 2 or not all(
            word.isascii() and word.isdigit() and len(word) < 10 for word in words[:2]
        ):
            raise InputError(
                "this is no HDF5, and does not start with the counts of sites and users; check it"
            )
        sites, users = int(words[0]), int(words[1])
        if len(words) < (needed := 2 + 2 * sites + users + sites * users):
            raise InputError(f"its counts need {needed:,} numbers, and it has {len(words):,}; copy it again")
        try:
            numbers = np.array(words[2:needed], np.float64)
        except ValueError as error:
            raise InputError(f"{error}; give only numbers") from None
    pairs, demand, cost = np.split(numbers, [2 * sites, 2 * sites + users])
    columns = {"capacity": pairs[::2], "cost": pairs[1::2]}
    links = {"cost": cost.reshape(sites, users)}
    return Instance(public_name(path), "siting", columns, {"demand": demand}, links, {"objective": "cost"})


def reader_of(path: Path) -> Callable[[Path], Instance] | None:
    is_set = path.suffix.lower() in (".h5", ".hdf5") or h5py.is_hdf5(path)
    return None if is_set else read_facility_location


def plan_table(result: Result) -> Table:
    names = ("rollout", "load", "radius_m", "overlap_m2")
    of_sites = {name: result.sites[name] for name in names if name in result.sites}
    of_points = (
        {"ci_db": result.points["sinr_db"].clip(max=999).round(2)} if "sinr_db" in result.points else {}
    )
    return served_table(result, {"open": result.plan["open"].astype(int), **of_sites}, of_points)


def read_plan(path: Path, instance: Instance) -> Table:
    sites, rows, server = read_served(path, instance)
    return {"open": sites.numbers("open", Column(np.bool_, 0, 1))[rows], "server": server}
