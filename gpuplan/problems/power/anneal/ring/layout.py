"""The arrays that the chains work on.

Points are ordered along a Hilbert curve and cut into tiles of 16. A site's links to one tile are a
strip: 16 lanes, with a gain of 0 where there is no link. Margins are then read and written in whole
vectors on a CPU, and in whole memory segments on a GPU. A strip's directions lie within a sector of eight,
so a tile close to a site takes several. Most strips lie far from their site, and only interfere.

A window's margin is the sum of two rows: its own, and one common to all windows, which is the only one that
a strip that only interferes has to change.
"""

from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.device import aligned_zeros
from gpuplan.backend.jit import inline, jit
from gpuplan.backend.simd import LANES
from gpuplan.backend.structs import Bytes, Double, Doubles, Floats, Ints, Long, Longs, Mutable, struct
from gpuplan.core.instance import DIRECTIONS, Array, Table
from gpuplan.problems.power.anneal.links import LinkBatches, Links, rows_of
from gpuplan.problems.power.anneal.model import Model
from gpuplan.problems.power.anneal.ring.waves import waves_of
from gpuplan.propagation.pairs import hilbert_order

FULL_SCALE = 2.0**29
"""The largest margin that a point can reach, and the weight of all points, in fixed point."""

SECTOR = 8
COMMON, WINDOWS = 0, 1
"""The rows of a replica's margins: the common one, and from there on each window's own."""

# Priors of the ring move, in octaves of probability, so that they fade with the temperature. Off is one
# plan against some 2**120 rings, and gets a share of their entropy. A slight tilt to low power leaves
# room for the neighbours wherever coverage does not care.
_OFF_SHARE = 0.75
_TILT_PER_DB = 0.006
_ALL_ROUND, _WHOLE_SECTOR = 2**DIRECTIONS - 1, 2**SECTOR - 1  # directions as bits
_GAIN_A_SAY = 2**12  # so that says times weights add up within 64 bits


@struct
class TiledLinks(NamedTuple):
    first_strip: Ints  # [sites + 1]
    first_wanted: Ints  # [sites]: a site's strips before this one only interfere
    tile: Ints  # [strips]
    sector: Bytes  # [strips]: its first direction
    say: Ints  # [strips]: how much the site matters to the tile
    wanted_gain: Floats  # [strips, 16] units added at full power, where the link is wanted
    harmful_gain: Floats  # [strips, 16] units taken, elsewhere
    turn: Bytes  # [strips * 16] the direction, counted from the sector's first
    wanted_in: Bytes  # [strips, 16] a bit for each window
    base_wanted: Ints  # [windows, tiles * 16] units added by the fixed sites
    base_harm: Doubles  # and taken by them and by the noise
    weight: Ints  # [tiles * 16]
    ceiling: Bytes  # [sites, 36] the highest level allowed
    power: Floats  # [levels + 1] as a share of the maximum; level 0 is off
    wave_site: Ints  # [waves, wave_size] the sites that move together, and then -1
    waves: int
    wave_size: int
    sites: int
    tiles: int
    windows: int
    levels: int
    band: int  # how many consecutive levels one diagram may use
    adjacent: int  # the largest change from one direction to the next
    off_octaves: int  # log2 of the prior weight of being off
    tilt: float  # log2 of the prior weight lost by each level of each direction
    levels_per_neper: float


@struct
class State(NamedTuple):
    plan: Mutable[Bytes]  # [replicas, sites, 36]: levels
    best_plan: Mutable[Bytes]
    energy: Mutable[Longs]  # [replicas]: minus the covered weight
    best_energy: Mutable[Longs]
    margin: Mutable[Ints]  # [replicas, 1 + windows, tiles * 16]
    former: Mutable[Bytes]  # [replicas, wave_size, 36]: the levels that the last wave replaced


@struct
class Job(NamedTuple):
    network: TiledLinks
    chains: State
    temperature_ratio: Floats  # [replicas] see `Ladder`
    ranking: Ints
    workspace: Mutable[Ints]  # takes the place of a GPU's shared memory where that is too small
    seed: Long
    replicas: int
    parts: int
    blocks_a_site: int  # for shifting margins
    shared_bytes: int
    harm_share: Double = 1.0  # below 1 while the threshold is eased
    temperature: float = 1.0  # of the lowest rung, times ln 2
    first_sweep: int = 0
    steps: int = 0  # a wave each
    restarts: int = 0


