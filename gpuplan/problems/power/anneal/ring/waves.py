"""Which sites move together.

All sites of a wave are priced on the same margins, so one does not see what another is about to do. That does
no harm if they have a say in different places.
"""

import numpy as np

from gpuplan.backend.jit import jit
from gpuplan.core.instance import Array

_WAVES = 32  # fewer begin to cost coverage


def waves_of(first_strip: Array, tile: Array, say: Array, tile_weight: Array) -> Array:
    """[waves, their size]: the sites of each, and then -1."""
    sites = len(first_strip) - 1
    size = max(1, -(-sites // _WAVES))
    wave_site = np.full((max(1, -(-sites // size)), size), -1, np.int32)
    if size == 1:
        wave_site[:sites, 0] = np.arange(sites)
        return wave_site
    stake = np.sqrt(say * tile_weight[tile].astype(float))
    total = np.diff(np.append(0, np.cumsum(stake))[first_strip])
    _share_out(np.argsort(-total, kind="stable"), first_strip, tile, stake, len(tile_weight), wave_site)
    return wave_site


@jit
def _share_out(
    order: Array, first_strip: Array, tile: Array, stake: Array, tiles: int, wave_site: Array
) -> None:
    """Each site in turn joins the wave with room that has least at stake where it has."""
    waves, size = wave_site.shape
    staked, overlap, members = np.zeros((tiles, waves)), np.empty(waves), np.zeros(waves, np.int64)
    for site in order:
        for wave in range(waves):
            overlap[wave] = 0 if members[wave] < size else np.inf
        for strip in range(first_strip[site], first_strip[site + 1]):
            for wave in range(waves):
                overlap[wave] += stake[strip] * staked[tile[strip], wave]
        chosen = 0
        for wave in range(waves):
            if (overlap[wave], members[wave]) < (overlap[chosen], members[chosen]):
                chosen = wave
        wave_site[chosen, members[chosen]] = site
        members[chosen] += 1
        for strip in range(first_strip[site], first_strip[site + 1]):
            staked[tile[strip], chosen] += stake[strip]
