"""The rules of buildable plans, written out plainly, and every plan of a tiny instance."""

import cmath
import itertools
import math
from dataclasses import replace

import numpy as np

from tests.helpers import random_power

RECEPTION = {"sir_db": 5, "guard_us": 100, "step_db": 6, "range_db": 12, "sync": "nominal"}
DELAYS = {"delay_range_us": 100, "delay_step_us": 100}
LEVELS_DB = (0, -6, -12)
OFF = np.full(36, -np.inf)
CUTS = {
    "half": [0 if angle < 180 else 20 for angle in range(360)],
    "dipole": [10 * abs(math.sin(math.radians(angle))) for angle in range(360)],
}


def panels_db(
    bearings_deg, twelfths, phases_deg, radius=0.55, down_db=lambda off: min(12 * (off / 65) ** 2, 25)
):
    powers = []
    for theta in range(0, 360, 10):
        field = 0
        for bearing, share, phase in zip(bearings_deg, twelfths, phases_deg, strict=True):
            off = (theta - bearing + 180) % 360 - 180
            angle = math.radians(phase) + 2 * math.pi * radius * math.cos(math.radians(off))
            field += math.sqrt(share / 12) * 10 ** (-down_db(off) / 20) * cmath.exp(1j * angle)
        powers.append(abs(field) ** 2)
    return np.array([10 * math.log10(max(power / max(powers), 1e-3)) for power in powers])


def model_db(cut, azimuth_deg):
    down_db = np.array([cut[round(theta - azimuth_deg) % 360] for theta in range(0, 360, 10)], float)
    return down_db.min() - down_db


def tiny(seed, sites=3, points=30, directions=36, **columns):
    """Today's diagrams are rough, and lie on no step."""
    instance = random_power(seed, sites, points, directions=directions)
    down_db = np.random.default_rng(seed).uniform(0, 4, (sites, 36))
    today_dbw = instance.sites["max_dbw"][:, None] - down_db + down_db.min(axis=1, keepdims=True) - 6.5
    own = {"current_dbw": today_dbw, **{name: np.array(values) for name, values in columns.items()}}
    return replace(instance, sites=instance.sites | own)


def choices_of(instance, rules, site, shapes_db):
    """Each of a site's: its diagram, its delay, what it costs, and whether it is a change."""
    sites = instance.sites
    kinds = sites["may_change"][site] if "may_change" in sites else ""
    kinds = kinds or rules.get("may_change", "delay power diagram")
    price = {
        kind: sites[f"{kind}_cost"][site] if f"{kind}_cost" in sites else rules.get(f"{kind}_cost", 0)
        for kind in ("delay", "power", "diagram", "build")
    }
    today, top = sites["current_dbw"][site], sites["max_dbw"][site]
    cap = sites["limit_dbw"][site] if "limit_dbw" in sites else np.inf
    delays = (0, -100, 100) if "delay" in kinds and "delay_range_us" in rules else (0,)
    new = [top + level + shape for level in LEVELS_DB for shape in (shapes_db if "diagram" in kinds else [])]
    if np.isneginf(today).all():
        new = new or [top + level + np.zeros(36) for level in LEVELS_DB]
        return [(today, 0, 0, False)] + [(one, us, price["build"], True) for one in new for us in delays]
    shifted = [today + shift for shift in (-12, -6, 6, 12) if top - 12 <= today.max() + shift <= top]
    others = [(one, price["power"]) for one in [*shifted, OFF] if "power" in kinds]
    others += [(one, price["diagram"]) for one in new]
    diagrams = [(today, 0)] + [(one, cost) for one, cost in others if (one <= cap).all()]
    return [
        (one, us, cost + price["delay"] * (us != 0), us != 0 or one is not today)
        for one, cost in diagrams
        for us in delays
    ]


def served(instance, erp_dbw, added_us, listens_to=None):
    """[plans, points] under the hard rule of `RECEPTION`, in which the four strongest open the windows."""
    links, shape = instance.links, (instance.site_count, instance.point_count)
    loss, harm, arrival, direction = (
        np.full(shape, np.inf),
        np.full(shape, np.inf),
        np.zeros(shape),
        np.zeros(shape, int),
    )
    for matrix, name in zip(
        (loss, harm, arrival, direction),
        ("loss_db", "interference_loss_db", "delay_us", "direction"),
        strict=True,
    ):
        matrix[links["site"], links["point"]] = links[name]
    is_own = np.ones(shape, bool) if listens_to is None else instance.sites["network"][:, None] == listens_to
    sent = erp_dbw[:, np.arange(shape[0])[:, None], direction]
    arrival, covered = arrival + added_us[:, :, None], False
    for opener in range(shape[0]):
        lag = arrival - arrival[:, [opener]]
        inside = (lag >= 0) & (lag <= 100) & is_own
        wanted = (10 ** ((sent - loss) / 10) * inside).sum(axis=1)
        unwanted = (10 ** ((sent - harm) / 10) * ~inside).sum(axis=1) + 10 ** (
            instance.points["noise_dbw"] / 10
        )
        covered = covered | (wanted >= 10**0.5 * unwanted) & is_own[opener] & np.isfinite(loss[opener])
    return covered


def all_plans(instance, rules, shapes_db=()):
    """The ERPs, the delays, the cost and the number of changes of each."""
    choices = [choices_of(instance, rules, site, shapes_db) for site in range(instance.site_count)]
    index = np.array(list(itertools.product(*(range(len(own)) for own in choices))))
    erp_dbw, added_us, cost, changed = (
        np.stack(
            [np.array([one[part] for one in own])[index[:, site]] for site, own in enumerate(choices)], 1
        )
        for part in range(4)
    )
    return erp_dbw, added_us.astype(float), cost.sum(axis=1), changed.sum(axis=1)
