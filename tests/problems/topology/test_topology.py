import itertools
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import gpuplan
from gpuplan import InputError, Instance
from gpuplan.search.strings import lam_rate
from tests.helpers import agree_bit_for_bit, cli, tallies_do_not_drift, write_config, write_csv

# So tight that every kind of limit binds on five points.
CATALOGUE = {
    "nodeb": [
        {"circuits": 60, "mbps": 120, "interfaces": 1, "sensitivity_dbm": -90, "cost": 20},
        {"circuits": 150, "mbps": 330, "interfaces": 2, "sensitivity_dbm": -105, "cost": 33},
    ],
    "rnc": [
        {"mbps": 250, "interfaces": 2, "core_interfaces": 2, "cost": 15},
        {"mbps": 420, "interfaces": 3, "core_interfaces": 5, "cost": 40},
    ],
    "msc": [{"circuits": 130, "interfaces": 2, "cost": 20}, {"circuits": 400, "interfaces": 5, "cost": 50}],
    "sgsn": [{"mbps": 600, "interfaces": 4, "cost": 12}],
    "trunks": {
        "OC-3": {"capacity": 155, "cost_per_km": 3, "interface_cost": 1},
        "OC-12": {"capacity": 622, "cost_per_km": 8, "interface_cost": 2},
        "DS-3": {"capacity": 110, "cost_per_km": 5, "interface_cost": 1},
        "GE": {"capacity": 200, "cost_per_km": 4, "interface_cost": 1},
    },
}
KINDS = ["nodeb"] * 3 + ["rnc"] * 2 + ["msc"] * 2 + ["sgsn"]
METHODS = ["genetic", "annealing", "tabu", "cooperative"]


def tiny(seed):
    random = np.random.default_rng(seed)
    sites = {"kind": KINDS, "x": random.uniform(0, 2000, 8), "y": random.uniform(0, 2000, 8)}
    sites["installed"] = np.array([1, 0, 0, 0, 1, 0, 0, 1]) * (seed % 3 == 2)
    points = {"circuits": random.integers(15, 55, 5), "data_mbps": random.uniform(20, 130, 5)}
    site, point = np.indices((3, 5)).reshape(2, -1)
    links = {"site": site, "point": point, "loss_db": random.uniform(100, 128, 15)}
    return Instance("tiny", "topology", sites, points, links, {"catalogue": CATALOGUE, "sir_db": 5.5})


@cache
def brute_force(seed):
    instance = tiny(seed)
    sites, points, loss_db = instance.sites, instance.points, instance.links["loss_db"].reshape(3, 5)

    def equipment(site, **needs):
        offers = enumerate(CATALOGUE[KINDS[site]], 1)
        fitting = [
            (n, one)
            for n, one in offers
            if all(one[key] >= need for key, need in needs.items() if key != "heard")
            and one.get("sensitivity_dbm", 0) <= needs.get("heard", 0)
        ]
        return min((one["cost"] * (n != sites["installed"][site]) for n, one in fitting), default=math.inf)

    def trunk(name, start, end):
        km = math.hypot(sites["x"][start] - sites["x"][end], sites["y"][start] - sites["y"][end]) / 1000
        return km * CATALOGUE["trunks"][name]["cost_per_km"] + 2 * CATALOGUE["trunks"][name]["interface_cost"]

    def core(loads):
        """`loads` has the circuits and the data of each RNC that is installed."""
        voice = {rnc: max(1, math.ceil(load[0] / 110)) for rnc, load in loads.items()}
        packet = {rnc: max(1, math.ceil(load[1] / 200)) for rnc, load in loads.items()}
        cost = sum(
            equipment(r, mbps=d + 0.016 * c, interfaces=n, core_interfaces=voice[r] + packet[r])
            + packet[r] * trunk("GE", r, 7)
            for r, (c, d, n) in loads.items()
        )
        cost += equipment(7, mbps=points["data_mbps"].sum(), interfaces=sum(packet.values()))
        choices = [
            dict(zip(loads, mscs, strict=True)) for mscs in itertools.product((5, 6), repeat=len(loads))
        ]
        return cost + min(
            sum(voice[r] * trunk("DS-3", r, m) for r, m in msc.items())
            + sum(
                equipment(
                    m,
                    circuits=sum(loads[r][0] for r in msc if msc[r] == m),
                    interfaces=sum(voice[r] for r in msc if msc[r] == m),
                )
                for m in set(msc.values())
            )
            for msc in choices
        )

    best = math.inf
    for server in map(np.array, itertools.product(range(3), repeat=5)):
        own_db, options = loss_db[server, range(5)], []
        for site in sorted({*server, *np.flatnonzero(sites["installed"][:3])}):
            circuits, data = (points[name][server == site].sum() for name in ("circuits", "data_mbps"))
            bearable = 0.5 * points["circuits"] @ 10 ** ((own_db - loss_db[site]) / 10) <= 1 + 256 / 10**0.55
            heard = 21 - own_db[server == site].max(initial=0)
            options.append(
                [
                    (
                        equipment(site, circuits=circuits, mbps=data, interfaces=a + b, heard=heard)
                        + a * trunk("OC-3", site, rnc)
                        + b * trunk("OC-12", site, rnc),
                        rnc,
                        np.array([circuits, data, a + b]),
                    )
                    for a, b in ((1, 0), (2, 0), (0, 1))
                    for rnc in (3, 4)
                    if bearable and 155 * a + 622 * b >= data + 0.016 * circuits
                ]
            )
        for choice in itertools.product(*options):
            if (cost := sum(one[0] for one in choice)) < best:
                rncs = {one[1] for one in choice} | ({4} if sites["installed"][4] else set())
                best = min(
                    best,
                    cost
                    + core({r: sum((one[2] for one in choice if one[1] == r), np.zeros(3)) for r in rncs}),
                )
    return best


