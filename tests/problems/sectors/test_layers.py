"""Cells on several bands: their losses, shared antennas and own limits, and the choice of a layer."""

import itertools
import math

import numpy as np
import pytest

import gpuplan
from gpuplan import InputError
from gpuplan.backend.cuda import CudaDevice
from gpuplan.backend.device import CpuDevice
from gpuplan.config import Network, parse
from gpuplan.network.channel_numbers import frequencies_mhz
from gpuplan.problems.sectors.anneal import space as sectors_space
from gpuplan.problems.sectors.network import read_network
from gpuplan.problems.sectors.score import score
from gpuplan.search.gradient.chains import ENERGY_PER_DB, GradientChains
from gpuplan.search.space import Round
from gpuplan.search.tempering import advance
from tests.helpers import network_config, planning_of, retune
from tests.prediction.networks import BOUNDS, config, sites
from tests.problems.sectors.instances import layered
from tests.problems.sectors.prices import assert_prices_are_differences
from tests.simt.harness import SimtRuntime

OBJECTIVES = pytest.mark.parametrize("objective", ["coverage", "throughput"])
FLOORS = {"pattern_floor_db": 24, "vertical_floor_db": 9}


def by_the_letter(instance, point):
    """Its server, its SINR and its RSRP, under `FLOORS`."""
    sites, links, heard = instance.sites, instance.links, []
    for cell in np.flatnonzero(np.isfinite(links["loss_db"][:, point])):
        aside = (links["bearing_deg"][cell, point] - sites["azimuth_deg"][cell] + 180) % 360 - 180
        down_db = min(
            24, 12 * (aside / 65) ** 2 + min(9, 12 * (links["depression_deg"][cell, point] / 10) ** 2)
        )
        heard.append((sites["max_dbw"][cell] - down_db - links["loss_db"][cell, point], cell))

    def rsrp_dbm(dbw, cell):
        return dbw + 30 - 10 * math.log10(60 * sites["bandwidth_mhz"][cell])

    layers = [[one for one in heard if sites["channel"][one[1]] == band] for band in range(3)]
    best = [max(layer) for layer in layers if layer]
    camping = [
        (sites["priority"][one[1]], one) for one in best if rsrp_dbm(*one) >= sites["camp_dbm"][one[1]]
    ]
    dbw, server = max(camping)[1] if camping else max(heard)
    others_w = sum(10 ** (other / 10) for other, cell in layers[sites["channel"][server]] if cell != server)
    noise_w = 10 ** ((instance.points["noise_dbw"][point] + sites["extra_noise_db"][server]) / 10)
    return server, dbw - 10 * math.log10(noise_w + 0.5 * others_w), rsrp_dbm(dbw, server)


def test_the_scorer_is_as_the_rules_read():
    instance = layered(1, points=300)
    instance.sites["camp_dbm"] += 12
    instance.sites["camp_dbm"][::3] = -102
    server, sinr_db, rsrp_dbm = np.transpose([by_the_letter(instance, point) for point in range(300)])
    found = gpuplan.evaluate(instance, rules=FLOORS).points
    assert np.bincount(server.astype(int) % 3).min() > 5
    assert np.array_equal(found["server"], server)
    np.testing.assert_allclose([found["sinr_db"], found["rsrp_dbm"]], [sinr_db, rsrp_dbm], atol=1e-6)


@OBJECTIVES
def test_each_price_is_that_of_a_whole_scoring(objective):
    planning = planning_of(layered(2, objective=objective), FLOORS, sweeps=0)
    model = planning.space.model

    def scored(settings):
        found = score(planning.instance, planning.rules, model.plan_of(settings))
        assert found.feasible, found.violations
        return found.objective

    assert_prices_are_differences(model, scored)


