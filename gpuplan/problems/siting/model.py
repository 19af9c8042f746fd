"""An instance under its rules as the searches see it: whole numbers, and one cost for all four objectives."""

import bisect
import math

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.problems.common.links import first_rows
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.siting.analysis import Analysis
from gpuplan.problems.siting.layout import BALANCE, CLEAR, COST, GAIN_STEPS, NET, Packed
from gpuplan.problems.siting.rules import GAIN_DB, OFF_AXIS_DEG, Rules, check, is_placed, kept_open, weights
from gpuplan.search.whole_numbers import decimal_scale, float_bits, whole


class Model:
    """`unit` is the objective's change for one unit of a chain's rank."""

    def __init__(self, instance: Instance, rules: Rules) -> None:
        check(instance, rules)
        self.instance, self.rules, self.analysis = instance, rules, Analysis(instance, rules)
        kept = kept_open(instance, rules)
        if rules.stations is not None and kept.sum() > rules.stations:
            raise InputError(
                f"rules.stations: {kept.sum()} sites must stay open, over {rules.stations}; raise it"
            )
        links = self.analysis.links
        order = np.lexsort((links["point"], *_precedence(instance, rules, links), links["site"]))
        self.links = links = {name: values[order] for name, values in links.items()}
        sites, users = instance.site_count, instance.point_count

        self.load_scale = decimal_scale(instance.points["demand"].sum())
        demand = whole(instance.points["demand"], self.load_scale)
        # Unless demands are decimals, each limit is drawn in by all that rounding can add up to.
        slack = _slack(instance.points["demand"], self.load_scale, np.bincount(links["site"]).max(initial=0))
        beyond = float(demand.sum() + slack + 1)
        capacity = np.minimum(instance.sites["capacity"] * (1 + TIE / 2) * self.load_scale, beyond)
        min_load = math.ceil(min(rules.min_load * (1 - TIE / 2) * self.load_scale, beyond))

        site_cost, link_cost, weight, spare = self._prices()
        by_user = np.lexsort((links["distance_m"], link_cost, links["point"]))
        pays = rules.required_percent == 0
        ranking = BALANCE if rules.objective == "balance" else NET if pays else COST
        typical_demand = max(1.0, float(demand.mean()))
        self.stake = max(1.0, float(weight.mean()))
        """What a typical user is worth, in units of energy."""
        lost_price = (
            max(1.0, site_cost.max() + np.abs(link_cost).max(initial=0)) / self.stake
            if ranking == COST
            else 1.0
        )
        capacity = np.maximum(capacity.astype(np.int64) - slack, 0)
        needed = int(demand[self.analysis.reachable & (weight > 0)].sum())
        most_room = np.sort(capacity)[::-1][: rules.stations].sum()
        self.network = Packed(
            capacity=capacity,
            site_cost=site_cost,
            kept=kept.astype(np.uint8),
            site_xy=_places(instance, instance.sites),
            demand=demand,
            weight=weight,
            user_xy=_places(instance, instance.points),
            first_link=first_rows(links["site"], sites),
            link_site=links["site"],
            link_user=links["point"],
            link_cost=link_cost,
            link_m=links["distance_m"],
            first_choice=first_rows(links["point"], users),
            choice=by_user.astype(np.int32),
            gain=_gains(rules.min_ci_db),
            sites=sites,
            users=users,
            most_open=min(sites, sites if rules.stations is None else rules.stations),
            ranking=ranking,
            spaced=int(bool(rules.overlap or rules.taper)),
            listens=int(rules.min_ci_db is not None),
            overlap=float(rules.overlap or 0),
            taper=float(rules.taper or 0),
            min_load=min_load and min_load + slack,
            penalty_offset=math.ceil(typical_demand / 16),
            spare=0 if pays else max(spare, int(weight[~self.analysis.reachable].sum())),
            least_room=needed if rules.required_percent == 100 and needed <= most_room else 0,
            rank_offset=-int(weight.sum()) if rules.objective == "connected" else 0,
            site_temperature=self._site_temperature(capacity, typical_demand),
            load_price=float_bits(lost_price * self.stake / typical_demand),
            lost_price=float_bits(lost_price),
            least_lost_price=float_bits(lost_price if rules.required_percent == 100 else lost_price / 2**20),
            journal_size=8 * users + 64,
        )
        self.is_hopeless = self.network.spare > spare and not pays
        """Too many users are out of reach. The search then plans for the rest."""

    @property
    def is_plain(self) -> bool:
        """Whether capacities, and the counts of stations and users, are all that bind one site to another."""
        network = self.network
        return not (network.spaced or network.listens or network.min_load or network.ranking == BALANCE)

    def _site_temperature(self, capacity: Array, typical_demand: float) -> float:
        """Where users are what counts, the climb between two choices of sites grows with a site's users."""
        if self.rules.objective not in ("connected", "balance"):
            return 1.0
        users = np.minimum(
            capacity / typical_demand, np.bincount(self.links["site"], minlength=len(capacity))
        )
        return float(np.float32(max(15, 0.6 * np.median(users))))

    def _prices(self) -> tuple[Array, Array, Array, int]:
        """The costs of sites and links, the users' weights, and the weight that may be lost. Sets `unit`."""
        instance, rules, links = self.instance, self.rules, self.links
        site_cost = np.full(instance.site_count, float(rules.objective == "stations"))
        link_cost, weight = np.zeros(len(links["site"])), weights(instance, rules)
        if rules.objective == "cost":
            site_cost = instance.sites["cost"] + rules.idle_cost * instance.sites["capacity"]
            link_cost = links["cost"] - rules.idle_cost * instance.points["demand"][links["point"]]
        if rules.counts_every_user:
            weight = np.full(len(weight), 1.0 if rules.unserved_cost is None else rules.unserved_cost)
        elif rules.required_percent == 100:
            weight = np.sign(weight)
        largest = site_cost.sum() + len(weight) * np.abs(link_cost).max(initial=0)
        scale, weight_scale = decimal_scale(largest, 2**54), decimal_scale(weight.sum())
        if rules.required_percent == 0:
            scale = weight_scale = decimal_scale(largest + weight.sum(), 2**54)
        self.unit = {"connected": -1 / scale, "balance": -1 / self.load_scale}.get(rules.objective, 1 / scale)
        spare = (1 - rules.required_percent / 100) * (1 + TIE / 2) * weight.sum() * weight_scale
        spare = max(0, int(spare) - _slack(weight, weight_scale, 2 * len(weight)))
        return (
            whole(site_cost, scale),
            whole(link_cost, scale),
            np.maximum(whole(weight, weight_scale), weight > 0),
            spare,
        )

    def measure(self, is_open: Array, link: Array) -> tuple[float, float]:
        """A plan's objective, and how badly it misses the bounds on loads and the coverage: 0 for neither."""
        network, used = self.network, link[link >= 0]
        load = np.bincount(network.link_site[used], network.demand[link >= 0], network.sites)
        misload = np.maximum(0, np.maximum(load - network.capacity, network.min_load - load))[is_open].sum()
        lost = int(network.weight[link < 0].sum())
        rank = network.rank_offset + network.site_cost[is_open].sum() + network.link_cost[used].sum()
        if network.ranking == NET:
            rank, lost = rank + lost, 0
        elif network.ranking == BALANCE:
            rank = -load[is_open].min() if is_open.any() else 0
        return float(rank * self.unit) + 0, float(misload * 2**41 + max(0, lost - network.spare))

    def link_of_each_user(self, is_used: Array) -> Array:
        """-1 for none."""
        link = np.full(self.network.users, -1)
        link[self.links["point"][is_used]] = np.flatnonzero(is_used)
        return link

    def encoded(self, plan: Table) -> tuple[Array, Array]:
        """Which sites are open, and each user's link."""
        is_used = plan["server"][self.links["point"]] == self.links["site"]
        return plan["open"] > 0, self.link_of_each_user(is_used)

    def decoded(self, is_open: Array, link: Array) -> Table:
        return {"open": is_open, "server": np.append(self.network.link_site, np.int32(-1))[link]}

    def bound(self) -> float | None:
        """From capacities alone."""
        rules, analysis, weight = self.rules, self.analysis, weights(self.instance, self.rules)
        if rules.objective == "connected":
            most = analysis.most_weight(weight, rules.stations)
            return float(math.floor(most)) if (weight % 1 == 0).all() else most
        if rules.objective != "stations" or self.is_hopeless:
            return None
        if rules.coverage_percent == 100 and weight.all():
            return float(analysis.least_stations())
        needed = weight.sum() * rules.coverage_percent / 100 * (1 - TIE)
        counts = range(self.network.sites + 1)
        return float(
            bisect.bisect_left(counts, needed, key=lambda count: analysis.most_weight(weight, count))
        )


