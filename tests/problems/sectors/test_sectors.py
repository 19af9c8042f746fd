import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

import gpuplan
from gpuplan import InputError, Instance
from gpuplan.backend.cuda import CudaDevice
from gpuplan.backend.device import CpuDevice
from gpuplan.problems.sectors.anneal import space as sectors_space
from gpuplan.problems.sectors.score import score
from gpuplan.problems.sectors.verifiable import masts_of
from gpuplan.search.gradient.chains import ENERGY_PER_DB, GradientChains
from gpuplan.search.gradient.population import ALWAYS, VALUE
from gpuplan.search.space import Round
from gpuplan.search.tempering import advance
from tests.helpers import planning_of, retune, set_temperature_ratio, with_the_kernels_errors
from tests.problems.sectors.prices import assert_prices_are_differences
from tests.simt.harness import SimtRuntime

OBJECTIVES = pytest.mark.parametrize("objective", ["coverage", "throughput"])
COARSE = {"azimuth_step_deg": 30, "tilt_step_deg": 6, "max_tilt_deg": 6, "step_db": 6, "range_db": 6}


def random_sectors(seed, masts=3, each=2, points=40, density=0.85, varied=False, **rules):
    """With links in any order. `varied` adds channels, patterns, mechanical tilt and a fixed sector."""
    random, count = np.random.default_rng(seed), masts * each
    mast, point = np.nonzero(random.random((masts, points)) < density)
    paths = {"loss_db": (130, 150), "bearing_deg": (0, 360), "depression_deg": (-1, 11)}
    links = {name: np.tile(random.uniform(*ends, len(mast)), each) for name, ends in paths.items()}
    links |= {"site": (mast * each + np.arange(each)[:, None]).ravel(), "point": np.tile(point, each)}
    sites = {
        "max_dbw": random.uniform(27, 33, count),
        "azimuth_deg": random.uniform(0, 360, count),
        "tilt_deg": np.zeros(count),
    }
    if varied:
        across, down = np.abs((np.arange(360) + 170) % 360 - 180), np.abs(np.arange(-90, 91))
        sites |= {
            "current_dbw": sites["max_dbw"] - random.uniform(-1, 5, count),
            "tilt_deg": random.uniform(0, 6, count),
            "channel": np.resize([7, 7, 7, 2], count),
            "fixed": np.arange(count) == 1,
            "beamwidth_deg": random.uniform(50, 120, count),
            "vertical_beamwidth_deg": random.uniform(6, 14, count),
            "mechanical_tilt_deg": np.resize([0, 3, 2], count),
            "antenna": np.resize(["", "a.msi"], count),
            "horizontal_db": np.tile(np.minimum(across / 5, 33), (count, 1)),
            "vertical_db": np.tile(np.minimum(down**2 / 9, 18), (count, 1)),
            "cap_db": np.tile(np.maximum(36 - down, 18), (count, 1)),
        }
    people = {"weight": random.uniform(0.1, 9, points), "noise_dbw": random.uniform(-130, -122, points)}
    order = random.permutation(len(links["site"]))
    return Instance(
        "random",
        "sectors",
        sites,
        people,
        {name: v[order] for name, v in links.items()},
        {"sir_db": 3, **rules},
    )


