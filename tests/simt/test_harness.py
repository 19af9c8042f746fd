"""The harness must catch the faults that it is there to catch."""

import shutil

import pytest

from gpuplan.backend import twins
from gpuplan.backend.cuda import CudaDevice
from gpuplan.backend.device import CpuDevice
from gpuplan.backend.kernel import KERNEL_FOLDER
from gpuplan.commands.doctor import sample_launches
from tests.simt.harness import KernelFault, SimtRuntime


@pytest.fixture(scope="module")
def launches():
    return {launch.kernel.name: launch for launch in sample_launches(sites=7, points=333)}


def run_mutant(folder, launch, file, old, new):
    shutil.copytree(KERNEL_FOLDER, folder)
    source = (folder / file).read_text()
    assert source.count(old) == 1
    (folder / file).write_text(source.replace(old, new))
    found, _ = twins.replay(launch, CudaDevice(SimtRuntime(block=128, folder=folder)))
    return twins.differences(launch.kernel, twins.replay(launch, CpuDevice())[0], found)


def test_a_wrong_number_is_a_difference(tmp_path, launches):
    old = "is_off ? 0 : portable_exp2(level_db * OCTAVES_PER_DB)"
    found = run_mutant(
        tmp_path / "k", launches["update_sites"], "power/gradient/settings.cuh", old, f"{old} * 0.9999f"
    )
    assert found == ["jobs.0.population.settings"]


@pytest.mark.parametrize(
    ("kernel", "file", "old", "new", "report"),
    [
        ("probe", "common/probe.cu", "item >= count", "item > count", "out of bounds"),
        (
            "redraw_wave",
            "power/ring/heat_bath.cuh",
            "(network.levels + 2) | 1",
            "network.levels + 4",
            "out of bounds",
        ),
        ("redraw_wave", "power/ring/sweep.cu", "__syncthreads();\n    sum_levels", "sum_levels", "a race"),
        (
            "count_links",
            "propagation/fading.cu",
            "count = block_sum",
            "if (threadIdx.x) count = block_sum",
            "deadlock",
        ),
    ],
)
def test_a_fault_is_reported(tmp_path, launches, kernel, file, old, new, report):
    with pytest.raises(KernelFault, match=report):
        run_mutant(tmp_path / "k", launches[kernel], file, old, new)


def test_fresh_memory_is_poisoned():
    device = CudaDevice(SimtRuntime())
    assert (device.read(device.empty((5,), "float32")) < -1e30).all()
