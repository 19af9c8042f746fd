"""An operator's cells, with neighbours from their handovers, or from the overlaps that `sectors` predicts."""

import re
from dataclasses import dataclass, replace

import numpy as np

from gpuplan.backend.device import Device
from gpuplan.config import Handovers, Network, Sites, parse
from gpuplan.core import findings
from gpuplan.core.digest import digest
from gpuplan.core.errors import InputError, suggest
from gpuplan.core.findings import counted
from gpuplan.core.instance import NAMES, Array, Column, Instance, Table
from gpuplan.formats.tables.table import UserTable
from gpuplan.network.antennas import azimuth_deg_of
from gpuplan.network.places import COORDINATES, working_crs
from gpuplan.network.sites import SiteTable
from gpuplan.problems import problem_named
from gpuplan.problems.pci.neighbours import Pairs, masts_of, merged
from gpuplan.problems.pci.rules import NONE, REGULAR, SCHEMA, TOP, Rules
from gpuplan.problems.problem import Given
from gpuplan.problems.source import Listed, Source
from gpuplan.propagation.pairs import rows_of
from gpuplan.propagation.scenario import Scenario, in_float32

NETWORK_RULES = ("modulus", "least_handovers", "handover_db")

_OWN = ("pci", "rsi", "mast", "carrier")
_CARRIERS = ("carrier", "channel", "earfcn", "nr_arfcn", "frequency_mhz")
_ENDS = ("source", "target")
_LINK_COLUMNS = ("site", "other", "level", "weight")


@dataclass(frozen=True)
class _Predicted(Source):
    """`cells` has our own columns for the rows of the sectors' table."""

    sectors: Source
    cells: Table
    rules: Rules

    def instance(self, device: Device) -> Instance:
        sectors = problem_named("sectors").build("sectors", self.sectors, device)
        sites: Table = {
            name: sectors.sites[name]
            for name in ("id", "name", "x", "y", "azimuth_deg")
            if name in sectors.sites
        }
        sites["carrier"] = sectors.sites["channel"].astype(str)
        if np.array_equal(sites["id"], self.cells["id"]):
            sites = sites | self.cells
        return _instance(sites, _overlaps(sectors, self.rules.handover_db), self.rules, sectors.crs)

    def digest(self) -> str:
        return digest(
            self.sectors.digest(), in_float32(self.cells), self.rules.model_dump(include={*NETWORK_RULES})
        )

    @property
    def loss_scenario(self) -> Scenario | None:
        return self.sectors.loss_scenario


def read_network(network: Network, given: Given) -> Source:
    rules = parse(Rules, given, "rules")
    if network.handovers:
        table, cells, crs = _read_cells(network)
        table.finish()
        return Listed(_instance(cells, _handovers(network.handovers, cells["id"], rules), rules, crs))
    if not network.propagation:
        raise InputError(
            "network: pci needs neighbours; give handovers, or points and a propagation to predict them"
        )
    with findings.collected():  # `sectors` says it all
        table, cells, _ = _read_cells(network)
    if table.has("sectors") and cells.keys() & {"pci", "rsi", "fixed"}:
        table.refuse("a row with several sectors has no one identity; give each cell a row")
    cells = {name: cells[name] for name in ("id", "fixed", *_OWN) if name in cells}
    radio = network.model_copy(update={"sites": _without_own_keys(network.sites)})
    return _Predicted(problem_named("sectors").inputs.read_network(radio, {}), cells, rules)


def _read_cells(network: Network) -> tuple[UserTable, Table, str | None]:
    """They need no places."""
    table, crs = UserTable(network.sites.file, network.sites, [["pci", "rsi", "id"]]), None
    if any(map(table.has, COORDINATES)):
        with findings.collected():
            given = SiteTable.open(network.sites, {}, network.crs)
        table, crs = given.table, working_crs(network.crs, given.places)
        cells = given.read({}, crs)
    else:
        cells = {"id": table.ids()}
    for name, blank in (("pci", NONE), ("rsi", NONE), ("fixed", 0), ("mast", None)):
        if table.has(name):
            cells[name] = table.values(name, SCHEMA.sites[name], blank)
    if names := [name for name in _CARRIERS if table.has(name)]:
        cells["carrier"] = _carriers(table, names)
    if table.has("azimuth_deg"):
        cells["azimuth_deg"] = np.nan_to_num(azimuth_deg_of(table, is_needed=False), posinf=0)
    return table, cells, crs


