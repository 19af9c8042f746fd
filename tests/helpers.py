import csv
import os
import shutil
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import rasterio
import yaml
from typer.testing import CliRunner

import gpuplan
from gpuplan import Instance
from gpuplan.backend.cuda import CudaDevice
from gpuplan.backend.device import CpuDevice
from gpuplan.backend.philox import random_words
from gpuplan.cli import app
from gpuplan.commands.doctor import sample_launches
from gpuplan.config import Search
from gpuplan.planning import Planning
from gpuplan.problems import problem_named, problem_names
from gpuplan.problems.source import Listed
from gpuplan.search.gradient.errors import QUANTILES, errors_of
from gpuplan.search.gradient.population import ERROR_DRAWS
from gpuplan.search.space import Round
from gpuplan.search.tempering import advance
from tests.simt.harness import SimtRuntime

ROOT = Path(__file__).parents[1]


def random_power(seed, sites=5, points=37, density=0.8, directions=36, name="random", **rules):
    """A `power` instance with no geometry: links in any order, some pairs without one."""
    random = np.random.default_rng(seed)
    site, point = random.permutation(np.argwhere(random.random((sites, points)) < density)).T
    loss_db = random.uniform(105, 150, len(site))
    links = {
        "site": site,
        "point": point,
        "loss_db": loss_db,
        "interference_loss_db": loss_db - random.uniform(0, 3, len(site)),
        "direction": random.integers(0, directions, len(site)),
        "delay_us": random.uniform(0, 600, len(site)),
    }
    people = {"weight": random.uniform(0.1, 9, points), "noise_dbw": random.uniform(-130, -122, points)}
    return Instance(
        name, "power", {"max_dbw": random.uniform(25, 35, sites)}, people, links, {"sir_db": 10, **rules}
    )


def with_today(instance):
    random, count = np.random.default_rng(0), instance.site_count
    peak_dbw = instance.sites["max_dbw"][:, None]
    today = {
        "current_dbw": peak_dbw - random.uniform(-2, 30, (count, 36)),
        "fixed": np.arange(count) % 3 == 0,
    }
    limit_dbw = np.where(
        random.random((count, 36)) < 0.1, peak_dbw - random.uniform(0, 20, (count, 36)), np.inf
    )
    limit_dbw[1, 5] = -np.inf
    return replace(instance, sites={**instance.sites, **today, "limit_dbw": limit_dbw})


