"""The chief signals of each point's best window. An echo may be partly wanted and partly interfere."""

import math

import numpy as np

from gpuplan.backend.jit import jit
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.result import Score
from gpuplan.problems.common.chief_signals import Chiefs, as_table, offer
from gpuplan.problems.power.reception import Echoes, echoes_of, wanted_share
from gpuplan.problems.power.rules import Rules, checked_plan
from gpuplan.problems.power.scoring.links import Links, in_float64
from gpuplan.propagation.pairs import network_numbers


def signals(instance: Instance, rules: Rules, plan: Table, score: Score) -> Table:
    """Delays count from the opening of the window."""
    plan, opener, count = checked_plan(instance, plan), score.points["opener"], instance.point_count
    added_us, opens_us = plan["added_delay_us"], np.full(count, np.nan)
    for links in in_float64(instance):
        opens = links.site == opener[links.point]
        opens_us[links.point[opens]] = links.delay_us[opens] + added_us[links.site[opens]]
    network = network_numbers(instance.sites, instance.points)[0]
    wants = np.where(opener < 0, -1, network[opener])
    wanted = Chiefs.none(count)
    interfering = Chiefs.none(count)
    for links in in_float64(instance):
        _offer_links(
            links, plan["erp_dbw"], added_us, network, opens_us, wants, echoes_of(rules), wanted, interfering
        )
    return as_table(wanted, interfering)


@jit
def _offer_links(
    links: Links,
    erp_dbw: Array,
    added_us: Array,
    network: Array,
    opens_us: Array,
    wants: Array,
    echoes: Echoes,
    wanted: Chiefs,
    interfering: Chiefs,
) -> None:
    for link in range(len(links.site)):
        site, point = links.site[link], links.point[link]
        lag_us = links.delay_us[link] + added_us[site] - opens_us[point]
        share = wanted_share(echoes, lag_us) if network[site] == wants[point] else 0.0
        wanted_dbw = erp_dbw[site, links.direction[link]] - links.loss_db[link]
        harmful_dbw = erp_dbw[site, links.direction[link]] - links.interference_loss_db[link]
        if share > 0 and wanted_dbw > wanted.dbw[point, -1]:
            offer(wanted, point, site, wanted_dbw + 10 * math.log10(share), lag_us)
        if share < 1 and harmful_dbw > interfering.dbw[point, -1]:
            offer(interfering, point, site, harmful_dbw + 10 * math.log10(1 - share), lag_us)