@pytest.mark.parametrize("seed", range(15))
def test_brute_force_anneal_and_exact_agree(seed):
    optimum = brute_force(seed)
    annealed = gpuplan.anneal(tiny(seed), search={"sweeps": 600}, backend="cpu")
    exact = gpuplan.solve(tiny(seed), "exact", search={"sweeps": 100_000})
    assert annealed.feasible == exact.feasible == (optimum < math.inf)
    if annealed.feasible:
        assert [annealed.objective, exact.objective, exact.bound] == pytest.approx([optimum] * 3)
        assert np.nanmin(annealed.history["objective"][:-1]) == pytest.approx(optimum)


def test_most_of_the_tiny_cases_are_feasible():
    assert 8 <= sum(brute_force(seed) < math.inf for seed in range(15)) < 15


def generated(**sizes):
    return next(gpuplan.build({"problem": "topology", "generate": sizes}))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_the_thesis_methods_come_near_the_optimum_and_repeat(method):
    instance = generated(size=2)
    instance.sites["installed"] = (instance.sites["id"] == "M3") * 2
    search = {"sweeps": 4000, "parameters": {"generations": 1000, "iterations": 30}}
    result, again = (gpuplan.solve(instance, method, search=search) for _ in range(2))
    optimum = gpuplan.anneal(instance, search={"sweeps": 500}, backend="cpu").objective
    assert result.feasible
    assert optimum * (1 - 1e-6) <= result.objective == again.objective <= optimum * 1.25


def test_lams_rate_has_its_three_periods():
    assert [lam_rate(at) for at in (0, 0.149999, 0.4, 0.65, 1)] == pytest.approx(
        [1, 0.441, 0.44, 0.44, 0.001], abs=1e-5
    )


def test_exact_keeps_its_start_when_it_has_no_time():
    instance = generated(size=7)
    start = gpuplan.anneal(instance, search={"sweeps": 100}, backend="cpu")
    assert (
        gpuplan.solve(instance, "exact", search={"sweeps": 0}, start=start).objective
        <= start.objective + 1e-6
    )


def crowded():
    instance = generated(points=70, sites=35, hubs=3, data_mbps=12)
    instance.sites["installed"] = np.isin(instance.sites["id"], ["B2", "R1"]) * 1
    return instance


@pytest.mark.parametrize(("rules", "order"), [({}, 0), ({"catalogue": CATALOGUE}, 3)])
def test_simt_and_cpu_agree_bit_for_bit(rules, order):
    agree_bit_for_bit(crowded(), rules, 5, order)


