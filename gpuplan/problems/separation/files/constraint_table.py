"""A plain table of channel constraints as a `separation` instance."""

from pathlib import Path

import numpy as np

from gpuplan.core.instance import Column, Instance
from gpuplan.formats.lines import public_name
from gpuplan.formats.tables.table import UserTable
from gpuplan.problems.separation.constraints import MOST_CHANNEL

_COST = Column(least=0, most=1e15)


def read_constraint_table(path: Path) -> Instance:
    """A row a pair: `site`, `other`, and any of `distance`, `exact`, `penalty`, `co` and `adjacent`."""
    table = UserTable(path)
    pairs = list(zip(table.texts("site"), table.texts("other"), strict=True))
    for row in [row for row, (site, other) in enumerate(pairs) if site == other][:1]:
        table.refuse("site and other are the same; give each carrier an id of its own", row)
    index_of = {name: index for index, name in enumerate(dict.fromkeys(n for pair in pairs for n in pair))}
    links = dict(zip(("site", "other"), np.array([[index_of[n] for n in p] for p in pairs]).T, strict=True))
    interferes = table.has("co") or table.has("adjacent")
    columns = {
        "distance": (Column(np.int32, 0, MOST_CHANNEL), 0.0 if interferes else None),
        "exact": (Column(np.bool_, 0, 1), 0.0),
        "penalty": (Column(least=0, most=1e15, also=(np.inf,)), np.inf),
        "co": (_COST, 0.0),
        "adjacent": (_COST, 0.0),
    }
    for name, (column, blank) in columns.items():
        if table.has(name) or blank is None:
            links[name] = table.numbers(name, column, blank)
    has_costs = interferes or np.isfinite(links.get("penalty", np.inf)).any()
    rules = {} if has_costs else {"objective": "span"}
    return Instance(public_name(path), "separation", {"id": np.array(list(index_of))}, {}, links, rules)
