import csv
from pathlib import Path

import numpy as np
import pytest

import gpuplan
from gpuplan.formats.antennas.planet import msi_text
from tests.helpers import cli, write_config, write_csv
from tests.problems.power.retrofit.by_the_letter import (
    CUTS,
    DELAYS,
    OFF,
    RECEPTION,
    model_db,
    panels_db,
    tiny,
)

COSTS = {"delay_cost": 1, "power_cost": 10, "diagram_cost": 100, "build_cost": 1000}
ARRAY = {"rotation_deg": 17.5, "share_twelfths": [6, 4, 2, 0], "phase_deg": [0, 90, 350, 0]}


def scored(instance, rules, first_dbw, added_us=0, **antenna):
    """Today's network, but for the first site."""
    plan = {"erp_dbw": instance.sites["current_dbw"].copy(), "added_delay_us": np.array([added_us, 0, 0])}
    plan["erp_dbw"][0] = first_dbw
    for name, value in antenna.items():
        plan[name] = np.array([value, *[np.zeros_like(value)] * 2])
    return gpuplan.evaluate(instance, plan, rules=RECEPTION | DELAYS | COSTS | rules)


@pytest.mark.parametrize(
    ("change", "added_us", "cost", "needs"),
    [
        (lambda today, top: today, 0, 0, []),
        (lambda today, top: today, 100, 1, ["delay"]),
        (lambda today, top: today + 6, 0, 10, ["power"]),
        (lambda today, top: today + 6, -100, 11, ["delay", "power"]),
        (lambda today, top: OFF, 0, 10, ["power"]),
        (lambda today, top: top - 6, 100, 101, ["delay", "diagram"]),
    ],
)
def test_each_kind_of_change_has_its_cost_and_needs_its_leave(change, added_us, cost, needs):
    instance = tiny(0)
    erp_dbw = change(instance.sites["current_dbw"][0], instance.sites["max_dbw"][0])
    result = scored(instance, {"may_change": needs, "budget": cost}, erp_dbw, added_us)
    assert (result.violations, result.figures["cost"]) == ((), cost)
    for kind in needs:
        others = [other for other in needs if other != kind]
        assert scored(instance, {"may_change": others}, erp_dbw, added_us).violations == (
            f"site 0: may_change: its {kind} may not change",
        )
    if cost:
        (violation,) = scored(instance, {"budget": cost - 0.5}, erp_dbw, added_us).violations
        assert violation == f"budget: the changes cost {cost}, and may cost {cost - 0.5}"


@pytest.mark.parametrize(
    ("shift_db", "rule"), [(12, "max_dbw"), (-6, "range_db"), (2, "step_db"), (6, "limit_dbw")]
)
def test_a_shifted_diagram_keeps_to_the_steps_and_the_bounds(shift_db, rule):
    instance = tiny(0)
    today_dbw = instance.sites["current_dbw"]
    if rule == "limit_dbw":
        instance.sites["limit_dbw"] = today_dbw - 1
    (violation,) = scored(instance, {"may_change": "power"}, today_dbw[0] + shift_db).violations
    assert violation.startswith(f"site 0: {rule}")


def test_a_relay_costs_its_building_alone_and_has_its_place_to_itself():
    instance = tiny(0, x=[0, 0, 1], y=[0, 0, 0], build_cost=[7, -np.inf, 0])
    instance.sites["current_dbw"][:2] = OFF
    top_dbw = instance.sites["max_dbw"]
    one = scored(instance, {}, top_dbw[0], 100)
    assert (one.violations, one.figures["cost"]) == ((), 7)
    both = gpuplan.evaluate(instance, {"erp_dbw": top_dbw}, rules=RECEPTION | COSTS)
    assert both.figures["cost"] == 1107
    assert both.violations == tuple(f"site {site}: another relay is built at its place" for site in "01")


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        ({}, None),
        ({"rotation_deg": 20}, "not the one that its antenna gives"),
        ({"share_twelfths": [0, 0, 0, 0]}, "names no antenna"),
        ({"share_twelfths": [3, 2, 1, 0]}, "twelve whole twelfths"),
        ({"phase_deg": [5, 95, 355, 0]}, "no multiple of 10"),
    ],
)
def test_panels_must_give_the_diagram_that_is_scored(edit, words):
    instance = tiny(0)
    erp_dbw = instance.sites["max_dbw"][0] + panels_db(17.5 + np.arange(4) * 90, *list(ARRAY.values())[1:])
    violations = scored(instance, {"antenna": "panels"}, erp_dbw, **ARRAY | edit).violations
    assert [words in one for one in violations] == [True] * bool(words)


