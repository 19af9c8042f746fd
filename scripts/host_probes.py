"""Measurements for bench_host.py, which runs this file on each checkout in turn. It prints seconds as JSON.

So it uses only what release 10d4acb also has.
"""

import ctypes
import itertools
import json
import shutil
import sys
import tempfile
import threading
import time
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np

import gpuplan
from gpuplan.backend import choice, cuda
from gpuplan.backend.cupy_runtime import CupyRuntime
from gpuplan.backend.device import CpuDevice
from gpuplan.config import Network, Search, parse
from gpuplan.network.reading import read_scenario
from gpuplan.planning import Planning
from gpuplan.problems import problem_named
from gpuplan.propagation.propagator import Propagator
from gpuplan.search.space import Round
from gpuplan.search.tempering import advance
from tests.standin.driver import Driver

RULES = {"sigma_db": 5.5, "symbol_us": 896, "delay_range_us": 300, "bend_db": 2}
RULES |= {"sync": "nominal"} if "sync" in problem_named("power").rules.model_fields else {}
EVERY_STEP, TO_HOST = 2**16, 2
_addresses = itertools.count(2**40, 2**32)


class NullDriver(Driver):
    """The checkout's stand-in under the real CuPy, but nothing is stored or run, and all reads give zeros."""

    def cudaMalloc(self, pointer, size):
        ctypes.c_size_t.from_address(pointer).value = next(_addresses)

    def cudaMemcpy(self, target, source, size, kind):
        if kind & 3 == TO_HOST:
            ctypes.memset(target, 0, size)

    def cudaFree(self):
        pass

    cuLaunchKernel = cudaGraphLaunch = cudaFree


@cache
def null_gpu() -> cuda.CudaDevice:
    NullDriver(multiprocessors=132, capacity=2**36).install()
    return cuda.CudaDevice(CupyRuntime())


def least_seconds(work, turns: int) -> float:
    seconds = []
    for _ in range(turns):
        started = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - started)
    return min(seconds)


def national(data: Path, **search) -> Planning:
    (instance,) = gpuplan.read_instances(data / "power" / "gb-dense.h5")
    return Planning(problem_named("power"), instance, RULES, Search(**search))


@contextmanager
def a_busy_thread():
    done = threading.Event()

    def spin():
        while not done.is_set():
            sum(range(100))

    (thread := threading.Thread(target=spin)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def rounds(data: Path) -> dict[str, float]:
    planning, device, found = national(data, sweeps=1000), null_gpu(), {}
    for count, label in ((1, "one search"), (32, "32 searches")):
        searches = [planning.start(device) for _ in range(count)]

        def eight_rounds(searches=searches):
            for _ in range(8):
                advance(searches)

        found[f"a round of {label}"] = least_seconds(eight_rounds, 3) / 8
        with a_busy_thread():
            seconds = [least_seconds(eight_rounds, 1) for _ in range(3)]
        found[f"a round of {label}, beside a busy thread"] = float(np.mean(seconds)) / 8
    return found


def commands(data: Path) -> dict[str, float]:
    """Loading, packing, scoring and writing. The small instances also start and end a search of one sweep."""
    choice.find_gpu = null_gpu
    keys = {"problem": "power", "backend": "cuda", "search": {"sweeps": 1}}
    keys |= {"verify": False} if "sync" in RULES else {}
    with tempfile.TemporaryDirectory() as folder:

        def run(**own) -> tuple[float, float]:
            started = time.perf_counter()
            rows = gpuplan.run(keys | own | {"output": tempfile.mkdtemp(dir=folder)})
            assert not any(row.status == "failed" for row in rows), rows[0]
            return time.perf_counter() - started, rows[0].seconds

        runs = [run(instances=data / "power" / "gb-dense.h5", rules=RULES) for _ in range(2)]
        small = {"problem": "power", "generate": {"sites": 8, "points": 200, "count": 1000}, "backend": "cpu"}
        gpuplan.write_instances(path := Path(folder, "set.h5"), gpuplan.build(small))
        run(generate=small["generate"] | {"count": 1})  # compiles
        return {
            "gb-dense outside its search": min(whole - search for whole, search in runs),
            "a set of 1,000 small instances": run(instances=path)[0],
        }


def scenario_of(data: Path, sites: int, side: int):
    """Sites and points over 70 km of the Scottish Borders, with paths of 300 steps."""
    bounds, folder = [465_000, 6_115_000, 535_000, 6_185_000], tempfile.TemporaryDirectory()
    places = np.random.default_rng(1).uniform([495_000, 6_145_000], [505_000, 6_155_000], (sites, 2))
    np.savetxt(table := Path(folder.name, "sites.csv"), places, delimiter=",", header="x,y", comments="")
    for archive in (data / "uk" / "srtm3").glob("*.zip"):
        shutil.unpack_archive(archive, folder.name)
    network = {
        "crs": "EPSG:32630",
        "sites": {"file": table, "defaults": {"height_m": 50, "max_kw": 1}},
        "points": {"grid": [side, side], "bounds": bounds},
        "terrain": Path(folder.name, "*.hgt"),
        "receiver": {"noise_dbw": -128},
        "propagation": {"model": "p1812", "frequency_mhz": 600, "step_m": 90},
    }
    return read_scenario(parse(Network, network), problem_named("power").schema)


def links(data: Path) -> dict[str, float]:
    scenario = scenario_of(data, 416, 433)
    propagator = Propagator(scenario, null_gpu())
    seconds = least_seconds(lambda: propagator.links(scenario.sites, scenario.points), 2)
    return {f"the links of {len(scenario.points['x']):,} points and 416 sites": seconds}


def step_seconds(data: Path, threads: int) -> float:
    """Halfway through a search, with every point visited."""
    planning, device = national(data, sweeps=4), CpuDevice(threads)
    search = planning.start(device)
    while search.progress < 0.5:
        advance([search])
    cycle, job = next(search.chains.sweep(Round(0, 1, planning.space.temperatures[0] / 2, 0.5)))
    if hasattr(job, "stride"):
        job = job._replace(stride=job.stride._replace(least_pace=EVERY_STEP))
    else:
        step = job.population.step._replace(least_rate=EVERY_STEP)
        job = job._replace(population=job.population._replace(step=step))
    return least_seconds(lambda: device.launch_cycle(cycle, [job]), 5) / job.steps


def twins(data: Path) -> dict[str, float]:
    scenario, found = scenario_of(data, 16, 250), {}
    for threads, label in ((1, "one thread"), (2, "two threads")):
        propagator = Propagator(scenario, CpuDevice(threads))
        found[f"a gradient step of gb-dense, {label}"] = step_seconds(data, threads)
        found[f"a million paths of P.1812, {label}"] = least_seconds(
            lambda propagator=propagator: propagator.matrix(scenario.sites, scenario.points), 4
        )
    return found


if __name__ == "__main__":
    probe = {one.__name__: one for one in (rounds, commands, links, twins)}[sys.argv[1]]
    print(json.dumps(probe(Path(sys.argv[2]))))
