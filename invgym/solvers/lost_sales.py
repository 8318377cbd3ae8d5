"""The states and transitions of a lost-sales pipeline, and the myopic order in it."""

import numpy as np
from scipy import sparse

from invgym.compiled import compiled
from invgym.laws import Floats
from invgym.solvers.model import Ints, check_size, offsets, runs


class Pipelines:
    """Every stock with `slots` orders behind it, each at most `order` and all together at most `position`.

    They are the leaves of a tree that branches on one field at a time, so they come in dictionary order, and
    states that differ only in their newest order are neighbours.
    """

    def __init__(self, slots: int, order: int, position: int, pmf: Floats, advice: str) -> None:
        self._order, self._position = order, position
        self._check_size(slots, len(pmf), advice)
        self.states = np.arange(position + 1)[:, None]
        self._first_children = np.zeros((slots, 0), np.int64)
        levels = []
        for _ in range(slots):
            counts = np.minimum(order, position - self.states.sum(axis=1)) + 1
            parents, orders = runs(0 * counts, counts)
            self.states = np.column_stack([self.states[parents], orders])
            levels.append(offsets(counts))
        if levels:
            self._first_children = np.array(
                [np.pad(level, (0, len(levels[-1]) - len(level))) for level in levels]
            )

    def _check_size(self, slots: int, support: int, advice: str) -> None:
        check_size(advice, states=self._position + 1)
        pipelines = np.ones(self._position + 1)  # how many fit in each amount of room
        for _ in range(slots + 1):
            states = pipelines[::-1]  # by stock
            check_size(advice, states=states.sum())
            pipelines = np.cumsum(pipelines)
            pipelines[self._order + 1 :] -= pipelines[: max(self._position - self._order, 0)].copy()
        branches = np.minimum(np.arange(len(states)) + 1, support)
        work = (
            pipelines[::-1] @ branches
        )  # of one Bellman step, which is cheap per unit since it is never stored
        check_size(advice, transitions=states @ branches, pairs=max(pipelines.sum(), work / 20))

    def locate(self, states: Ints) -> Ints:
        inside = (states.sum(axis=1) <= self._position) & (states[:, 1:] <= self._order).all(axis=1)
        nodes = states[inside, 0]
        for slot, first_children in enumerate(self._first_children):
            nodes = first_children[nodes] + states[inside, slot + 1]
        indexes = np.full(len(states), -1)
        indexes[inside] = nodes
        return indexes

    def without_ordering(self, pmf: Floats) -> sparse.csr_array:
        """The transitions when nothing is ordered."""
        rows = _without_ordering(self.states, self._first_children, pmf)
        return sparse.csr_array(rows, shape=(len(self.states),) * 2)


@compiled
def _without_ordering(
    states: Ints, first_children: Ints, pmf: Floats
) -> tuple[Floats, np.ndarray, np.ndarray]:
    at_least = np.cumsum(pmf[::-1])[::-1]
    slots = states.shape[1] - 1
    room = np.minimum(states[:, 0] + 1, len(pmf)).sum()
    data, columns, starts = np.empty(room), np.empty(room, np.int32), np.zeros(len(states) + 1, np.int32)
    filled = 0
    for i in range(len(states)):
        stock = states[i, 0]
        for sold in range(min(stock, len(pmf) - 1), -1, -1):
            chance = at_least[sold] if sold == stock else pmf[sold]
            if chance > 0:
                node = stock - sold + (states[i, 1] if slots else 0)
                for slot in range(slots):
                    node = first_children[slot, np.uint64(node)] + (
                        states[i, slot + 2] if slot + 1 < slots else 0
                    )
                data[filled], columns[filled] = chance, node
                filled += 1
        starts[i + 1] = filled
    return data[:filled], columns[:filled], starts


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
