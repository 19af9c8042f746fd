"""Prices of moves against the scorer."""

import numpy as np
import pytest

from gpuplan.problems.sectors.pricing import Pricer


def assert_prices_are_differences(model, scored):
    """Along random moves of twelve sectors. `scored` gives the objective of whole settings."""
    pricer, random, felt = Pricer(model, model.today), np.random.default_rng(0), 0
    for sector in random.integers(0, 12, 25).tolist():
        options = model.at_steps(random.integers(0, model.top + 1, (18, 3)), sector)
        before, gains = scored(pricer.settings), pricer.gains(sector, options)
        plans = (np.where(np.arange(12)[:, None] == sector, one, pricer.settings) for one in options)
        expected = [scored(one) - before for one in plans]
        assert gains == pytest.approx(expected, abs=1e-9 * before)
        pricer.move(sector, options[0], gains[0])
        assert (pricer.worth, pricer.recounted()) == pytest.approx((before + expected[0],) * 2)
        felt += np.count_nonzero(gains)
    assert felt > 200
