"""What the iteration returns: its tables, its strategies and its cycles."""

from dataclasses import dataclass, field

import numpy as np

from invgym.arrays import Floats


@dataclass(frozen=True)
class Rule:
    """Order up to `S` when the position is at or below `s`, at a long-run average `cost`."""

    s: int
    S: int
    cost: float


@dataclass(frozen=True, eq=False)
class Table:
    """A function of a position i and a level S, read as `table[i, S]`. It is NaN unless i < S.

    The first row stands for every lower position too.
    """

    positions: range
    levels: range
    values: Floats = field(repr=False)

    def __getitem__(self, cell: tuple[int, int]) -> float:
        position, level = cell
        if position > self.positions[-1] or level not in self.levels:
            raise KeyError(f"{cell} is outside positions {self.positions} and levels {self.levels}")
        return float(self.values[max(position - self.positions[0], 0), level - self.levels[0]])

    def __str__(self) -> str:
        lines = ["i \\ S" + "".join(f"{level:>11}" for level in self.levels)]
        for position, row in zip(self.positions[:-1], self.values, strict=False):
            cells = (" " * 11 if np.isnan(value) else f"{value:11.4f}" for value in row)
            lines.append(f"{position:>5}" + "".join(cells))
        return "\n".join(lines)


@dataclass(frozen=True)
class Strategy:
    """A strategy z of the class Z0. The lowest position listed stands for every lower one too.

    Attributes:
        first_order: z((i)). For each position at which the first order is placed, the level that it chooses.
        reorder_at: z((i,S)). For each level, the positions at which it orders once that level is chosen.
    """

    first_order: dict[int, int]
    reorder_at: dict[int, tuple[int, ...]]


@dataclass(frozen=True, eq=False)
class Cycle:
    """One cycle of the iteration.

    Attributes:
        strategy: z, with which the cycle starts.
        costs: r_S(z) of (4.4.53) for each level S, with the cost of the units included.
        values: c(z;(i,S)) of (4.4.55).
        improved: z1, after step 2 has added orders and chosen their levels.
        cut: z2, after step 3 has cancelled the orders that are better put off.
    """

    strategy: Strategy
    costs: dict[int, float]
    values: Table
    improved: Strategy
    cut: Strategy


@dataclass(frozen=True, eq=False)
class Solution:
    """The best strategy of the class Z0, and how it was found.

    Attributes:
        cost: its long-run average cost per period.
        level: the level that it orders up to.
        reorder_at: the positions at which it orders. With an `order_cost_table` they may have gaps.
        rules: the best (s,S) rule for each S, priced by (4.4.27).
        must_order_at: a, as given or as chosen. B and M are the first and last of `k.levels`.
        k: k((i);S) of (4.3.11) or (4.5.4), without the cost of the units, as in (4.4.43).
        t: t((i);S) of (4.3.12) or (4.5.5).
        cycles: every cycle. The last one changed nothing.
    """

    cost: float
    level: int
    reorder_at: tuple[int, ...] = field(repr=False)
    rules: dict[int, Rule] = field(repr=False)
    must_order_at: int = field(repr=False)
    k: Table = field(repr=False)
    t: Table = field(repr=False)
    cycles: tuple[Cycle, ...] = field(repr=False)

    @property
    def rule(self) -> Rule:
        """The best (s,S) rule. It costs more than `cost` only if `reorder_at` has gaps."""
        return min(self.rules.values(), key=lambda rule: rule.cost)
