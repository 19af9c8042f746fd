"""`verify`, against whole scorings and closed forms."""

import contextlib
import json
import logging
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pytest

import gpuplan
from gpuplan import InputError, Instance
from gpuplan.core.errors import Interrupted
from gpuplan.verification.tallies import AS_PLANNED, UNSEEN, WITH_ERRORS, Tally, shortfalls
from tests.helpers import (
    cli,
    one_line_error,
    random_power,
    summary_rows,
    write_config,
    write_csv,
    write_raster,
)

CELL_M, CELLS = 500, 24
SIDE_M = CELL_M * CELLS
PEOPLE = np.random.default_rng(1).lognormal(3, 1.2, (CELLS, CELLS)).round().astype("f4")
RULES = {
    "power": {"sir_db": 17, "guard_us": 4, "symbol_us": 40, "sync": "best"},
    "sectors": {"sir_db": 5},
}
both_problems = pytest.mark.parametrize("problem", RULES)


def town(folder, problem="power", **keys):
    """Nine masts, whose plan is fitted to the 16 points that a raster of people is merged into."""
    x, y = np.random.default_rng(2).uniform(0, SIDE_M, (2, 9))
    network = {
        "sites": {
            "file": write_csv(folder / "sites.csv", x=x, y=y, height_m=[40] * 9, max_dbw=[20] * 9),
            "defaults": {"sectors": 3, "tilt_deg": 2} if problem == "sectors" else {},
        },
        "points": {"file": write_raster(folder / "people.tif", PEOPLE, 0, SIDE_M, CELL_M), "cell_m": 3000},
        "receiver": {"height_m": 1.5, "noise_dbw": -130},
        "propagation": {"model": "hata", "frequency_mhz": 800},
    }
    config = {"problem": problem, "network": network, "rules": dict(RULES[problem]), "backend": "cpu"}
    return {**config, "search": {"sweeps": 20}, "output": str(folder / "results"), **keys}


def planned(config, **overrides):
    gpuplan.run(config, overrides)
    return gpuplan.read_result(Path(config["output"], "config.h5"))


def rows_of(result):
    table = result.tables["verification"]
    return {test: {name: table[name][at] for name in table} for at, test in enumerate(table["test"])}


def homes(folder, per_cell):
    """A table with so many homes across each cell, evenly spread."""
    row, column = (np.indices((CELLS * per_cell,) * 2).reshape(2, -1) + 0.5) * (CELL_M / per_cell)
    weight = PEOPLE.repeat(per_cell, 0).repeat(per_cell, 1).ravel()
    return write_csv(folder / "homes.csv", x=column, y=SIDE_M - row, weight=weight)


def assert_near(row, instance, result):
    for plan, name in ((result, "coverage_percent"), (None, "baseline_percent")):
        score = gpuplan.evaluate(instance, plan)
        expected = score.figures.get("monte_carlo_percent", score.coverage_percent)
        assert row[name] == pytest.approx(expected, abs=3 * np.sqrt(expected * (100 - expected) / 20_000))


@pytest.mark.parametrize(
    ("problem", "more"), [("power", {}), ("power", {"sigma_db": 3, "sir_db": 8}), ("sectors", {})]
)
@pytest.mark.parametrize("source", ["raster", "merged table", "table of squares", "lattice"])
def test_unseen_places_give_what_a_scoring_of_all_homes_gives(tmp_path, problem, more, source):
    config, everywhere = town(tmp_path, problem), homes(tmp_path, 6)
    config["rules"] |= more
    if source == "merged table":
        config["network"]["points"]["file"] = everywhere
    elif source == "table of squares":
        (tmp_path / "coarse").mkdir()
        config["network"]["points"] |= {"file": homes(tmp_path / "coarse", 1), "square_m": CELL_M}
    elif source == "lattice":
        config["network"]["points"] = {"grid": [4, 5], "bounds": [0, 0, SIDE_M, SIDE_M]}
        everywhere = {**config["network"]["points"], "grid": [144, 144]}
    result = planned(config)
    (whole,), rows = gpuplan.build(config, {"network.points": everywhere}), rows_of(result)
    assert list(rows) == [AS_PLANNED, UNSEEN, WITH_ERRORS]
    assert_near(rows[UNSEEN], whole, result)
    assert rows[UNSEEN]["coverage_percent"] == result.figures["unseen_percent"]
    assert rows[AS_PLANNED]["coverage_percent"] > result.figures["unseen_percent"] + 10
    assert rows[AS_PLANNED]["method"] == ("Monte Carlo" if more else "median fields")
    assert not result.figures["points_stand_in"]
    assert "under three quarters of its gain" in result.warnings[0]
    assert "more points" in result.warnings[0]


