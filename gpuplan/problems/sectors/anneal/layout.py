"""The arrays that `sectors` adds to those of the gradient search."""

from typing import NamedTuple

from gpuplan.backend.structs import Floats, Ints, Longs, Mutable, struct
from gpuplan.search.gradient.population import Population

PER_NEPER = 1 / 16
"""What a unit of weight counts for a neper of throughput."""
NOISE_UNIT_W = 1e-15
LOAD, SHARE, PRICE, TRAFFIC_ROWS = range(4)
"""Of a cell, by the last survey: the share of the time that it sends, the share of its demand that it
carries, and the Mbit/s that would be lost if it needed another MHz.
"""
NEED, DEMAND, ASKED_ROWS = range(3)
"""What a survey adds up for each cell: its need, and the weight of the points that carry anything."""
FULL_NEED = 2**28
ACTING_SITE, ITS_PATH, ITS_SECTOR, EFFECT_WIDTH = range(4)
OFF_DB = -200.0
"""The power of a cell that is off, from its mast's highest."""


@struct
class MastPaths(NamedTuple):
    """Each point's paths in a row, by channel. All sectors of a mast share its path."""

    first_path: Ints  # [points + 1]
    mast: Ints  # [paths]
    gain: Floats  # [paths] at the mast's highest power, over the point's noise
    bearing_deg: Floats
    depression_deg: Floats
    influence: Floats  # [paths] how much the mast matters to the point, up to 1
    signal_room: Floats  # [points] the nepers by which the noise exceeds the least signal
    noise_w: Floats  # [points] in units of `NOISE_UNIT_W`
    demand: Floats  # [points] Mbit/s for each unit of weight
    first_sector: Ints  # [masts + 1]
    channel: Ints  # [masts]
    site: Ints  # [masts] those with the same one stand at one place, and share their errors
    first_effect: Ints  # [points + 1]
    effects: Ints  # [effects, 3] each point's links on which a change or a switch acts, by that site
    most_links: int  # of a point
    load: float
    threshold: float  # in nepers
    is_throughput: int
    mbps_a_unit: float  # of the weights, under `carried`
    is_carried: int  # the weights are then the demand
    is_coupled: int  # `load` is then 1, and each cell's own counts


@struct
class Sectors(NamedTuple):
    """A setting is an azimuth, a tilt, or a power in dB from the mast's highest. See also switches.py."""

    per_beamwidth: Floats  # [sectors]
    per_vertical_beamwidth: Floats
    mechanical_deg: Floats
    pattern: Ints  # where its row starts, or -1 for the formula
    patterns: Floats
    floor_db: float
    vertical_floor_db: float
    leader: Ints  # [sectors] the one whose azimuth it has
    has_layers: int  # whether any of the next three differ from 1, 0 and 1
    rank: Ints  # [sectors]
    camp_w: Floats  # [sectors] in units of `NOISE_UNIT_W`
    noise_factor: Floats  # [sectors]
    per_mhz: Floats  # [sectors] of its bandwidth
    held_by: Ints  # [sectors, 3] the site that is its switch, or -1
    is_sleep: Ints  # [switches] whether it holds while it is thrown, and not until then
    switch_cost: Floats  # [switches]
    today: Floats  # [sectors, 3] settings; a candidate's as it is listed
    origin: Floats  # [sectors, 3] the settings at step 0
    entry: Floats  # [sectors, 3] the steps nearest to today's
    lowest: Floats  # [sectors, 3] steps
    highest: Floats
    step: Floats  # [3]
    steps_per_db: Floats  # [3] about what changes a signal by so much


@struct
class Job(NamedTuple):
    population: Population
    paths: MastPaths
    sectors: Sectors
    crowding: Mutable[Floats]  # [groups, sectors, 16] the logarithm of the weight served
    served: Mutable[Ints]  # [parts, groups, sectors, 16]
    traffic: Mutable[Floats]  # [groups, sectors, 3, 16]
    asked: Mutable[Longs]  # [parts, groups, sectors, 2, 16]
    has_hysteresis: int  # whether a value that comes to another step moves to its middle

    @property
    def parts(self) -> int:
        return self.population.parts

    @property
    def steps(self) -> int:
        return self.population.step.count
