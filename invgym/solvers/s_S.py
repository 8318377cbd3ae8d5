"""(s,S) rules for a position that falls by an independent demand each period.

`costs[i]` is the expected cost of a period that opens at level i after ordering. Levels are indexes into that
array, and s = −1 means ordering only below its first entry.
"""

from typing import NamedTuple

import numpy as np

from invgym.compiled import compiled
from invgym.laws import Floats


class Best(NamedTuple):
    s: int
    S: int
    cost: float


@compiled
def renewal_counts(pmf: Floats, size: int) -> Floats:
    """The expected number of periods that open with exactly j units demanded so far, for j below `size`."""
    moving = pmf[1:].sum()
    counts = np.zeros(size)
    counts[0] = 1 / moving
    for total in range(1, size):
        for demand in range(1, min(total + 1, len(pmf))):
            counts[total] += pmf[demand] * counts[total - demand] / moving
    return counts


def zheng_federgruen(costs: Floats, pmf: Floats, order_cost: float) -> Best:
    """The search of Zheng and Federgruen, Finding Optimal (s,S) Policies Is About As Simple As Evaluating a
    Single Policy. It is exact when `costs` falls and then rises, and demand is not always 0.
    """
    counts = renewal_counts(pmf, len(costs))
    cycle_lengths = np.cumsum(counts)
    backwards, top = costs[::-1].copy(), len(costs) - 1

    def average(s: int, S: int) -> float:
        return (order_cost + counts[: S - s] @ backwards[top - S : top - s]) / cycle_lengths[S - s - 1]

    S = top - int(np.argmin(backwards))
    s = S - 1
    while s >= 0 and average(s, S) > costs[s]:
        s -= 1
    least = average(s, S)
    for level in range(S + 1, len(costs)):
        if costs[level] > least:
            break
        if average(s, level) < least:
            S = level
            while s + 1 < S and average(s, S) <= costs[s + 1]:
                s += 1
            least = average(s, S)
    return Best(s, S, float(least))


@compiled
def relative_values(costs: Floats, pmf: Floats, order_cost: float, s: int, average: float) -> Floats:
    """The relative value of each level before ordering, under an (s,S) rule of long-run cost `average`."""
    moving = pmf[1:].sum()
    over_ordering = np.zeros(len(costs))
    for level in range(s + 1, len(costs)):
        total = costs[level] - average
        for demand in range(1, min(level - s, len(pmf))):
            total += pmf[demand] * over_ordering[level - demand]
        over_ordering[level] = total / moving
    return over_ordering + order_cost


def best_rule(costs: Floats, pmf: Floats, order_costs: Floats, *, lowest_S: int = 0, depth: int) -> Best:
    """The best of all (s,S) rules, by the renewal formula, for any ordering cost and any shape of `costs`.

    Demand takes the position at most `depth` below level 0; `order_costs` covers every order that can follow.
    """
    size = len(costs)
    counts = renewal_counts(pmf, size)
    largest_orders = np.arange(size) + depth
    order_costs = np.pad(order_costs, (0, size + len(pmf)), mode="edge")
    cycle_costs, cycle_length = np.zeros(size), 0.0
    cycle_demand = np.zeros(size + max(len(pmf), depth))  # its law, for the width S − s at hand
    best = Best(0, 0, np.inf)
    for width in range(1, size + 1):
        opened = counts[width - 1]
        cycle_length += opened
        cycle_costs[width - 1 :] += opened * costs[: size - width + 1]
        cycle_demand[width - 1] = 0
        cycle_demand[width : width - 1 + len(pmf)] += opened * pmf[1:]
        paid = np.cumsum(cycle_demand * order_costs[: len(cycle_demand)])[largest_orders]
        beyond = 1 - np.cumsum(cycle_demand)[largest_orders]
        first = max(width - 1, lowest_S)
        averages = (cycle_costs + paid + beyond * order_costs[largest_orders])[first:] / cycle_length
        S = first + int(np.argmin(averages))
        if averages[S - first] < best.cost * (1 - 1e-13):
            best = Best(S - width, S, float(averages[S - first]))
    return best
