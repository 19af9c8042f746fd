"""The other design for `sectors`: a heat bath in which far sectors move in one wave. It runs on one core."""

import itertools
import time

import numpy as np

from gpuplan.problems import problem_named
from gpuplan.problems.sectors.model import PARAMETERS, Model
from gpuplan.problems.sectors.pricing import Pricer
from gpuplan.propagation.pairs import hilbert_order

_HOT, _COLD = 3, 0.25  # in mean point weights


def in_waves(instance, rules: dict, seconds: float, waves: int | None, seed: int) -> dict:
    """All sectors of a wave are priced on the same state. With no `waves`, each sector moves alone."""
    problem, random = problem_named("sectors"), np.random.default_rng(seed)
    instance = problem.checked(instance)
    model = Model(instance, problem.rules_for(instance, rules))
    pricer = Pricer(model, model.nearest_legal(model.today))
    steps, order = (
        model.nearest_steps(pricer.settings),
        hilbert_order(instance.sites["x"], instance.sites["y"]),
    )
    count = waves or len(order)
    unit, deadline = instance.points["weight"].mean(), time.perf_counter() + seconds
    for turn in itertools.count():
        if (left := (deadline - time.perf_counter()) / seconds) <= 0:
            return model.plan_of(pricer.settings)
        temperature = unit * _COLD * (_HOT / _COLD) ** left
        parameter, drawn = turn // count % PARAMETERS, []
        for sector in order[turn % count :: count].tolist():
            values = np.delete(np.arange(model.top[parameter] + 1), int(steps[sector, parameter]))
            options = np.where(np.arange(PARAMETERS) == parameter, values[:, None], steps[sector])
            gains = np.append(pricer.gains(sector, model.at_steps(options, sector)), 0)
            if (choice := (gains / temperature + random.gumbel(size=len(gains))).argmax()) < len(options):
                drawn.append((sector, options[choice]))
        for sector, chosen in drawn:
            steps[sector] = chosen
            pricer.move(sector, model.at_steps(chosen, sector), 0.0)
