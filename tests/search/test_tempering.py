import math
from types import SimpleNamespace

import numpy as np
import pytest

import gpuplan
from gpuplan.backend.cuda import CudaDevice
from gpuplan.backend.device import CpuDevice
from gpuplan.search.ladder import Ladder, Reports
from gpuplan.search.tempering import advance
from tests.helpers import planning_of, random_power
from tests.simt.harness import SimtRuntime


def ladder_of(device, replicas, spacing):
    ladder = Ladder(device, replicas)
    ladder.restore({"occupant": np.arange(replicas), "spacing": spacing, "recent_energy": np.zeros(replicas)})
    return ladder


def exchange(device, ladder, energies, turn):
    energy = device.upload(np.array(energies))
    reports, state = Reports(device, 2), SimpleNamespace(energy=energy, best_energy=energy)
    device.run(iter([ladder.exchange(state, 1.0, 1, turn, reports.rows[1], forgets=False)]))
    return reports.read()[1]


def test_rungs_rise_geometrically(device):
    temperature_ratio = device.read(ladder_of(device, 4, 0.3).rungs.temperature_ratio)
    assert temperature_ratio[:4] == pytest.approx(np.exp(0.3 * np.arange(4)), rel=1e-5)


def test_exchanges_follow_the_metropolis_rule():
    def swaps(energies, turn):
        ladder = ladder_of(CpuDevice(1), 2, math.log(2))
        exchange(CpuDevice(1), ladder, energies, turn)
        return ladder.snapshot()["occupant"][0] == 1

    assert all(swaps([5, 3], turn) for turn in range(50))
    assert np.mean([swaps([3, 5], turn) for turn in range(4000)]) == pytest.approx(math.exp(-1), abs=0.03)


def test_rungs_close_up_when_exchanges_fail(device):
    ladder = ladder_of(device, 4, 0.05)
    for turn in range(10):
        assert exchange(device, ladder, np.arange(4) * 10**6 + 7, turn) == (7, 0)
    assert ladder.snapshot()["spacing"] < 0.05 / 2


def test_a_thousand_replicas_are_exchanged_ranked_and_restarted_on_the_device(cuda):
    energies, found = np.random.default_rng(1).integers(0, 300, 1000), []
    for device in (CpuDevice(), cuda):
        ladder, plans = Ladder(device, 1000), device.upload(np.arange(1000, dtype=np.int32)[:, None])
        reports = [exchange(device, ladder, energies, turn) for turn in range(5)]
        device.run(iter([ladder.rank(), ladder.copy(plans, 250)]))
        found.append((reports, ladder.snapshot()["occupant"].tolist(), device.read(plans).ravel().tolist()))
    ranking, expected = np.argsort(energies, kind="stable"), np.arange(1000)
    expected[ranking[-250:]] = ranking[:250]
    assert found[0] == found[1]
    assert found[0][2] == expected.tolist()
    assert found[0][1] != list(range(1000))


@pytest.mark.parametrize("rules", [{}, {"sigma_db": 4}])
def test_no_kernel_is_first_launched_on_a_budget(rules):
    runtime = SimtRuntime()
    search = planning_of(random_power(1, 3, 9), rules, sweeps=4).start(CudaDevice(runtime))
    compiled = {launch.name for launch in runtime.launches}
    while not search.done:
        advance([search])
    assert {launch.name for launch in runtime.launches} == compiled >= {"rank_replicas"}


def test_a_gpu_is_spared_the_trial_sweep(cuda, monkeypatch):
    planning, made = planning_of(random_power(1), {}, seconds=5), []
    chains = planning.space.chains
    monkeypatch.setattr(planning.space, "chains", lambda *given: made.append(given) or chains(*given))
    planning.start(cuda)
    assert len(made) == 1


def test_a_time_limit_is_all_that_a_user_gives(device, steady_clock):
    result = gpuplan.anneal(
        random_power(1, sites=9, points=99), search={"seconds": 0.3}, backend=device.backend
    )
    hot, cold = result.config["search"]["temperatures"]
    assert hot > cold > 0
    assert result.config["search"]["replicas"] >= 2
    assert (np.diff(result.history["temperature"]) < 0).all()
    assert (np.diff(result.history["objective"]) > -1e-6 * result.objective).all()
    assert result.history["objective"][-1] == pytest.approx(result.objective)
    assert result.objective > result.baseline_objective


def test_given_settings_are_obeyed():
    search = {"sweeps": 403, "replicas": 5, "temperatures": [2, 0.5], "seed": 2**40}
    result = gpuplan.anneal(random_power(1, sites=9, points=999), search=search, backend="cpu")
    assert result.config["search"] == {**search, "temperatures": pytest.approx([2, 0.5])}
    assert result.history["sweep"][-1] == 403
    assert result.history["temperature"][[0, -2]] == pytest.approx([2, 0.5], rel=0.01)


def test_seeds_differ():
    plans = [
        gpuplan.anneal(random_power(1), search={"sweeps": 30, "seed": s}, backend="cpu").plan for s in (1, 2)
    ]
    assert not np.array_equal(plans[0]["erp_dbw"], plans[1]["erp_dbw"])
