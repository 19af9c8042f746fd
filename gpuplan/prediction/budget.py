"""The link budget of one path, from the same code that works out a map."""

import threading
from dataclasses import replace

import numpy as np

from gpuplan.backend.device import Device
from gpuplan.config import DIPOLE_GAIN_DBI
from gpuplan.core.errors import InputError
from gpuplan.core.result import Result
from gpuplan.prediction.layers import has_noise
from gpuplan.prediction.points import Prediction
from gpuplan.problems.problem import Given, Problem
from gpuplan.problems.sectors.bands import on_band
from gpuplan.problems.source import Modelled
from gpuplan.propagation.pairs import column, rows_of
from gpuplan.propagation.propagator import Propagator
from gpuplan.propagation.scenario import Scenario

LINES = {
    "erp_dbw": "Peak ERP, dBW",
    "dipole_db": "+ gain of a dipole, dB",
    "pattern_db": "- antenna pattern, dB",
    "tx_clutter_db": "- clutter at the transmitter, dB",
    "path_loss_db": "- path loss, dB",
    "correction_db": "- correction, dB",
    "rx_clutter_db": "- clutter at the receiver, dB",
    "building_db": "- building, dB",
    "rx_gain_dbi": "+ receiving antenna, dBi",
    "received_dbw": "= Received, dBW",
    "signal_dbm": "Received, dBm",
    "rsrp_dbm": "RSRP, dBm",
    "field_dbuv_m": "Field strength, dBµV/m",
    "noise_dbw": "Noise, dBW",
    "snr_db": "Signal to noise, dB",
    "margin_db": "Margin without interference, dB",
}
_NEVER_DB = 1000
_OF_A_NETWORK = ("range_m", "load", "objective")  # rules that one path has no use for


def alone(source: Modelled, site: int) -> Modelled:
    """With no other transmitter, and with its link kept however weak and long it is."""
    scenario = source.scenario
    sites = rows_of(scenario.sites, np.array([site]))
    if sites.pop("candidate", False):  # as if it stood
        sites.pop("today_dbw", None)
    if "frequency_mhz" in sites:
        scenario = on_band(scenario, float(sites.pop("frequency_mhz")[0]))
    scenario = replace(
        scenario,
        sites=sites,
        foreign=None,
        propagation=scenario.propagation.model_copy(update={"drop_below_noise_db": _NEVER_DB}),
        rules={name: rule for name, rule in scenario.rules.items() if name != "range_m"},
    )
    return replace(source, scenario=scenario)


def link_budget(problem: Problem, source: Modelled, rules: Given, device: Device) -> dict[str, float]:
    """Those of `LINES` that it has, for a source of one site and one point."""
    scenario, name = source.scenario, str(source.scenario.sites["id"][0])
    rules = {name: rule for name, rule in rules.items() if name not in _OF_A_NETWORK}
    found = Prediction(problem, name, source, None, rules).result(None, False, 1, threading.Event(), device)
    lines = {"erp_dbw": found.plan["erp_dbw"].max(), "dipole_db": DIPOLE_GAIN_DBI}
    received_dbw = found.signals["wanted_dbw"][0, 0]
    if not np.isfinite(received_dbw):
        raise InputError(f"--site: {name} sends nothing towards that place today; choose another")
    losses = _losses_db(scenario, device)
    lines |= losses | {"rx_gain_dbi": scenario.receiver.gain_dbi, "received_dbw": received_dbw}
    unshaped_dbw = lines["erp_dbw"] + DIPOLE_GAIN_DBI + lines["rx_gain_dbi"] - sum(losses.values())
    lines |= {"pattern_db": unshaped_dbw - received_dbw, **_reception(found, scenario)}
    return {line: round(float(lines[line]), 3) + 0.0 for line in LINES if line in lines}


def _losses_db(scenario: Scenario, device: Device) -> dict[str, float]:
    """All but the antenna's pattern."""
    sites = {name: values for name, values in scenario.sites.items() if name != "pattern"}
    plain = {name: values for name, values in sites.items() if name not in ("correction_db", "measured")}
    uncorrected = replace(scenario, propagation=scenario.propagation.model_copy(update={"correction": None}))
    corrected_db, plain_db = (
        float(Propagator(one, device).links(its_sites, scenario.points)["loss_db"][0])
        for one, its_sites in ((scenario, sites), (uncorrected, plain))
    )
    (site_db,), (point_db,) = Propagator(uncorrected, device).terminal_losses_db(sites, scenario.points)
    walls_db = scenario.receiver.gain_dbi - scenario.gain_dbi
    spared_db = walls_db * scenario.are_outdoors(scenario.points)[0]
    return {
        "tx_clutter_db": site_db,
        "path_loss_db": plain_db + DIPOLE_GAIN_DBI + scenario.gain_dbi - site_db - point_db,
        "correction_db": corrected_db - plain_db,
        "rx_clutter_db": point_db + spared_db,
        "building_db": walls_db - spared_db,
    }


def _reception(found: Result, scenario: Scenario) -> dict[str, float]:
    point, received_dbw = rows_of(found.points, np.array(0)), float(found.signals["wanted_dbw"][0, 0])
    lines: dict[str, float] = {
        name: float(point[name]) for name in ("rsrp_dbm", "field_dbuv_m") if name in point
    }
    lines["signal_dbm"], rules = received_dbw + 30, found.config["rules"]
    if "covered" not in point:
        return lines
    margins_db = [float(point.get("margin_db", point["sinr_db"] - rules["sir_db"]))]
    if rules.get("signal_dbw") is not None:
        margins_db.append(received_dbw - rules["signal_dbw"])
    if has_noise(scenario):
        noise_dbw = float(point["noise_dbw"] + column(scenario.sites, "extra_noise_db")[0])
        lines |= {"noise_dbw": noise_dbw, "snr_db": received_dbw - noise_dbw}
    return lines | {"margin_db": min(margins_db)}