def _carriers(table: UserTable, names: list[str]) -> Array:
    """Cells are on one carrier if they agree in all these columns."""
    by_column = {
        tuple(table.indices(name)): name for name in sorted(names, key=table.is_guessed, reverse=True)
    }
    columns = [table.values(name, NAMES).tolist() for name in names if name in by_column.values()]
    carriers = [" ".join(filter(None, map(_plain_number, row))) for row in zip(*columns, strict=True)]
    if "" in carriers and any(carriers):
        table.doubt(
            "this cell has no carrier, so it is planned apart from those that have one", carriers.index("")
        )
    return np.array(carriers)


def _plain_number(text: str) -> str:
    """1300.0 is 1300."""
    return re.sub(r"^(\d+)[.,]0*$", r"\1", text)


def _without_own_keys(sites: Sites) -> Sites:
    columns, defaults = (
        {k: v for k, v in keys.items() if k not in _OWN} for keys in (sites.columns, sites.defaults)
    )
    return sites.model_copy(update={"columns": columns, "defaults": defaults})


def _handovers(options: Handovers, ids: Array, rules: Rules) -> Pairs:
    table = UserTable(options.file, options, [[end] for end in _ENDS])
    row_of, named = {name: row for row, name in enumerate(ids.tolist())}, [table.texts(end) for end in _ENDS]
    source, target = (np.array([row_of.get(name, NONE) for name in names]) for names in named)
    count = (
        table.numbers("count", Column(least=0, most=1e15), 1) if table.has("count") else np.ones(len(table))
    )
    is_top = (
        table.numbers("top", Column(np.bool_, 0, 1), 0) > 0
        if table.has("top")
        else np.zeros(len(table), bool)
    )
    table.finish()
    if (is_strange := (source == NONE) | (target == NONE)).any():
        row = int(is_strange.argmax())
        name = named[int(source[row] != NONE)][row]
        if is_strange.all():
            table.refuse(f"the network has no cell {name!r}; {suggest(name, list(row_of)[:1000])}", row)
        table.doubt(
            f"left out: {counted(is_strange.sum(), 'row')} of cells that are not listed, as {name!r}", row
        )
    is_kept = ~is_strange & (source != target)
    pairs = merged(source[is_kept], target[is_kept], np.where(is_top, TOP, REGULAR)[is_kept], count[is_kept])
    is_rare = (pairs.weight < rules.least_handovers) & (pairs.level != TOP)
    if is_rare.any() and "least_handovers" not in rules.model_fields_set:
        rare = counted(is_rare.sum(), "pair")
        table.doubt(f"no neighbours, with under one handover: {rare}; rules.least_handovers settles it")
    return pairs.where(~is_rare)


def _overlaps(sectors: Instance, within_db: float) -> Pairs:
    """On each channel alone, so that a cell is weighed wherever it is the best of its own layer."""
    problem, found = problem_named("sectors"), []
    scoring, channel = problem.scoring, sectors.sites["channel"]
    rules, today = problem.rules_for(sectors, {**scoring.open_rules, "load": 1}), scoring.baseline(sectors)
    assert today
    assert scoring.signals
    for one in np.unique(channel):
        layer = replace(sectors, links=rows_of(sectors.links, channel[sectors.links["site"]] == one))
        heard = scoring.signals(layer, rules, today, scoring.score(layer, rules, today))
        is_near = (heard["interfering_site"] >= 0) & (
            heard["interfering_dbw"] >= heard["wanted_dbw"] - within_db
        )
        point = np.nonzero(is_near)[0]
        found.append(
            (
                heard["wanted_site"][point, 0],
                heard["interfering_site"][is_near],
                layer.points["weight"][point],
            )
        )
    server, other, weight = map(np.concatenate, zip(*found, strict=True))
    return merged(server, other, np.full(len(server), REGULAR), weight)


def _instance(cells: Table, neighbours: Pairs, rules: Rules, crs: str | None) -> Instance:
    pairs = merged(
        *map(np.concatenate, zip(neighbours, _on_one_mast(cells, min(rules.modulus)), strict=True))
    )
    if alone := len(cells["id"]) - len(np.union1d(neighbours.first, neighbours.second)):
        findings.doubt(f"no neighbour is known of {counted(alone, 'cell')}, but for those on the same mast")
    findings.note(f"{counted(len(pairs.first), 'pair')} of neighbours")
    return Instance("", "pci", cells, {}, dict(zip(_LINK_COLUMNS, pairs, strict=True)), crs=crs)


def _on_one_mast(cells: Table, modulus: int) -> Pairs:
    """Top neighbours, unless the mast has more cells than there are remainders."""
    from scipy.sparse import csr_array, triu

    mast = masts_of(cells)
    members = csr_array((np.ones(len(mast), bool), (np.arange(len(mast)), mast)))
    first, second = triu(members @ members.T, 1).nonzero()
    level = np.where(np.bincount(mast)[mast[first]] <= modulus, TOP, REGULAR)
    return Pairs(first, second, level, np.zeros(len(first)))
