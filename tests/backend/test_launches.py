import sys

import numpy as np
import pytest

from gpuplan.backend import choice, jit
from gpuplan.backend.choice import choose_device
from gpuplan.backend.philox import random_words
from gpuplan.backend.probe import PROBE
from gpuplan.core.errors import DeviceError
from gpuplan.propagation.fading import Fading
from gpuplan.propagation.propagator import COUNT_LINKS
from tests.simt.harness import SimtRuntime


def test_philox_gives_the_published_answer(device):
    words = device.empty((4,), np.int64)
    device.launch(PROBE, 1, 1, words)
    assert device.read(words).tolist() == [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]


def test_every_part_of_the_key_and_counter_matters():
    keys = [(0, 0, 0, 0), (1, 0, 0, 0), (2**32, 0, 0, 0), (0, 1, 0, 0), (0, 0, 1, 0), (0, 0, 0, 1)]
    assert len({word for key in keys for word in random_words(8, *key)}) == 8 * len(keys)


def test_arguments_are_checked(device):
    words = device.empty((4,), np.int64)
    matrix = Fading(*(device.empty((16,), np.float32) for _ in range(4)))
    strided = np.zeros(8, np.int64)[::2]
    for kernel, arguments, message in [
        (PROBE, (1,), "takes 2 arguments"),
        (PROBE, (1.0, words), "probe.count takes a Python number"),
        (PROBE, (2**31, words), "too large"),
        (PROBE, (1, device.empty((4,), np.int32)), "probe.words takes an array of int64"),
        (PROBE, (1, None), "probe.words takes an array"),
        (PROBE, (1, strided), "on the GPU|C-contiguous"),
        (COUNT_LINKS, (16, tuple(matrix), words), "named tuple of loss_db"),
        (COUNT_LINKS, (16, matrix, words), "matrix.direction takes an array of uint8"),
    ]:
        with pytest.raises(TypeError, match=message):
            device.launch(kernel, 1, *arguments)


def test_an_empty_launch_does_nothing(device):
    words = device.upload(np.arange(4))
    device.launch(PROBE, 0, 1, words)
    assert device.read(words).tolist() == [0, 1, 2, 3]


@pytest.fixture
def unprobed():
    choice.find_gpu.cache_clear()
    yield
    choice.find_gpu.cache_clear()


def test_auto_takes_a_gpu_that_passes_its_test(unprobed, monkeypatch):
    monkeypatch.setattr(choice, "CupyRuntime", SimtRuntime)
    assert str(choose_device("auto")) == "cuda (SIMT harness), which passed a test launch"


def test_auto_distrusts_a_gpu_that_answers_wrongly(unprobed, monkeypatch):
    monkeypatch.setattr(SimtRuntime, "launch", lambda *arguments: None)
    monkeypatch.setattr(choice, "CupyRuntime", SimtRuntime)
    assert "wrong answer" in str(choose_device("auto"))


def test_without_cupy(unprobed, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert choose_device("auto").backend == "cpu"
    with pytest.raises(DeviceError, match=r"CuPy is not installed.*cuda12"):
        choose_device("cuda")


def test_the_real_cupy_without_a_gpu(unprobed):
    pytest.importorskip("cupy", reason="needs the nvrtc extra")
    if not isinstance(choice.find_gpu(), str):
        pytest.skip("this machine has a GPU")
    assert "no NVIDIA driver" in str(choose_device("auto"))
    with pytest.raises(DeviceError, match="no NVIDIA driver"):
        choose_device("cuda")


def test_an_edit_to_a_callee_or_a_constant_changes_the_cache_folder(monkeypatch):
    module, read = "gpuplan.problems.separation.anneal.sweep", jit._source_and_imports
    unedited = jit._cache_folder(module)

    def folder_with_edit_to(edited):
        monkeypatch.setattr(
            jit, "_source_and_imports", lambda m: (read(m)[0] + b"#" * (m == edited), read(m)[1])
        )
        return jit._cache_folder.__wrapped__(module)

    for used in (
        "backend.simd",
        "problems.separation.anneal.layout",
        "problems.separation.anneal.table",
        "search.space",
    ):
        assert folder_with_edit_to(f"gpuplan.{used}") != unedited
    assert folder_with_edit_to("gpuplan.problems.power.anneal.ring.sweep") == unedited
