"""How much to order and when: examples 1-5 of Voina, "Some models of inventory level optimization in
logistics processes".

`demand`, `holding_cost` (L) and `backlog_cost` (d) are per period, and every cost in a result is the total
over `horizon` periods (S). `demand` is a law, of which the lot sizes use only the mean; continuous laws are
not rounded. `order_cost` is the paper's l and `unit_cost` its c. Quantities are real numbers, and a reorder
point is on the stock plus what is on order.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from invgym.errors import InputError
from invgym.laws import Law, as_law
from invgym.solvers.arguments import named, non_negative, number, positive, refusal, whole
from invgym.solvers.lead_time_demand import Cover, cover, unrounded_mean

__all__ = [
    "Lot",
    "Reserve",
    "all_units_discount",
    "economic_order_quantity",
    "planned_backlog",
    "safety_stock",
    "urgent_reserve",
]


@dataclass(frozen=True)
class Lot:
    """Order `order_quantity` units at `unit_cost` each, every `cycle` periods."""

    order_quantity: float
    reorder_point: float
    cycle: float
    backlog: float  # the most that waits, just before a delivery
    unit_cost: float
    cost: float  # of buying, ordering, holding and backlog


@dataclass(frozen=True)
class Reserve:
    """Keep `reserve` units beyond the lead time's mean demand, by ordering at `reorder_point`."""

    reserve: float
    reorder_point: float
    order_quantity: float
    service_level: float  # the probability that a cycle has no shortage
    shortage: float  # the mean number of units short in a cycle, E ψ
    reserve_cost: float  # of holding the reserve, and of urgent deliveries
    cost: float  # the lot's cost plus `reserve_cost`


@dataclass(frozen=True)
class _Buyer:
    """What all the examples share, checked."""

    law: Law
    rate: float
    order_cost: float
    horizon: float

    def economic_quantity(self, holding_cost: float) -> float:
        return math.sqrt(2 * self.order_cost * self.rate / holding_cost)

    def cost(self, quantity: float, unit_cost: float, holding_cost: float) -> float:
        """F(p). A quantity of 0 is the limit that free orders allow."""
        ordering = self.order_cost * self.rate / quantity if self.order_cost else 0.0
        return self.horizon * (self.rate * unit_cost + ordering + holding_cost * quantity / 2)

    def lot(
        self, quantity: float, unit_cost: float, holding_cost: float, lead_time: float, backlog: float = 0.0
    ) -> Lot:
        reorder_point = self.rate * non_negative("lead_time", lead_time) - backlog
        cost = self.cost(quantity, unit_cost, holding_cost)
        return Lot(quantity, reorder_point, quantity / self.rate, backlog, unit_cost, cost)


def economic_order_quantity(
    *,
    demand: Any,
    order_cost: float,
    holding_cost: float,
    unit_cost: float = 0,
    lead_time: float = 0,
    horizon: float = 1,
) -> Lot:
    """Example 1: the cheapest lot when demand is steady and nothing may be short."""
    buyer, holding = _buyer(demand, order_cost, horizon), positive("holding_cost", holding_cost)
    return buyer.lot(buyer.economic_quantity(holding), non_negative("unit_cost", unit_cost), holding, lead_time)


def all_units_discount(
    *,
    demand: Any,
    order_cost: float,
    unit_cost: float,
    discounts: Mapping[float, float],
    holding_rate: float = 0,
    holding_cost: float = 0,
    lead_time: float = 0,
    horizon: float = 1,
) -> Lot:
    """Example 1, continued: `discounts={550: 0.1}` takes 10% off every unit of an order of 550 or more.

    Holding a unit for a period costs `holding_cost` + `holding_rate` × its price. The paper has the rate.
    """
    buyer, full_price = _buyer(demand, order_cost, horizon), positive("unit_cost", unit_cost)
    fixed, rate = non_negative("holding_cost", holding_cost), non_negative("holding_rate", holding_rate)
    if fixed == rate == 0:
        raise InputError("holding_cost and holding_rate are both 0, but one of them must be above 0")
    lots = []
    for least, discount in [(0.0, 0.0), *_tiers(discounts)]:
        price = full_price * (1 - discount)
        holding = fixed + rate * price
        # A quantity past its own tier needs no care: the next tier offers it for less.
        lots.append(buyer.lot(max(buyer.economic_quantity(holding), least), price, holding, lead_time))
    return min(lots, key=lambda lot: lot.cost)


def planned_backlog(
    *,
    demand: Any,
    order_cost: float,
    holding_cost: float,
    backlog_cost: float,
    unit_cost: float = 0,
    lead_time: float = 0,
    horizon: float = 1,
) -> Lot:
    """Example 2: the cheapest lot p* and backlog N* when customers wait, at a cost per unit and period."""
    buyer, holding = _buyer(demand, order_cost, horizon), positive("holding_cost", holding_cost)
    waiting_share = holding / (holding + positive("backlog_cost", backlog_cost))
    # At the best N for each p, F(p, N) is F(p) with the holding cost L d / (L + d).
    blended = backlog_cost * waiting_share
    quantity = buyer.economic_quantity(blended)
    price = non_negative("unit_cost", unit_cost)
    return buyer.lot(quantity, price, blended, lead_time, backlog=waiting_share * quantity)


