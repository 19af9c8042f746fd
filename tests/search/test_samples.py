"""`points.sample` and `other_models`."""

import numpy as np
import pytest

import gpuplan
from gpuplan.backend.cuda import CudaDevice
from gpuplan.backend.device import CpuDevice
from gpuplan.batch.expand import single_run
from gpuplan.batch.work import Reading
from gpuplan.search.tempering import advance
from gpuplan.store.checkpoint_file import Checkpoint, read_checkpoint, write_checkpoint
from tests.helpers import cli, one_line_error, retune, write_config, write_csv
from tests.simt.harness import SimtRuntime
from tests.verification.test_verify import CELL_M, PEOPLE, SIDE_M, both_problems, planned, rows_of, town

WORSE = {"correction": {"offset_db": 12}}


def sampled(folder, problem="power", count=150, **keys):
    config = town(folder, problem, **keys)
    config["network"]["points"] |= {"sample": count, "cell_m": None}
    return config


def planning_for(config):
    run, hardware = single_run(config, "anneal", {})
    return Reading(run, hardware).planning(run)


@both_problems
def test_fresh_places_beat_a_fixed_few_and_the_result_has_unseen_ones(tmp_path, problem):
    search = {"sweeps": 160}
    few, fresh = (
        gpuplan.anneal(town(tmp_path, problem), search=search),
        gpuplan.anneal(sampled(tmp_path, problem), search=search),
    )
    assert fresh.figures["unseen_percent"] > few.figures["unseen_percent"] + 3
    assert fresh.points["weight"] == pytest.approx(np.full(150, PEOPLE.sum() / 150))
    share = fresh.figures["unseen_percent"] / 100
    assert fresh.coverage_percent == pytest.approx(100 * share, abs=300 * np.sqrt(share * (1 - share) / 150))
    sample = planning_for(sampled(tmp_path, problem)).space.sample
    seen = [sample, *(sample.draw(1, number, CpuDevice()) for number in range(1, 41))]
    places = np.concatenate([one.points["x"] for one in (*seen, fresh)])
    assert len(np.unique(places)) == 42 * 150
    cells = [set(zip(one.points["x"] // CELL_M, one.points["y"] // CELL_M, strict=True)) for one in seen[1:3]]
    assert len(cells[0] & cells[1]) < 0.7 * len(cells[0])


@both_problems
def test_a_checkpoint_resumes_exactly_on_either_back_end(tmp_path, monkeypatch, problem):
    retune(monkeypatch, problem, steps_a_sweep=1)
    config = sampled(tmp_path, problem, 100, search={"sweeps": 10, "replicas": 2})
    config["rules"] |= {"error_db": 3, "most_changes": 3}
    whole, path = planning_for(config).start(CpuDevice(2)), tmp_path / "checkpoint.h5"
    while not whole.done:
        write_checkpoint(path, Checkpoint("a", "b", whole.snapshot()))
        device = CudaDevice(SimtRuntime()) if whole.sweeps == 8 else CpuDevice(1)
        resumed = planning_for(config).start(device, snapshot=read_checkpoint(path).snapshot)
        advance([whole])
        advance([resumed])
        ours, theirs = whole.snapshot(), resumed.snapshot()
        assert {name for name in ours if not np.array_equal(ours[name], theirs[name])} <= {
            "elapsed",
            "history",
        }
    assert ours["sample"] >= 2


def test_samples_come_under_a_budget_of_seconds_too(tmp_path):
    search = planning_for(sampled(tmp_path, search={"seconds": 1e6})).start(CpuDevice(1))
    while not search.snapshot()["sample"] >= 2:
        advance([search])
    assert search.sweeps >= 2


def test_points_with_a_rule_of_their_own_stay_in_every_sample(tmp_path):
    x, y = np.random.default_rng(1).uniform(0, SIDE_M, (2, 400))
    x[0], y[0] = np.random.default_rng(2).uniform(0, SIDE_M, (2, 9))[:, 0] + 200  # beside a mast
    limits = [-125 if row == 1 else "" for row in range(400)]
    table = {
        "x": x,
        "y": y,
        "weight": np.ones(400),
        "required": 1 * (np.arange(400) == 0),
        "protect_dbw": limits,
    }
    config = sampled(tmp_path)
    config["network"]["points"] = {"file": write_csv(tmp_path / "rows.csv", **table), "sample": 100}
    result = planned(config)
    assert result.violations == ()
    assert (len(result.points["x"]), result.points["weight"].sum()) == (102, pytest.approx(400))
    assert result.points["covered"][result.points["required"]].tolist() == [True]
    assert result.figures["least_margin_db"] >= 0
    assert result.figures["points_stand_in"]
    config["network"]["points"].pop("sample")
    (every_row,) = gpuplan.build(config)
    whole = gpuplan.evaluate(every_row, result).coverage_percent
    assert result.figures["unseen_percent"] == pytest.approx(whole, abs=0.1)


@both_problems
def test_the_searched_objective_is_the_mean_over_the_models(tmp_path, problem):
    config = town(tmp_path, problem)
    config["network"]["points"]["cell_m"] = 1000
    models = [next(gpuplan.build(config, {"network.propagation.correction.offset_db": db})) for db in (0, 12)]
    config["network"]["other_models"] = [WORSE]
    planning = planning_for(config)
    outcome = planning.start(CpuDevice()).complete()
    own, other = (gpuplan.evaluate(one, outcome.plan, rules=config["rules"]).objective for one in models)
    assert own > other
    assert outcome.objective == pytest.approx((own + other) / 2)
    assert planning.result(outcome, "cpu").objective == own


@pytest.mark.parametrize("config_of", [town, sampled])
def test_a_plan_for_two_models_holds_under_the_worse(tmp_path, config_of):
    config = config_of(tmp_path, search={"sweeps": 60})
    config["network"]["points"]["cell_m"] = 500 if config_of is town else None
    config["network"]["receiver"]["noise_dbw"] = -155
    config["rules"]["kw_cost"] = 10_000
    plain = gpuplan.anneal(config, verify={"models": [WORSE]})
    config["network"]["other_models"] = [WORSE]
    one, both = (list(rows_of(result).values())[-1] for result in (plain, gpuplan.anneal(config)))
    assert one["test"] == both["test"] == "hata, correction offset_db 12"
    assert both["coverage_percent"] > one["coverage_percent"] + 3


@pytest.mark.parametrize("keys", [{"network.other_models": [WORSE]}, {"network.points.sample": 200}])
def test_a_stored_result_is_not_taken_for_one_with_these_keys(tmp_path, keys):
    config = town(tmp_path, search={"sweeps": 2})
    planned(config)
    with pytest.raises(gpuplan.GpuplanError, match="--force"):
        gpuplan.run(config, keys)


@pytest.mark.parametrize(("key", "value"), [("other_models", "[{model: hata}]"), ("points.sample", 200)])
def test_what_cannot_honour_them_refuses_by_name(tmp_path, key, value):
    given = "--set", f"network.{key}={value}"
    path = write_config(tmp_path, **town(tmp_path))
    one_line_error(cli("solve", path, "--method", "greedy", *given), "greedy", key)
    path = write_config(tmp_path, **{**town(tmp_path), "problem": "siting", "rules": {}})
    one_line_error(cli("anneal", path, *given), "siting", key)


def test_the_example_keeps_its_districts_and_gives_the_samples_own_error(tmp_path):
    result = gpuplan.anneal(gpuplan.init("power", tmp_path), search={"sweeps": 8})
    gpuplan.export(result, tmp_path / "power.html")
    assert "a sample of 5,000 places" in (tmp_path / "power.html").read_text(encoding="utf-8")
    assert result.tables["areas"]["people"].sum() == pytest.approx(result.points["weight"].sum())
    assert len(result.tables["areas"]["area"]) > 1
    planned_row = rows_of(result)["as planned"]
    share = planned_row["coverage_percent"] / 100
    assert planned_row["standard_error"] == pytest.approx(100 * np.sqrt(share * (1 - share) / 5000), rel=0.01)


def test_a_short_search_does_not_spoil_a_good_warm_start(tmp_path):
    config = sampled(tmp_path, "sectors", verify=False)
    good = gpuplan.anneal(config, search={"sweeps": 200})
    again = gpuplan.anneal(config, search={"sweeps": 4}, start=good)
    assert all(np.array_equal(again.plan[name], good.plan[name]) for name in good.plan)


def test_a_small_sample_and_a_sweep_of_errors_are_warned_of(tmp_path, caplog):
    (found,) = gpuplan.check(sampled(tmp_path, "sectors", sweep={"rules.error_db": [0, 5]}))
    assert "150 places is small for 27 sites" in found.warnings[0]
    assert "set verify.error_db" in caplog.text


def test_a_misspelt_model_is_refused_by_check(tmp_path):
    config = town(tmp_path, verify=False)
    config["network"]["other_models"] = [{"model": "hatta"}]
    assert "other_models.0" in gpuplan.check(config)[0].error
