"""Section 4: H replaced by the normal law with its mean and variance, and what that costs."""

import math
from dataclasses import dataclass

from scipy import special

from invgym.solvers.staggered.mixture import normal_density
from invgym.solvers.staggered.model import LevelCost, Staggered


@dataclass(frozen=True)
class NormalApproximation:
    """The paper's approximation beside the truth.

    Attributes:
        mean: M of (4.3) or (4.4), which is exact.
        variance: Σ² of (4.10) or (4.11), which is exact.
        level: the best level if H were normal, unrounded.
        cost: the least cost if H were normal.
        achieved: what ordering up to that level really costs. For customers it is rounded first.
        best: the true best level.
    """

    mean: float
    variance: float
    level: float
    cost: float
    achieved: LevelCost
    best: LevelCost

    @property
    def error(self) -> float:
        """How far off the approximate cost is, as a fraction of the true least cost."""
        return self.cost / self.best.cost - 1 if self.best.cost else 0.0

    @property
    def gap(self) -> float:
        """What using the approximate level loses, as a fraction of the true least cost."""
        return self.achieved.cost / self.best.cost - 1 if self.best.cost else 0.0


def normal_approximation(system: Staggered) -> NormalApproximation:
    """Choose the level as if H were normal, and price that choice exactly."""
    best = system.best()
    mean, variance = _moments(system)
    total = system.holding_cost + system.backlog_cost
    z = float(special.ndtri(system.backlog_cost / total))
    level = mean + z * math.sqrt(variance)
    cost = total * float(normal_density(z)) * math.sqrt(variance)  # (2.14) for a normal law
    achieved = system.cost(level if system.demand.customers is None else round(level))
    return NormalApproximation(mean, variance, level, cost, achieved, best)


def one_delivery_test(system: Staggered) -> bool:
    """Whether m/σ < 2/√T, the test (4.14).

    If so, under the normal approximation one delivery beats any number of instalments, whatever the costs.
    It is no guarantee for the exact H, under which many instalments can still win when backlog is dear.
    """
    mean, sd = system.demand_moments
    return mean * math.sqrt(system.review_period) < 2 * sd


def _moments(system: Staggered) -> tuple[float, float]:
    m, sd = system.demand_moments
    lead, period, n = system.lead_time, system.review_period, system.instalments
    if n == 0:
        return m * (lead + period / 2), sd**2 * (lead + period / 2) + (m * period) ** 2 / 12
    delta_squared = (1 + (n - 1) / (n + 1) * (1 - system.min_share) ** 2) / n  # (1.6)
    variance = sd**2 * (lead + (5 + delta_squared) * period / 6) + delta_squared * (m * period) ** 2 / 6
    return m * (lead + period), variance