@OBJECTIVES
@pytest.mark.parametrize("more", [{}, {"most_changes": 2}], ids=str)
@pytest.mark.parametrize("seed", range(2))
def test_the_search_reaches_the_brute_force_optimum(seed, more, objective):
    coarse = {"azimuth_step_deg": 30, "tilt_step_deg": 6, "max_tilt_deg": 12, "step_db": 6, "range_db": 6}
    instance = layered(seed, 2, 2, 40, objective=objective, **coarse)
    sites = instance.sites
    sites["may_change"] = np.array(["", "Azimuth, tilt", "power; azimuth", "azimuth"])
    sites["max_electrical_tilt_deg"] = np.array([7, np.inf, np.inf, np.inf])
    sites["tilt_deg"][2:] = 2.5
    planning, scores = planning_of(instance, more, sweeps=0), []
    for *turns, first, second, down, other in itertools.product(
        (-30, 0, 30), (-30, 0, 30), (0, 6), (0, 6, 12), (0, 6), (0, 6)
    ):
        plan = {
            "azimuth_deg": sites["azimuth_deg"] + np.repeat(turns, 2),
            "tilt_deg": np.array([first, second, 2.5, 2.5]),
            "erp_dbw": sites["max_dbw"] - [down, 0, other, 0],
        }
        scores.append(score(planning.instance, planning.rules, plan))
    assert all(one.feasible for one in scores) == (not more)
    result = gpuplan.anneal(instance, rules=more, search={"sweeps": 200})
    assert result.feasible
    assert result.objective == pytest.approx(max(one.objective for one in scores if one.feasible))


@OBJECTIVES
def test_the_survey_finds_the_scorers_objective(device, objective):
    planning = planning_of(layered(4, points=85, objective=objective), FLOORS, sweeps=0)
    space = planning.space
    steps = np.rint(space.starts(2, 1)[1]).astype("f4")
    replicas = GradientChains(space, device, steps[None], 1)
    job = replicas.job(Round(0, 1, ENERGY_PER_DB, 0.0))
    device.run(replicas.survey())
    expected = score(planning.instance, planning.rules, space.decode(steps)).objective
    assert space.objective_at(int(device.read(job.population.best_energy)[0])) == pytest.approx(
        expected, rel=1e-3
    )


@pytest.mark.parametrize("rules", [{"objective": "throughput"}, {"error_db": 6, "most_changes": 3}], ids=str)
def test_the_back_ends_agree_bit_for_bit(monkeypatch, rules):
    retune(monkeypatch, "sectors", links_a_thread=20)
    monkeypatch.setattr(sectors_space, "_POINTS_A_SECTOR", 2)
    planning = planning_of(layered(5, 3, 3, 40), rules | FLOORS, sweeps=7, replicas=3)
    on_cpu, on_gpu = planning.start(CpuDevice(2)), planning.start(CudaDevice(SimtRuntime(1, 64)))
    while not on_cpu.done:
        advance([on_cpu])
        advance([on_gpu])
        for name in ("knobs", "sent", "crowding", "best_plan", "recent_energy"):
            assert np.array_equal(on_cpu.snapshot()[name], on_gpu.snapshot()[name]), name


@pytest.mark.parametrize("method", ["anneal", "descent", "edge-tilt"])
@pytest.mark.parametrize("more", [{}, {"most_changes": 4}], ids=str)
def test_every_method_turns_an_antenna_whole_and_keeps_each_cells_limits(method, more):
    instance = layered(6)
    instance.sites["fixed"] = np.arange(12) == 1
    instance.sites["may_change"] = np.resize(["", "", "", "", "none", "tilt"], 12)
    instance.sites["tilt_deg"][:] = 3.3
    limits = {"min_electrical_tilt_deg": [2, 0, 3.2], "max_electrical_tilt_deg": [5, 1, 3.4]}
    instance.sites.update({name: np.resize(values, 12) for name, values in limits.items()})
    instance.sites["max_electrical_tilt_deg"][4::3] = 9
    result = gpuplan.solve(instance, method, rules=more, search={"sweeps": 20})
    turns_deg = (result.plan["azimuth_deg"] - instance.sites["azimuth_deg"]).reshape(4, 3)
    assert result.feasible, result.violations
    assert result.sites["changed"][turns_deg.ravel() != 0].all()
    assert not np.ptp(turns_deg, axis=1).any()
    assert not turns_deg[[0, 1, 3]].any()
    assert (result.plan["tilt_deg"][2::3] == 3.3).all()
    assert np.abs(result.plan["tilt_deg"][::3] - 3.5).max() <= 1.5
    assert result.objective > result.baseline_objective


