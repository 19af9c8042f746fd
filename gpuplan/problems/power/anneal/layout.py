"""The arrays that the chains work on.

Points are ordered along a Hilbert curve and cut into tiles of 16. A site's links to one tile are a
strip: 16 lanes, with a gain of 0 where there is no link. Margins are then read and written in whole
vectors on a CPU, and in whole memory segments on a GPU. Most strips lie far from their site: they only
interfere, which takes half the work, and their directions lie within a sector of eight.
"""

from typing import NamedTuple

import numpy as np

from gpuplan.backend.jit import jit
from gpuplan.backend.simd import LANES
from gpuplan.backend.structs import Bytes, Floats, Ints, Long, Longs, Mutable, struct
from gpuplan.instance import DIRECTIONS, Array, Table
from gpuplan.problems.power.model import Model
from gpuplan.propagation.pairs import hilbert_order

FULL_SCALE = 2.0**29
"""The largest margin that a point can reach, and the weight of all points, in fixed point."""

SECTOR, NO_SECTOR = 8, 255

# Priors of the ring move, in octaves of probability, so that they fade with the temperature. Off is one
# plan against some 2**120 rings, and gets a share of their entropy. A slight tilt to low power leaves
# room for the neighbours wherever coverage does not care.
_OFF_SHARE = 0.75
_TILT_PER_DB = 0.006


@struct
class Network(NamedTuple):
    first_strip: Ints  # [sites + 1]
    first_wanted: Ints  # [sites]: a site's strips before this one only interfere
    tile: Ints  # [strips]
    sector: Bytes  # [strips]: the first of eight directions that hold all of a strip's, or NO_SECTOR
    wanted_gain: Floats  # [strips, 16] units added at full power, where the link is wanted
    harmful_gain: Floats  # [strips, 16] units taken, elsewhere
    direction: Bytes  # [strips * 16]
    wanted_in: Bytes  # [strips, 16] a bit for each window
    base_margin: Ints  # [tiles, windows, 16] from noise and fixed sites
    weight: Ints  # [tiles * 16]
    ceiling: Bytes  # [sites, 36] the highest level allowed
    power: Floats  # [levels + 1] as a share of the maximum; level 0 is off
    sites: int
    tiles: int
    windows: int
    levels: int
    band: int  # how many consecutive levels one diagram may use
    adjacent: int  # the largest change from one direction to the next
    off_octaves: int  # log2 of the prior weight of being off
    tilt: float  # log2 of the prior weight lost by each level of each direction
    levels_per_octave: float
    harm_share: float  # below 1 while the threshold is eased


@struct
class State(NamedTuple):
    plan: Mutable[Bytes]  # [replicas, sites, 36]: levels
    best_plan: Mutable[Bytes]
    energy: Mutable[Longs]  # [replicas]: minus the covered weight
    best_energy: Mutable[Longs]
    margin: Mutable[Ints]  # [replicas, tiles * windows * 16]


@struct
class Job(NamedTuple):
    network: Network
    chains: State
    coldness: Floats  # [replicas]: 1 / (temperature * ln 2)
    workspace: Mutable[Ints]  # takes the place of a GPU's shared memory where that is too small
    seed: Long
    replicas: int
    first_sweep: int
    sweeps: int
    shared_bytes: int


