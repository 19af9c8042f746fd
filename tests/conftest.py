import itertools
import os
from functools import cache
from pathlib import Path

import pytest

import gpuplan
from gpuplan.backend import choice
from gpuplan.backend.cuda import CudaDevice
from gpuplan.backend.device import CpuDevice
from gpuplan.search.tempering import Tempering
from tests.precompile import precompile
from tests.simt.harness import SimtRuntime

pytest.register_assert_rewrite("tests.helpers", "tests.problems.sectors.prices")

DATA = Path(os.environ.get("GPUPLAN_DATA", Path(__file__).parents[2] / "shared" / "data"))


def pytest_addoption(parser):
    parser.addoption("--require-gpu", action="store_true", help="Fail, and do not pass over, a missing GPU.")


def pytest_sessionstart(session):
    """Only where workers share out the whole suite."""
    config = session.config
    if config.getoption("numprocesses", None) and config.args_source is not config.ArgsSource.ARGS:
        precompile()


def pytest_generate_tests(metafunc):
    """`cuda` is the SIMT harness, and also a real GPU where there is one. `device` adds the CPU."""
    has_gpu = metafunc.config.getoption("require_gpu") or not isinstance(choice.find_gpu(), str)
    kinds = ["simt", "gpu"] if has_gpu else ["simt"]
    for fixture, names in (("cuda", kinds), ("device", ["cpu", *kinds])):
        if fixture in metafunc.fixturenames:
            metafunc.parametrize(fixture, names, indirect=True)


def _device(kind, monkeypatch):
    if kind == "cpu":
        return CpuDevice(2)
    gpu = CudaDevice(SimtRuntime()) if kind == "simt" else choice.find_gpu()
    assert isinstance(gpu, CudaDevice), gpu
    monkeypatch.setattr(choice, "find_gpu", lambda: gpu)
    return gpu


@pytest.fixture
def cuda(request, monkeypatch):
    """A CUDA device, which `backend: cuda` also finds."""
    return _device(request.param, monkeypatch)


@pytest.fixture
def device(request, monkeypatch):
    return _device(request.param, monkeypatch)


@pytest.fixture
def steady_clock(monkeypatch):
    """A millisecond passes at each reading, however slow the machine is.

    A search would take any round for that quick, and make each longer than the last. So rounds are capped.
    """
    plain_round = Tempering._round
    monkeypatch.setattr(Tempering, "_round", lambda self, sweeps, at: plain_round(self, min(sweeps, 4), at))
    readings = itertools.count()
    monkeypatch.setattr("time.perf_counter", lambda: next(readings) / 1000)


@pytest.fixture(scope="session")
def shared():
    """Other people's data, which the repository may not hold: see docs/development.md."""
    if not DATA.is_dir():
        (pytest.fail if os.environ.get("GPUPLAN_REQUIRE_DATA") else pytest.skip)(
            f"no reference data in {DATA}"
        )
    return DATA


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    """Gives the folder in which `init` and `anneal` have run for a problem. Tests must not change it."""

    @cache
    def folder_of(problem):
        folder, on_a_lattice = tmp_path_factory.mktemp(problem), {"network.points.sample": None}
        overrides = on_a_lattice if problem in ("power", "sectors") else {}
        gpuplan.run(gpuplan.init(problem, folder), {"search.sweeps": 40, **overrides})
        return folder

    return folder_of
