"""Checks of a path that a caller types out, for the functions that give one path's loss."""

import numpy as np
from numpy.typing import ArrayLike

from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array, Column, checked_column


def checked_distances(distance_km: ArrayLike, fewest: int = 5) -> Array:
    distance = checked_column("distance_km", distance_km, Column(least=0, most=5000))
    if len(distance) < fewest or distance[0] != 0 or (np.diff(distance.astype(np.float32)) <= 0).any():
        raise InputError(f"distance_km: give {fewest} distances or more, rising from 0")
    return distance


def along(name: str, values: ArrayLike, column: Column, count: int) -> Array:
    """One value for each distance, given those or one for all."""
    array = checked_column(name, np.full(count, values) if np.ndim(values) == 0 else values, column)
    if len(array) != count:
        raise InputError(f"{name} has {len(array)} values; give one for each of the {count} distances")
    return array


def within(name: str, value: float, least: float, most: float) -> float:
    if not least <= value <= most:
        raise InputError(f"{name} is {value}; give a number from {least:g} to {most:g}")
    return float(value)
