from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from gpuplan.problems.power.anneal.gradient.kernels import GRADIENT, SURVEY
from gpuplan.search.gradient import population
from gpuplan.search.gradient.chains import ENERGY_PER_DB, GradientChains
from gpuplan.search.space import Round
from tests.helpers import planning_of, random_power, set_temperature_ratio, with_the_kernels_errors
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
ERRORS = {"error_db": 2, "bias_db": 3}


def close_rivals():
    """Signals within 15 dB of each other, so that no delay's gradient is cut short."""
    instance = random_power(4, sites=6, points=40, directions=3)
    links = {name: 128 + (instance.links[name] - 128) / 8 for name in ("loss_db", "interference_loss_db")}
    return replace(instance, links={**instance.links, **links})


def launched(kernel, instance, rules, device):
    """The kernel's job at random parameters, and those of its second replica."""
    random = np.random.default_rng(1)
    parameters = np.dstack([random.uniform(-4, 0, (2, 6, 36)), random.integers(-90, 90, (2, 6))]).astype("f4")
    chains = GradientChains(planning_of(instance, rules, sweeps=1).space, device, parameters, 1)
    set_temperature_ratio(chains, 1)
    chains.set_draws(1)
    job = chains.job(Round(0, 1, WIDTH_DB * ENERGY_PER_DB, 0.0))
    device.launch_jobs(kernel, [job], *[0] * (kernel is GRADIENT))
    return job, parameters[1].astype(float)


def as_drawn(instance, rules, job, step):
    return with_the_kernels_errors(replace(instance, rules=rules), job, step, range(40), np.arange(6))


def margins(instance, rules, parameters):
    plan = {
        "erp_dbw": instance.sites["max_dbw"][:, None] + parameters[:, :36],
        "added_delay_us": parameters[:, 36],
    }
    return np.array(margins_of(instance, plan, rules))


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"sigma_db": 0, "sir_db": 9},
        {"equalization_us": 400, "servers": 6},
        {"sync": "best", "servers": 2},
        {"sync": "first", "sync_db": 3},
        {"servers": 2, **ERRORS},
        {"sync": "best", "servers": 2, **ERRORS},
        {"sync": "first", "sync_db": 3, **ERRORS},
    ],
)
def test_gradients_match_finite_differences(device, more):
    instance, rules = close_rivals(), {**RULES, **more}
    job, parameters = launched(GRADIENT, instance, rules, device)
    instance = as_drawn(instance, rules, job, 0)
    weight, sharpness = instance.points["weight"], 10 / np.log(10) / WIDTH_DB

    def smoothed(site, parameter, change):
        moved = parameters.copy()
        moved[site, parameter] += change
        return expit(sharpness * margins(instance, rules, moved)) @ weight / weight.sum()

    gradient = device.read(job.population.gradient).sum(axis=0)[0, :, :, 1] / population.FULL_WEIGHT
    assert not gradient[:, 3:36].any()
    # Each kind of parameter has a scale of its own, which Adam would cancel.
    for some, scale in (([0, 1, 2], 1 / WIDTH_DB), ([36], 32 * sharpness / rules["symbol_us"])):
        expected = np.array(
            [[(smoothed(s, k, 1e-4) - smoothed(s, k, -1e-4)) / 2e-4 for k in some] for s in range(6)]
        )
        assert np.abs(expected).min() > 0
        assert gradient[:, some] * scale == pytest.approx(expected, abs=1e-3 * np.abs(expected).max())


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"sigma_db": 0, "sir_db": 7, "symbol_us": None, "delay_range_us": 0, "bend_db": 2},
        {"error_db": 9, "bias_db": 9},
    ],
)
def test_the_survey_counts_what_the_rule_covers(device, more):
    instance, rules = close_rivals(), {**RULES, "sir_db": -1, **more}
    rules["guard_us"] = 250
    job, parameters = launched(SURVEY, instance, rules, device)
    instance = as_drawn(instance, rules, job, job.steps)
    share = np.average(margins(instance, rules, parameters) >= 0, weights=instance.points["weight"])
    assert 0.05 < share < 0.95
    found = device.read(job.population.totals).sum(axis=0)[0, population.EXACT, 1] / population.FULL_WEIGHT
    assert found == pytest.approx(share, abs=1e-6)
