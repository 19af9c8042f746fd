"""Scores a plan from one of AT&T's files as it stands, with nothing of gpuplan."""

from pathlib import Path


def scored(path: Path, plan) -> tuple[int, ...] | None:
    """Collisions, shuffles and changes, or the changes alone for root sequences. None if it breaks a rule."""
    words, plan = path.read_text(encoding="utf-8").split(), [int(one) for one in plan]

    def after(keyword: str, count: int = 1) -> list[int]:
        return [int(word) for word in words[words.index(keyword) + 1 :][:count]]

    def pairs(keyword: str) -> list[tuple[int, int]]:
        ends = after(keyword, 1 + 2 * after(keyword)[0])[1:]
        return list(zip(ends[::2], ends[1::2], strict=True))

    is_rsi = "rsi_range" in words
    today = after("original_rsis" if is_rsi else "original_pcis", *after("num_nodes"))
    changes = sum(new != old for new, old in zip(plan, today, strict=True))
    lowest, highest = after("rsi_range", 2) if is_rsi else after("min_allowed_pci") + after("max_allowed_pci")
    if min(plan) < lowest or max(plan) > highest:
        return None
    if is_rsi:
        least, most = after("rsi_min_max_distance", 2)
        return (
            (changes,)
            if all(least <= abs(plan[a] - plan[b]) <= most for a, b in pairs("num_neighbors"))
            else None
        )
    top, regular, second = (pairs(f"num_{kind}_neighbors") for kind in ("top", "regular", "second_level"))
    (modulus,), every = after("module_k"), top + regular + second
    if any(plan[a] == plan[b] for a, b in every) or any((plan[a] - plan[b]) % modulus == 0 for a, b in top):
        return None
    collisions = sum((plan[a] - plan[b]) % modulus == 0 for a, b in regular)
    return collisions, sum((plan[a] == today[b]) + (plan[b] == today[a]) for a, b in every), changes
