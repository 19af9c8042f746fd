"""Tiny instances, and their plans judged pair by pair as the rules read."""

import itertools

import numpy as np

from gpuplan import Instance


def tiny(seed, cells=6, values=6, **rules):
    """Three masts of two cells. One cell is new, and on some seeds one is fixed."""
    random = np.random.default_rng(seed)
    pairs = [pair for pair in itertools.combinations(range(cells), 2) if random.random() < 2.6 / cells]
    site, other = np.array(pairs or [(0, 1)]).T
    links = {"site": site, "other": other, "level": random.random(len(site)) < 0.85}
    links["weight"] = random.integers(1, 9, len(site))
    today = np.append(random.integers(0, values + 1, cells - 1), -1)
    sites = {"pci": today, "rsi": today, "mast": np.arange(cells) // 2, "fixed": np.arange(cells) < seed % 2}
    return Instance("tiny", "pci", sites, {}, links, {"max_pci": values - 1, "max_rsi": values - 1, **rules})


def judged(instance, plans):
    """[plans, 4]: whether each breaks a rule, and its collisions, shuffles and changes."""
    rules, sites, plans = instance.rules, instance.sites, np.atleast_2d(plans)
    is_pci, cells = rules.get("assign", "pci") == "pci", range(plans.shape[1])
    near = {
        frozenset(pair): rest
        for *pair, rest in zip(
            instance.links["site"],
            instance.links["other"],
            zip(instance.links["level"], instance.links["weight"], strict=True),
            strict=True,
        )
    }
    broken, collisions, shuffles = np.zeros((3, len(plans)), int)
    for a, b in itertools.combinations(cells, 2):
        link, apart = near.get(frozenset((a, b))), abs(plans[:, a] - plans[:, b])
        if not is_pci:
            broken |= bool(link) & (
                (apart < rules["min_distance"]) | (apart > rules.get("max_distance", 999))
            )
        elif link or any({frozenset((a, c)), frozenset((b, c))} <= near.keys() for c in cells):
            broken |= apart == 0
            shuffles += 1 * (plans[:, a] == sites["pci"][b]) + (plans[:, b] == sites["pci"][a])
        for modulus in np.atleast_1d(rules.get("modulus", 3)) if link and is_pci else ():
            broken |= (apart % modulus == 0) & (not link[0])
            collisions += (apart % modulus == 0) * link[0] * (link[1] if rules.get("weighted") else 1)
        if rules.get("one_group") and sites["mast"][a] == sites["mast"][b]:
            broken |= plans[:, a] // 3 != plans[:, b] // 3
    changed = (plans != sites["pci"]) & (sites["pci"] >= 0)
    is_barred = (plans > rules["max_pci"]) | np.isin(plans, rules.get("reserved", []))
    broken |= np.where(sites["fixed"], changed, is_barred).any(axis=1)
    broken |= changed.sum(axis=1) > rules.get("most_changes", 999)
    return np.column_stack([broken, collisions, shuffles, changed.sum(axis=1)])


def best_of_all(instance):
    choices = [
        [today] if fixed else range(instance.rules["max_pci"] + 1)
        for today, fixed in zip(instance.sites["pci"], instance.sites["fixed"], strict=True)
    ]
    found = judged(instance, np.stack(np.meshgrid(*choices), -1).reshape(-1, len(choices)))
    return found[np.lexsort(found.T[::-1])[0]].tolist()
