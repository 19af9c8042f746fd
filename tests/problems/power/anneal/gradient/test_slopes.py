from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from gpuplan.problems.power.anneal.gradient import layout
from gpuplan.problems.power.anneal.gradient.chains import ADD_SLOPES, ENERGY_PER_DB, SURVEY, GradientChains
from gpuplan.search.space import Round
from tests.helpers import planning_of, random_power, set_warmth
from tests.problems.power.by_the_letter import margins_of

WIDTH_DB = 3
RULES = {
    "sir_db": 2,
    "guard_us": 100,
    "symbol_us": 500,
    "sigma_db": 5.5,
    "delay_range_us": 200,
    "delay_step_us": 0.01,
}


def close_rivals():
    """Signals within 15 dB of each other, so that no delay's slope is cut short."""
    instance = random_power(4, sites=6, points=40, directions=3)
    links = {name: 128 + (instance.links[name] - 128) / 8 for name in ("loss_db", "interference_loss_db")}
    return replace(instance, links={**instance.links, **links})


def launched(kernel, instance, rules, device):
    """The kernel's job at random knobs, and those of its second replica."""
    random = np.random.default_rng(1)
    knobs = np.dstack([random.uniform(-4, 0, (2, 6, 36)), random.integers(-90, 90, (2, 6))]).astype("f4")
    chains = GradientChains(planning_of(instance, rules, sweeps=1).space.packed, device, knobs, 1)
    set_warmth(chains, 1)
    job = chains.job(Round(0, 1, WIDTH_DB * ENERGY_PER_DB, 0.0))
    device.launch_jobs(kernel, [job], *[0] * (kernel is ADD_SLOPES))
    return job, knobs[1].astype(float)


def margins(instance, rules, knobs):
    plan = {"erp_dbw": instance.sites["max_dbw"][:, None] + knobs[:, :36], "added_delay_us": knobs[:, 36]}
    return np.array(margins_of(instance, plan, rules))


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"sigma_db": 0, "sir_db": 9},
        {"equalization_us": 400, "servers": 6},
        {"sync": "best", "servers": 2},
        {"sync": "first", "sync_db": 3},
    ],
)
def test_slopes_match_finite_differences(device, more):
    instance, rules = close_rivals(), {**RULES, **more}
    job, knobs = launched(ADD_SLOPES, instance, rules, device)
    weight, sharpness = instance.points["weight"], 10 / np.log(10) / WIDTH_DB

    def smoothed(site, knob, change):
        moved = knobs.copy()
        moved[site, knob] += change
        return expit(sharpness * margins(instance, rules, moved)) @ weight / weight.sum()

    slope = device.read(job.state.slope).sum(axis=0)[0, :, :, 1] / layout.FULL_WEIGHT
    assert not slope[:, 3:36].any()
    # Each kind of knob has a scale of its own, which Adam would cancel.
    for some, scale in (([0, 1, 2], 1 / WIDTH_DB), ([36], 32 * sharpness / rules["symbol_us"])):
        expected = np.array(
            [[(smoothed(s, k, 1e-4) - smoothed(s, k, -1e-4)) / 2e-4 for k in some] for s in range(6)]
        )
        assert np.abs(expected).min() > 0
        assert slope[:, some] * scale == pytest.approx(expected, abs=1e-3 * np.abs(expected).max())


@pytest.mark.parametrize(
    "more", [{}, {"sigma_db": 0, "sir_db": 7, "symbol_us": None, "delay_range_us": 0, "bend_db": 2}]
)
def test_the_survey_counts_what_the_rule_covers(device, more):
    instance, rules = close_rivals(), {**RULES, "sir_db": -1, **more}
    rules["guard_us"] = 250
    job, knobs = launched(SURVEY, instance, rules, device)
    share = np.average(margins(instance, rules, knobs) >= 0, weights=instance.points["weight"])
    assert 0.05 < share < 0.95
    found = device.read(job.state.totals).sum(axis=0)[0, layout.COVERED, 1] / layout.FULL_WEIGHT
    assert found == pytest.approx(share, abs=1e-6)
