"""Statistics over seeds, of the kind that Agarwal and others (2021) recommend when there are few."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from invgym.arrays import Floats

CONFIDENCE = 0.95
RESAMPLES = 10_000


class Spread(NamedTuple):
    median: float
    interquartile_mean: float
    interval: tuple[float, float] | None  # of the interquartile mean; one seed gives none
    best: float
    worst: float


def interquartile_mean(values: Floats, axis: int = -1) -> Floats:
    """The mean without the lowest and the highest quarter, rounded down to whole values."""
    return stats.trim_mean(values, 0.25, axis=axis)


def bootstrap_interval(values: Floats) -> tuple[float, float] | None:
    """The percentile interval of the interquartile mean. The same values give the same interval."""
    if len(values) < 2 or not all(map(math.isfinite, values)):
        return None
    resamples = np.random.default_rng(0).choice(np.sort(values), (RESAMPLES, len(values)))
    tail = (1 - CONFIDENCE) / 2
    low, high = np.quantile(interquartile_mean(resamples), [tail, 1 - tail])
    return float(low), float(high)


def spread(gaps: Sequence[float]) -> Spread:
    values = np.sort(gaps)
    middle = float(np.median(values)), float(interquartile_mean(values))
    return Spread(*middle, bootstrap_interval(values), min(gaps), max(gaps))
