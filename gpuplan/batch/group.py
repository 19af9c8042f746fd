"""Shares runs out among shards and workers. Those of one input stay together where they can."""

import itertools
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from gpuplan.batch.expand import Run
from gpuplan.core.errors import InputError


def by_instance(runs: Iterable[Run]) -> list[list[Run]]:
    """Each group shares one reading and one propagation."""
    return [list(group) for _, group in itertools.groupby(runs, lambda run: run.instance_name)]


def divided(runs: Sequence[Run], parts: int) -> list[list[Run]]:
    """At least `parts` groups if there are runs enough, so that a sweep over one instance can be spread."""
    groups = by_instance(runs)
    pieces = math.ceil(parts / max(1, len(groups)))
    return [
        [replace(run, is_divided=True) for run in group[piece::pieces]]
        if min(pieces, len(group)) > 1
        else group
        for group in groups
        for piece in range(min(pieces, len(group)))
    ]


def shard_of(runs: Sequence[Run], shard: str) -> list[Run]:
    """Shard `I/N`. Shards 0 and N are the same one, so that job arrays may count from 0 or from 1."""
    match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", shard)
    index, count = map(int, match.groups()) if match else (0, 0)
    if not count or index > count:
        raise InputError(f"--shard {shard}: write it as I/N, with I from 0 to N - 1, or from 1 to N")
    return [run for group in divided(runs, count)[index % count :: count] for run in group]