class _Strips(NamedTuple):
    """As in `TiledLinks`, which has the rest."""

    first_strip: Array
    first_wanted: Array
    tile: Array
    sector: Array
    say: Array
    wanted_gain: Array
    harmful_gain: Array
    turn: Array
    wanted_in: Array


def weight_unit(model: Model) -> float:
    return float(model.weight.sum()) / FULL_SCALE or 1.0


def packed(model: Model, batches: LinkBatches, points: Table, step_db: float) -> TiledLinks:
    """A model laid out in strips, each point in a fixed-point scale of its own."""
    order, scale = _nearby_order(model, batches, points), FULL_SCALE / model.reach
    tiles, slot = -(-len(order) // LANES), np.full(len(model.weight), -1, np.int32)
    slot[order] = np.arange(len(order))
    strips = _in_strips(model, batches, slot, scale, tiles)

    def in_tiles(values: Array, dtype: type) -> Array:
        rows = aligned_zeros((*values.shape[1:], tiles * LANES), dtype)
        rows[..., : len(order)] = values[order].T
        return rows

    weight = in_tiles(np.maximum(np.rint(model.weight / weight_unit(model)), 1), np.int32)
    wave_site = waves_of(strips.first_strip, strips.tile, strips.say, weight.reshape(-1, LANES).sum(axis=1))
    levels, band, adjacent = model.shape
    return TiledLinks(
        **strips._asdict(),
        base_wanted=in_tiles(np.rint(model.base_wanted * scale[:, None]), np.int32),
        base_harm=in_tiles(model.base_harm * scale[:, None], np.float64),
        weight=weight,
        ceiling=model.ceiling,
        power=model.power.astype(np.float32),
        wave_site=wave_site,
        waves=wave_site.shape[0],
        wave_size=wave_site.shape[1],
        sites=len(model.free_site),
        tiles=tiles,
        windows=model.base_harm.shape[1],
        levels=levels,
        band=band,
        adjacent=adjacent,
        off_octaves=round(_OFF_SHARE * (DIRECTIONS - 1) * np.log2(min(2 * adjacent + 1, band))),
        tilt=_TILT_PER_DB * step_db if band > 1 else 0.0,
        levels_per_neper=float(10 / np.log(10) / step_db),
    )


def _nearby_order(model: Model, batches: LinkBatches, points: Table) -> Array:
    """The points that count, in an order that keeps those which hear the same sites together."""
    counted = np.flatnonzero(model.weight)
    if "x" in points and len(counted):
        return counted[hilbert_order(points["x"][counted], points["y"][counted])]
    loudest, nearest = np.zeros(len(model.weight)), np.zeros(len(model.weight), np.int64)
    for links in batches:
        np.maximum.at(loudest, links.point, links.gain)
        best = np.flatnonzero(links.gain == loudest[links.point])
        np.maximum.at(nearest, links.point[best], links.site.repeat(np.diff(links.first_link))[best])
    return counted[np.argsort(nearest[counted], kind="stable")]


def _in_strips(model: Model, batches: LinkBatches, slot: Array, scale: Array, tiles: int) -> _Strips:
    first_strip = np.zeros(len(model.free_site) + 1, np.int32)
    for links in batches.without_gains():
        _count_strips(links, slot, tiles, first_strip)
    count = int(first_strip[-1])
    strips = _Strips(
        first_strip=first_strip,
        first_wanted=np.empty(len(model.free_site), np.int32),
        tile=np.empty(count, np.int32),
        sector=np.empty(count, np.uint8),
        say=np.empty(count, np.int32),
        wanted_gain=aligned_zeros((count * LANES,), np.float32),
        harmful_gain=aligned_zeros((count * LANES,), np.float32),
        turn=aligned_zeros((count * LANES,), np.uint8),
        wanted_in=aligned_zeros((count * LANES,), np.uint8),
    )
    for links in batches:
        _fill_strips(links, slot, scale, model.per_threshold, tiles, strips)
    return strips


@inline
def _survey_tiles(links: Links, at: int, slot: Array, heard: Array) -> None:
    """Fill `heard` [tiles + 1] with a bit for each direction of a site's links there, and above those with
    the windows in which they are wanted. Points that do not count fall to the last tile.
    """
    for tile in range(len(heard)):
        heard[tile] = 0
    for link in rows_of(links, at):
        tile = slot[np.uint32(links.point[link])] // LANES
        heard[tile] |= 1 << links.direction[link] | np.int64(links.wanted_in[link]) << DIRECTIONS


@inline
def _next_sector(directions: int) -> tuple[int, int]:
    """One that holds all directions, if there is one, else the lowest; and the directions that are left."""
    twice, first = directions | directions << DIRECTIONS, simd.lowest_bit(directions)
    across_north = simd.lowest_bit(twice >> DIRECTIONS - SECTOR) + DIRECTIONS - SECTOR
    if simd.count_bits(twice >> across_north & _WHOLE_SECTOR) == simd.count_bits(directions):
        return across_north % DIRECTIONS, 0
    return first, directions & ~(_WHOLE_SECTOR << first)


@jit
def _count_strips(links: Links, slot: Array, tiles: int, first_strip: Array) -> None:
    heard = np.empty(tiles + 1, np.int64)
    for at, site in enumerate(links.free):
        if site >= 0:
            _survey_tiles(links, at, slot, heard)
            first_strip[site + 1] = first_strip[site]
            for tile in range(tiles):
                directions = heard[tile] & _ALL_ROUND
                while directions:
                    directions = _next_sector(directions)[1]
                    first_strip[site + 1] += 1


@inline
def _lay_out_strips(site: int, heard: Array, strip_of: Array, strips: _Strips) -> None:
    """Fill `strip_of` with each tile's first."""
    strip = strips.first_strip[site]
    for wanted in range(2):
        strips.first_wanted[site] = strip
        for tile in range(len(strip_of)):
            if (heard[tile] > _ALL_ROUND) == wanted:
                strip_of[tile], directions = strip, heard[tile] & _ALL_ROUND
                while directions:
                    strips.sector[strip], directions = _next_sector(directions)
                    strips.tile[strip] = tile
                    strip += 1


@inline
def _turn(strips: _Strips, strip: int, direction: int) -> int:
    turn = np.int64(direction) - strips.sector[np.uint64(strip)]
    return int(turn + DIRECTIONS * (turn < 0))


@inline
def _in_units(gain: float) -> float:
    """A gain under half a unit adds nothing at any level; as 0 it cannot make a slow subnormal."""
    return gain if gain >= 0.25 else 0.0


@jit
def _fill_strips(
    links: Links, slot: Array, scale: Array, per_threshold: float, tiles: int, strips: _Strips
) -> None:
    heard, strip_of = np.empty(tiles + 1, np.int64), np.empty(tiles, np.int64)
    for at, site in enumerate(links.free):
        if site < 0:
            continue
        _survey_tiles(links, at, slot, heard)
        _lay_out_strips(site, heard, strip_of, strips)
        for link in rows_of(links, at):
            point, direction = np.uint32(links.point[link]), links.direction[link]
            if slot[point] < 0:
                continue
            strip = strip_of[np.uint32(slot[point] // LANES)]
            while _turn(strips, strip, direction) >= SECTOR:
                strip += 1
            cell = np.uint64(strip * LANES + slot[point] % LANES)
            strips.wanted_gain[cell] = _in_units(links.gain[link] * per_threshold * scale[point])
            strips.harmful_gain[cell] = _in_units(links.harmful_gain[link] * scale[point])
            strips.turn[cell], strips.wanted_in[cell] = _turn(strips, strip, direction), links.wanted_in[link]
        for strip in range(strips.first_strip[site], strips.first_strip[site + 1]):
            wanted = simd.load(strips.wanted_gain, strip * LANES)
            harmful = simd.load(strips.harmful_gain, strip * LANES)
            says = simd.convert(simd.maximum(wanted, harmful) / _GAIN_A_SAY, np.int32)
            strips.say[strip] = simd.lane(simd.running_sum(says), LANES - 1)
