"""Section 5: how the cost moves with the spread of demand and with the number of instalments."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from invgym.solvers import arguments
from invgym.solvers.staggered.mixture import WienerMixture, normal_density
from invgym.solvers.staggered.model import Staggered
from invgym.solvers.staggered.normal import NormalApproximation, normal_approximation


@dataclass(frozen=True)
class SdSensitivity:
    """Derivatives in σ at a fixed level.

    Attributes:
        level: the level that is held fixed.
        backlog_slope: ∂B/∂σ, which by (5.8) is the slope of the mean stock too.
        cost_slope: ∂κ/∂σ. At the best level it is also the slope of the least cost.
        cost_slope_bound: the lower bound (5.9), or None with instalments, for which the paper gives none.
    """

    level: float
    backlog_slope: float
    cost_slope: float
    cost_slope_bound: float | None


def sd_sensitivity(system: Staggered, level: float | None = None) -> SdSensitivity:
    """What steadier Wiener demand is worth at `level`, by default the best one."""
    if system.demand.customers is not None:
        raise arguments.refusal("demand", system.demand.spec, "a normal law, whose sd can change on its own")
    level = (system.best() if level is None else system.cost(level)).level
    assert isinstance(system.mixture, WienerMixture)
    slope = system.mixture.excess_slope(level)
    total = system.holding_cost + system.backlog_cost
    bound = None if system.instalments else total * _backlog_slope_bound(system, level)
    return SdSensitivity(level, slope, total * slope, bound)


def instalment_sensitivity(system: Staggered, instalments: Iterable[int]) -> dict[int, NormalApproximation]:
    """The least cost for each number of instalments: `.cost` as the paper argues it, `.best.cost` exactly."""
    if not isinstance(instalments, Iterable):
        raise arguments.refusal("instalments", instalments, "a list of whole numbers")
    return {count: normal_approximation(replace(system, instalments=count)) for count in instalments}


def _backlog_slope_bound(system: Staggered, level: float) -> float:
    """(5.7)."""
    if system.lead_time == 0:
        return 0.0
    mean, sd = system.demand_moments
    ends = (system.lead_time, system.lead_time + system.review_period)
    lowest = min(float(normal_density((level - mean * time) / (sd * math.sqrt(time)))) for time in ends)
    return math.sqrt(system.lead_time) * lowest
