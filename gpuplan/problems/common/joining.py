"""One instance from several that have the same sites."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpuplan.core.instance import Instance
from gpuplan.network.sampling import NO_RULE


def joined(instances: Sequence[Instance]) -> Instance:
    """The same sites with the points of all, numbered by `model`. Its objective is the mean of theirs."""
    if len(instances) == 1:
        return instances[0]
    main = instances[0]
    points = {
        name: np.concatenate(
            [one.points.get(name, np.full(one.point_count, NO_RULE.get(name))) for one in instances]
        )
        for name in main.points
        if name in NO_RULE or all(name in one.points for one in instances)
    }
    points["weight"] = points["weight"] / len(instances)
    points["model"] = np.arange(len(instances)).repeat([one.point_count for one in instances])
    # Only `interference_loss_db` may be missing.
    names = {name: None for one in instances for name in one.links}
    links = {
        name: np.concatenate([one.links.get(name, one.links["loss_db"]) for one in instances])
        for name in names
    }
    first_point = np.cumsum([0, *(one.point_count for one in instances[:-1])], dtype=np.int32)
    links["point"] += first_point.repeat([len(one.links["point"]) for one in instances])
    return replace(main, points=points, links=links)
