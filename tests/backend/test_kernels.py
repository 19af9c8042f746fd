"""Every shipped kernel: against its twin, and through the real compiler."""

import re
import shutil
import subprocess

import numpy as np
import pytest

from gpuplan.backend import twins
from gpuplan.backend.cuda import MAX_SHARED_BYTES, CudaDevice
from gpuplan.backend.device import CpuDevice
from gpuplan.backend.kernel import KERNEL_FOLDER, kernel_signatures, spliced_source
from gpuplan.commands.doctor import check_kernel, sample_launches
from tests.simt.compiler import compiler_report
from tests.simt.harness import SimtRuntime

FILES = sorted(str(path.relative_to(KERNEL_FOLDER)) for path in KERNEL_FOLDER.rglob("*.cu"))


@pytest.fixture(scope="module")
def launches():
    return sample_launches(sites=11, points=333)


def test_the_doctor_runs_every_kernel(launches):
    assert {launch.kernel.name for launch in launches} == {
        name for f in FILES for name in kernel_signatures(f)
    }


def test_the_doctor_would_miss_no_kernel_that_did_nothing(launches, monkeypatch):
    monkeypatch.setattr(SimtRuntime, "launch", lambda *arguments: None)
    idle = CudaDevice(SimtRuntime())
    assert [launch.kernel.name for launch in launches if not check_kernel(launch, idle).differences] == []


@pytest.mark.slow
def test_kernels_agree_with_their_twins(launches, cuda):
    assert [check for launch in launches if (check := check_kernel(launch, cuda)).differences] == []


@pytest.mark.parametrize(("order", "block"), [(0, 32), (1, 96), (0, 256), (1, 256), (7, 160)])
def test_thread_order_and_block_size_change_nothing(launches, order, block):
    device = CudaDevice(SimtRuntime(order, block))
    assert [check for launch in launches if (check := check_kernel(launch, device)).differences] == []


@pytest.mark.parametrize("architecture", ["75", "80", "90"])
@pytest.mark.parametrize("file", FILES)
def test_nvrtc_compiles_without_spills(file, architecture):
    pytest.importorskip("cupy", reason="needs the nvrtc extra")
    report = compiler_report(file, architecture)
    assert set(re.findall(r"entry function '(\w+)'", report)) == set(kernel_signatures(file))
    assert set(re.findall(r"(\d+) bytes spill", report)) == {"0"}, report
    dynamic_bytes = MAX_SHARED_BYTES if "shared_bytes" in spliced_source(file) else 0
    assert all(int(size) + dynamic_bytes <= 48 * 1024 for size in re.findall(r"(\d+) bytes smem", report))
    assert "warning" not in report


@pytest.mark.skipif(not shutil.which("nvcc"), reason="needs nvcc")
@pytest.mark.parametrize("file", FILES)
def test_each_file_compiles_alone_under_nvcc(file, tmp_path):
    (tmp_path / "whole.cu").write_text(spliced_source(file))
    subprocess.run(["nvcc", "--ptx", tmp_path / "whole.cu", "-o", tmp_path / "out.ptx"], check=True)
    assert set(re.findall(r"\.entry (\w+)", (tmp_path / "out.ptx").read_text())) == set(
        kernel_signatures(file)
    )


def test_the_doctor_sees_the_least_fault_in_any_array(launches):
    """The last bit of one number, or twice its tolerance."""
    planted = 0
    for launch in launches:
        ours = twins.replay(launch, CpuDevice())[0]
        for name, values in ours.items():
            if values.dtype.kind != "f" or not (usable := np.flatnonzero(np.abs(values) < 1e3)).size:
                continue
            faulty, tolerance = values.copy(), launch.kernel.tolerances.get(name.rpartition(".")[2], 0)
            faulty.flat[usable[0]] = np.nextafter(faulty.flat[usable[0]], np.inf) + 2 * tolerance
            assert twins.differences(launch.kernel, ours, {**ours, name: faulty}) == [name]
            planted += 1
    assert planted > 100


def test_only_the_kernels_of_losses_and_grids_have_tolerances(launches):
    lenient = {launch.kernel.file for launch in launches if launch.kernel.tolerances}
    assert {file for file in lenient if not file.startswith("propagation/")} == {"power/scoring/grid.cu"}
