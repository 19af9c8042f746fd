"""The columns of a table of cells that say which band each is on, and the loss model of each band."""

import math
from dataclasses import replace

import numpy as np

from gpuplan.config import Network
from gpuplan.config.receiver import NO_NOISE_DBW
from gpuplan.core import findings
from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array, Column, Table
from gpuplan.core.loss_model import LOSS_MODELS
from gpuplan.formats.tables.table import UserTable
from gpuplan.network import channel_numbers
from gpuplan.network.carriers import USUAL_SPACING_KHZ
from gpuplan.network.sites import SiteTable
from gpuplan.problems.sectors.rules import SCHEMA
from gpuplan.propagation.scenario import Scenario

_THERMAL_DBW_A_MHZ = -143.98  # at 290 K
_BLANKS = {
    "priority": 0,
    "camp_dbm": -np.inf,
    "min_electrical_tilt_deg": -np.inf,
    "max_electrical_tilt_deg": np.inf,
    "antenna_id": None,
    "may_change": None,
}
_OF_HATA = ("hata", "cost231")


def read_cells(table: UserTable, network: Network) -> Table:
    """`frequency_mhz` is there only if the cells differ in it. One band gets the losses of the config's."""
    names = [name for name in _BLANKS if table.has(name)]
    if "priority" in names and "camp_dbm" not in names:
        names.remove("priority")
        table.doubt_ignored(
            table.indices("priority"), "a layer's priority needs its camp_dbm; add that column"
        )
    found = {name: table.values(name, SCHEMA.sites[name], _BLANKS[name]) for name in names}
    try:
        found |= _bandwidths(table)
    except InputError as error:
        findings.doubt(f"{error}. Until then, no cell has a bandwidth")
    has_frequency = network.propagation and network.propagation.frequency_mhz
    if has_frequency and network.bands == "own" and len(np.unique(mhz := _frequencies_mhz(table))) > 1:
        found["frequency_mhz"] = mhz
        if table.has("frequency_mhz"):
            table.sources("frequency_mhz")  # it counts as used
    return found


def _bandwidths(table: UserTable) -> Table:
    blanks = {"bandwidth_mhz": None, "subcarrier_khz": USUAL_SPACING_KHZ}
    return {name: table.numbers(name, SCHEMA.sites[name], blanks[name]) for name in filter(table.has, blanks)}


def _frequencies_mhz(table: UserTable) -> Array:
    """Each row takes the first way that it fills in. None at all, unless every row has one."""
    mhz = np.full(len(table), np.nan)
    if table.has("frequency_mhz"):
        try:
            with table.peeking():
                mhz = table.numbers("frequency_mhz", Column(least=0), np.nan)
        except InputError:
            return np.zeros(0)
    mhz[mhz == 0] = np.nan
    for kind in filter(table.has, channel_numbers.KINDS):
        numbers = table.numbers(kind, Column(), np.nan)
        theirs = channel_numbers.frequencies_mhz(kind, numbers)
        for row in np.flatnonzero(np.isnan(mhz) & np.isnan(theirs) & ~np.isnan(numbers))[:1].tolist():
            # A table with one band has no use for the number.
            (table.refuse if len(np.unique(numbers)) > 1 else table.doubt)(
                f"{kind} {numbers[row]:.10g} is no downlink channel that is known; give its frequency_mhz",
                row,
            )
        mhz = np.where(np.isnan(mhz), theirs, mhz)
    if np.isnan(mhz).any():
        if len(np.unique(mhz[~np.isnan(mhz)])) > 1:
            text = "this cell has no frequency, so all get the losses of the config's; fill it in"
            table.doubt(text, int(np.isnan(mhz).argmax()))
        return np.zeros(0)
    return mhz.round(6)


def with_antennas(sites: Table) -> Table:
    """Cells of several bands that have one place, height and direction are taken to share an antenna."""
    if "antenna_id" in sites:
        return sites | {"antenna_id": _within_masts(sites)}
    if "frequency_mhz" not in sites:
        return sites
    aim = [sites[name] for name in ("x", "y", "mast_m", "azimuth_deg", "mechanical_tilt_deg")]
    if "variant" in sites:
        aim.append(np.unique(sites["variant"], return_inverse=True)[1])
    return sites | {"antenna_id": sites["id"][_first_alike(aim)]}


def _within_masts(sites: Table) -> Array:
    """Many sheets number the antennas of each mast from 1. Such an id gets that of its first cell added."""
    given = sites["antenna_id"]
    number = np.unique(given, return_inverse=True)[1]
    first = _first_alike([number, sites["x"], sites["y"]])
    is_repeated = (np.bincount(number[np.unique(first)])[number] > 1) & (given != "")
    return np.where(is_repeated, np.strings.add(np.strings.add(given, " of "), sites["id"][first]), given)


def _first_alike(columns: list[Array]) -> Array:
    _, first, kind = np.unique(np.column_stack(columns), True, True, axis=0)
    return np.asarray(first[kind])


def with_thermal_noise(network: Network) -> tuple[Network, float | None]:
    """If it gives no noise, with that of its cells' least bandwidth, which it also returns."""
    if network.receiver.noise_dbw not in (None, NO_NOISE_DBW):
        return network, None
    with findings.collected():  # it is all said when the table is read in earnest
        table = SiteTable.open(network.sites, {}, network.crs).table
        if not table.has("bandwidth_mhz"):
            return network, None
        least_mhz = float(_bandwidths(table)["bandwidth_mhz"].min())
    noise_dbw = _THERMAL_DBW_A_MHZ + 10 * math.log10(least_mhz) + network.receiver.noise_figure_db
    receiver = network.receiver.model_copy(update={"noise_dbw": noise_dbw})
    return network.model_copy(update={"receiver": receiver}), least_mhz


def on_band(scenario: Scenario, mhz: float) -> Scenario:
    """Hata's model and its extension by COST 231 each take the bands that they are made for."""
    settings, keys = scenario.propagation, dict[str, float | str](frequency_mhz=mhz)
    if settings.model in _OF_HATA:
        keys["model"] = _OF_HATA[mhz > LOSS_MODELS["hata"].frequency_mhz[1]]
    return replace(scenario, propagation=settings.model_copy(update=keys))


def doubt_bands(scenario: Scenario) -> None:
    for mhz in np.unique(scenario.sites.get("frequency_mhz", [])).tolist():
        settings = on_band(scenario, mhz).propagation
        least, most = settings.loss_model.frequency_mhz
        if not least <= mhz <= most:
            findings.doubt(f"{settings.model} is used at {mhz:g} MHz, outside its {least:g} to {most:g} MHz")