def test_places_keep_to_the_bounds_the_offset_and_the_licence_areas(tmp_path):
    config = town(tmp_path)
    ring = [[0, 0], [5000, 0], [5000, SIDE_M], [0, SIDE_M], [0, 0]]
    area = {
        "type": "Feature",
        "properties": {"name": "west"},
        "geometry": {"type": "Polygon", "coordinates": [ring]},
    }
    crs = {"type": "name", "properties": {"name": "EPSG:27700"}}
    (tmp_path / "areas.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "crs": crs, "features": [area]})
    )
    config["network"] |= {"crs": "EPSG:27700", "licence_areas": str(tmp_path / "areas.geojson")}
    config["network"]["sites"]["defaults"] = {"network": "west"}
    config["network"]["points"] |= {"offset": [1000, -500], "bounds": [0, 3000, SIDE_M, SIDE_M]}
    result = planned(config)
    (whole,) = gpuplan.build(
        config, {"network.points.file": homes(tmp_path, 8), "network.points.cell_m": None}
    )
    assert_near(rows_of(result)[UNSEEN], whole, result)
    assert rows_of(result)[UNSEEN]["standard_error"] < 0.37  # as from all 20,000 places


@both_problems
def test_another_model_is_judged_at_the_unseen_places(tmp_path, problem):
    config = town(tmp_path, problem, verify={"models": [{"model": "p1546"}, {"environment": "open"}]})
    result = planned(config)
    for name, keys in (("p1546", {"model": "p1546"}), ("hata, environment open", {"environment": "open"})):
        keys = {"network.propagation": config["network"]["propagation"] | keys}
        (whole,) = gpuplan.build(config, {"network.points": homes(tmp_path, 6), **keys})
        assert_near(rows_of(result)[name], whole, result)


@both_problems
def test_tiles_change_nothing_and_the_back_ends_agree(tmp_path, device, monkeypatch, problem):
    config = town(tmp_path, problem, verify={"places": 300}, search={"sweeps": 0})
    expected = rows_of(planned(config))
    monkeypatch.setattr("gpuplan.verification.places._LINKS_A_TILE", 1)
    found = planned({**config, "backend": device.backend, "output": str(tmp_path / "tiled")})
    assert rows_of(found) == expected


def lone_signal(problem, margin_db, sites=1, **rules):
    """Equal sites, of which each alone is so far over the threshold at the one point."""
    links = {"loss_db": np.full((sites, 1), 130.0 - margin_db)}
    links |= dict.fromkeys(("direction", "delay_us", "bearing_deg", "depression_deg"), np.zeros((sites, 1)))
    columns = {"max_dbw": np.zeros(sites), "fixed": np.ones(sites)}
    if problem == "power":
        columns["current_dbw"] = np.zeros((sites, 36))
    else:
        columns |= {"azimuth_deg": np.zeros(sites), "tilt_deg": np.zeros(sites), "channel": np.arange(sites)}
    return Instance(
        "lone", problem, columns, {"weight": [7], "noise_dbw": [-130]}, links, {"sir_db": 0, **rules}
    )


def verified_percent(instance, **verify):
    result = gpuplan.anneal(instance, search={"sweeps": 1}, backend="cpu", verify=verify)
    assert result.figures["verified_percent"] == result.figures["baseline_verified_percent"]
    assert (result.figures["unseen_percent"], result.figures["points_stand_in"]) == (100, 1)
    return pytest.approx(result.figures["verified_percent"], abs=3 * result.figures["standard_error"])


@both_problems
@pytest.mark.parametrize(
    ("errors", "sigma_db"), [({}, 6.8), ({"bias_db": 0}, 5.5), ({"error_db": 0, "bias_db": 9}, 9)]
)
def test_errors_take_from_a_lone_signal_what_the_normal_law_says(problem, errors, sigma_db):
    assert verified_percent(lone_signal(problem, 5), **errors) == 100 * NormalDist().cdf(5 / sigma_db)


