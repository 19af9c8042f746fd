"""What a result lists beside its plan: conflicts, neighbours, and an order for the changes."""

from graphlib import TopologicalSorter

import numpy as np

from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.result import Impact, Score
from gpuplan.problems.pci.neighbours import Pairs, merged, pairs_of
from gpuplan.problems.pci.rules import NONE, REGULAR, TOP, Rules
from gpuplan.problems.pci.score import agree, conflicts


def impact(instance: Instance, rules: Rules, plan: Table, score: Score, before: Score) -> Impact:
    ids, pairs = instance.sites["id"], pairs_of(instance, rules)
    today, value = instance.sites[rules.assign], plan[rules.assign]
    step = steps_of(pairs, rules, today, value)
    cells = np.flatnonzero(step)[np.argsort(step[step > 0], kind="stable")]
    together = np.bincount(step)[step[cells]]
    old = np.where(today[cells] == NONE, "", today[cells].astype(str))
    tables = {
        "audit": _audit(ids, pairs, rules, today),
        "conflicts": _audit(ids, pairs, rules, value),
        "order": {
            "step": step[cells],
            "site": ids[cells],
            "today": old,
            "planned": value[cells],
            "together": together,
        },
        "neighbours": _neighbours(instance, rules, value),
    }
    return Impact({"steps": int(step.max()), "most_together": int(together.max(initial=0))}, {}, tables)


def steps_of(pairs: Pairs, rules: Rules, today: Array, value: Array) -> Array:
    """From 1, and 0 for a cell that keeps its value. No step makes a new conflict.

    A cell waits for each one whose old value would be in conflict with its new one. Those that wait for each
    other share a step.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    changes = value != today
    pairs = pairs.where(changes[pairs.first] & changes[pairs.second])
    first, second = np.append(pairs.first, pairs.second), np.append(pairs.second, pairs.first)
    level, old = np.tile(pairs.level, 2), today[second]
    is_new = _faults(rules, level, value[first], old) & ~_faults(rules, level, today[first], old)
    waits = is_new.any(axis=0)
    matrix = csr_array((np.ones(waits.sum()), (first[waits], second[waits])), (len(value),) * 2)
    knot = connected_components(matrix, connection="strong")[1]
    order = TopologicalSorter(dict.fromkeys(knot[changes].tolist(), ()))
    for waiting, awaited in zip(knot[first[waits]].tolist(), knot[second[waits]].tolist(), strict=True):
        if waiting != awaited:
            order.add(waiting, awaited)
    step = np.zeros(len(value), np.int32)
    knots = list(order.static_order())
    step[knots] = 1 + np.arange(len(knots))
    return np.asarray(step[knot] * changes)


def _faults(rules: Rules, level: Array, one: Array, other: Array) -> Array:
    """[kinds, pairs]"""
    apart, (least, most) = np.abs(one - other), rules.apart
    kinds = [apart < least, apart > most, *((level == TOP) & (apart % each == 0) for each in rules.moduli)]
    return np.asarray(np.array(kinds) & (one != NONE) & (other != NONE))


def _audit(ids: Array, pairs: Pairs, rules: Rules, value: Array) -> Table:
    """Each broken rule, and then each collision."""
    parts, regular = [conflicts(pairs, rules, value)], pairs.where(pairs.level == REGULAR)
    for modulus in rules.moduli:
        first, second, *_ = regular.where(agree(regular, value, modulus))
        parts.append(
            {"first": first, "second": second, "kind": np.full(len(first), f"collision modulo {modulus}")}
        )
    first, second, kind = (np.concatenate([part[name] for part in parts]) for name in parts[0])
    values = {f"{rules.assign}_{at}": value[cell] for at, cell in enumerate((first, second), 1)}
    return {"site_1": ids[first], "site_2": ids[second], "kind": kind, **values}


def _neighbours(instance: Instance, rules: Rules, value: Array) -> Table:
    """Each cell's, on all carriers, with the heaviest first."""
    links, ids = instance.links, instance.sites["id"]
    near = merged(links["site"], links["other"], links["level"], links["weight"])
    near = near.where(near.level <= REGULAR)
    site, other = np.append(near.first, near.second), np.append(near.second, near.first)
    weight, is_top = np.tile(near.weight, 2), np.tile(near.level == TOP, 2)
    order = np.lexsort((other, -weight, site))
    table = {"site": ids[site], "neighbour": ids[other], f"neighbour_{rules.assign}": value[other]}
    return {name: column[order] for name, column in (table | {"weight": weight, "top": is_top}).items()}
