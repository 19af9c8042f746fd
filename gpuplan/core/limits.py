"""How large an input may be. Each limit is checked before memory is taken; docs/config.md lists them."""

import resource
from contextlib import suppress
from pathlib import Path

from gpuplan.core.errors import InputError

MOST_SITES = 1_000_000
MOST_POINTS = 100_000_000
MOST_LINKS = 2_000_000_000
MOST_CHANNELS = 1024

_NEVER_REFUSED_BYTES = 2**24
# With the least memory that any problem takes for a row, to check, pack and score it.
_TABLES = {"sites": (MOST_SITES, 200), "points": (MOST_POINTS, 200), "links": (MOST_LINKS, 50)}


def require_at_most(count: int, most: int, things: str, cure: str = "split the instance") -> None:
    if count > most:
        raise InputError(f"{count:,} {things} are over the limit of {most:,}; {cure}")


def require_rows(table: str, count: int, each_bytes: float = 0) -> None:
    """Refuse so many sites, points or links if they pass the limit, or would not fit in memory."""
    most, least_bytes = _TABLES[table]
    require_at_most(count, most, table)
    require_memory(count * max(each_bytes, least_bytes), f"{count:,} {table}")


def require_memory(size: float, what: str, cure: str = "make it smaller, or use a larger machine") -> None:
    if size > _NEVER_REFUSED_BYTES and size > (free := free_bytes()):
        raise InputError(
            f"{what} would take {size / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB are free; {cure}"
        )


def free_bytes() -> int:
    """The least that the machine, `ulimit -v` and the control group of a container or a job leave."""
    import psutil

    used, room = psutil.Process().memory_info(), [psutil.virtual_memory().available]
    if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        room.append(cap - used.vms)
    return int(max(0, min(room + [cap - used.rss for cap in _group_caps()])))


def _group_caps() -> list[int]:
    caps = []
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for folder in (Path(group), *Path(group).parents) if controllers in ("", "memory") else ():
                with suppress(OSError, ValueError):
                    caps.append(int(Path(f"/sys/fs/cgroup/{controllers}{folder}", name).read_text()))
    return caps
