"""The normal distribution, as the ITU's propagation models approximate it."""

import math


def deviations(share: float) -> float:
    """How many standard deviations above the median are exceeded with this probability."""
    if share > 0.5:
        return -deviations(1 - share)
    t = math.sqrt(-2 * math.log(share))
    return t - (2.515516698 + t * (0.802853 + t * 0.010328)) / (
        1 + t * (1.432788 + t * (0.189269 + t * 0.001308))
    )