@pytest.mark.parametrize("rules", [{}, {"catalogue": CATALOGUE}])
def test_the_tallies_do_not_drift(rules):
    whole = slice(None)
    tallies_do_not_drift(crowded(), rules, totals=np.s_[:, :3], tallies=whole, headroom=whole, members=whole)


def line(circuits=10, data_mbps=10, loss_db=100):
    sites = {
        "id": list("bcrsmg"),
        "kind": ["NodeB", "nodeb", "rnc", "rnc", "msc", "sgsn"],
        "x": [0, 0, 3000, 0, 3000, 3000],
        "y": [0, 0, 4000, 0, 5000, 6000],
    }
    links = {"site": [0, 1], "point": [0, 0], "loss_db": [loss_db, loss_db - 14]}
    return Instance("line", "topology", sites, {"circuits": [circuits], "data_mbps": [data_mbps]}, links)


def wired(*more, oc3=1, ds3=1, ge=1, types=(1, 0, 1, 0, 1, 1), server=0):
    rows = [(0, 2, "OC-3", oc3), (2, 4, "DS-3", ds3), (2, 5, "GE", ge), *more]
    trunks = dict(zip(("from", "to", "type", "count"), zip(*rows, strict=True), strict=True))
    return {"type": types, "server": [server], "trunks": trunks}


def test_the_cost_is_that_of_the_thesis_tables():
    score = gpuplan.evaluate(line(), wired())
    assert score.feasible
    assert score.objective == 310_000 + (5 * 1500 + 4000) + (1 * 2500 + 3000) + (2 * 4000 + 4000)


def small(kind, **figures):
    generous = {
        "circuits": 1e5,
        "mbps": 1e5,
        "interfaces": 60,
        "core_interfaces": 99,
        "sensitivity_dbm": -99,
        "cost": 1,
    }
    return {"catalogue": {kind: [{key: figures.get(key, generous[key]) for key in CATALOGUE[kind][0]}]}}


def thin(name):
    return {"catalogue": {"trunks": {name: {"capacity": 9, "cost_per_km": 1, "interface_cost": 1}}}}


@pytest.mark.parametrize(
    ("instance", "plan", "rules", "words"),
    [
        (line(), wired(server=-1), {}, "point 0: server"),
        (line(), wired(server=1), {"activity": 0}, "point 0: server"),
        (line(loss_db=112), wired(), {}, "point 0: sensitivity_dbm: it is 1 dB too weak"),
        (
            line(),
            wired((1, 2, "OC-3", 1), types=(1, 1, 1, 0, 1, 1)),
            {},
            "nodeb c: sir_db: uplink load: 125.594",
        ),
        (line(circuits=101), wired(), {}, "nodeb b: circuits: 101, over its 100"),
        (line(data_mbps=121), wired(), {}, "nodeb b: mbps"),
        (line(), wired(oc3=2), {}, "nodeb b: interfaces"),
        (line(), wired(), thin("oc-3"), "nodeb b: trunk capacity, Mbit/s: 10.16, over its 9"),
        (line(0, 0), wired(oc3=0), {}, "nodeb b: parent"),
        (line(), wired((1, 2, "OC-3", 1)), {}, "trunk from c to r: OC-3 joins only an installed nodeb"),
        (
            line(),
            wired((0, 3, "OC-12", 1), (3, 4, "DS-3", 1), (3, 5, "GE", 1), types=(2, 0, 1, 1, 1, 1)),
            {},
            "nodeb b: parent",
        ),
        (line(), wired(), small("rnc", mbps=10), "rnc r: mbps: 10.16"),
        (line(), wired(oc3=2, types=(2, 0, 1, 0, 1, 1)), small("rnc", interfaces=1), "rnc r: interfaces"),
        (line(), wired(ds3=15), {}, "rnc r: core_interfaces: 16"),
        (line(), wired(), thin("DS-3"), "rnc r: DS-3 capacity"),
        (line(), wired(), thin("GE"), "rnc r: GE capacity"),
        (line(0, 0), wired(ds3=0), {}, "rnc r: parent: it needs trunks to exactly one msc"),
        (line(0, 0), wired(ge=0), {}, "rnc r: parent: it needs trunks to exactly one sgsn"),
        (line(), wired(), small("msc", circuits=9), "msc m: circuits"),
        (line(), wired(ds3=2), small("msc", interfaces=1), "msc m: interfaces"),
        (line(), wired(), small("sgsn", mbps=9), "sgsn g: mbps"),
        (line(), wired(ge=2), small("sgsn", interfaces=1), "sgsn g: interfaces"),
        (
            replace(line(), sites={**line().sites, "installed": [0, 1, 0, 0, 0, 0]}),
            wired(),
            {},
            "nodeb c: installed",
        ),
    ],
)
def test_the_scorer_names_each_broken_rule(instance, plan, rules, words):
    (broken,) = [
        text for text in gpuplan.evaluate(instance, plan, rules=rules).violations if "no plan is" not in text
    ]
    assert broken.startswith(words)