def _precedence(instance: Instance, rules: Rules, links: Table) -> tuple[Array, ...]:
    """The keys by which a site takes its users, the chief one last."""
    if rules.overlap or rules.taper:
        return (links["distance_m"],)
    if rules.objective == "cost":
        return links["distance_m"], links["cost"]
    weight, demand = weights(instance, rules)[links["point"]], instance.points["demand"][links["point"]]
    return links["distance_m"], -demand, demand / np.maximum(weight, 1e-200)


def _slack(values: Array, scale: float, terms: int) -> int:
    is_exact = np.allclose(values * scale, whole(values, scale), rtol=1e-14, atol=0)
    return 0 if is_exact else int(terms) // 2 + 1


def _places(instance: Instance, table: Table) -> Array:
    return np.column_stack([table["x"], table["y"]]) if is_placed(instance) else np.zeros((1, 2))


def _gains(min_ci_db: float | None) -> Array:
    """Each step has the gain at the start of the one before, the highest that it can hold after rounding."""
    if min_ci_db is None:
        return np.zeros(1, np.float32)
    turn = np.maximum(np.arange(2 * GAIN_STEPS + 1) - 1, 0) / GAIN_STEPS
    off_axis_deg = np.degrees(np.arctan2(np.minimum(turn, 2 - turn), 1 - turn))
    gain_db = np.interp(off_axis_deg, OFF_AXIS_DEG, GAIN_DB) + min_ci_db
    return np.asarray(CLEAR * (1 + 2e-6) * 10 ** (gain_db / 10), np.float32)
