"""Philox 4x32-10 (Salmon, Moraes, Dror and Shaw, 2011), the twin of kernels/common/philox.cuh.

A random number is a pure function of the seed and of four counter words that say what it is for. No
generator has state, so results cannot depend on threads, devices or where a run was resumed.
"""

import numpy as np

from gpuplan.backend.jit import inline, jit
from gpuplan.core.instance import Array

_WORD = np.uint64(0xFFFFFFFF)
_HALF = np.uint64(32)


@inline
def philox(seed: int, first: int, second: int, third: int, fourth: int) -> tuple[int, int, int, int]:
    """Four random 32-bit words for a 64-bit seed and four 32-bit counter words."""
    a, b = np.uint64(first) & _WORD, np.uint64(second) & _WORD
    c, d = np.uint64(third) & _WORD, np.uint64(fourth) & _WORD
    low_key, high_key = np.uint64(seed) & _WORD, np.uint64(seed) >> _HALF
    for _ in range(10):
        left, right = np.uint64(0xD2511F53) * a, np.uint64(0xCD9E8D57) * c
        a = (right >> _HALF) ^ b ^ low_key
        b = right & _WORD
        c = (left >> _HALF) ^ d ^ high_key
        d = left & _WORD
        low_key = (low_key + np.uint64(0x9E3779B9)) & _WORD
        high_key = (high_key + np.uint64(0xBB67AE85)) & _WORD
    return np.int64(a), np.int64(b), np.int64(c), np.int64(d)  # type: ignore[return-value]


@inline
def fill_words(words: Array, seed: int, step: int, item: int, stream: int) -> None:
    """Fill `words`, a multiple of four long, with the draws of one step, item and stream."""
    for at in range(0, len(words), 4):
        words[at], words[at + 1], words[at + 2], words[at + 3] = philox(seed, step, item, stream, at // 4)


@inline
def below(word: int, count: int) -> int:
    """Scale a random word to a whole number in [0, count), for a count under 2**31."""
    return (word * count) >> 32


@inline
def sweep_key(seed: int, sweep: int, replica: int) -> int:
    """64 random bits, for `scrambled`."""
    high, low, _, _ = philox(seed, sweep, 0, replica, 0)
    return high << 32 | low


@inline
def scrambled(key: int, item: int) -> int:
    """64 random bits for an item under a key, by SplitMix64: for moves that cost less than Philox."""
    bits = np.uint64(key) + np.uint64(item) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.int64(bits ^ bits >> np.uint64(31))  # type: ignore[return-value]


@inline
def log2_fixed(whole: int) -> int:
    """65536 log2 of a number from 1 to 2**24, to 0.01 octaves, in arithmetic that no device rounds."""
    linear = np.int64(np.float32(whole).view(np.int32) >> 7) - (127 << 16)
    fraction = linear & 0xFFFF
    return linear + (fraction * (65536 - fraction) * 22713 >> 32)  # type: ignore[return-value]


@inline
def exponential(bits: int) -> int:
    """Minus the logarithm of a uniform number from the lowest 24 bits, in 65536ths of an octave."""
    return (24 << 16) - log2_fixed((bits & 0xFFFFFF) + 1)


@inline
def pick(draw: int, shift: int, count: int) -> int:
    """A whole number in [0, count), from 24 bits of a draw."""
    return (draw >> shift & 0xFFFFFF) * count >> 24


@inline
def allowance(draw: int, temperature: float) -> float:
    """How much worse a move may be and still be taken, by the Metropolis rule.

    The temperature comes times ln 2 / 65536.
    """
    return temperature * np.float32(exponential(draw))  # type: ignore[return-value]


@jit
def random_words(count: int, seed: int, step: int, item: int, stream: int) -> Array:
    """`count` random words, for host code."""
    words = np.empty((count + 3) // 4 * 4, np.int64)
    fill_words(words, seed, step, item, stream)
    return words[:count]
