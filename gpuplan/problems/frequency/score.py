"""The plain float64 scorer of `frequency`, which has the last word on every plan."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array, Column, Instance, Table, checked_column
from gpuplan.core.limits import MOST_CHANNELS
from gpuplan.core.result import Score
from gpuplan.problems.common.chief_signals import of_servers
from gpuplan.problems.common.links import some_of
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.frequency.rules import ANY_NETWORK, SCHEMA, Rules, allowed_channels, networks_of
from gpuplan.propagation.pairs import rows_of
from gpuplan.propagation.propagator import Propagator


def score(instance: Instance, rules: Rules, plan: Table) -> Score:
    if "channel" not in plan:
        raise InputError("the plan has no channel; give one for each site")
    channel = checked_column("plan/channel", plan["channel"], Column(np.int32, 0, MOST_CHANNELS - 1))
    if len(channel) != instance.site_count:
        raise InputError(
            f"the plan has {len(channel)} sites; give a channel to each of {instance.site_count}"
        )
    points, hopeless = judged(instance, rules, channel)
    weight = instance.points["weight"]
    covered, total = float(weight[points["covered"]].sum()), float(weight.sum())
    violations = []
    if not rules.channels:
        violations = _shortfalls(
            instance, rules, weight[~points["covered"]].sum() / total, hopeless & (weight > 0)
        )
    for site in np.flatnonzero(~allowed_channels(instance, rules)[np.arange(len(channel)), channel]):
        violations.append(
            f"site {instance.sites['id'][site]}: channel {channel[site]} is not one that it may take"
        )
    violations += _split_networks(instance, channel) if rules.blocks else []
    return Score(
        covered if rules.channels else float(np.ptp(channel)),
        tuple(violations),
        100 * covered / total,
        points,
    )


def _split_networks(instance: Instance, channel: Array) -> list[str]:
    _, first, network = np.unique(networks_of(instance)[0], return_index=True, return_inverse=True)
    names = np.unique(instance.sites["network"][channel != channel[first[network]]])
    return [f"network {name}: its sites are on several blocks" for name in names]


def _shortfalls(instance: Instance, rules: Rules, lost_share: float, hopeless: Array) -> list[str]:
    spare, weight = (1 - rules.coverage_percent / 100) * (1 + TIE), instance.points["weight"]
    if lost_share <= spare:
        return []
    if weight[hopeless].sum() / weight.sum() <= spare:
        return [
            f"coverage_percent: {100 * (1 - lost_share):.6g} % is covered, "
            f"short of {rules.coverage_percent:g} %"
        ]
    ids = instance.points["id"][hopeless].tolist()
    listing = some_of(ids)
    return [
        f"coverage_percent: no span can reach {rules.coverage_percent:g} %, since noise alone defeats "
        f"{len(ids):,} of the points: {listing}",
        *(f"point {name}: noise alone defeats it" for name in ids),
    ]


def judged(instance: Instance, rules: Rules, channel: Array) -> tuple[Table, Array]:
    """Each point's `covered`, `server` and `sinr_db`, and whether it would fail with no interference."""
    count = instance.point_count
    server = _servers(instance, rules)
    wanted_w, unwanted_w = np.zeros(count), np.zeros(count)
    for _, point, received_dbw, is_wanted in _received_dbw(instance, rules, channel, server):
        received_w = 10 ** (received_dbw / 10)
        wanted_w += np.bincount(point, received_w * is_wanted, count)
        unwanted_w += np.bincount(point, received_w * ~is_wanted, count)
    noise_w = 10 ** (instance.points.get("noise_dbw", -np.inf) / 10)
    needed = 10 ** (rules.sir_db / 10) * (1 - TIE)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(wanted_w > 0, wanted_w / (unwanted_w + noise_w), 0)
        sinr_db = 10 * np.log10(ratio)
    points = {"covered": ratio >= needed, "server": np.where(wanted_w > 0, server, -1), "sinr_db": sinr_db}
    return points, (wanted_w == 0) | (wanted_w < needed * noise_w)


def _received_dbw(
    instance: Instance, rules: Rules, channel: Array, server: Array
) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Some links at a time: their sites and points, what passes the receiver, and whether that is wanted."""
    network = networks_of(instance)[0] if rules.blocks else np.arange(instance.site_count)
    for links in slices(instance.links):
        site, point = links["site"], links["point"]
        apart = np.abs(channel[site] - channel[server[point]])
        rejection_db = np.where(apart > 0, rules.rejection_db * (1 + np.log2(np.maximum(apart, 1))), 0)
        is_wanted = (network[site] == network[server[point]]) & (apart == 0) & (server[point] >= 0)
        loss_db = np.where(is_wanted, links["loss_db"], links.get("interference_loss_db", links["loss_db"]))
        yield site, point, instance.sites["max_dbw"][site] - loss_db - rejection_db, is_wanted


def signals(instance: Instance, rules: Rules, plan: Table, found: Score) -> Table:
    """Of a network, only the strongest site is listed as wanted."""
    server = found.points["server"]

    def listed() -> Iterator[tuple[Array, Array, Array]]:
        for site, point, dbw, is_wanted in _received_dbw(instance, rules, plan["channel"], server):
            yield site, point, np.where(is_wanted & (site != server[point]), -np.inf, dbw)

    return of_servers(server, listed())


def cover(propagator: Propagator, rules: Rules, plan: Table, places: Table) -> Table:
    return judged(propagator.instance_at(places, SCHEMA), rules, plan["channel"])[0]


def slices(links: Table) -> Iterator[Table]:
    """A few million links at a time, which bounds the memory of what is worked out from them."""
    for first in range(0, len(links["site"]), 2_000_000):
        yield {name: column[first : first + 2_000_000] for name, column in links.items()}


def _servers(instance: Instance, rules: Rules) -> Array:
    """Under `blocks`, the strongest site of a point's own network, or of the strongest. -1 if it has none."""
    if "server" in instance.points:
        return instance.points["server"]
    if not rules.blocks:
        return _strongest(instance)
    (network, wanted), links = networks_of(instance), instance.links
    received_w = 10 ** ((instance.sites["max_dbw"][links["site"]] - links["loss_db"]) / 10)
    key, shape = (
        network[links["site"]] * instance.point_count + links["point"],
        (network.max() + 1, len(wanted)),
    )
    strongest = np.bincount(key, received_w, np.prod(shape)).reshape(shape).argmax(axis=0)
    own = rows_of(
        links, network[links["site"]] == np.where(wanted == ANY_NETWORK, strongest, wanted)[links["point"]]
    )
    return np.where(
        np.bincount(own["point"], minlength=len(wanted)) > 0, _strongest(replace(instance, links=own)), -1
    )


def _strongest(instance: Instance) -> Array:
    """The lower site wins a tie."""
    highest = np.full(instance.point_count, -np.inf)
    server = np.full(instance.point_count, instance.site_count - 1, np.int32)
    for links in slices(instance.links):
        np.maximum.at(highest, links["point"], instance.sites["max_dbw"][links["site"]] - links["loss_db"])
    for links in slices(instance.links):
        tied = instance.sites["max_dbw"][links["site"]] - links["loss_db"] == highest[links["point"]]
        np.minimum.at(server, links["point"][tied], links["site"][tied])
    return server
