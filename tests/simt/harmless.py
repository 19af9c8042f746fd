"""The races that kernels have on purpose. Each names its two statements by a part of their text."""

HARMLESS = [
    # batch.cuh: all bidders of a warp clear the same words.
    ("bidders[bucket(bid.left)][warp_index()] =", "bidders[bucket(bid.left)][warp_index()] ="),
    ("bidders[ANY][warp_index()] = 0", "bidders[ANY][warp_index()] = 0"),
    # The two arms of a ring end in the same two directions, and store the same levels there.
    ("ring[visit.turned(0, 0)] =", "ring[visit.turned(0, 0)] ="),
    ("ring[visit.turned(arm, step)] =", "ring[visit.turned(arm, step)] ="),
    # Undoing a journal: only the entry that holds a claim stores, and neither value is another entry's claim.
    ("holds_claim(choice[noted[0]], entry)", "choice[noted[0]] = noted[1]"),
    ("holds_claim(link[user], entry)", "link[user] = to, heard[user] ="),
    # Longest paths: the bounds move one way only, and a stale one merely asks for another pass.
    ("const int up = earliest[other]", "atomicMax(earliest + slot, up)"),
    ("const int up = earliest[other]", "atomicMin(latest + other, down)"),
    ("atomicMax(earliest + slot, up)", "atomicMax(earliest + slot, up)"),
    ("atomicMin(latest + other, down)", "atomicMin(latest + other, down)"),
]


def is_harmless(first, second):
    return any(
        (one in first and other in second) or (one in second and other in first) for one, other in HARMLESS
    )
