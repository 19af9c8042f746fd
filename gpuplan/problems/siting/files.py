"""The files of `siting`: plans as tables, and which reader an instance needs."""

from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np

from gpuplan.core.instance import Column, Instance, Table
from gpuplan.core.result import Result
from gpuplan.problems.common.served_plan import read_served, served_table
from gpuplan.problems.siting.facility_location import read_facility_location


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
