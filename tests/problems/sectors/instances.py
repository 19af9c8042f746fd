import numpy as np

import gpuplan


def layered(seed, antennas=4, bands=3, points=90, **rules):
    """Each antenna has a cell on each band, and the higher bands are weaker, wider and preferred."""
    random, count = np.random.default_rng(seed), antennas * bands
    antenna, band = np.divmod(np.arange(count), bands)
    paths = {"loss_db": (122, 142), "bearing_deg": (0, 200), "depression_deg": (-1, 14)}
    links = {name: random.uniform(*ends, (antennas, points))[antenna] for name, ends in paths.items()}
    links["loss_db"] += 5 * band[:, None] + random.uniform(0, 3, (count, points))
    links["loss_db"][random.random((count, points)) < 0.1] = np.inf
    sites = {
        "max_dbw": random.uniform(27, 33, count),
        "azimuth_deg": random.uniform(40, 160, antennas)[antenna],
        "tilt_deg": np.zeros(count),
        "channel": band,
        "antenna_id": antenna,
        "priority": np.minimum(band, 1) * 3,
        "camp_dbm": np.where(band, random.uniform(-124, -116, count), -np.inf),
        "bandwidth_mhz": np.array([5, 10, 20])[band],
        "extra_noise_db": 3.0 * band,
    }
    people = {"weight": random.uniform(0.1, 9, points), "noise_dbw": random.uniform(-130, -122, points)}
    return gpuplan.Instance("layered", "sectors", sites, people, links, {"sir_db": 3, **rules})
