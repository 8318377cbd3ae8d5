"""The states and transitions of a lost-sales pipeline, and the myopic order in it."""

import numpy as np

from invgym.arrays import Floats, Ints
from invgym.compiled import compiled
from invgym.solvers.model import LANES, WindowRows, check_size, offsets, runs


class Pipelines:
    """Every stock with `slots` orders behind it, each at most `order` and all together at most `position`.

    They are the leaves of a tree that branches on the newest order first and on the stock last, so the states
    that a period can lead to, which differ only in their stock, are neighbours.
    """

    def __init__(self, slots: int, order: int, position: int, pmf: Floats, advice: str) -> None:
        self._order, self._position = order, position
        self._check_size(slots, len(pmf), advice)
        paths, room, levels = np.zeros((1, 0), np.int64), np.array([position]), []
        for limit in [order] * slots + [position]:
            counts = np.minimum(limit, room) + 1
            parents, amounts = runs(0 * counts, counts)
            paths, room = np.column_stack([amounts, paths[parents]]), room[parents] - amounts
            levels.append(offsets(counts))
        self.states = paths
        self._first_children = np.array([np.pad(level, (0, len(levels[-1]) - len(level))) for level in levels])

    def _check_size(self, slots: int, support: int, advice: str) -> None:
        check_size(advice, states=self._position + 1)
        pipelines = np.ones(self._position + 1)  # how many fit in each amount of room
        for _ in range(slots + 1):
            states = pipelines[::-1]  # by stock
            check_size(advice, states=states.sum())
            pipelines = np.cumsum(pipelines)
            pipelines[self._order + 1 :] -= pipelines[: max(self._position - self._order, 0)].copy()
        branches = np.minimum(np.arange(len(states)) + 1, support)
        work = float(pipelines[::-1] @ branches)  # of one Bellman step: cheap, since it is never stored
        check_size(advice, transitions=float(states @ branches), pairs=max(pipelines.sum(), work / 20))

    def locate(self, states: Ints) -> Ints:
        inside = (states.sum(axis=1) <= self._position) & (states[:, 1:] <= self._order).all(axis=1)
        nodes = np.zeros(inside.sum(), np.int64)
        for first_children, amounts in zip(self._first_children, states[inside].T[::-1], strict=True):
            nodes = first_children[nodes] + amounts
        indexes = np.full(len(states), -1)
        indexes[inside] = nodes
        return indexes

    def chance(self, pmf: Floats, counts: Ints) -> WindowRows:
        """The transitions of each state s under each order below ``counts[s]``."""
        stocks = np.arange(self._position + 1)
        lengths = np.minimum(stocks + 1, len(pmf))
        sold = lengths[:, None] - 1 - np.arange(lengths[-1] + LANES)
        patterns = np.where(sold >= 0, pmf[np.maximum(sold, 0)], 0)
        patterns[:, 0] = np.cumsum(pmf[::-1])[::-1][lengths - 1]
        kinds, firsts = _windows(self.states, counts, self._first_children, lengths)
        return WindowRows(patterns, lengths, kinds, firsts, len(self.states))


@compiled
def _windows(states: Ints, counts: Ints, first_children: Ints, lengths: Ints) -> tuple[np.ndarray, np.ndarray]:
    """For each state and order: the stock, and the next state if as much as possible is sold."""
    slots, pair = states.shape[1] - 1, 0
    stocks, firsts = np.empty(counts.sum(), np.int32), np.empty(counts.sum(), np.int32)
    for i in range(len(states)):
        least_left = states[i, 0] + 1 - lengths[states[i, 0]]
        for order in range(counts[i]):
            node, amount = 0, order
            for depth in range(slots):
                node, amount = first_children[depth, np.uint64(node)] + amount, states[i, slots - depth]
            stocks[pair] = states[i, 0]
            firsts[pair] = first_children[slots, np.uint64(node)] + amount + least_left
            pair += 1
    return stocks, firsts


@compiled
def myopic_orders(states: Ints, lead_time: int, pmf: Floats, critical_ratio: float) -> Ints:
    """The least order that meets the demand of its period of arrival with probability `critical_ratio`."""
    cdf = np.cumsum(pmf)
    cdf[-1] = 1
    orders = np.zeros(len(states), np.int64)
    for i in range(len(states)):
        stock = np.zeros(states[i].sum() + 1)  # the law of what is on the shelf
        top = states[i, 0]
        stock[top] = 1
        for ahead in range(1, lead_time + 1):
            arriving = states[i, ahead] if ahead < lead_time else 0
            after = np.zeros(len(stock))
            for level in range(top + 1):
                if stock[level] > 0:
                    for demand in range(min(level, len(pmf))):
                        after[level - demand + arriving] += stock[level] * pmf[demand]
                    after[arriving] += stock[level] * (1 - cdf[min(level, len(cdf)) - 1] if level else 1)
            stock, top = after, top + arriving
        while orders[i] < len(pmf) - 1:
            covered = 0.0
            for level in range(top + 1):
                covered += stock[level] * cdf[min(level + orders[i], len(cdf) - 1)]
            if covered >= critical_ratio:
                break
            orders[i] += 1
    return orders
