"""The files of `power`: networks, and plans as tables with a row a site."""

from pathlib import Path

import numpy as np

from gpuplan.config import Network, Receiver, parse
from gpuplan.formats.tables.table import UserTable
from gpuplan.instance import DIRECTIONS, Instance, Table
from gpuplan.network.reading import read_scenario
from gpuplan.problems.power.rules import ADDED_DELAY, DIAGRAM, SCHEMA, Rules, added_delays_us
from gpuplan.problems.power.systems import preset_receiver
from gpuplan.problems.problem import Given
from gpuplan.propagation.pairs import rows_of
from gpuplan.propagation.scenario import Scenario
from gpuplan.result import Result


def plan_table(result: Result) -> Table:
    erp_dbw = result.plan["erp_dbw"]
    return {
        **{name: result.sites[name] for name in ("id", "x", "y", "max_dbw") if name in result.sites},
        "on": erp_dbw.max(axis=1) > -np.inf,
        **{f"erp_dbw_{10 * direction}": erp_dbw[:, direction] for direction in range(DIRECTIONS)},
        "added_delay_us": added_delays_us(result.plan),
        **{
            name: result.sites[name]
            for name in ("network", "changed", "baseline_kw", "kw")
            if name in result.sites
        },
    }


def read_plan(path: Path, instance: Instance) -> Table:
    """Rows may come in any order. One `erp_dbw` column stands for all directions.

    A blank power is off, and a blank delay is none.
    """
    table = UserTable(path)
    plan = {"erp_dbw": table.numbers("erp_dbw", DIAGRAM, -np.inf)}
    if table.has("added_delay_us"):
        plan["added_delay_us"] = table.numbers("added_delay_us", ADDED_DELAY, 0.0)
    return rows_of(plan, np.array(table.rows_of(instance)))


def read_network(name: str, network: Network, rules: Given) -> Scenario:
    whole = parse(Rules, rules, "rules").completed()
    if whole.system and whole.receiver and network.propagation:
        preset = preset_receiver(
            whole.system, whole.receiver, network.propagation.frequency_mhz, not network.receiver.building
        )
        receiver = parse(Receiver, {**preset, **network.receiver.model_dump(exclude_unset=True)})
        network = network.model_copy(update={"receiver": receiver})
    return read_scenario(network, SCHEMA)