def test_errors_come_on_top_of_the_spread_inside_a_point():
    instance = lone_signal("power", 12, sigma_db=4, location_percent=90)
    assert verified_percent(instance) == 100 * NormalDist().cdf((12 - 1.2816 * 4) / 6.8)


def test_the_sectors_of_a_mast_share_their_error_and_masts_do_not():
    mast, alone = lone_signal("sectors", 3, sites=3), NormalDist().cdf(3 / 6)
    assert verified_percent(mast, error_db=6, bias_db=0) == 100 * alone
    mast.sites.update(x=np.arange(3), y=np.zeros(3))
    assert verified_percent(mast, error_db=6, bias_db=0) == 100 * (1 - (1 - alone) ** 3)
    assert verified_percent(mast, error_db=0, bias_db=6) == 100 * alone


def test_a_paths_wanted_and_interfering_losses_share_their_error():
    """A late echo, with all that interferes coming from itself, and no noise to speak of."""
    instance = lone_signal(
        "power", 100, sites=2, guard_us=0, symbol_us=100, sync="first", sync_db=100, sir_db=-0.1
    )
    instance.links.update(delay_us=np.array([[0], [100 - 100 / 2**0.5]]), loss_db=np.array([[70.0], [30]]))
    instance.links["interference_loss_db"] = instance.links["loss_db"].copy()
    assert verified_percent(instance) == 100


def test_the_rows_of_a_table_stand_in_and_the_result_says_so(tmp_path, caplog):
    config = town(tmp_path, verify={"models": [{"environment": "open"}]})
    config["network"]["points"] = {"file": homes(tmp_path, 1), "cell_m": 100}
    with caplog.at_level(logging.INFO):
        result = planned(config)
    assert result.figures["unseen_percent"] == pytest.approx(result.coverage_percent)
    assert (result.figures["points_stand_in"], result.figures["errors_assumed"]) == (1, 1)
    assert "own points, which stand in for unseen places, under assumed errors of 5.5 dB" in caplog.text
    (other,) = gpuplan.build(config, {"network.propagation.environment": "open"})
    row = rows_of(result)["hata, environment open"]
    assert (row["coverage_percent"], row["standard_error"]) == (
        pytest.approx(gpuplan.evaluate(other, result).coverage_percent),
        0,
    )


def test_errors_are_a_calibrations_unless_they_are_given(tmp_path):
    config, random = town(tmp_path, verify={"places": 50}), np.random.default_rng(3)
    x, y = random.uniform(0, SIDE_M, (2, 900))
    (model,) = gpuplan.build(
        config,
        {
            "network.points": write_csv(tmp_path / "p.csv", x=x, y=y, weight=x * 0 + 1),
            "network.receiver.noise_dbw": -300,
        },
    )
    site = np.arange(900) % 9
    power_dbw = 20 - model.links["loss_db"].reshape(9, -1)[site, np.arange(900)] + random.normal(-6, 7, 900)
    measured = write_csv(tmp_path / "m.csv", x=x, y=y, site=model.sites["id"][site], power_dbw=power_dbw)
    gpuplan.calibrate(config, measured, correction=tmp_path / "fit.yaml")
    config["network"]["propagation"]["correction"] = str(tmp_path / "fit.yaml")
    result = planned(config)
    in_force = result.config["verify"]
    assert np.hypot(in_force["error_db"], in_force["bias_db"]) == pytest.approx(7, abs=0.3)
    assert (in_force["errors"], result.figures["errors_assumed"]) == ("calibrated", 0)
    assert planned(config, **{"verify.error_db": 2}).config["verify"]["error_db"] == 2


@pytest.mark.parametrize(
    ("verify", "is_on"), [({}, False), ({"verify": True}, True), ({"verify": None}, True)]
)
def test_it_is_off_for_other_instances_unless_the_key_is_given(tmp_path, verify, is_on):
    gpuplan.write_instances(tmp_path / "set.h5", [random_power(1)])
    for name, source in (
        ("stored", {"instances": "set.h5"}),
        ("made", {"generate": {"sites": 3, "points": 30}}),
    ):
        (row,) = gpuplan.run(write_config(tmp_path, **source, **verify, output=name))
        assert (row.verified_percent is not None) == is_on
        if is_on:
            result = gpuplan.read_result(tmp_path / name / f"{row.instance}.h5")
            assert result.figures["points_stand_in"] == (name == "stored")


