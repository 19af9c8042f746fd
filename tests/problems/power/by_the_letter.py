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


def openers_of(heard, sync="nominal", servers=4, sync_db=15, **_):
    """Of the links that a point may use."""
    strength = "full_dbw" if sync == "nominal" else "sent_dbw"
    ranked = sorted(heard, key=lambda link: (-link[strength], link["site"]))
    ranked = [link for link in ranked if link[strength] > -math.inf]
    if sync == "first":
        strong = [link for link in ranked if link[strength] >= ranked[0][strength] - sync_db]
        return sorted(strong, key=lambda link: (link["arrival_us"], link["site"]))[:1]
    return ranked[: 1 if sync == "strongest" else None if servers == "all" else servers]


def windows_of(instance, plan, rules):
    """For each point, each window's wanted and unwanted medians over the noise, site by site."""
    links = [
        dict(zip(instance.links, row, strict=True)) for row in zip(*instance.links.values(), strict=True)
    ]
    for link in links:
        site = link["site"]
        link["erp_dbw"] = plan["erp_dbw"][site, link["direction"]]
        link["sent_dbw"] = link["erp_dbw"] - link["loss_db"]
        link["full_dbw"] = instance.sites["max_dbw"][site] - link["loss_db"]
        link["arrival_us"] = link["delay_us"] + plan["added_delay_us"][site]
        link["network"] = instance.sites["network"][site] if "network" in instance.sites else ""
    for point, noise_dbw in enumerate(instance.points["noise_dbw"]):
        heard = [link for link in links if link["point"] == point]
        own = instance.points["network"][point] if "network" in instance.points else ""
        windows = []
        for opener in openers_of([link for link in heard if own in ("", link["network"])], **rules):
            wanted, unwanted = [0.0] * instance.site_count, [0.0] * instance.site_count
            for link in heard:
                share = share_of(link["arrival_us"] - opener["arrival_us"], **rules)
                share *= link["network"] == opener["network"]
                harmful_dbw = link["erp_dbw"] - link["interference_loss_db"]
                wanted[link["site"]] = share * 10 ** ((link["sent_dbw"] - noise_dbw) / 10)
                unwanted[link["site"]] = (1 - share) * 10 ** ((harmful_dbw - noise_dbw) / 10)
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
