"""The Laplace transform of the risk, and the two-mode service system that it is applied to.

From Wojna and Kłodzińska, "The multivariate models of the reserves control and their applications".
The transform (5) is r(w, s) = ∫ exp(−s·Z) ∫ exp(−wt) dR(t, Z) dZ, for real w > 0 and s > 0.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from invgym.arrays import Floats
from invgym.laws import Law
from invgym.solvers.arguments import amounts, non_negative, positive, refusal
from invgym.solvers.risk import as_requests

__all__ = ["risk_transform", "service_chain", "service_transform"]


def risk_transform(
    w: float,
    s: ArrayLike,
    *,
    transition: ArrayLike,
    sizes: Sequence[Any],
    request_rate: float | None = None,
    interarrival: Any = None,
    start_state: int | ArrayLike = 0,
) -> float:
    """Theorem 1: r(w, s) = π P (E − Φ)⁻¹ D 1, with the parameters of `failure_risk`."""
    requests = as_requests(transition, sizes, start_state, request_rate, interarrival)
    w, s = positive("w", w), _points(s, len(sizes))
    gaps, chain = requests.gaps, requests.transition
    h = 1 - _complement(gaps, w) if isinstance(gaps, Law) else gaps / (gaps + w)
    complements = np.array([_complement(law, point) for law, point in zip(requests.sizes, s, strict=True)])
    phi = h * (1 - complements)[:, None] * chain
    diagonal = h * complements / s.prod()
    return float(requests.start @ chain @ np.linalg.solve(np.eye(len(s)) - phi, diagonal))


def service_chain(*, arrival_rate: float, service_rate: float, request_rate: float) -> Floats:
    """The transition matrix of a server's mode from one request to the next: state 0 is idle, 1 is busy.

    The server turns busy at `arrival_rate` (λ) and idle at `service_rate` (μ). Requests for the raw material
    come at `request_rate` (ν), whatever the mode.
    """
    to_busy, to_idle = non_negative("arrival_rate", arrival_rate), non_negative("service_rate", service_rate)
    stay = positive("request_rate", request_rate)
    return np.array([[stay + to_idle, to_busy], [to_idle, stay + to_busy]]) / (stay + to_idle + to_busy)


def service_transform(
    w: float, s: ArrayLike, *, arrival_rate: float, service_rate: float, request_rate: float, sizes: Sequence[Any]
) -> float:
    """Theorem 2, corrected: theorem 1 written out for a server that starts idle, with any two size laws.

        r = h [(p₁₁ − B h u₂)(1 − u₁) + p₁₂ (1 − u₂)] / (s₁ s₂ V),   V = 1 − h (p₁₁ u₁ + p₂₂ u₂) + B h² u₁ u₂,

    where h = ν / (ν + w), B = ν / (ν + λ + μ), and u_j is the transform (2) of `sizes[j]` at s_j.
    """
    chain = service_chain(arrival_rate=arrival_rate, service_rate=service_rate, request_rate=request_rate)
    idle_size, busy_size = as_requests(chain, sizes, 0, request_rate, None).sizes
    (p11, p12), (_, p22) = chain
    s1, s2 = _points(s, 2)
    u1, u2 = 1 - _complement(idle_size, s1), 1 - _complement(busy_size, s2)
    h = request_rate / (request_rate + positive("w", w))
    b = request_rate / (request_rate + arrival_rate + service_rate)
    v = 1 - h * (p11 * u1 + p22 * u2) + b * h**2 * u1 * u2
    return float(h * ((p11 - b * h * u2) * (1 - u1) + p12 * (1 - u2)) / (s1 * s2 * v))


def _points(s: ArrayLike, goods: int) -> Floats:
    points = amounts("s", s, 1, goods)
    if not points.all():
        raise refusal("s", s, "above 0 for every good")
    return points


def _complement(law: Law, s: float) -> float:
    """1 − E exp(−sX), which keeps its digits when s is small. A negative draw counts as 0."""
    frozen = law.continuous
    if frozen is None:
        return float(-law.pmf @ np.expm1(-s * np.arange(len(law.pmf))))
    from scipy.integrate import tanhsinh

    # Integrating over quantiles needs no knowledge of where the law lies, or how wide it is.
    return float(tanhsinh(lambda q: -np.expm1(-s * frozen.isf(q)), 0, frozen.sf(0), minlevel=4).integral)
