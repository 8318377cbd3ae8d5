"""Voina's fixed lot, against the check figure, periods worked by hand, and brute force."""

from functools import partial

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import invgym

make = partial(invgym.make, "ReorderPoint")


def test_check_figure(default_env):
    best = invgym.solve(default_env("ReorderPoint"))
    assert (best.rule.stock, best.cost) == (343, pytest.approx(7.611800, abs=5e-7))


def test_the_paper_s_rule_balances_reserve_against_urgent_purchases():
    policy = invgym.heuristics(make(demand=3, order_quantity=40, lead_time=4))["reorder_point"]
    assert policy.rule.stock == stats.poisson(12).isf(0.015 * 40 / (18 * 3))


def test_periods_by_hand(by_hand):
    small = {"order_quantity": 10, "holding_cost": 1}
    assert by_hand("ReorderPoint", [1, 1, 0], [4, 9, 2], lead_time=2, **small) == [
        ([6, 1], {"ordering": 60, "holding": 6}),
        ([10, 0], {"urgent": 3 * 18}),  # a second order is refused, and the lot comes after the demand
        ([8, 0], {"holding": 8}),
    ]
    assert by_hand("ReorderPoint", [1], [13], lead_time=0, **small) == [([7, 0], {"ordering": 60, "holding": 7})]


@pytest.mark.parametrize("lead_time", [0, 1, 3])
@pytest.mark.parametrize(("lot", "urgent_cost"), [(1, 30), (2, 300), (7, 30), (7, 0.5)])
def test_against_brute_force_with_far_more_room(brute_force, lead_time, lot, urgent_cost):
    pmf = [0.5, 0.3, 0, 0.2]

    def outcomes(state, orders):
        stock, *pipeline = *state, orders * lot
        opening, arriving = (stock, pipeline.pop(0)) if lead_time else (stock + pipeline.pop(), 0)
        for demand, chance in enumerate(pmf):
            left = opening - demand
            yield (chance, (max(left, 0) + arriving, *pipeline), 2 * orders + max(0.2 * left, -urgent_cost * left))

    start = (lot,) + (0,) * (lead_time - 1)
    reference = brute_force(start, lambda state: [0] if any(state[1:]) or state[0] > 70 else [0, 1], outcomes)
    env = make(
        demand={"law": "pmf", "probabilities": pmf},
        order_quantity=lot,
        lead_time=lead_time,
        order_cost=2,
        holding_cost=0.2,
        urgent_cost=urgent_cost,
    )
    assert invgym.solve(env).cost == pytest.approx(reference.average())


@settings(max_examples=25)
@given(
    demand=st.sampled_from([0.3, 2, {"law": "geometric", "mean": 1}, {"law": "uniform", "low": 1, "high": 3}]),
    order_quantity=st.sampled_from([1, 2, 4, 5, 20]),
    lead_time=st.integers(0, 3),
    holding_cost=st.sampled_from([0.05, 1]),
    urgent_cost=st.sampled_from([2, 60]),
)
def test_the_default_capacity_does_not_bind(**parameters):
    env = make(**parameters, order_cost=1)
    wide = make(**parameters, order_cost=1, capacity=2 * int(env.observation_space.high[0]) + 50)
    assert invgym.solve(env).cost == pytest.approx(invgym.solve(wide).cost, rel=1e-8)