@both_problems
def test_the_verified_figure_is_the_headline(tmp_path, problem):
    path = write_config(tmp_path, **town(tmp_path, problem))
    header, cells = (line.split() for line in cli("anneal", path).stdout.splitlines())
    result, (row,) = (
        gpuplan.read_result(tmp_path / "results" / "config.h5"),
        summary_rows(tmp_path / "results"),
    )
    percent, error = result.figures["verified_percent"], result.figures["standard_error"]
    assert (header[2:4], cells[2:4]) == (
        ["verified_percent", "standard_error"],
        [f"{percent:.3f}", f"{error:.3f}"],
    )
    assert (float(row["verified_percent"]), float(row["coverage_percent"])) == (
        percent,
        result.coverage_percent,
    )
    assert list(row)[:5] == ["instance", "status", "objective", "coverage_percent", "baseline_percent"]
    gpuplan.export(tmp_path / "results", tmp_path / "index.html")
    index, report = (
        (tmp_path / name).read_text("utf-8") for name in ("index.html", "index-reports/config.html")
    )
    assert index.index(f"<td>{percent:.2f}<") < index.index(f"<td>{result.coverage_percent:.2f}<")
    assert report.index(f"{percent:.1f} ± {error:.1f} %") < report.index(
        f"<b>{result.coverage_percent:.2f} %"
    )
    assert "three quarters of its gain" in report


def tally(today, gained, lost):
    return Tally(True, 10_000, today, gained, lost)


@pytest.mark.parametrize(
    ("unseen", "with_errors", "other", "words"),
    [
        ((1900, 0), (1600, 90), (5, 0), []),
        ((1500, 100), (1500, 200), (5, 0), ["more points"]),
        ((1900, 0), (1600, 110), (5, 0), ["a margin"]),
        (
            (1900, 0),
            (1900, 0),
            (5, 6),
            ["in the test 'p1546': 49.99 % against 50.00 %; plan with network.other_models"],
        ),
        ((1900, 0), (2400, 0), (5, 0), ["the errors raise the coverage, from 69.00 to 74.00 %"]),
        ((5, 50), (5, 90), (5, 0), ["three quarters", "'unseen places':", "'unseen places and errors':"]),
    ],
)
def test_warnings_say_what_would_help(unseen, with_errors, other, words):
    counts = {AS_PLANNED: (2000, 0), UNSEEN: unseen, WITH_ERRORS: with_errors, "p1546": other}
    found = list(shortfalls({name: tally(5000, *own) for name, own in counts.items()}))
    assert len(found) == len(words)
    assert all(word in text for word, text in zip(words, found, strict=True))


@pytest.mark.parametrize(
    ("problem", "keys", "settings"),
    [
        ("power", {}, 324),
        ("power", {"rules.directions": 1, "rules.delay_range_us": 5}, 18),
        ("power", {"rules.directions": 1, "rules.most_changes": 1}, None),
        ("sectors", {}, 81),
        ("sectors", {"rules.azimuth_range_deg": 0}, 54),
        ("sectors", {"network.points": {"grid": [30, 27]}}, None),
    ],
)
def test_check_warns_of_too_few_points(tmp_path, problem, keys, settings):
    (found,) = gpuplan.check(town(tmp_path, problem), keys)
    causes = [text.partition(":")[0] for text in found.warnings]
    assert causes == [f"16 points are too few for {settings} free settings"] * bool(settings)


def over_terrain(folder, gap=np.s_[:0], **keys):
    """The ground reaches 2 km beyond the town."""
    config, ground = town(folder, **keys), np.full((CELLS + 8,) * 2, 300, "f4")
    ground[gap] = np.nan
    terrain = write_raster(folder / "ground.tif", ground, -2000, SIDE_M + 2000, CELL_M, nodata=np.nan)
    config["network"] |= {
        "terrain": terrain,
        "propagation": {"model": "p1812", "frequency_mhz": 800, "n0": 320},
    }
    config["network"]["sites"]["file"] = write_csv(
        folder / "two.csv", x=[5000, 7000], y=[6000] * 2, height_m=[40] * 2, max_dbw=[0] * 2
    )
    config["network"]["points"]["cell_m"] = 6000
    return config