def test_a_plan_that_breaks_a_cells_own_rule_is_infeasible():
    instance = layered(1, 1, 2)
    instance.sites.update(
        may_change=np.array(["", "azimuth tilt"]), max_electrical_tilt_deg=np.array([4.0, 9])
    )
    plan = {"azimuth_deg": instance.sites["azimuth_deg"] + [5, 0], "tilt_deg": [5, 5]}
    assert gpuplan.evaluate(instance, plan | {"erp_dbw": instance.sites["max_dbw"] - 1}).violations == (
        "sector 0: max_electrical_tilt_deg: too much for its antenna",
        "sector 1: may_change: its power must stay",
        "sector 1: antenna_id: points elsewhere than its antenna",
    )


CELLS = {"id": ["A8", "A18", "B8", "B18"], "x": [0, 0, 3000, 3000], "y": [0] * 4, "height_m": [40] * 4}
CELLS |= {"max_dbw": [30] * 4, "azimuth_deg": [90, 90, 270, 270], "tilt_deg": [2] * 4}
BANDS = {"frequency_mhz": [806, 1815] * 2}


def config_of(folder, model="free-space", noise_dbw=-120, **columns):
    points = {"x": [1200, 1700, 2000], "y": [300, 0, -1000]}
    propagation = {"model": model, "frequency_mhz": 1800}
    config = network_config(folder, propagation, CELLS | columns, points, noise_dbw=noise_dbw)
    return config | {"problem": "sectors"}


def losses_of(config, overrides=None):
    return next(gpuplan.build(config, overrides)).links["loss_db"].reshape(4, 3)


@pytest.mark.parametrize("bands", [BANDS, {"EARFCN": [6300, 1300] * 2}, {"nr_arfcn": [161200, 363000] * 2}])
def test_each_band_has_its_own_losses_and_its_own_channel(tmp_path, bands):
    config = config_of(tmp_path, **bands)
    losses_db, sites = losses_of(config), next(gpuplan.build(config)).sites
    np.testing.assert_allclose(losses_db[1::2] - losses_db[::2], 20 * math.log10(1815 / 806), atol=1e-4)
    assert (sites["channel"].tolist(), sites["antenna_id"].tolist()) == ([0, 1] * 2, ["A8", "A8", "B8", "B8"])
    assert np.array_equal(losses_of(config, {"network.bands": "one"}), losses_of(config_of(tmp_path)))


def test_one_band_has_the_losses_of_the_config(tmp_path):
    plain = losses_of(config_of(tmp_path))
    assert np.array_equal(losses_of(config_of(tmp_path, frequency_mhz=[1835] * 4)), plain)


def test_hata_takes_the_low_bands_of_cost231(tmp_path):
    alone = losses_of(config_of(tmp_path), {"network.propagation": {"model": "hata", "frequency_mhz": 806}})
    assert np.array_equal(losses_of(config_of(tmp_path, "cost231", **BANDS))[::2], alone[::2])


def test_published_channel_numbers():
    assert frequencies_mhz("earfcn", np.array([300, 1575, 6300, 9435, 38000, 66786])) == pytest.approx(
        [2140, 1842.5, 806, 780.5, 2595, 2145]
    )
    assert frequencies_mhz("nr_arfcn", np.array([428000, 636666, 2079165])) == pytest.approx(
        [2140, 3549.99, 27999.96]
    )


