"""The files of `frequency`: plans as tables, and constraints as a CELAR folder."""

from pathlib import Path

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array, Column, Instance, Table
from gpuplan.core.limits import MOST_CHANNELS
from gpuplan.core.result import Result
from gpuplan.formats.drafts import replacing
from gpuplan.formats.tables.table import UserTable
from gpuplan.problems.common.plan_tables import rows_of_plan
from gpuplan.problems.frequency.rules import DAB_BLOCKS, channel_of

_CHANNEL = Column(np.int32, 0, MOST_CHANNELS - 1)


def plan_table(result: Result) -> Table:
    sites, blocks = result.sites, blocks_of(result)
    table = {name: sites[name] for name in ("id", "x", "y") if name in sites}
    return table | (result.plan if blocks is None else {"network": sites["network"], "block": blocks})


def blocks_of(result: Result) -> Array | None:
    """Each site's, as the rules name it."""
    names = {channel_of(block): block for block in result.config["rules"].get("blocks", ())}
    return np.array([names.get(one, "") for one in result.plan["channel"].tolist()]) if names else None


def read_plan(path: Path, instance: Instance) -> Table:
    """Where the sites have networks, a column `block` goes before `channel`."""
    table = UserTable(path)
    rows = rows_of_plan(table, instance)
    if not ("network" in instance.sites and table.has("block")):
        return {"channel": table.numbers("channel", _CHANNEL)[rows]}
    words = {block.lower(): channel for channel, block in enumerate(DAB_BLOCKS)}
    return {"channel": table.numbers("block", _CHANNEL, words=words)[rows]}


def write_celar(folder: Path, result: Result) -> None:
    """Hard separations among the sites, numbered from 1, each free on more channels than the plan needs."""
    if blocks_of(result) is not None:
        raise InputError(f"{folder.name}: a CELAR folder cannot hold rules.blocks; export a table instead")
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
