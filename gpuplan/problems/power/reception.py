"""What the searches, the grid and Monte Carlo share of the planners' rule: echoes, and k-LNM."""

import math
from typing import NamedTuple

from gpuplan.backend.jit import inline
from gpuplan.backend.structs import Double, struct
from gpuplan.problems.power.rules import Rules

NEPERS_PER_DB = math.log(10) / 10


@struct
class Echoes(NamedTuple):
    guard_us: Double
    symbol_us: Double  # 0 for a hard guard interval
    equalization_us: Double


class Spread(NamedTuple):
    """k-LNM. The logarithm of a sum has the variance ln(1 + excess * its squares / its mean²)."""

    excess: float
    quantile: float


def echoes_of(rules: Rules) -> Echoes:
    return Echoes(float(rules.guard_us), rules.symbol_us or 0.0, rules.equalization_us or math.inf)


def spread_of(rules: Rules) -> Spread:
    return Spread(rules.lnm_k * math.expm1((rules.sigma_db * NEPERS_PER_DB) ** 2), rules.quantile)


def mean_over_median_db(rules: Rules) -> float:
    return rules.sigma_db**2 * NEPERS_PER_DB / 2


@inline
def wanted_share(echoes: Echoes, lag_us: float) -> float:
    outside_us = max(-lag_us, lag_us - echoes.guard_us)
    if outside_us <= 0:
        return 1.0
    if outside_us >= echoes.symbol_us or abs(lag_us - echoes.guard_us / 2) > echoes.equalization_us / 2:
        return 0.0
    return (1 - outside_us / echoes.symbol_us) ** 2