def test_a_bandwidth_gives_the_noise_and_the_rsrp_in_plans_maps_and_profiles(tmp_path):
    config = config_of(tmp_path, noise_dbw=None, bandwidth_mhz=[10, 20] * 2, **BANDS)
    config |= {"rules": {"load": 0}, "grid": {"cell_m": 500}}
    for cell, mhz, subcarriers in (("A8", 10, 600), ("A18", 20, 1200)):
        budget = gpuplan.profile(config, site=cell, to=(1200, 300)).budgets["free-space"]
        assert budget["noise_dbw"] == pytest.approx(
            10 * math.log10(1.380649e-23 * 290 * mhz * 1e6) + 7, abs=0.01
        )
        assert budget["rsrp_dbm"] == pytest.approx(
            budget["signal_dbm"] - 10 * math.log10(subcarriers), abs=0.01
        )
    layers = {"priority": [0, 1] * 2, "camp_dbm": [-200] * 4}
    config = config_of(tmp_path, noise_dbw=None, bandwidth_mhz=[10, 20] * 2, **layers, **BANDS)
    config |= {"rules": {"load": 0}, "grid": {"cell_m": 500}}
    mapped = gpuplan.coverage(config)
    assert (mapped.points["sinr_db"][0], mapped.points["server"][0]) == pytest.approx(
        (budget["snr_db"], 1), abs=0.01
    )
    planned = gpuplan.anneal(config, search={"sweeps": 2})
    assert "rsrp_dbm" in planned.grid.layers
    for result in (mapped, planned):
        gpuplan.export(result, tmp_path / "rsrp.tif", layer="rsrp")
        gpuplan.export(result, tmp_path / "page.html")


def test_antennas_are_numbered_within_their_masts(tmp_path):
    (instance,) = gpuplan.build(config_of(tmp_path, antenna_id=[1] * 4))
    assert instance.sites["antenna_id"].tolist() == ["1 of A8"] * 2 + ["1 of B8"] * 2


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"earfcn": [6300, 1300, 19300, 1300]}, "line 4.* earfcn 19300 is no downlink channel"),
        ({"antenna_id": ["a", "a", "b", "b"], "azimuth_deg": [90, 95, 0, 0]}, "A8 and A18 .* is 90 and 95"),
        ({"max_electrical_tilt_deg": [8, 1, 8, 8]}, "A18: today's electrical tilt of 2 is beyond its max_"),
        ({"min_electrical_tilt_deg": [0, 0, 3, ""]}, "B8: today's electrical tilt of 2 is beyond its min_"),
        ({"may_change": ["tilt", "", "tlit", ""]}, "B8: may_change has 'tlit'"),
        ({"min_electrical_tilt_deg": [8] * 4, "max_electrical_tilt_deg": [1] * 4}, "above its maximum"),
        ({"camp_dbm": [-110] * 4}, "needs the cells' bandwidth_mhz"),
    ],
)
def test_bad_input_is_named(tmp_path, columns, words):
    with pytest.raises(InputError, match=words):
        gpuplan.anneal(config_of(tmp_path, **columns), search={"sweeps": 1})


def test_columns_that_say_too_little_are_only_doubted(tmp_path, caplog):
    config = config_of(
        tmp_path, priority=["high"] * 4, bandwidth_mhz=[10, "", 10, 10], frequency_mhz=[806, 1815, "", 806]
    )
    (instance,) = gpuplan.build(config)
    assert not instance.sites.keys() & {"priority", "bandwidth_mhz", "frequency_mhz"}
    assert all(words in caplog.text for words in ("needs its camp_dbm", "is blank", "has no frequency"))


