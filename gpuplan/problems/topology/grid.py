"""A plan's coverage of any places, whatever the node Bs' capacity."""

import numpy as np

from gpuplan.core.instance import Table
from gpuplan.problems.topology.rules import SCHEMA, SLACK_DB, Rules
from gpuplan.propagation.pairs import rows_of
from gpuplan.propagation.propagator import Propagator


def cover(propagator: Propagator, rules: Rules, plan: Table, places: Table) -> Table:
    """A mobile takes the strongest node B that hears it, and has the uplink's SIR under the plan's load."""
    nodebs = np.flatnonzero((plan["kind"] == "nodeb") & (plan["type"] > 0))
    server = np.full(len(places["x"]), -1)
    if len(nodebs):
        links = propagator.links(rows_of(propagator.scenario.sites, nodebs), places, SCHEMA.links)
        site = nodebs[links["site"]]
        needed_dbm = rules.column("nodeb", "sensitivity_dbm")[plan["type"][site]]
        heard = np.flatnonzero(rules.mobile_dbm - links["loss_db"] >= needed_dbm - SLACK_DB)
        heard = heard[np.argsort(-links["loss_db"][heard], kind="stable")]
        server[links["point"][heard]] = site[heard]
    with np.errstate(divide="ignore"):
        sinr_db = 10 * np.log10(rules.spreading_factor / (plan["uplink_load"][server] - 1).clip(min=0))
    return {"covered": server >= 0, "server": server, "sinr_db": np.where(server >= 0, sinr_db, -np.inf)}
