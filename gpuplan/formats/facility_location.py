"""Single-source capacitated facility location, as Holmberg and Yang published their instances."""

from pathlib import Path

import numpy as np

from gpuplan.errors import InputError, located
from gpuplan.formats.constraints import public_name
from gpuplan.formats.files import read_text
from gpuplan.instance import Instance


def read_facility_location(path: Path) -> Instance:
    """Numbers alone: m and n; m pairs of capacity and cost; n demands; m rows of n link costs."""
    with located(path):
        words = read_text(path, ends_at_nul=True).split()
        if len(words) < 2 or not all(
            word.isascii() and word.isdigit() and len(word) < 10 for word in words[:2]
        ):
            raise InputError(
                "this is no HDF5, and does not start with the counts of sites and users; check it"
            )
        sites, users = int(words[0]), int(words[1])
        if len(words) < (needed := 2 + 2 * sites + users + sites * users):
            raise InputError(f"its counts need {needed:,} numbers, and it has {len(words):,}; copy it again")
        try:
            numbers = np.array(words[2:needed], np.float64)
        except ValueError as error:
            raise InputError(f"{error}; give only numbers") from None
    pairs, demand, cost = np.split(numbers, [2 * sites, 2 * sites + users])
    columns = {"capacity": pairs[::2], "cost": pairs[1::2]}
    links = {"cost": cost.reshape(sites, users)}
    return Instance(public_name(path), "siting", columns, {"demand": demand}, links, {"objective": "cost"})
