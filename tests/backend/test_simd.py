import numba
import numpy as np
import pytest

from gpuplan.backend import simd, simd_math


@pytest.mark.parametrize(
    ("ours", "numpys", "inputs"),
    [
        (simd_math.log, np.log, np.geomspace(1e-200, 1e200, 4096)),
        (simd_math.exp, np.exp, np.linspace(-600, 600, 4096)),
        (simd_math.sin, np.sin, np.linspace(-20, 20, 4096)),
        (simd_math.cos, np.cos, np.linspace(-20, 20, 4096)),
    ],
)
def test_functions_match_numpy(ours, numpys, inputs):
    @numba.njit
    def apply(values):
        for at in range(0, len(values), simd.LANES):
            simd.store(values, at, ours(simd.load(values, at)))
        return values

    np.testing.assert_allclose(apply(inputs.copy()), numpys(inputs), rtol=1e-11, atol=1e-11)


def test_atan2_matches_numpy_in_every_octant():
    @numba.njit
    def apply(y, x, angle):
        for at in range(0, len(y), simd.LANES):
            simd.store(angle, at, simd_math.atan2(simd.load(y, at), simd.load(x, at)))
        return angle

    y, x = np.indices((32, 32), float).reshape(2, -1) - 16
    np.testing.assert_allclose(apply(y, x, np.empty(len(y))), np.arctan2(y, x), atol=1e-11)


def test_vector_loads_obey_bounds_checking():
    last_lane = numba.njit(boundscheck=True)(lambda values, at: simd.lane(simd.load(values, at), 15))
    assert last_lane(np.arange(20), 4) == 19
    with pytest.raises(IndexError):
        last_lane(np.arange(20), 5)
