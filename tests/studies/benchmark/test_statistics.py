import math

import numpy as np
import pytest

from invgym.studies.benchmark.statistics import bootstrap_interval, interquartile_mean, spread


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([9, 1, 2], 4),  # too few to drop any
        ([100, 1, 2, 4], 3),
        ([7, 100, 1, 2, 3], 4),
        ([1, 2, 3, 4, 5, 8, 90, 900], 5),
    ],
)
def test_interquartile_mean_drops_each_outer_quarter(values, expected):
    assert interquartile_mean(np.array(values, float)) == pytest.approx(expected)


def test_interval_of_three_seeds_spans_them():
    # All three draws are the lowest with probability 1/27, which is more than 2.5%.
    assert bootstrap_interval(np.array([1.0, 2.0, 6.0])) == (1, 6)


def test_interval_is_of_the_interquartile_mean_at_95_percent():
    # Of eight draws, k ~ Binomial(8, 1/8) are the outlier, and the middle four hold max(k − 2, 0) of them.
    # P(k ≤ 2) = 0.933 and P(k ≤ 3) = 0.989, so the 97.5% point has one: 40 / 4. The plain mean's would be 15.
    assert bootstrap_interval(np.array([0.0] * 7 + [40.0])) == (0, 10)
    # Of five draws, k ~ Binomial(5, 1/5), and the middle three hold max(k − 1, 0). P(k ≤ 2) = 0.942 and
    # P(k ≤ 3) = 0.993, so the 97.5% point has two: 60 / 3.
    assert bootstrap_interval(np.array([0.0] * 4 + [30.0])) == (0, 20)


def test_spread_does_not_depend_on_the_order_of_the_seeds():
    gaps = [0.07, 1.0, 0.01, 0.02, 0.03]
    found = spread(gaps)
    assert (found.median, found.best, found.worst) == (0.03, 0.01, 1.0)
    assert found.interquartile_mean == pytest.approx(0.04)
    assert found == spread(gaps[::-1])


def test_no_interval_from_one_seed_or_an_infinite_gap():
    assert spread([0.5]) == (0.5, 0.5, None, 0.5, 0.5)
    assert spread([0.0, math.inf, math.inf]) == (math.inf, math.inf, None, 0.0, math.inf)