def by_the_letter(instance, plan, sir_db=3, load=0.5, signal_dbw=-math.inf):
    """Each point's server, whether it is covered, and its SINR."""
    sites, heard = instance.sites, [[] for _ in range(instance.point_count)]

    def own(name, site, default):
        return sites[name][site] if name in sites else default

    for link in (
        dict(zip(instance.links, row, strict=True)) for row in zip(*instance.links.values(), strict=True)
    ):
        site = link["site"]
        aside = (link["bearing_deg"] - plan["azimuth_deg"][site] + 180) % 360 - 180
        mechanical = own("mechanical_tilt_deg", site, 0)
        below = (
            link["depression_deg"]
            - (plan["tilt_deg"][site] - mechanical)
            - mechanical * math.cos(math.radians(aside))
        )
        down = min(
            30,
            12 * aside**2 / own("beamwidth_deg", site, 65) ** 2
            + 12 * below**2 / own("vertical_beamwidth_deg", site, 10) ** 2,
        )
        if own("antenna", site, ""):
            down = np.interp(aside, range(360), sites["horizontal_db"][site], period=360)
            down += np.interp(below, range(-90, 91), sites["vertical_db"][site])
            down = min(down, np.interp(below, range(-90, 91), sites["cap_db"][site]))
        heard[link["point"]].append((10 ** ((plan["erp_dbw"][site] - down - link["loss_db"]) / 10), -site))
    for signals, noise_dbw in zip(heard, instance.points["noise_dbw"], strict=True):
        signal, server = max(signals, default=(0, 1))
        others = sum(
            power
            for power, site in signals
            if site != server and own("channel", -site, 0) == own("channel", -server, 0)
        )
        sinr = signal / (10 ** (noise_dbw / 10) + load * others)
        yield -server, sinr >= 10 ** (sir_db / 10) and signal >= 10 ** (signal_dbw / 10), sinr


def today_of(instance):
    sites = instance.sites
    return {
        "azimuth_deg": sites["azimuth_deg"],
        "tilt_deg": sites["tilt_deg"],
        "erp_dbw": sites.get("current_dbw", sites["max_dbw"]),
    }


@pytest.mark.parametrize("varied", [False, True])
@pytest.mark.parametrize("more", [{}, {"load": 0.2, "signal_dbw": -118}])
def test_the_scorer_is_as_the_rules_read(varied, more):
    instance = random_sectors(1, points=120, density=0.6, varied=varied)
    plan = today_of(instance) | {"azimuth_deg": instance.sites["azimuth_deg"] - 5 * (np.arange(6) > 1)}
    server, covered, sinr = map(np.array, zip(*by_the_letter(instance, plan, **more), strict=True))
    weight, found = (
        instance.points["weight"],
        gpuplan.evaluate(instance, plan, rules={**more, "change_cost": 2}),
    )
    assert np.array_equal(found.points["server"], server)
    assert 0 < covered.sum() < (server >= 0).sum() < 120
    assert found.objective == pytest.approx(weight[covered].sum() - 2 * 4)
    hears = server >= 0
    rate = np.log2(1 + sinr[hears]) / [weight[server == own].sum() for own in server[hears]]
    found = gpuplan.evaluate(instance, plan, rules={**more, "objective": "throughput"})
    assert found.objective == pytest.approx(math.exp(weight[hears] @ np.log(rate) / weight[hears].sum()))
    assert found.figures["mean_throughput"] == pytest.approx(np.average(rate, weights=weight[hears]))
    edge = found.figures["edge_throughput"]
    assert (
        weight[hears][rate < edge * 0.9999].sum()
        < 0.05 * weight[hears].sum()
        <= weight[hears][rate < edge * 1.0001].sum()
    )


@OBJECTIVES
@pytest.mark.parametrize("varied", [False, True])
def test_each_price_is_that_of_a_whole_scoring(objective, varied):
    instance = random_sectors(2, 4, 3, 90, 0.6, varied, objective=objective, signal_dbw=-121)
    instance.sites["max_dbw"][:6] = 30  # so that sectors tie on the pattern's floor
    planning = planning_of(instance, {}, sweeps=0)
    model = planning.space.model

    def scored(settings):
        return score(planning.instance, planning.rules, model.plan_of(settings)).objective

    assert_prices_are_differences(model, scored)