NORTHERN_EDGE = np.s_[:6]


@pytest.mark.parametrize("verb", ["anneal", "check"])
@pytest.mark.parametrize(
    ("verify", "gap", "words"),
    [
        ({"places": 0}, None, ["verify.places"]),
        ({"error_db": -1}, None, ["verify.error_db"]),
        ({"bias": 3}, None, ["verify.bias", "bias_db"]),
        ("yes please", None, ["verify"]),
        ({"models": [{"model": "power-law"}]}, None, ["verify.models.0", "needs exponent"]),
        ({"models": [{}, {"model": "p1546", "n0": 300}]}, None, ["verify.models.1", "has no n0"]),
        ({"models": [{"model": "cost231"}]}, None, ["verify.models.0", "1500 to 2000"]),
        (True, NORTHERN_EDGE, ["verify", "network.terrain has no height under"]),
    ],
)
def test_what_cannot_be_done_is_refused_before_the_search(tmp_path, monkeypatch, verb, verify, gap, words):
    monkeypatch.setattr("gpuplan.planning.driver_of", None)
    outcome = cli(verb, write_config(tmp_path, **over_terrain(tmp_path, gap or np.s_[:0], verify=verify)))
    assert outcome.exit_code == 2
    assert all(word in outcome.stderr.splitlines()[-1] for word in words), outcome.stderr


def test_a_gap_on_the_way_to_a_place_is_found_before_the_search(tmp_path):
    config, ground = over_terrain(tmp_path, verify=True), np.full((320, 320), 300, "f4")
    ground[55:70, 150:170] = np.nan  # too large to be filled, and under few of the people
    write_raster(tmp_path / "ground.tif", ground, -2000, SIDE_M + 2000, 50, nodata=np.nan)
    with pytest.raises(InputError, match=r"verify: network.terrain: there is no height .* on a path"):
        gpuplan.run(config)
    assert not list(tmp_path.glob("results/*.h5"))
    assert planned({**config, "verify": False}).feasible


def test_a_config_that_does_not_ask_for_it_is_never_refused(tmp_path, caplog):
    result = planned(over_terrain(tmp_path, NORTHERN_EDGE))
    assert result.figures["points_stand_in"]
    assert "has no height under" in caplog.text


def test_other_refusals(tmp_path):
    no_terrain = town(tmp_path, verify={"models": [{"model": "p1812"}]})
    with pytest.raises(InputError, match=r"verify.models.0: p1812 needs terrain"):
        gpuplan.run(no_terrain)
    one_line_error(
        cli("anneal", write_config(tmp_path, problem="cells", generate={}, verify=True)), "verify", "cells"
    )
    with pytest.raises(InputError, match="only a network"):
        gpuplan.anneal(random_power(1), verify={"models": [{"model": "p1546"}]})


@pytest.mark.parametrize("failure", [Interrupted, OSError])
def test_a_verification_that_fails_costs_no_plan_and_is_made_good(tmp_path, monkeypatch, failure):
    def fail(*arguments):
        raise failure

    config = town(tmp_path, grid={"cell_m": 2000})
    with monkeypatch.context() as patch, contextlib.suppress(OSError):
        patch.setattr("gpuplan.verification.places.fresh_tiles", fail)
        assert gpuplan.run(config)[0].status == "interrupted"
    kept = gpuplan.read_result(tmp_path / "results" / "config.h5")
    assert (kept.finished, "verification" in kept.tables) == (True, False)
    first = planned(config)
    covered = first.grid.read()["covered"]
    second = planned(config, **{"verify.error_db": 9})
    assert kept.seconds == first.seconds == second.seconds
    assert first.figures["verified_percent"] != second.figures["verified_percent"]
    assert np.array_equal(second.grid.read()["covered"], covered)
    stored = (tmp_path / "results" / "config.h5").stat().st_mtime_ns
    planned(config, **{"verify.error_db": 9})
    assert (tmp_path / "results" / "config.h5").stat().st_mtime_ns == stored
