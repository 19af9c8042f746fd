"""The files of `frequency`: plans as tables, and constraints as a CELAR folder."""

from pathlib import Path

import numpy as np

from gpuplan.core.instance import Column, Instance, Table
from gpuplan.core.limits import MOST_CHANNELS
from gpuplan.core.result import Result
from gpuplan.formats.drafts import replacing
from gpuplan.formats.tables.table import UserTable
from gpuplan.problems.common.plan_tables import rows_of_plan


def plan_table(result: Result) -> Table:
    return {
        **{name: result.sites[name] for name in ("id", "x", "y") if name in result.sites},
        **result.plan,
    }


def read_plan(path: Path, instance: Instance) -> Table:
    table = UserTable(path)
    channel = table.numbers("channel", Column(np.int32, 0, MOST_CHANNELS - 1))
    return {"channel": channel[rows_of_plan(table, instance)]}


def write_celar(folder: Path, result: Result) -> None:
    """Hard separations among the sites, numbered from 1, each free on more channels than the plan needs."""
    links, count = result.constraints, len(result.plan["channel"])
    channels = 2 * max(int(result.plan["channel"].max()), int(links["distance"].max(initial=0))) + 1
    rows = zip(links["site"], links["other"], links["distance"], strict=True)
    files = {
        "dom.txt": [f"1 {channels} {' '.join(map(str, range(channels)))}"],
        "var.txt": [f"{link + 1} 1" for link in range(count)],
        "ctr.txt": [f"{site + 1} {other + 1} C > {distance - 1}" for site, other, distance in rows],
        "cst.txt": ["All constraints are hard. Minimise the span."],
    }
    for name, lines in files.items():
        with replacing(folder / name) as draft:
            draft.write_text("".join(f"{line}\n" for line in lines))