@OBJECTIVES
@pytest.mark.parametrize(
    "more", [{}, {"most_changes": 1}, {"change_cost": 0.04}, {"signal_dbw": -116, "load": 1}], ids=str
)
@pytest.mark.parametrize("seed", range(2))
def test_the_search_reaches_the_brute_force_optimum(seed, more, objective):
    instance = random_sectors(seed, 3, 1, 30, varied=seed == 1, objective=objective, **COARSE)
    today = gpuplan.evaluate(instance)
    rules = {**more, "change_cost": more.get("change_cost", 0) * today.objective}
    planning, sites = planning_of(instance, rules, sweeps=0), instance.sites
    options = [
        [*itertools.product(azimuth + np.array([-30, 0, 30]), (0, 6), (peak, peak - 6)), own]
        for azimuth, peak, own in zip(
            sites["azimuth_deg"],
            sites["max_dbw"],
            zip(*today_of(instance).values(), strict=True),
            strict=True,
        )
    ]
    options[1] = options[1][-1:] if seed else options[1]
    plans = (
        dict(zip(today_of(instance), np.transpose(choice), strict=True))
        for choice in itertools.product(*options)
    )
    scores = (
        score(planning.instance, planning.rules, {**plan, "azimuth_deg": plan["azimuth_deg"] % 360})
        for plan in plans
    )
    result = gpuplan.anneal(instance, rules=rules, search={"sweeps": 400})
    assert result.feasible
    assert result.objective == pytest.approx(max(one.objective for one in scores if one.feasible))


@pytest.mark.parametrize("more", [{"signal_dbw": -122}, {"objective": "throughput"}])
@pytest.mark.parametrize("errors", [{}, {"error_db": 4, "bias_db": 3}])
def test_gradients_match_finite_differences(device, more, errors):
    """On the formula's pattern, and with cells held in place, since the handover's pull is no true slope."""
    instance = random_sectors(3, 2, 2, 60, 1, **more, **errors)
    instance.links["bearing_deg"][:] = instance.links["bearing_deg"] / 4
    instance.links["loss_db"][:] = 135 + instance.links["loss_db"] / 15
    instance.sites["azimuth_deg"][:] = 20, 70, 35, 60
    planning, steps = (
        planning_of(instance, {}, sweeps=0),
        np.array([[6, 4, 9], [5, 6, 8], [7, 5, 7], [6, 3, 9]], "f4"),
    )
    model, weight = planning.space.model, instance.points["weight"]
    replicas = GradientChains(planning.space, device, steps[None], 1)
    set_temperature_ratio(replicas, 1)
    replicas.set_draws(1)
    replicas.state = replicas.state._replace(step=replicas.state.step._replace(least_rate=ALWAYS))
    job = replicas.job(Round(0, 1, 3 * ENERGY_PER_DB, 0.0))
    device.launch_jobs(sectors_space.GRADIENT, [job], 0)
    drawn = with_the_kernels_errors(planning.instance, job, 0, range(60), masts_of(planning.instance))

    def smoothed(sector, knob, change):
        settings = model.at_steps(steps)
        settings[sector, knob] += change
        points = score(drawn, planning.rules, model.plan_of(settings)).points
        if "objective" in more:
            return weight @ np.log(np.log1p(10 ** (points["sinr_db"] / 10)))
        return weight @ (1 / (1 + np.exp(-np.minimum(points["sinr_db"] - 3, points["signal_dbw"] + 122) / 3)))

    expected = np.array([[smoothed(s, k, 1e-5) - smoothed(s, k, -1e-5) for k in range(3)] for s in range(4)])
    found = device.read(job.population.gradient).sum(axis=0)[0, :, :, 0] * np.array([24 / 65, 24 / 10, 1])
    assert found / np.abs(found).max() == pytest.approx(expected / np.abs(expected).max(), abs=2e-3)


@OBJECTIVES
def test_the_survey_finds_the_scorers_objective(device, objective):
    planning = planning_of(random_sectors(4, 3, 3, 200, varied=True, objective=objective), {}, sweeps=0)
    space = planning.space
    replicas = GradientChains(space, device, space.start[None].astype("f4"), 1)
    job = replicas.job(Round(0, 1, ENERGY_PER_DB, 0.0))
    device.run(replicas.survey())
    expected = score(planning.instance, planning.rules, space.decode(space.start)).objective
    assert space.objective_at(int(device.read(job.population.best_energy)[0])) == pytest.approx(
        expected, rel=0.01
    )


