"""The planners' rule as its definition reads, a point and a link at a time."""

import math
from statistics import NormalDist


def share_of(lag_us, guard_us, symbol_us=None, equalization_us=None, **_):
    outside_us = max(0, -lag_us, lag_us - guard_us)
    if equalization_us and abs(lag_us - guard_us / 2) > equalization_us / 2:
        return 0
    return max(0, 1 - outside_us / symbol_us) ** 2 if symbol_us else float(outside_us == 0)


def log_normal_sum(powers, constant, sigma_db, lnm_k=0.7, **_):
    v = (sigma_db * math.log(10) / 10) ** 2
    mean = math.exp(v / 2) * sum(powers) + constant
    variance = math.log(1 + lnm_k * math.exp(v) * (math.exp(v) - 1) * sum(p * p for p in powers) / mean**2)
    return math.log(mean) - variance / 2, variance


def windows_of(instance, plan, rules):
    """For each point, each window's wanted and unwanted medians, link by link, over the noise."""
    links = [
        dict(zip(instance.links, row, strict=True)) for row in zip(*instance.links.values(), strict=True)
    ]
    for point, noise_dbw in enumerate(instance.points["noise_dbw"]):
        heard = [link for link in links if link["point"] == point]
        heard.sort(key=lambda link: (link["loss_db"] - instance.sites["max_dbw"][link["site"]], link["site"]))
        arrivals_us = [link["delay_us"] + plan["added_delay_us"][link["site"]] for link in heard]
        networks = [
            instance.sites["network"][link["site"]] if "network" in instance.sites else "" for link in heard
        ]
        own = instance.points["network"][point] if "network" in instance.points else ""
        openers = [one for one in zip(arrivals_us, networks, strict=True) if own in ("", one[1])]
        windows = []
        for opens_us, wants in openers[: rules.get("servers", 4)]:
            wanted, unwanted = [], []
            for link, arrival_us, network in zip(heard, arrivals_us, networks, strict=True):
                share = share_of(arrival_us - opens_us, **rules) * (network == wants)
                sent_db = plan["erp_dbw"][link["site"], link["direction"]] - noise_dbw
                wanted.append(share * 10 ** ((sent_db - link["loss_db"]) / 10))
                unwanted.append((1 - share) * 10 ** ((sent_db - link["interference_loss_db"]) / 10))
            windows.append((wanted, unwanted))
        yield windows


def leads_of(windows, rules):
    """Of each window with a signal: its lead over the threshold in nepers, and that lead's deviation."""
    for wanted, unwanted in windows:
        if any(wanted):
            (signal, first), (harm, second) = (
                log_normal_sum(wanted, 0, **rules),
                log_normal_sum(unwanted, 1, **rules),
            )
            yield signal - harm - rules["sir_db"] * math.log(10) / 10, math.sqrt(first + second)


def margins_of(instance, plan, rules):
    quantile = NormalDist().inv_cdf(rules.get("location_percent", 95) / 100)
    return [
        max((lead - quantile * deviation for lead, deviation in leads_of(windows, rules)), default=-math.inf)
        for windows in windows_of(instance, plan, rules)
    ]