def write_pattern(path, cut, frequency_mhz=600):
    path.parent.mkdir(exist_ok=True)
    path.write_text(msi_text(path.stem, np.array(cut, float), frequency_mhz, ""))


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8-sig").splitlines()))


@pytest.fixture
def island(tmp_path):
    """Runs the example with some keys changed, on a few points."""
    config = gpuplan.init("power", tmp_path)

    def run(**keys):
        quick = {"network.points.sample": 400, "search.sweeps": 17, "verify.places": 1500, "grid": None}
        gpuplan.run(config, quick | {key.replace("__", "."): value for key, value in keys.items()})
        return gpuplan.read_result(tmp_path / keys.get("output", "results") / "power.h5")

    return run


@pytest.mark.parametrize("has_file", [False, True])
def test_a_plain_formula_gives_each_diagram_from_its_sheet(island, tmp_path, has_file):
    cut = [min(abs((angle + 180) % 360 - 180) / 5, 18) for angle in range(360)]
    write_pattern(tmp_path / "panel.msi", cut)
    own = {"rules__panel": "panel.msi", "rules__radius": 0.7, "rules__faces": 3} if has_file else {}
    result = island(rules__antenna="panels", rules__vertical_gain_db=10, **own)
    (tmp_path / "panel.msi").unlink()
    gpuplan.export(result, tmp_path / "sheets.csv", table="antennas")
    sheets = rows_of(tmp_path / "sheets.csv")
    assert result.feasible
    assert len({row["site"] for row in sheets}) > 5
    for site, erp_dbw in zip(result.sites["id"], result.plan["erp_dbw"], strict=True):
        if faces := [row for row in sheets if row["site"] == site]:
            columns = (
                [float(row[name]) for row in faces] for name in ("bearing_deg", "share_twelfths", "phase_deg")
            )
            shape_db = panels_db(*columns, *((0.7, lambda off: cut[round(off)]) if has_file else ()))
            assert float(faces[0]["peak_erp_dbw"]) + shape_db == pytest.approx(erp_dbw, abs=1e-3)
            assert float(faces[0]["transmitter_kw"]) == pytest.approx(np.mean(10 ** (erp_dbw / 10)) / 1e4)
    gpuplan.export(result, tmp_path / "plan.html")
    assert (tmp_path / "plan.html").read_text(encoding="utf-8").count('class="sheet"') == len(sheets) // len(
        result.plan["phase_deg"][0]
    )


@pytest.mark.parametrize("antenna", ["catalogue", "panels"])
def test_a_plans_table_reads_back_with_its_antennas(antenna, tmp_path):
    instance, rules = tiny(1, sites=5, points=80), RECEPTION | {"antenna": antenna, "catalogue": CUTS}
    result = gpuplan.anneal(instance, rules=rules, search={"sweeps": 40}, backend="cpu")
    gpuplan.export(result, tmp_path / "plan.csv")
    again = gpuplan.evaluate(instance, tmp_path / "plan.csv", rules=rules)
    assert len(result.tables["antennas"]["site"])
    assert (again.violations, again.objective) == ((), result.objective)


def test_a_catalogue_is_read_from_a_folder_beside_the_config(island, tmp_path, caplog):
    for name, cut in CUTS.items():
        write_pattern(tmp_path / "models" / f"{name}.msi", cut)
    write_pattern(tmp_path / "models" / "vhf.msi", CUTS["half"], 200)
    result = island(rules__antenna="catalogue", rules__catalogue="models")
    assert "vhf.msi: it is for 200 MHz, and the network is at 600 MHz, so it is left out" in caplog.text
    sheets = result.tables["antennas"]
    assert len(sheets["site"])
    for site, model, azimuth_deg in zip(
        *(sheets[name] for name in ("site", "antenna", "azimuth_deg")), strict=True
    ):
        (erp_dbw,) = result.plan["erp_dbw"][result.sites["id"] == site]
        assert erp_dbw - erp_dbw.max() == pytest.approx(
            model_db(CUTS[Path(model).stem], azimuth_deg), abs=0.02
        )