@pytest.mark.parametrize(
    ("order", "replicas", "rules"),
    [
        (0, 3, {"signal_dbw": -120}),
        (1, 18, {"most_changes": 3, "change_cost": 0.5}),
        (2, 5, {"objective": "throughput", "most_changes": 2}),
        (3, 3, {"error_db": 8, "bias_db": 3, "most_changes": 3, "signal_dbw": -120}),
    ],
)
def test_the_back_ends_agree_bit_for_bit(monkeypatch, order, replicas, rules):
    retune(monkeypatch, "sectors", links_a_thread=20)
    monkeypatch.setattr(sectors_space, "_POINTS_A_SECTOR", 2)
    planning = planning_of(random_sectors(5, 4, 2, 70, varied=True), rules, sweeps=12, replicas=replicas)
    gpu = CudaDevice(SimtRuntime(order, 64))
    whole, restarted, seen = planning.start(CpuDevice(2)), planning.start(gpu), set()
    while not whole.done:
        restarted = planning.start(gpu, snapshot=restarted.snapshot())
        advance([whole])
        advance([restarted])
        ours, theirs = whole.snapshot(), restarted.snapshot()
        for name in ("knobs", "sent", "crowding", "best_plan", "best_energy", "recent_energy"):
            assert np.array_equal(ours[name], theirs[name]), name
        seen.add(ours["knobs"][:, :, VALUE].tobytes())
    assert len(seen) == 12


@OBJECTIVES
@pytest.mark.parametrize("method", ["anneal", "descent", "edge-tilt"])
@pytest.mark.parametrize(
    "more", [{}, {"most_changes": 0}, {"most_changes": 4}, {"change_cost": 1e9}], ids=str
)
@pytest.mark.parametrize("sweeps", [0, 2, 30])
def test_every_method_keeps_the_rules(sweeps, more, method, objective):
    instance = random_sectors(6, 5, 3, 150, 0.5, varied=True, objective=objective)
    result = gpuplan.solve(instance, method, rules=more, search={"sweeps": sweeps})
    assert result.feasible, result.violations
    assert not result.sites["changed"][1]
    if more:
        assert result.objective >= result.baseline_objective
        assert result.figures["changes"] <= more.get("most_changes", 0)


@OBJECTIVES
def test_each_listed_change_is_the_best_next_and_its_total_the_scorers(objective):
    instance = random_sectors(7, 5, 3, 300, 0.5, varied=True, objective=objective, most_changes=5)
    result, today = gpuplan.anneal(instance, search={"sweeps": 40}), today_of(instance)
    listed = result.tables["changes"]
    order = listed["site"].astype(int).tolist()

    def gain(done):
        plan = {
            name: np.where(np.isin(np.arange(15), done), result.plan[name], today[name]) for name in today
        }
        return gpuplan.evaluate(instance, plan).objective - result.baseline_objective

    assert len(order) == 5
    assert listed["total_gain"] == pytest.approx(
        [max(gain([*order[:n], one]) for one in order[n:]) for n in range(5)]
    )
    assert ["azimuth" in kind for kind in listed["kind"]] == (listed["turn_deg"] != 0).tolist()


def test_descent_ends_where_no_single_setting_gains():
    instance = random_sectors(8, 3, 2, 80, **{**COARSE, "azimuth_step_deg": 15, "tilt_step_deg": 2})
    result, sites = gpuplan.solve(instance, "descent", search={"sweeps": 100}), instance.sites
    assert result.objective > result.baseline_objective
    for sector in range(6):
        values = {
            "azimuth_deg": (sites["azimuth_deg"][sector] + np.arange(-30, 31, 15)) % 360,
            "tilt_deg": (0, 2, 4, 6),
            "erp_dbw": sites["max_dbw"][sector] - np.array([0, 6]),
        }
        for name, value in ((key, one) for key in values for one in values[key]):
            moved = {**result.plan, name: np.where(np.arange(6) == sector, value, result.plan[name])}
            assert gpuplan.evaluate(instance, moved).objective <= result.objective + 1e-9


