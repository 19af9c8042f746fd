"""A second opinion on k-LNM: coverage counted over random draws of every link's field.

The medians open the windows, as they do for k-LNM. A link's draws depend only on its site and its point, so
two plans get the same ones.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from gpuplan.backend.device import CpuDevice, Device
from gpuplan.backend.jit import inline, jit
from gpuplan.backend.kernel import WARP
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.result import Score
from gpuplan.problems.common.levels import ratio
from gpuplan.problems.common.links import LinkIndex, first_rows
from gpuplan.problems.power.reception import NEPERS_PER_DB, echoes_of
from gpuplan.problems.power.rules import Rules, checked_plan
from gpuplan.problems.power.scoring.draws import BATCH, DRAW_FIELDS, POOL, Sampling, Signals
from gpuplan.problems.power.scoring.links import Links, links_at
from gpuplan.problems.power.scoring.score import score as plain_score
from gpuplan.problems.power.scoring.sync import Synchroniser

SEED = 1
MOST_DISAGREEMENT_PERCENT = 3

_LINKS_AT_ONCE = 2**18
_TOP_DB, _SILENCE_DB = 150, -150  # of a point's scale, well within float32 whatever is drawn


def score_with_second_opinion(instance: Instance, rules: Rules, plan: Table) -> Score:
    score = plain_score(instance, rules, plan)
    if not rules.sigma_db:
        return score
    weight = instance.points["weight"]
    (covered,) = MonteCarlo(instance, rules).covered([checked_plan(instance, plan)], np.flatnonzero(weight))
    points = {**score.points, "monte_carlo_covered": np.zeros(len(weight), bool)}
    points["monte_carlo_covered"][weight > 0] = covered
    percent = 100 * float(weight[points["monte_carlo_covered"]].sum() / weight.sum())
    score = replace(score, points=points, figures={**score.figures, "monte_carlo_percent": percent})
    if not disagrees(score):
        return score
    cure = "lower" if percent > (score.coverage_percent or 0) else "higher"
    doubt = (
        f"k-LNM covers {score.coverage_percent:.2f} % and Monte Carlo {percent:.2f} %; "
        f"trust Monte Carlo, and try a {cure} rules.lnm_k"
    )
    return replace(score, doubts=(*score.doubts, doubt))


def disagrees(score: Score) -> bool:
    """Whether k-LNM is too far from Monte Carlo to be believed."""
    percent = score.coverage_percent or 0
    return abs(score.figures.get("monte_carlo_percent", percent) - percent) > MOST_DISAGREEMENT_PERCENT


class MonteCarlo:
    """An instance under its rules. A point gets from `least_draws` to 8,192 draws."""

    def __init__(
        self, instance: Instance, rules: Rules, device: Device | None = None, least_draws: int = BATCH
    ) -> None:
        self._instance, self._rules, self._device = instance, rules, device or CpuDevice(1)
        self._synchroniser = Synchroniser(instance, rules)
        self._of_point = LinkIndex(instance.links["point"], instance.point_count)
        pool = ratio(rules.sigma_db * _normal_pool()).astype(np.float32)
        self._sampling = self._device.upload_all(
            Sampling(pool, rules.location_percent / 100, least_draws, SEED)
        )

    def covered(self, plans: Sequence[Table], points: Array) -> Array:
        """[plans, points]"""
        return self.served_shares(plans, points) >= self._sampling.enough

    def served_shares(self, plans: Sequence[Table], points: Array) -> Array:
        """[plans, points]: the share of the draws that reach the threshold."""
        shares = [np.zeros((len(plans), 0))]
        for some in self._of_point.in_batches(points, _LINKS_AT_ONCE):
            rows, place = self._of_point.of(some)
            links = links_at(self._instance, rows)._replace(point=place)
            shares.append(np.array([self._drawn(self._signals(plan, some, links)) for plan in plans]))
        return np.hstack(shares)

    def _signals(self, plan: Table, points: Array, links: Links) -> Signals:
        openers, network = self._synchroniser.openers_at(plan, points, links), self._synchroniser.site_network
        signals = Signals(
            first_link=first_rows(links.point, len(points)),
            site=links.site,
            wanted=np.empty(len(links.site), np.float32),
            harmful=np.empty(len(links.site), np.float32),
            arrival_us=links.delay_us + plan["added_delay_us"][links.site],
            noise=np.empty(len(points), np.float32),
            number=points.astype(np.int32),
            opens_us=openers.opens_us(plan["added_delay_us"]),
            wants=network[openers.site],
            network=network,
            points=len(points),
            windows=openers.site.shape[1],
            echoes=echoes_of(self._rules),
        )
        noise_dbw = self._instance.points["noise_dbw"][points]
        _fill_medians(signals, links, plan["erp_dbw"], noise_dbw, float(self._rules.sir_db))
        return signals

    def _drawn(self, signals: Signals) -> Array:
        device, tallies = self._device, self._device.empty((signals.points, 2), np.int32)
        device.launch(DRAW_FIELDS, signals.points * WARP, device.hold(signals), self._sampling, tallies)
        served, draws = device.read(tallies).T
        return np.asarray(served / draws)


@cache
def _normal_pool() -> Array:
    """The normal distribution's quantiles, shuffled. A batch from the end runs on into the start."""
    from scipy.special import ndtri

    return np.resize(
        np.random.default_rng(SEED).permutation(ndtri((np.arange(POOL) + 0.5) / POOL)), POOL + BATCH
    )


@jit
def _fill_medians(signals: Signals, links: Links, erp_dbw: Array, noise_dbw: Array, sir_db: float) -> None:
    for point in range(signals.points):
        rows, top_dbw = range(signals.first_link[point], signals.first_link[point + 1]), noise_dbw[point]
        for link in rows:
            least_loss_db = min(links.loss_db[link] + sir_db, links.interference_loss_db[link])
            top_dbw = max(top_dbw, erp_dbw[links.site[link], links.direction[link]] - least_loss_db)
        scale_db = _TOP_DB - top_dbw
        signals.noise[point] = math.exp(max(noise_dbw[point] + scale_db, _SILENCE_DB) * NEPERS_PER_DB)
        for link in rows:
            sent_db = erp_dbw[links.site[link], links.direction[link]] + scale_db
            signals.wanted[link] = _power(sent_db - links.loss_db[link] - sir_db)
            signals.harmful[link] = _power(sent_db - links.interference_loss_db[link])


@inline
def _power(level_db: float) -> float:
    return math.exp(level_db * NEPERS_PER_DB) if level_db > _SILENCE_DB else 0.0
