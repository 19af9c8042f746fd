import numpy as np
import pytest

from gpuplan.backend.cuda import CudaDevice
from gpuplan.backend.device import CpuDevice
from gpuplan.problems.separation.anneal.layout import NOTES
from gpuplan.search.space import Round
from tests.problems.separation.test_search import planning_of, random_instance
from tests.simt.harness import SimtRuntime


def leaves_each_unit_a_value(model, is_open):
    return all(
        (is_open[model.choice[model.unit_of_part == unit]].all(axis=0) & np.isfinite(cost)).any()
        for unit, cost in enumerate(model.own_cost)
    )


@pytest.mark.parametrize("seed", [0, 3, 7])
def test_the_least_end_of_a_window_is_that_of_brute_force(seed):
    space = planning_of(random_instance(seed, sites=6, channels=15), "span").space
    channels = space.model.channels
    for low, least_end in zip(channels, space.bands.least_end, strict=True):
        for high in channels[channels >= low]:
            is_open = (channels >= low) & (channels <= high)
            assert leaves_each_unit_a_value(space.model, is_open) == (least_end <= high)


@pytest.mark.parametrize("objective", ["order", "span", "highest"])
@pytest.mark.parametrize("seed", [2, 9])
def test_bands_narrow_alike_on_both_back_ends_whether_chains_succeed_or_stick(seed, objective):
    space = planning_of(random_instance(seed, 9, 40, density=0.5), objective).space
    devices = CpuDevice(1), CudaDevice(SimtRuntime(order=seed % 2, block=64))
    both, count, seen = [space.chains(device, 2, 5) for device in devices], len(space.model.channels), set()
    for turn in range(30):
        round = Round(turn * space.bands.patience // 2, 2, float(space.temperatures[1]), 0.5)
        for chains in both:
            chains.device.run(chains.prepare(round))
            chains.device.run(chains.sweep(round))
        ours, theirs = (chains.device.read(chains.state.plan) for chains in both)
        assert np.array_equal(ours, theirs)
        for is_open in ours[:, -NOTES - 2 * count : -NOTES - count] > 0:
            assert leaves_each_unit_a_value(space.model, is_open)
            seen.add(is_open.tobytes())
    assert len(seen) > (objective != "highest")  # whose first window may already be the least
    assert np.ones(count, bool).tobytes() not in seen
