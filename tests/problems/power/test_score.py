from dataclasses import replace

import numpy as np
import pytest

import gpuplan
from tests.helpers import random_power


def covered_by_the_letter(instance, erp_dbw, sir_db, guard_us, servers):
    """The definition, a point and a link at a time."""
    links = [
        dict(zip(instance.links, row, strict=True)) for row in zip(*instance.links.values(), strict=True)
    ]
    for point, noise_dbw in enumerate(instance.points["noise_dbw"]):
        heard = [link for link in links if link["point"] == point]
        heard.sort(key=lambda link: (link["loss_db"] - instance.sites["max_dbw"][link["site"]], link["site"]))
        covered = False
        for server in heard[:servers]:
            wanted, unwanted = 0, 10 ** (noise_dbw / 10)
            for link in heard:
                sent_dbw = erp_dbw[link["site"], link["direction"]]
                if 0 <= link["delay_us"] - server["delay_us"] <= guard_us:
                    wanted += 10 ** ((sent_dbw - link["loss_db"]) / 10)
                else:
                    unwanted += 10 ** ((sent_dbw - link["interference_loss_db"]) / 10)
            covered |= wanted >= 10 ** (sir_db / 10) * unwanted
        yield covered


@pytest.mark.parametrize("servers", [1, 2, 4, "all"])
@pytest.mark.parametrize("seed", range(3))
def test_the_scorer_follows_the_definition(seed, servers):
    instance = random_power(seed, sites=7, points=80, density=0.5)
    # Whole numbers make ties between candidates, and delays right on the guard interval.
    instance.links.update(
        loss_db=instance.links["loss_db"].round(-1), delay_us=instance.links["delay_us"].round(-2)
    )
    instance.sites["max_dbw"][:] = 30
    erp_dbw = np.random.default_rng(seed).uniform(10, 30, (7, 36))
    erp_dbw[2] = -np.inf
    score = gpuplan.evaluate(instance, {"erp_dbw": erp_dbw}, rules={"guard_us": 200, "servers": servers})
    expected = list(covered_by_the_letter(instance, erp_dbw, 10, 200, None if servers == "all" else servers))
    assert 0 < sum(expected) < 80
    assert score.points["covered"].tolist() == expected
    assert score.objective == pytest.approx(instance.points["weight"][expected].sum())


@pytest.mark.parametrize(
    ("name", "percent"), [("wales", 36.581), ("gb-national", 88.173), ("gb-dense", 40.283)]
)
def test_full_power_scores_the_reference_values(shared, name, percent):
    (instance,) = gpuplan.read_instances(shared / "power" / f"{name}.h5")
    assert gpuplan.evaluate(instance).coverage_percent == pytest.approx(percent, abs=5e-4)


STEEP = -2.0 * np.minimum(np.arange(36), 36 - np.arange(36))


@pytest.mark.parametrize(
    ("relative_db", "rules", "broken"),
    [
        (np.full(36, 1.0), {}, "max_dbw"),
        (np.full(36, -41.0), {}, "range_db"),
        (np.full(36, -0.5), {}, "step_db"),
        (np.r_[0, -3, [-6] * 34], {}, "adjacent_db"),  # between directions 35 and 0 alone
        (STEEP, {}, "spread_db"),
        (np.r_[-np.inf, [0] * 35], {}, "off"),
        (np.r_[-1, [0] * 35], {"directions": 1}, "directions"),
    ],
)
def test_each_broken_rule_is_named(relative_db, rules, broken):
    instance = random_power(1)
    erp_dbw = np.repeat(instance.sites["max_dbw"][:, None], 36, axis=1)
    erp_dbw[3] += relative_db
    (violation,) = gpuplan.evaluate(instance, {"erp_dbw": erp_dbw}, rules=rules).violations
    assert violation.startswith("site 3, direction")
    assert f": {broken}: " in violation


def test_fixed_sites_stand_as_they_are_and_caps_bind_the_others():
    instance = random_power(1, sites=2)
    today = np.stack([STEEP * 1.7 + 50, np.full(36, instance.sites["max_dbw"][1])])
    instance = replace(instance, sites={**instance.sites, "current_dbw": today, "fixed": np.array([1, 0])})
    assert gpuplan.evaluate(instance).feasible
    assert "fixed" in gpuplan.evaluate(instance, {"erp_dbw": today - 1}).violations[0]
    instance.sites["limit_dbw"] = np.zeros((2, 36))
    assert gpuplan.evaluate(instance).violations == ("site 1, direction 0: limit_dbw: above the cap",)