def safety_stock(
    *,
    demand: Any,
    order_cost: float,
    holding_cost: float,
    service_level: float,
    lead_time: int | None = None,
    lead_time_demand: Any = None,
    order_quantity: float | None = None,
    unit_cost: float = 0,
    horizon: float = 1,
) -> Reserve:
    """Example 3: the least reserve, from 0 up, that avoids shortage in a share `service_level` of cycles.

    The demand to cover is the sum of `lead_time` independent periods, or else has the law `lead_time_demand`.
    `order_quantity` defaults to the economic one.
    """
    buyer, holding = _buyer(demand, order_cost, horizon), positive("holding_cost", holding_cost)
    service = number("service_level", service_level, "at least 0 and below 1", lambda x: 0 <= x < 1)
    covered = cover(*_lead_time_draws(buyer, lead_time, lead_time_demand), stockout=1 - service)
    return _reserve(buyer, covered, _quantity(buyer, order_quantity, holding), unit_cost, holding, 0.0)


def urgent_reserve(
    *,
    demand: Any,
    order_cost: float,
    holding_cost: float,
    urgent_cost: float,
    lead_time: int | None = None,
    lead_time_demand: Any = None,
    order_quantity: float | None = None,
    unit_cost: float = 0,
    horizon: float = 1,
) -> Reserve:
    """Examples 4 and 5: the cheapest reserve, from 0 up, when a unit short is bought for `urgent_cost` (U).

    The other parameters are those of `safety_stock`.
    """
    buyer, holding = _buyer(demand, order_cost, horizon), positive("holding_cost", holding_cost)
    quantity = _quantity(buyer, order_quantity, holding)
    if quantity == 0:
        raise InputError("with order_cost=0 the economic order quantity is 0; give an order_quantity above 0")
    # F(p, Z) is convex in Z, and its slope is L − (U K / p) P(shortage).
    penalty = non_negative("urgent_cost", urgent_cost) * buyer.rate / quantity
    stockout = holding / penalty if penalty > holding else 1.0
    covered = cover(*_lead_time_draws(buyer, lead_time, lead_time_demand), stockout)
    return _reserve(buyer, covered, quantity, unit_cost, holding, penalty)


def _buyer(demand: Any, order_cost: Any, horizon: Any) -> _Buyer:
    law = named("demand", demand, as_law)
    rate = unrounded_mean(law)
    if not 0 < rate < math.inf:
        raise refusal("demand", demand, "a law with a finite mean above 0")
    return _Buyer(law, rate, non_negative("order_cost", order_cost), positive("horizon", horizon))


def _tiers(discounts: Any) -> list[tuple[float, float]]:
    if not isinstance(discounts, Mapping):
        raise refusal("discounts", discounts, "a dict from least quantities to discounts, like {550: 0.1}")
    tiers = sorted(
        (
            positive("a quantity in discounts", least),
            number(f"discounts[{least!r}]", discount, "above 0 and below 1", lambda x: 0 < x < 1),
        )
        for least, discount in discounts.items()
    )
    if any(earlier >= later for (_, earlier), (_, later) in pairwise(tiers)):
        raise refusal("discounts", discounts, "larger for larger quantities")
    return tiers


def _quantity(buyer: _Buyer, order_quantity: Any, holding_cost: float) -> float:
    if order_quantity is None:
        return buyer.economic_quantity(holding_cost)
    return positive("order_quantity", order_quantity)


def _lead_time_draws(buyer: _Buyer, lead_time: Any, lead_time_demand: Any) -> tuple[Law, int]:
    """A law, and how many independent draws from it make the lead time's demand."""
    if (lead_time is None) == (lead_time_demand is None):
        raise InputError("give exactly one of lead_time (whole periods) and lead_time_demand (a law)")
    if lead_time_demand is None:
        return buyer.law, whole("lead_time", lead_time, least=0)
    law = named("lead_time_demand", lead_time_demand, as_law)
    if not math.isfinite(unrounded_mean(law)):
        raise refusal("lead_time_demand", lead_time_demand, "a law with a finite mean")
    return law, 1


def _reserve(
    buyer: _Buyer, covered: Cover, quantity: float, unit_cost: Any, holding_cost: float, penalty: float
) -> Reserve:
    reserve = covered.level - covered.mean
    reserve_cost = buyer.horizon * (holding_cost * reserve + penalty * covered.shortage)
    cost = buyer.cost(quantity, non_negative("unit_cost", unit_cost), holding_cost) + reserve_cost
    return Reserve(reserve, covered.level, quantity, covered.service, covered.shortage, reserve_cost, cost)
