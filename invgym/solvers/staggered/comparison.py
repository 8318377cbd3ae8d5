"""Section 3: which of two systems is cheaper, whatever the holding and backlog costs."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from invgym.arrays import Floats
from invgym.solvers import arguments
from invgym.solvers.staggered.mixture import WienerMixture
from invgym.solvers.staggered.model import MIN_RATIO, Staggered, cheapest

Verdict = Literal["first", "second", "equal", "neither"]

RATIOS = special.expit(np.linspace(-9.25, 9.25, 75))  # from 1 : 10,000 to 10,000 : 1, evenly in the logarithm
TIE = 1e-8


@dataclass(frozen=True, eq=False)
class Comparison:
    """Two systems, each at its own best level, over a grid of cost ratios.

    Attributes:
        ratios: β = backlog_cost / (holding_cost + backlog_cost), as in (3.7).
        costs: shape (2, ratios). Each system's least cost when the two unit costs sum to 1.
        densities: shape (2, ratios). h(S(β)) of (3.21), or None unless both demands are Wiener.
        cheaper: the system that costs no more at any ratio of the grid.
        denser: the system that meets the sufficient condition (3.21) on the grid, or None without densities.
        crossings: the ratios at which the cheaper system changes.
    """

    ratios: Floats
    costs: Floats
    densities: Floats | None
    cheaper: Verdict
    denser: Verdict | None
    crossings: tuple[float, ...]


def compare(first: Staggered, second: Staggered, ratios: ArrayLike = RATIOS) -> Comparison:
    """Compare two systems at each of `ratios`. Their own holding and backlog costs play no part."""
    for name, system in (("first", first), ("second", second)):
        if not isinstance(system, Staggered):
            raise arguments.refusal(name, system, "a Staggered system")
    grid = _checked_ratios(ratios)
    one, other = first.mixture, second.mixture
    best = [[cheapest(mixture, 1 - ratio, ratio) for ratio in grid] for mixture in (one, other)]
    costs = np.array([[each.cost for each in row] for row in best])

    densities = None
    if isinstance(one, WienerMixture) and isinstance(other, WienerMixture):
        densities = np.array(
            [[one.density(each.level) for each in best[0]], [other.density(each.level) for each in best[1]]]
        )

    def difference(ratio: float) -> float:
        return cheapest(one, 1 - ratio, ratio).cost - cheapest(other, 1 - ratio, ratio).cost

    signs = _signs(costs)
    crossings = tuple(
        optimize.brentq(difference, grid[i], grid[j])
        for i, j in pairwise(np.flatnonzero(signs))
        if signs[i] != signs[j]
    )
    denser = None if densities is None else _lower(-_signs(densities))
    return Comparison(grid, costs, densities, _lower(signs), denser, crossings)


def _signs(pair: Floats) -> Floats:
    """The sign of the first row minus the second, and 0 where only rounding parts them."""
    return np.where(np.isclose(pair[0], pair[1], rtol=TIE, atol=0), 0.0, np.sign(pair[0] - pair[1]))


def _lower(signs: Floats) -> Verdict:
    if (signs < 0).any():
        return "neither" if (signs > 0).any() else "first"
    return "second" if (signs > 0).any() else "equal"


def _checked_ratios(ratios: ArrayLike) -> Floats:
    try:
        grid = np.array(ratios, dtype=float)
    except (TypeError, ValueError):
        grid = np.empty(0)
    if grid.ndim != 1 or grid.size == 0 or not (np.minimum(grid, 1 - grid) > MIN_RATIO).all():
        raise arguments.refusal("ratios", ratios, f"a list of numbers between {MIN_RATIO} and 1 − {MIN_RATIO}")
    return np.unique(grid)
