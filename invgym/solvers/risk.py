"""The risk that one of N stocks runs out when a Markov chain decides which good each request is for.

From Wojna and Kłodzińska, "The multivariate models of the reserves control and their applications".
At each request the chain first moves, and its new state j draws an amount from the law `sizes[j]` out of
stock j. The risk R(T, Z) of (1) is the probability that a request in [0, T] exceeds its stock.

The paper gives only a transform of R. Here R itself is summed, as `demand_paths` explains. Continuous sizes
are not rounded, and a negative draw counts as 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from invgym.arrays import Floats
from invgym.errors import ConvergenceError, InputError, TooLargeError
from invgym.laws import Law, as_law, as_probabilities, as_transition
from invgym.solvers.arguments import amounts, named, non_negative, number, refusal
from invgym.solvers.demand_paths import failures
from invgym.solvers.sums import NEGLIGIBLE, sum_cdfs

__all__ = ["Risk", "failure_risk", "risk_of_stocks"]

MAX_REQUESTS = 10_000
MAX_UNSTATED_ERROR = 1e-7
ROUNDING = 1e-13


@dataclass(frozen=True)
class Risk:
    """R(T, Z), the share of it in which each good is the first to fail, and its numerical error.

    `error` is a bound where `sums` is exact, as for whole-unit and gamma laws, and otherwise an estimate.
    """

    probability: float
    by_good: tuple[float, ...]
    error: float


@dataclass(frozen=True)
class Requests:
    """The checked model: the paper's P, U_j and π, and either the gaps' law H or a Poisson rate."""

    transition: Floats
    sizes: list[Law]
    start: Floats
    gaps: Law | float

    def failures(self, stocks: Floats, horizon: float) -> tuple[Floats, float]:
        """P(good j fails first) for each row of `stocks`, and the error of a row's total."""
        arrivals, timing_error = self._arrivals(horizon)
        by_good, error = failures(stocks, self.transition, self.sizes, self.start, arrivals)
        return by_good, error + timing_error + ROUNDING

    def risk(self, stocks: Floats, horizon: float) -> Risk:
        (by_good,), error = self.failures(stocks[None], horizon)
        return Risk(min(float(by_good.sum()), 1.0), tuple(by_good.tolist()), error)

    def _arrivals(self, horizon: float) -> tuple[Floats, float]:
        """P(the n-th request comes within the horizon), for n from 0 until that is negligible."""
        if isinstance(self.gaps, Law):
            table, error = sum_cdfs(self.gaps, np.array([horizon]), MAX_REQUESTS)
            arrivals = table[:, 0]
        else:
            arrivals, error = np.append(1.0, special.pdtrc(np.arange(MAX_REQUESTS), self.gaps * horizon)), 0.0
        if arrivals[-1] >= NEGLIGIBLE:
            raise TooLargeError(
                f"horizon={horizon:g} can hold more than {MAX_REQUESTS:,} requests, which is the limit; "
                "reduce it or the rate of requests"
            )
        return arrivals[: np.argmax(arrivals < NEGLIGIBLE)], error


def failure_risk(
    stocks: ArrayLike,
    *,
    transition: ArrayLike,
    sizes: Sequence[Any],
    horizon: float,
    request_rate: float | None = None,
    interarrival: Any = None,
    start_state: int | ArrayLike = 0,
) -> Risk:
    """R(T, Z) for the stocks Z, one for each good.

    Requests are Poisson at `request_rate`, or else a renewal process whose gaps have the law `interarrival`.
    `start_state` is the chain's state before the first request, or the list of its probabilities.
    """
    requests = as_requests(transition, sizes, start_state, request_rate, interarrival)
    return requests.risk(amounts("stocks", stocks, 1, len(sizes)), non_negative("horizon", horizon))


def risk_of_stocks(
    stocks: ArrayLike,
    *,
    transition: ArrayLike,
    sizes: Sequence[Any],
    horizon: float,
    request_rate: float | None = None,
    interarrival: Any = None,
    start_state: int | ArrayLike = 0,
) -> Floats:
    """R(T, Z) for every row Z of `stocks`, with the parameters of `failure_risk`.

    The result has no place for an error, so one above `MAX_UNSTATED_ERROR` raises `ConvergenceError`.
    """
    requests = as_requests(transition, sizes, start_state, request_rate, interarrival)
    rows, horizon = amounts("stocks", stocks, 2, len(sizes)), non_negative("horizon", horizon)
    if len(rows) == 0:
        return np.empty(0)
    by_good, error = requests.failures(rows, horizon)
    if error > MAX_UNSTATED_ERROR:
        raise ConvergenceError(
            f"with these laws the risk is known only to {error:.1g}, not {MAX_UNSTATED_ERROR:g}; "
            "failure_risk gives it with its error"
        )
    return np.minimum(by_good.sum(axis=1), 1.0)


def as_requests(transition: Any, sizes: Any, start_state: Any, request_rate: Any, interarrival: Any) -> Requests:
    matrix = named("transition", transition, as_transition)
    goods = len(matrix)
    if not isinstance(sizes, list | tuple | np.ndarray) or len(sizes) != goods:
        raise refusal("sizes", sizes, f"a list of {goods} laws, one for each state of the chain")
    laws = [named(f"sizes[{j}]", size, as_law) for j, size in enumerate(sizes)]
    if (request_rate is None) == (interarrival is None):
        raise InputError("give exactly one of request_rate (Poisson requests) and interarrival (a law)")
    gaps = non_negative("request_rate", request_rate) if interarrival is None else _gaps(interarrival)
    return Requests(matrix, laws, _start(start_state, goods), gaps)


def _gaps(interarrival: Any) -> Law:
    law = named("interarrival", interarrival, as_law)
    if (law.largest if law.continuous is None else law.continuous.sf(0)) == 0:
        raise refusal("interarrival", interarrival, "a law that is sometimes above 0")
    return law


def _start(start_state: Any, goods: int) -> Floats:
    allowed = f"a state from 0 to {goods - 1}, or a list of {goods} probabilities"
    if not isinstance(start_state, list | tuple | np.ndarray):
        return np.eye(goods)[int(number("start_state", start_state, allowed, lambda x: x in range(goods)))]
    start = np.array(named("start_state", start_state, lambda values: as_probabilities("it", values)))
    if len(start) != goods:
        raise refusal("start_state", start_state, allowed)
    return start / start.sum()