def cli(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


def write_config(folder, name="config.yaml", **keys):
    path = folder / name
    path.write_text(yaml.safe_dump({"problem": "power", "backend": "cpu", "search": {"sweeps": 5}, **keys}))
    return path


def write_csv(path, **columns):
    rows = zip(*columns.values(), strict=True)
    path.write_text("\n".join(",".join(map(str, row)) for row in [columns, *rows]) + "\n", encoding="utf-8")
    return str(path)


def one_line_error(outcome, *words, status=2):
    assert outcome.exit_code == status, outcome.output
    assert len(outcome.stderr.splitlines()) == 1, outcome.stderr
    for word in words:
        assert word in outcome.stderr


def write_raster(path, values, west, north, cell, crs=None, nodata=None):
    """`cell` is one size, or the sizes east and north."""
    east_step, north_step = np.broadcast_to(cell, 2)
    place = {
        "crs": crs,
        "transform": rasterio.Affine(east_step, 0, west, 0, -north_step, north),
        "nodata": nodata,
    }
    with rasterio.open(
        path, "w", "GTiff", values.shape[1], values.shape[0], 1, dtype=values.dtype, **place
    ) as raster:
        raster.write(values, 1)
    return str(path)


def network_config(folder, propagation, sites, points, backend="cpu", noise_dbw=-300, **network):
    """A config whose sites and points are given as columns."""
    count = len(next(iter(points.values())))
    network = {
        "sites": write_csv(folder / "sites.csv", **sites),
        "points": write_csv(folder / "points.csv", **{"weight": [1] * count, **points}),
        "receiver": {"noise_dbw": noise_dbw, **network.pop("receiver", {})},
        "propagation": propagation,
        **network,
    }
    return {"problem": "power", "backend": backend, "network": network, "output": str(folder / "results")}


def build_network(*arguments, **keys):
    (instance,) = gpuplan.build(network_config(*arguments, **keys))
    return instance


def write_set(folder, count, **sizes):
    """`set.h5`, with instances `i0`, `i1` and so on, too hard for any search to stop early."""
    sizes = {"sites": 8, "points": 300, **sizes}
    gpuplan.write_instances(folder / "set.h5", [random_power(n, name=f"i{n}", **sizes) for n in range(count)])
    return str(folder / "set.h5")


def outcomes(folder):
    """All in a folder's results that must not depend on how they came about."""
    results = map(gpuplan.read_result, sorted(Path(folder).glob("*.h5")))
    return {
        result.instance: (
            result.finished,
            {name: values.tolist() for name, values in result.plan.items()},
            [result.history[name].tobytes() for name in ("sweep", "objective", "exchange_rate")],
        )
        for result in results
    }


def summary_rows(folder):
    with (folder / "summary.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def start_command(*arguments, **options):
    """`gpuplan` in a process of its own, which takes signals as it would in a terminal."""
    code = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "signal.signal(signal.SIGHUP, signal.SIG_DFL); from gpuplan.cli import main; main()"
    )
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def wait_until(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)


def planning_of(instance, rules, **search):
    problem = problem_named(instance.problem)
    return Planning(problem, problem.checked(instance), rules, Search(**search))


def set_temperature_ratio(chains, temperature_ratio):
    array = chains.ladder.rungs.temperature_ratio
    chains.device.write(array, np.resize(np.float32(temperature_ratio), array.shape))


def hot_and_cold(chains, space, first_sweep, sweeps, progress):
    """A round in which one replica is as hot as a search starts, and the other as cold as it ends."""
    hot, cold = space.temperatures
    set_temperature_ratio(chains, [hot / cold, 1])
    return Round(first_sweep, sweeps, float(cold), progress)


def with_the_kernels_errors(instance, job, step, order, masts):
    """The instance as one step's draw makes it. `order` has the instance's point for each of the kernels'."""
    population, links = job.population, instance.links
    errors = errors_of(**{name: instance.rules.get(name, 0) for name in ("error_db", "bias_db")})
    words = np.zeros((instance.point_count, 4), np.int64)
    for at, point in enumerate(order):
        words[point] = random_words(4 * ERROR_DRAWS + 4, population.seed, step, at, 0)[-4:]
    offset, stride, shared, _ = words[links["point"]].T
    of_path = errors.of_path[(offset + (stride | 1) * masts[links["site"]]) % QUANTILES]
    of_place = errors.of_place[shared % QUANTILES] ** (-1 if instance.problem == "power" else 1)
    gain_db = 10 * np.log10(of_path.astype(float) * of_place)
    return replace(instance, links=links | {name: links[name] - gain_db for name in links if "loss" in name})


def rounds_that_agree(planning, names, order=1, block=64):
    """The CPU's snapshot after each round. The CUDA chains start afresh from a snapshot each time."""
    gpu = CudaDevice(SimtRuntime(order, block))
    whole, restarted = planning.start(CpuDevice(2)), planning.start(gpu)
    snapshots = []
    while not whole.done:
        restarted = planning.start(gpu, snapshot=restarted.snapshot())
        advance([whole])
        advance([restarted])
        snapshots.append(whole.snapshot())
        for name in names:
            assert np.array_equal(snapshots[-1][name], restarted.snapshot()[name]), name
    return snapshots


def agree_bit_for_bit(instance, rules, sweeps, order, block=64):
    planning = planning_of(instance, rules, sweeps=sweeps, replicas=2)
    first = planning.start(CpuDevice(2)).snapshot()["plan"]
    *_, last = rounds_that_agree(
        planning, ("plan", "best_plan", "best_energy", "recent_energy"), order, block
    )
    assert not np.array_equal(last["plan"], first)


def tallies_do_not_drift(instance, rules, **parts):
    """The named parts of a chain's state are always what its plan alone gives."""
    search = planning_of(instance, rules, sweeps=400, replicas=1).start(CpuDevice(1))
    while not search.done:
        advance([search])
        before = {
            name: getattr(search.tempering.chains.state, name)[part].copy() for name, part in parts.items()
        }
        search.tempering.chains.evaluate()
        for name, part in parts.items():
            assert np.array_equal(before[name], getattr(search.tempering.chains.state, name)[part]), name


def require(program):
    """The path of a program that only some tests need."""
    if not (path := shutil.which(program)):
        (pytest.fail if os.environ.get("GPUPLAN_REQUIRE_PROGRAMS") else pytest.skip)(
            f"needs {program} on the path"
        )
    return path


def shrink_the_doctors_instances(monkeypatch):
    monkeypatch.setattr("gpuplan.commands.doctor.sample_launches", partial(sample_launches, 3, 20))
    tiny = [
        replace(p, inputs=p.inputs._replace(generate=lambda *_, p=p: Listed(p.searches.sample())))
        for p in map(problem_named, problem_names())
    ]
    monkeypatch.setattr(
        "gpuplan.commands.doctor_bench.problem_named", {problem.name: problem for problem in tiny}.get
    )


def retune(monkeypatch, problem, steps_a_sweep=None, links_a_thread=None):
    """Fewer steps and draws for the SIMT harness, and several threads for a tiny instance."""
    module = import_module(f"gpuplan.problems.{problem}.anneal{'.gradient' * (problem == 'power')}.space")
    tuning = module.TUNING.changed({"adam": {"steps_a_sweep": steps_a_sweep}} if steps_a_sweep else {})
    tuning = tuning.changed({"sampling": {"least_draws": 150}})
    threads = {"links_a_thread": links_a_thread} if links_a_thread else {}
    monkeypatch.setattr(module, "TUNING", tuning.model_copy(update=threads))
