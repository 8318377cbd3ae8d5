"""The split of a budget among N stocks that has the least risk: Wojna and Kłodzińska's "optimal structure".

A good with whole sizes gets a whole stock, and every such allotment is tried. So the answer is the global
optimum when at most one good has continuous sizes. Two or more continuous goods share what is left: the risk
is not convex in their shares, so a lattice of shares is scanned and its best point is polished.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from invgym.arrays import Floats
from invgym.errors import TooLargeError
from invgym.solvers.arguments import non_negative
from invgym.solvers.consumption import splits
from invgym.solvers.risk import ROUNDING, Risk, as_requests

__all__ = ["Split", "best_split"]

MAX_SPLITS = 200_000
LATTICE_POINTS = 3_000
COARSEST, FINEST = 8, 200  # divisions of the continuous goods' share
POLISHED = 5  # how many of the best whole allotments have their continuous shares polished
DIFFERENCE_STEP = 1e-6


@dataclass(frozen=True)
class Split:
    """The best stocks and their risk. If all sizes are whole, a fraction of the budget is left unused."""

    stocks: tuple[float, ...]
    risk: Risk


def best_split(
    budget: float,
    *,
    transition: ArrayLike,
    sizes: Sequence[Any],
    horizon: float,
    request_rate: float | None = None,
    interarrival: Any = None,
    start_state: int | ArrayLike = 0,
) -> Split:
    """The stocks Z that sum to `budget` and minimise R(T, Z), with the parameters of `failure_risk`."""
    requests = as_requests(transition, sizes, start_state, request_rate, interarrival)
    budget, horizon = non_negative("budget", budget), non_negative("horizon", horizon)
    continuous = np.array([law.continuous is not None for law in requests.sizes])

    def risks(stocks: Floats) -> Floats:
        return requests.failures(stocks, horizon)[0].sum(axis=1)

    lattice = _lattice(budget, continuous)
    scanned = risks(lattice.reshape(-1, len(continuous))).reshape(lattice.shape[:2])
    leaders = np.argsort(scanned.min(axis=1), kind="stable")[:POLISHED]
    finalists = [lattice[i, scanned[i].argmin()] for i in leaders]
    if continuous.sum() > 1 and budget > 0:
        finalists += [_polished(risks, stocks, continuous) for stocks in finalists]
    best = finalists[risks(np.array(finalists)).argmin()]
    return Split(tuple(best.tolist()), requests.risk(best, horizon))


def _lattice(budget: float, continuous: NDArray[np.bool_]) -> Floats:
    """The splits to scan, with the shape (whole allotments, shares of the rest, goods)."""
    units, sharing = math.floor(budget), int(continuous.sum())
    parts = len(continuous) - sharing + (sharing > 0)  # the continuous goods take one part together
    allotments = _count(units, parts)
    affordable = (n for n in range(FINEST, COARSEST, -1) if allotments * _count(n, sharing) <= LATTICE_POINTS)
    divisions = next(affordable, COARSEST)
    if allotments * _count(divisions, sharing) > MAX_SPLITS:
        raise TooLargeError(
            f"budget={budget:g} has more than {MAX_SPLITS:,} splits among {len(continuous)} goods, which is "
            "the limit; count in larger units, or use fewer goods"
        )
    whole = splits(units, parts)[:, : len(continuous) - sharing]
    lattice = np.zeros((allotments, _count(divisions, sharing), len(continuous)))
    lattice[:, :, ~continuous] = whole[:, None]
    if sharing:
        rest = budget - whole.sum(axis=1)
        lattice[:, :, continuous] = rest[:, None, None] * splits(divisions, sharing) / divisions
    return lattice


def _count(total: int, parts: int) -> int:
    return math.comb(total + parts - 1, parts - 1) if parts else 1


def _polished(risks: Callable[[Floats], Floats], stocks: Floats, continuous: NDArray[np.bool_]) -> Floats:
    """The local minimum next to `stocks`, over the continuous goods' shares of what they hold together."""
    from scipy.optimize import LinearConstraint, minimize

    rest, steps = stocks[continuous].sum(), DIFFERENCE_STEP * np.eye(continuous.sum())
    if rest == 0:
        return stocks

    def with_shares(shares: Floats) -> Floats:
        rows = np.tile(stocks, (len(shares), 1))
        rows[:, continuous] = rest * shares
        return rows

    def log_risk_and_slope(shares: Floats) -> tuple[float, Floats]:
        # One call values all the neighbours. The logarithm makes a risk of 1e-9 as easy as one of 0.5.
        above, below = shares + steps, np.maximum(shares - steps, 0)
        logs = np.log(risks(with_shares(np.vstack([shares, above, below]))) + ROUNDING)
        higher, lower = logs[1:].reshape(2, -1)
        return logs[0], (higher - lower) / np.diag(above - below)

    shares = minimize(
        log_risk_and_slope,
        stocks[continuous] / rest,
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * len(steps),
        constraints=LinearConstraint(np.ones(len(steps)), 1, 1),
        options={"ftol": 1e-13},
    ).x.clip(0, 1)
    return with_shares(shares[None] / shares.sum())[0]