@pytest.mark.parametrize("method", ["anneal", "tabu", "exact"])
@pytest.mark.parametrize(
    ("instance", "rules", "words"),
    [
        (line(loss_db=150), {}, "sensitivity_dbm: no node B can hear 1 of the points: 0"),
        (line(data_mbps=500), {}, "mbps: no node B can carry"),
        (line(circuits=210), {}, "sir_db: no uplink can bear"),
        (line(), small("msc", circuits=9), "circuits: all msc sites hold 9 of 10"),
    ],
)
def test_an_instance_with_no_plan_says_what_binds(instance, rules, words, method):
    result = gpuplan.solve(instance, method, rules=rules, search={"sweeps": 20})
    assert not result.feasible
    assert words in result.violations[0]


def test_bad_catalogues_and_sites_are_refused():
    with pytest.raises(InputError, match="there is no trunk 'OC3'"):
        gpuplan.anneal(line(), rules=thin("OC3"))
    with pytest.raises(InputError, match="installed is 4 at site b; the catalogue has 3 types"):
        gpuplan.anneal(replace(line(), sites={**line().sites, "installed": [4, 0, 0, 0, 0, 0]}))
    with pytest.raises(InputError, match="no site is of the kind sgsn"):
        gpuplan.anneal(replace(line(), sites={**line().sites, "kind": KINDS[1:7]}))


def test_from_tables_to_every_export_and_back(tmp_path):
    kinds, installed = ["Node B", "node-b", "RNC", "MSC", "SGSN"], ["", "", "", 1, ""]
    network = {
        "sites": write_csv(
            tmp_path / "s.csv", kind=kinds, x=[0, 900, 5, 6, 7], y=[0, 500, 90, 200, 300], installed=installed
        ),
        "points": write_csv(
            tmp_path / "p.csv", x=[9, 800], y=[50, 400], circuits=[150, 90], data_mbps=[200, 4]
        ),
        "propagation": {"model": "power-law", "exponent": 4},
    }
    config, result = (
        write_config(tmp_path, problem="topology", network=network),
        tmp_path / "results" / "config.h5",
    )
    assert cli("anneal", config).exit_code == 0
    for suffix in ("csv", "geojson", "png", "html"):
        assert cli("export", result, tmp_path / f"out.{suffix}").exit_code == 0
    assert "MSC, type 1, already there" in (tmp_path / "out.html").read_text()
    score = gpuplan.evaluate(next(gpuplan.build(config)), tmp_path / "out.csv")
    assert score.feasible
    assert score.figures["equipment_cost"] == 30_000 + 20_000 + 50_000 + 40_000
    assert score.objective == pytest.approx(gpuplan.read_result(result).objective)


def test_the_published_schedules_find_a_proven_optimum():
    (instance,) = gpuplan.build({"problem": "topology", "generate": {"size": 1}})
    found = [gpuplan.solve(instance, method, search={"sweeps": 10**6}) for method in ("tabu", "cooperative")]
    proof = gpuplan.solve(instance, "exact", search={"seconds": 200}, start=found[0])
    assert [one.objective for one in found] == pytest.approx([proof.bound] * 2, rel=1e-5)