def test_relays_are_bought_from_a_table_and_the_spending_is_verified(island, tmp_path):
    people = rows_of(tmp_path / "people.csv")
    towns = sorted(people, key=lambda row: -float(row["people"]))[:60:20]
    places = {axis: [row[axis] for row in towns for _ in range(2)] for axis in "xy"}
    write_csv(tmp_path / "relays.csv", **places, height_m=[20, 60] * 3, max_w=[500] * 6, cost=[2, 3] * 3)
    result = island(
        network__candidates="relays.csv",
        network__protected={"file": "border.geojson", "over_today_db": 3},
        rules__may_change=["delay"],
        rules__delay_cost=0.5,
        rules__budget=7,
    )
    is_built = result.plan["erp_dbw"][-6:, 0] > -np.inf
    assert result.feasible
    assert is_built.any()
    assert is_built.reshape(3, 2).sum(axis=1).max() == 1
    delayed = np.count_nonzero(result.plan["added_delay_us"][:-6])
    assert result.figures["cost"] == is_built @ ([2, 3] * 3) + delayed / 2 <= 7
    spending = result.tables["spending"]
    assert spending["total_cost"][-1] == result.tables["purchases"]["cost"].sum() == result.figures["cost"]
    assert spending["delay_cost"][-1] == delayed / 2
    assert spending["verified_percent"][[0, -1]] == pytest.approx(
        [result.figures["baseline_verified_percent"], result.figures["verified_percent"]]
    )
    gpuplan.export(result, tmp_path / "plan.html")
    assert "What the money buys" in (tmp_path / "plan.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ({**COSTS, "budget": 0.5}, ["budget: 0.5 buys nothing", "delay_cost of site", "at 1"]),
        ({"budget": 5}, ["budget: no change costs anything"]),
        ({"target_percent": 90}, ["target_percent: no change costs anything"]),
        ({"may_change": "delay", "delay_range_us": 0}, ["nothing can change", "delay_range_us"]),
        ({"may_change": ["tilt"]}, ["may_change", "'tilt'"]),
        ({"antenna": "catalogue"}, ["needs pattern files"]),
        ({"antenna": "catalogue", "catalogue": "vhf.msi"}, ["it is for 200 MHz", "at 600 MHz"]),
        ({"antenna": "catalogue", "catalogue": "sites.csv"}, ["rules.catalogue", "HORIZONTAL"]),
        ({"antenna": "catalogue", "catalogue": "nowhere"}, ["rules.catalogue", "nowhere"]),
        ({"antenna": "panels", "directions": 1}, ["all 36 directions"]),
        ({"overspill_percent": 30}, ["no point lies in a licence area"]),
    ],
)
def test_bad_input_is_named(rules, words, tmp_path):
    write_pattern(tmp_path / "vhf.msi", CUTS["half"], 200)
    write_csv(tmp_path / "sites.csv", id=["a", "b"], x=[0, 9000], y=[0, 0], max_w=[100, 100])
    network = {
        "sites": "sites.csv",
        "points": {"grid": [3, 3], "radius_m": 5000},
        "receiver": {"noise_dbw": -130},
        "propagation": {"model": "free-space", "frequency_mhz": 600},
    }
    config = write_config(tmp_path, problem="power", network=network, rules=DELAYS | rules, verify=False)
    outcome = cli("check", config)
    assert outcome.exit_code
    assert all(word in " ".join(outcome.output.split()) for word in words), outcome.output


def test_a_diagram_that_stays_above_its_cap_is_named(caplog):
    instance = tiny(0)
    instance.sites["limit_dbw"] = instance.sites["current_dbw"] + np.array([0, -1, 0])[:, None]
    assert scored(instance, {}, instance.sites["current_dbw"][0]).feasible
    assert "above max_dbw or limit_dbw today: 1" in caplog.text


def test_a_relay_without_a_price_is_named(caplog):
    instance = tiny(0)
    instance.sites["current_dbw"][2] = OFF
    gpuplan.anneal(instance, rules={"power_cost": 1, "budget": 1}, search={"sweeps": 0}, backend="cpu")
    assert "relays without a build_cost are built for nothing: 2" in caplog.text


def test_a_new_antenna_does_not_come_on_top_of_a_pattern_file(tmp_path):
    write_pattern(tmp_path / "half.msi", CUTS["half"])
    keys = {
        "network.sites": {"file": "transmitters.csv", "defaults": {"antenna": "half.msi", "azimuth_deg": 0}}
    }
    with pytest.raises(gpuplan.InputError, match="cannot replace the pattern file of site T1"):
        gpuplan.run(gpuplan.init("power", tmp_path), keys | {"rules.antenna": "panels"})


def test_a_target_near_the_best_of_a_small_sample_is_not_bought_at_any_price(island, caplog):
    prices = {"rules__delay_cost": 1, "rules__power_cost": 1, "rules__diagram_cost": 100, "verify": False}
    best = island(rules__may_change="all", **prices)
    target = best.figures["expected_percent"] - 1
    cheap = island(rules__target_percent=target, search__sweeps=190, output="cheap", **prices)
    assert "a larger points.sample may give a cheaper plan" in caplog.text
    assert cheap.figures["cost"] < best.figures["cost"]
