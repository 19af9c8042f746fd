"""The plain scorer of `pci`, which has the last word on every plan."""

import numpy as np

from gpuplan.core.instance import Array, Instance, Table, checked_plan
from gpuplan.core.result import Score
from gpuplan.problems.pci.neighbours import Pairs, masts_of, pairs_of
from gpuplan.problems.pci.rules import GROUP, IDENTITY, NONE, REGULAR, SECOND, TOP, Rules

_MOST_NAMED = 1000
SAME, CONFUSION, TOO_NEAR, TOO_FAR = "same identity", "confusion", "too near", "too far"


def score(instance: Instance, rules: Rules, plan: Table) -> Score:
    sites, pairs = instance.sites, pairs_of(instance, rules)
    value, today = checked_plan(plan, rules.assign, IDENTITY, instance.site_count), sites[rules.assign]
    changed, broken = (today != NONE) & (value != today), conflicts(pairs, rules, value)
    figures: dict[str, float] = {"changes": int(changed.sum()), "conflicts": len(broken["kind"])}
    violations = _of_cells(sites, rules, value, changed)
    for first, second, kind in zip(*(column[:_MOST_NAMED] for column in broken.values()), strict=True):
        ids, values = sites["id"][[first, second]], value[[first, second]]
        violations.append(f"{ids[0]} and {ids[1]}: {kind}, with {values[0]} and {values[1]}")
    if not rules.plans_identities:
        return Score(
            float(figures["changes"]), tuple(violations), sites={"changed": changed}, figures=figures
        )
    regular = pairs.where(pairs.level == REGULAR)
    collisions = sum(agree(regular, value, modulus).astype(int) for modulus in rules.moduli)
    objective = float(np.sum(collisions * (regular.weight if rules.weighted else 1)))
    takes = [(value[one] == today[other]) & (value[one] != NONE) for one, other in (pairs[:2], pairs[1::-1])]
    figures = {"collisions": int(np.sum(collisions)), "shuffles": int(np.sum(takes))} | figures
    return Score(objective, tuple(violations), sites={"changed": changed}, figures=figures)


def agree(pairs: Pairs, value: Array, modulus: int) -> Array:
    one, other = value[pairs.first], value[pairs.second]
    return np.asarray((one != NONE) & (other != NONE) & ((one - other) % modulus == 0))


def conflicts(pairs: Pairs, rules: Rules, value: Array) -> Table:
    """The `first` and the `second` cell of each pair that breaks a rule, and of what `kind`."""
    pairs = pairs.where((value[pairs.first] != NONE) & (value[pairs.second] != NONE))
    apart, (least, most) = np.abs(value[pairs.first] - value[pairs.second]), rules.apart
    kinds = {TOO_NEAR: apart < least, TOO_FAR: apart > most}
    if rules.plans_identities:
        kinds = {
            SAME: (apart == 0) & (pairs.level != SECOND),
            CONFUSION: (apart == 0) & (pairs.level == SECOND),
        }
    for modulus in rules.moduli:
        kinds[f"equal modulo {modulus}"] = (pairs.level == TOP) & (apart > 0) & (apart % modulus == 0)
    kind, pair = np.nonzero(list(kinds.values()))
    return {"first": pairs.first[pair], "second": pairs.second[pair], "kind": np.array(list(kinds))[kind]}


def _of_cells(sites: Table, rules: Rules, value: Array, changed: Array) -> list[str]:
    ids, name = sites["id"], rules.assign
    faults = {
        f"it has no {name}": value == NONE,
        "it is fixed, and has changed": sites["fixed"] & changed,
        f"its {name} is outside the range, or reserved": (value != NONE)
        & ~rules.allowed[value]
        & ~sites["fixed"],
    }
    if rules.has_groups:
        _, first, mast = np.unique(masts_of(sites), return_index=True, return_inverse=True)
        faults["it is in another group than its mast's first cell"] = (
            value // GROUP != value[first[mast]] // GROUP
        )
    found = [f"{one}: {fault}" for fault, has_it in faults.items() for one in ids[has_it][:_MOST_NAMED]]
    if rules.most_changes is not None and changed.sum() > rules.most_changes:
        found.append(f"most_changes: {changed.sum()} cells are changed, and {rules.most_changes} may be")
    return found
