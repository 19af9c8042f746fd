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


@pytest.fixture(params=["this processor", "without AVX2"])
def instructions(request, monkeypatch):
    if request.param == "without AVX2":
        monkeypatch.setattr(simd, "_has", lambda context, feature: False)


@pytest.mark.usefixtures("instructions")
def test_among_eight_is_a_gather():
    @numba.njit
    def apply(table, start, offsets, found):
        simd.store(found, 0, simd.among_eight(table, start, simd.load(offsets, 0)))
        return found

    random = np.random.default_rng(1)
    table = random.random(44, np.float32)
    for start in range(37):
        offsets = random.integers(-40, 40, simd.LANES, np.int32)
        found = apply(table, start, offsets, np.empty(simd.LANES, np.float32))
        np.testing.assert_array_equal(found, table[start + offsets % 8])


@pytest.mark.usefixtures("instructions")
def test_long_shifts_leave_only_the_sign():
    @numba.njit
    def apply(values, counts):
        simd.store(values, 0, simd.shift_down(simd.load(values, 0), simd.load(counts, 0)))
        return values

    values, counts = [2**31 - 1] * 8 + [-(2**31)] * 8, [0, 1, 30, 31, 32, 33, 256, 1000] * 2
    shifted = apply(np.array(values, np.int32), np.array(counts, np.int32))
    assert shifted.tolist() == [value >> count for value, count in zip(values, counts, strict=True)]


@pytest.mark.usefixtures("instructions")
def test_selected_lanes_are_stored_side_by_side():
    @numba.njit
    def apply(values, lanes, found):
        simd.store_selected(found, 3, simd.load(values, 0), lanes)
        return found

    values = np.arange(1, 17, dtype=np.float32)
    for lanes in (0, 0xFFFF, *np.random.default_rng(1).integers(0, 2**16, 300).tolist()):
        expected = [0, 0, 0, *(value for at, value in enumerate(values) if lanes >> at & 1)]
        assert apply(values, lanes, np.zeros(19, np.float32))[: len(expected)].tolist() == expected


def test_vector_loads_obey_bounds_checking():
    last_lane = numba.njit(boundscheck=True)(lambda values, at: simd.lane(simd.load(values, at), 15))
    assert last_lane(np.arange(20), 4) == 19
    with pytest.raises(IndexError):
        last_lane(np.arange(20), 5)