def test_the_power_of_a_subcarrier_gives_the_erp(tmp_path):
    columns = {"rs_power_dbm": [15.2] * 4, "gain_dbi": [17] * 4, "bandwidth_mhz": [10, 20] * 2}
    config = config_of(tmp_path, **columns, max_dbw=[""] * 4)
    (instance,) = gpuplan.build(config)
    assert instance.sites["max_dbw"][:2] == pytest.approx(np.array([43, 46]) - 30 + 17 - 2.15, abs=0.02)


@pytest.mark.parametrize("keys", [{}, {"network.points.sample": 100}, {"network.points.cell_m": 10}], ids=str)
def test_a_point_has_its_own_height_and_may_be_indoors(tmp_path, keys):
    config = config_of(tmp_path, "cost231")
    config["network"]["receiver"] |= {"height_m": 1.5, "wall_db": 12}
    own = [{"x": 1200, "height_m": 1.5, "indoor": "yes"}, {"x": 1500, "height_m": 9, "indoor": "no"}]
    rows = [row | {"y": 300, "weight": 1} for row in own]
    found = gpuplan.coverage(config, {"network.points": {"file": rows}} | keys).points
    for row, wall_db in zip(rows, (12, 0), strict=True):
        receiver = {"network.receiver.height_m": row["height_m"], "network.receiver.wall_db": wall_db}
        (alone,) = gpuplan.coverage(
            config, receiver | {"network.points": [{"x": row["x"], "y": 300, "weight": 1}]}
        ).points["signal_dbm"]
        assert found["signal_dbm"][found["x"] == row["x"]][0] == pytest.approx(alone, abs=1e-4)


@pytest.mark.parametrize("columns", [{"bandwidth_mhz": ["10+10"] * 4}, {"earfcn": [19300] * 4}], ids=str)
def test_a_column_that_one_band_has_no_need_of_is_never_refused(tmp_path, caplog, columns):
    plain = losses_of(config_of(tmp_path))
    assert np.array_equal(losses_of(config_of(tmp_path, **columns)), plain)
    assert next(iter(columns)) in caplog.text


def test_one_point_with_its_own_noise_leaves_the_cells_theirs(tmp_path):
    config = config_of(tmp_path, noise_dbw=None, bandwidth_mhz=[5, 20] * 2, **BANDS)
    rows = [{"x": 900, "y": 0, "weight": 1, "noise_dbw": noise} for noise in (-125, None)]
    (instance,) = gpuplan.build(config, {"network.points": rows})
    assert instance.sites["extra_noise_db"] == pytest.approx([0, 6.02] * 2, abs=0.01)


@pytest.mark.parametrize("rules", [{}, {"range_m": 9000}], ids=str)
def test_bands_that_share_their_profiles_have_the_losses_that_each_has_alone(
    tmp_path, monkeypatch, device, rules
):
    monkeypatch.setattr("gpuplan.problems.sectors.paths.TILE_PAIRS", 80)
    bands = [(800, 2600)] * 3 + [(800, 1800, 2600), (1800,)]
    cells = [
        mast | {"id": f"{at}-{mhz}", "frequency_mhz": mhz}
        for at, mast in enumerate(sites("sectors", 5)[::2])
        for mhz in bands[at]
    ]

    def links_of(cells, mhz):
        model = {"model": "p1812", "frequency_mhz": mhz}
        keys = config(
            tmp_path, "sectors", sites=cells, points={"grid": [8, 5], "bounds": BOUNDS}, propagation=model
        )
        source = read_network(parse(Network, keys["network"], folder=tmp_path), rules)
        found = source.instance(device)
        each = zip(found.sites["id"][found.links["site"]], found.links["point"], strict=True)
        return dict(zip(each, found.links["loss_db"], strict=True))

    alone = {}
    for mhz in (800, 1800, 2600):
        alone |= links_of([cell for cell in cells if cell["frequency_mhz"] == mhz], mhz)
    assert len(alone) > 100
    assert links_of(cells, 900) == alone