def test_the_rule_of_thumb_tilts_by_the_cells_edge_and_leaves_all_else():
    sites = {"max_dbw": np.full(2, 30.0), "azimuth_deg": np.array([0.0, 90]), "tilt_deg": np.zeros(2)}
    links = {"site": np.arange(6) // 3, "point": np.arange(6), "loss_db": np.full(6, 152.0)}
    links |= {"bearing_deg": 90.0 * links["site"], "depression_deg": np.array([5, 6, 7, 11, 12, 13.0])}
    instance = Instance(
        "two", "sectors", sites, {"weight": np.ones(6), "noise_dbw": np.full(6, -123.0)}, links
    )
    result = gpuplan.solve(instance, "edge-tilt", search={"sweeps": 99})
    assert (result.baseline_percent, result.coverage_percent) == (0, 100)
    assert result.plan["tilt_deg"][1] - result.plan["tilt_deg"][0] == 6
    assert (result.plan["azimuth_deg"].tolist(), result.plan["erp_dbw"].tolist()) == ([0, 90], [30, 30])


def test_each_broken_rule_is_named():
    instance = random_sectors(0, 5, 2)
    instance.sites["fixed"] = np.arange(10) == 9
    plan = {name: values.copy() for name, values in today_of(instance).items()}
    plan["azimuth_deg"][:2] = (plan["azimuth_deg"][:2] + np.array([35, -3])) % 360
    plan["tilt_deg"][[2, 3, 4, 9]] = -1, 16, 2.5, 1
    plan["erp_dbw"][5:8] += 1, -11, -0.5
    told = [
        text.split(": ")[:2]
        for text in gpuplan.evaluate(instance, plan, rules={"most_changes": 8}).violations
    ]
    rules = (
        "azimuth_range_deg azimuth_step_deg min_tilt_deg max_tilt_deg tilt_step_deg max_dbw range_db step_db"
    )
    assert told[0][0] == "most_changes"
    assert told[1:] == [
        ["sector 9", "fixed"],
        *([f"sector {n}", rule] for n, rule in enumerate(rules.split())),
    ]


def changed(instance, table, **columns):
    given = {**getattr(instance, table), **columns}
    return replace(
        instance, **{table: {name: values for name, values in given.items() if values is not None}}
    )


@pytest.mark.parametrize(
    ("table", "columns", "rules", "words"),
    [
        ("sites", {"tilt_deg": np.full(6, 95)}, {}, r"sites/tilt_deg\[0\] is 95"),
        ("sites", {"azimuth_deg": np.full(6, 361)}, {}, r"sites/azimuth_deg\[0\] is 361"),
        (
            "sites",
            {"tilt_deg": np.arange(6) - 2},
            {},
            "sector 0: today's tilt_deg -2 is outside min_tilt_deg 0",
        ),
        ("sites", {"horizontal_db": np.zeros((6, 360))}, {}, "give both or neither"),
        ("sites", {"antenna": np.array(["a"] * 6)}, {}, "patterns that are not there"),
        ("links", {"bearing_deg": None}, {}, "links/bearing_deg is missing"),
        ("links", {"depression_deg": None}, {}, "links/depression_deg is missing"),
        ("sites", {}, {"min_tilt_deg": 16}, "is above max_tilt_deg"),
        ("sites", {}, {"tilt_step_deg": 0.01}, "raise their step"),
        ("sites", {}, {"range_m": 500}, "these are given"),
    ],
)
def test_bad_input_is_named(table, columns, rules, words):
    with pytest.raises(InputError, match=words):
        gpuplan.anneal(changed(random_sectors(0), table, **columns), rules=rules, search={"sweeps": 1})


@OBJECTIVES
@pytest.mark.parametrize("density", [0, 0.05])
def test_points_and_sectors_without_links_do_no_harm(objective, density):
    result = gpuplan.anneal(random_sectors(0, 4, 1, 12, density, objective=objective), search={"sweeps": 9})
    assert result.feasible
    assert (result.points["server"] < 0).any()
