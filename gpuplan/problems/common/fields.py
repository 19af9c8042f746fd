"""Random landscapes for generators: hills, and shadowing that is alike at places close by."""

import math

import numpy as np

from gpuplan.core.instance import Array

_WAVES = 64
_PLACES_AT_ONCE = 4096


class Fields:
    """Smooth Gaussian fields of unit variance over the whole plane, as sums of random waves.

    Their correlation falls to 1/e at `length_m`.
    """

    def __init__(self, random: np.random.Generator, length_m: float, count: int = 1) -> None:
        self._wave_vectors = random.normal(scale=math.sqrt(2) / length_m, size=(_WAVES, 2))
        self.amplitudes = random.normal(scale=_WAVES**-0.5, size=(count, 2 * _WAVES))

    def waves(self, x: Array, y: Array) -> Array:
        phase = (self._wave_vectors[:, :1] * x + self._wave_vectors[:, 1:] * y).astype(np.float32)
        return np.concatenate([np.cos(phase), np.sin(phase)])

    def mixed(self, amplitudes: Array, x: Array, y: Array) -> Array:
        """The fields of some amplitudes at some places, in slices that keep memory small."""
        slices = [slice(first, first + _PLACES_AT_ONCE) for first in range(0, len(x), _PLACES_AT_ONCE)]
        return np.concatenate([amplitudes @ self.waves(x[part], y[part]) for part in slices], axis=-1)

    def at(self, x: Array, y: Array) -> Array:
        """The first field."""
        return self.mixed(self.amplitudes[0], x, y)
