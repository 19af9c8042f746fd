"""Regional networks on one block, recast as a single network, so that no search needs to know of them."""

from dataclasses import replace

import numpy as np

from gpuplan.core.instance import Instance
from gpuplan.problems.power.rules import Rules
from gpuplan.problems.power.scoring.score import counted_weight
from gpuplan.propagation.pairs import ANY_NETWORK, network_numbers


def as_searched(instance: Instance, rules: Rules) -> Instance:
    """One network, whose points weigh what they count in the objective."""
    points = {**instance.points, "weight": counted_weight(instance, rules)}
    return as_one_network(replace(instance, points=points), rules)


def as_one_network(instance: Instance, rules: Rules) -> Instance:
    """Each network arrives so long after the last that no window holds two. The sites get that as `shift_us`,
    which `sync: first` takes off again. A link that its point may not use has no wanted signal, and so opens
    no window.
    """
    of_site, of_point = network_numbers(instance.sites, instance.points)
    links = instance.links
    if len(np.unique([*of_site, *np.unique(of_point[of_point != ANY_NETWORK])])) == 1 or not len(
        links["site"]
    ):
        return instance
    sent_by, own = of_site[links["site"]], of_point[links["point"]]
    is_foreign = (own != ANY_NETWORK) & (own != sent_by)
    reach_us = float(np.ptp(links["delay_us"])) + 2 * rules.delay_range_us
    # Twice what is needed, since the gradient search softens the edges of its windows.
    apart_us = 2 * np.ceil(reach_us + 2 * rules.guard_us + (rules.symbol_us or 0) + 5 * rules.delay_step_us)
    recast = {
        "loss_db": np.where(is_foreign, np.inf, links["loss_db"]),
        "interference_loss_db": links.get("interference_loss_db", links["loss_db"]),
        "delay_us": links["delay_us"]
        + apart_us * np.where(own == ANY_NETWORK, sent_by, is_foreign).astype(float),
    }
    sites = {**instance.sites, "shift_us": apart_us * of_site}
    return replace(instance, sites=sites, links={**links, **recast})
