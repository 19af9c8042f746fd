"""The plain float64 scorer of `separation`, which has the last word on every plan."""

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array, Instance, Table, checked_column
from gpuplan.core.result import Score
from gpuplan.problems.separation.constraints import ALL, CONTROL
from gpuplan.problems.separation.rules import CHANNEL, Rules, carriers_of


def score(instance: Instance, rules: Rules, plan: Table) -> Score:
    sites, links, counts = instance.sites, instance.links, carriers_of(instance, rules)
    site = np.repeat(np.arange(instance.site_count), counts)
    channel = channels_of(instance, site, plan)
    link, first, second = _carrier_pairs(links, counts)
    apart = np.abs(channel[first] - channel[second])
    distance = links["distance"][link]
    exact = links["exact"][link]
    broken = np.where(exact, apart != distance, apart < distance)
    hard = np.isinf(links["penalty"][link]) | (rules.objective != "penalty")
    moved = (sites["current"][site] >= 0) & (channel != sites["current"][site])
    fixed = np.isinf(sites["move_cost"][site])

    def named(carrier: np.intp) -> str:
        return f"{sites['id'][site[carrier]]} on channel {channel[carrier]}"

    violations = (
        *(
            f"{named(at)}: not among its channels"
            for at in np.flatnonzero(~_allowed(instance, rules, site, channel))
        ),
        *(f"{named(at)}: fixed on {sites['current'][site[at]]}" for at in np.flatnonzero(moved & fixed)),
        *(
            f"{named(first[at])} and {named(second[at])}: must be "
            f"{'exactly' if exact[at] else 'at least'} {distance[at]} apart"
            for at in np.flatnonzero(broken & hard)
        ),
    )
    objectives = {
        "penalty": links["penalty"][link[broken & ~hard]].sum()
        + links["co"][link[apart == 0]].sum()
        + links["adjacent"][link[apart == 1]].sum()
        + sites["move_cost"][site[moved & ~fixed]].sum(),
        "span": np.ptp(channel),
        "highest": channel.max(),
        "order": len(np.unique(channel)),
    }
    return Score(float(objectives[rules.objective]), violations)


def channels_of(instance: Instance, site: Array, plan: Table) -> Array:
    if "channel" not in plan:
        raise InputError("the plan has no channel; give one for each carrier")
    channel = checked_column("plan/channel", plan["channel"], CHANNEL)
    if len(channel) != len(site):
        raise InputError(f"the plan has {len(channel)} carriers; give a channel to each of {len(site)}")
    if "carrier" in plan and not np.array_equal(plan["carrier"].astype(str), instance.sites["id"][site]):
        raise InputError(
            "plan/carrier does not follow the sites; give their carriers in the instance's order"
        )
    return channel


def _allowed(instance: Instance, rules: Rules, site: Array, channel: Array) -> Array:
    allowed = channel < (rules.channels or np.inf)
    if points := instance.points:
        listed = set(zip(points["domain"].tolist(), points["channel"].tolist(), strict=True))
        allowed &= [
            pair in listed
            for pair in zip(instance.sites["domain"][site].tolist(), channel.tolist(), strict=True)
        ]
    return np.asarray(allowed)


def _carrier_pairs(links: Table, counts: Array) -> tuple[Array, Array, Array]:
    """Each constraint with each pair of carriers that it binds."""
    start, ours, theirs = np.cumsum(counts) - counts, counts[links["site"]], counts[links["other"]]
    link = np.repeat(np.arange(len(ours)), ours * theirs)
    within = np.arange(len(link)) - (np.cumsum(ours * theirs) - ours * theirs)[link]
    first, second = np.divmod(within, theirs[link])
    keep = (links["site"] != links["other"])[link] | (first < second)
    for role, rank in ((links["site_role"][link], first), (links["other_role"][link], second)):
        keep &= (role == ALL) | ((role == CONTROL) == (rank == 0))
    link = link[keep]
    return link, start[links["site"][link]] + first[keep], start[links["other"][link]] + second[keep]
