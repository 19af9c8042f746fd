"""Whatever is wrong with the cache of compiled code, the code runs, and is the right code."""

import errno
import shutil

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from gpuplan.backend import jit


def halved(number):
    return number / 2


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Makes the function as a new process would."""
    monkeypatch.setattr(jit, "_cache_folder", lambda module: str(tmp_path / "cache"))
    return lambda: jit.jit(halved)


def hits(function):
    assert (function(3), function(5.0)) == (1.5, 2.5)
    return sum(function.stats.cache_hits.values())


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-9], lambda data: data[:-99] + bytes(9) + data[-90:]]
)
def test_a_damaged_cache_is_mended(tmp_path, fresh, suffix, damage):
    assert (hits(fresh()), hits(fresh())) == (0, 2)
    for path in tmp_path.rglob(f"*.{suffix}"):
        path.write_bytes(damage(path.read_bytes()))
    assert hits(fresh()) < 2
    assert hits(fresh()) == 2


def test_code_that_a_racing_writer_has_misfiled_is_not_run(tmp_path, fresh):
    hits(fresh())
    shutil.copy(*sorted(tmp_path.rglob("*.nbc")))
    assert hits(fresh()) == 1


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EROFS, errno.EACCES])
def test_a_cache_that_cannot_be_written_is_still_read(fresh, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, "no")

    fresh()(3)
    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", refuse)
    assert (hits(fresh()), hits(fresh())) == (1, 1)


def test_a_cache_that_cannot_be_made(tmp_path, fresh):
    (tmp_path / "cache").touch()
    assert hits(fresh()) == 0


def test_processors_keep_apart(monkeypatch):
    ours = jit._cache_folder("gpuplan.search.ladder")
    monkeypatch.setattr(numba.config, "CPU_NAME", "another")
    assert jit._cache_folder.__wrapped__("gpuplan.search.ladder") != ours
