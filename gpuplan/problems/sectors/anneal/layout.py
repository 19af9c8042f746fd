"""The arrays of the search. Replicas come in groups of 16, which lie side by side in the last axis."""

from typing import NamedTuple

import numpy as np

from gpuplan.backend.structs import Bytes, Floats, Ints, Long, Longs, Mutable, struct

VALUE, MEAN, SQUARE, LAYERS = range(4)
"""Of each knob: where it stands, in steps; and Adam's running means of its slope and of its square."""
UNCHANGED = np.inf
"""The power of a sector that stays as it is today, whatever its other knobs say."""
SMOOTH, TRUE, CHANGES, TALLIES = range(4)
FULL_WEIGHT = 2**28
"""The weight of all points, in fixed point."""
PER_NEPER = 1 / 16
"""What a unit of weight counts for a neper of throughput."""


@struct
class Network(NamedTuple):
    """Each point's paths in a row, by channel. All sectors of a mast share its path."""

    first_path: Ints  # [points + 1]
    mast: Ints  # [paths]
    gain: Floats  # [paths] at the mast's highest power, over the point's noise
    bearing_deg: Floats
    depression_deg: Floats
    say: Floats  # [paths] how much the mast matters to the point, up to 1
    signal_room: Floats  # [points] the nepers by which the noise exceeds the least signal
    weight: Ints  # [points]
    first_sector: Ints  # [masts + 1]
    channel: Ints  # [masts]
    points: int
    masts: int
    most_links: int  # of a point
    load: float
    threshold: float  # in nepers
    is_throughput: int


@struct
class Sectors(NamedTuple):
    """A setting is an azimuth, a tilt, or a power in dB from the mast's highest."""

    mast: Ints  # [sectors]
    per_beamwidth: Floats
    per_vertical_beamwidth: Floats
    mechanical_deg: Floats
    pattern: Ints  # where its row starts, or -1 for the formula
    patterns: Floats
    movable: Bytes
    today: Floats  # [sectors, 3] settings
    origin: Floats  # [sectors, 3] the settings at step 0
    entry: Floats  # [sectors, 3] the steps nearest to today's
    step: Floats  # [3]
    top: Floats  # [3] the last step
    pace: Floats  # [3] steps for each dB of the rate
    count: int  # type: ignore[assignment]
    most_changes: int
    change_cost: float  # in units of weight
    least_worth: float  # of a change that may stay


@struct
class State(NamedTuple):
    """Sums are whole numbers. Each of a CPU's threads adds to its own part."""

    knobs: Mutable[Floats]  # [groups, sectors, 3 layers, 3, 16]
    sent: Mutable[Floats]  # [groups, sectors, 3, 16] the settings that the knobs stand for
    crowding: Mutable[Floats]  # [groups, sectors, 16] the logarithm of the weight served
    slope: Mutable[Ints]  # [parts, groups, sectors, 3, 16]
    served: Mutable[Ints]  # [parts, groups, sectors, 16]
    worth: Mutable[Ints]  # [parts, groups, sectors, 16] what hangs on each sector's change
    credit: Mutable[Ints]  # [parts, groups, masts, 16] the smoothed objective around each mast
    tallies: Mutable[Longs]  # [parts, groups, 3, 16] the smoothed and the true objective, and the changes
    merit: Mutable[Longs]  # [replicas, sectors] for choosing changes
    energy: Mutable[Longs]  # [replicas] minus the smoothed objective
    best_energy: Mutable[Longs]  # [1] minus the true objective of ...
    best_plan: Mutable[Floats]  # [sectors, 3] steps


@struct
class Turn(NamedTuple):
    """How one round goes."""

    warmth: Floats  # [groups, 16] the width of each replica's smoothing over the narrowest
    ranking: Ints  # [replicas] see `Rungs`
    place: Ints
    elder_knobs: Floats  # as `knobs`, before a splice
    sharpness: float = 1.0  # one over the narrowest width, in nepers
    survey_sharpness: float = 1.0
    rate_db: float = 0.0  # at the narrowest width
    every: int = 1  # a step visits one point in so many
    snaps: int = 0  # whether sectors send whole steps
    holds_best: int = 0  # whether the best plan so far yields only to one as good
    number: int = 0  # for random draws
    restarts: int = 0  # so many at the end of the ranking get new plans
    kick_chance: int = 0  # in 2^-24ths
    prunings: int = 0  # that are left until no replica has too many changes; 0 to take in more


@struct
class Job(NamedTuple):
    network: Network
    sectors: Sectors
    state: State
    turn: Turn
    seed: Long
    replicas: int
    groups: int
    parts: int
    first_step: Long = 0
    steps: int = 0