class Layout:
    """A model laid out in strips, each point in a fixed-point scale of its own."""

    def __init__(self, model: Model, points: Table, step_db: float) -> None:
        self.weight_unit = float(model.weight.sum()) / FULL_SCALE or 1.0
        order = _nearby_order(model, points)
        tiles = -(-len(order) // LANES)
        slot = np.zeros(len(model.weight), np.int64)
        slot[order] = np.arange(len(order))
        first_strip, first_wanted, tile, cell = _strips(
            model.first_link, slot[model.point], model.wanted_in, tiles
        )

        def in_strips(values: Array, dtype: type) -> Array:
            lanes: Array = np.zeros(len(tile) * LANES, dtype)
            lanes[cell] = values
            return lanes

        def in_tiles(values: Array) -> Array:
            padded = np.pad(values[order], [(0, tiles * LANES - len(order)), (0, 0)])
            return padded.reshape(tiles, LANES, values.shape[1]).transpose(0, 2, 1).ravel()

        def gains(gain: Array) -> Array:
            # A gain under half a unit adds nothing at any level; as 0 it cannot make a slow subnormal.
            scaled = gain * scale[model.point]
            return in_strips(np.where(scaled < 0.25, 0, scaled), np.float32)

        most_wanted = np.bincount(model.point, model.wanted_gain, len(slot)) + model.base_wanted.max(axis=1)
        most_harm = np.bincount(model.point, model.harmful_gain, len(slot)) + model.base_harm.max(axis=1)
        scale = FULL_SCALE / np.maximum(most_wanted, most_harm)
        self._base_wanted = in_tiles(model.base_wanted * scale[:, None])
        self._base_harm = in_tiles(model.base_harm * scale[:, None])
        weight = np.maximum(np.rint(model.weight / self.weight_unit), 1)
        levels, band, adjacent = model.shape
        self.network = Network(
            first_strip=first_strip,
            first_wanted=first_wanted,
            tile=tile,
            sector=_sectors(cell, model.direction, len(tile)),
            wanted_gain=gains(model.wanted_gain),
            harmful_gain=gains(model.harmful_gain),
            direction=in_strips(model.direction, np.uint8),
            wanted_in=in_strips(model.wanted_in, np.uint8),
            base_margin=self.base_margin(1.0),
            weight=in_tiles(weight[:, None]).astype(np.int32),
            ceiling=model.ceiling,
            power=model.power.astype(np.float32),
            sites=len(model.free_site),
            tiles=tiles,
            windows=model.base_harm.shape[1],
            levels=levels,
            band=band,
            adjacent=adjacent,
            off_octaves=round(_OFF_SHARE * (DIRECTIONS - 1) * np.log2(min(2 * adjacent + 1, band))),
            tilt=_TILT_PER_DB * step_db if band > 1 else 0.0,
            levels_per_octave=float(10 * np.log10(2) / step_db),
            harm_share=1.0,
        )

    def base_margin(self, harm_share: float) -> Array:
        """The margins that the fixed sites and the noise leave, when only a share of all harm counts."""
        # Lean towards covered by more than float32 rounds, so that an exact tie counts as it does in the
        # scorer; but never round the noise away, or silence would cover a point.
        harm = np.maximum(np.floor(self._base_harm * (harm_share * (1 - 1e-6))), 1)
        return np.asarray(np.rint(self._base_wanted) - harm, np.int32)


def _nearby_order(model: Model, points: Table) -> Array:
    """The points that count, in an order that keeps those which hear the same sites together."""
    counted = np.flatnonzero(model.weight)
    if "x" in points and len(counted):
        return counted[hilbert_order(points["x"][counted], points["y"][counted])]
    site = np.repeat(np.arange(len(model.free_site)), np.diff(model.first_link))
    loudest = np.zeros(len(model.weight))
    np.maximum.at(loudest, model.point, model.wanted_gain)
    best = model.wanted_gain == loudest[model.point]
    nearest = np.zeros(len(model.weight), np.int64)
    np.maximum.at(nearest, model.point[best], site[best])
    return counted[np.argsort(nearest[counted], kind="stable")]


@jit
def _strips(
    first_link: Array, slot: Array, wanted_in: Array, tiles: int
) -> tuple[Array, Array, Array, Array]:
    """Each site's first strip and first wanted one, each strip's tile, and each link's lane among all."""
    first_strip, first_wanted = np.zeros(len(first_link), np.int32), np.empty(len(first_link) - 1, np.int32)
    tile, cell = np.empty(len(slot), np.int32), np.empty(len(slot), np.int64)
    strip_of, heard_from, wants = np.empty(tiles, np.int64), np.full(tiles, -1), np.full(tiles, -1)
    strips = 0
    for site in range(len(first_link) - 1):
        for link in range(first_link[site], first_link[site + 1]):
            heard_from[slot[link] // LANES] = site
            if wanted_in[link]:
                wants[slot[link] // LANES] = site
        for is_wanted in (False, True):
            first_wanted[site] = strips
            for candidate in range(tiles):
                if heard_from[candidate] == site and (wants[candidate] == site) == is_wanted:
                    strip_of[candidate], tile[strips] = strips, candidate
                    strips += 1
        for link in range(first_link[site], first_link[site + 1]):
            cell[link] = strip_of[slot[link] // LANES] * LANES + slot[link] % LANES
        first_strip[site + 1] = strips
    return first_strip, first_wanted, tile[:strips].copy(), cell


@jit
def _sectors(cell: Array, direction: Array, strips: int) -> Array:
    used, sector = np.zeros(strips, np.int64), np.full(strips, NO_SECTOR, np.uint8)
    for link in range(len(cell)):
        used[cell[link] // LANES] |= 1 << direction[link]
    for first in range(DIRECTIONS):
        within = 0
        for step in range(SECTOR):
            within |= 1 << (first + step) % DIRECTIONS
        for strip in range(strips):
            if not used[strip] & ~within:
                sector[strip] = first
    return sector
