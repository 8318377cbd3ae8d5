"""Bartl's system against its check figures, periods worked by hand, and brute force."""

from functools import partial

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import invgym

make = partial(invgym.make, "LimitedDeficit")


@pytest.mark.parametrize(
    ("parameters", "cost"),
    [
        ({}, 16.692841),
        ({"discount": 0}, 18.391934),
        ({"deficit_limit": 0}, 18.305648),
        ({"shortage_cost": 0, "backlog_cost": 15}, 16.161294),
    ],
)
def test_check_figures(parameters, cost):
    assert invgym.solve(make(**parameters)).cost == pytest.approx(cost, abs=5e-7)


def test_the_discount_spoils_the_s_S_form():
    env = make()
    policy = invgym.heuristics(env)["s_S"]
    assert policy.rule == (2, 14)
    assert invgym.evaluate(env, policy).cost == pytest.approx(16.994045, abs=5e-7)
    assert invgym.solve(env).rule is None
    assert invgym.solve(make(discount=0)).rule == invgym.heuristics(make(discount=0))["s_S"].rule


def test_periods_by_hand(by_hand):
    assert by_hand("LimitedDeficit", [12, 0, 0], [3, 17, 2], accounting="end_of_period", backlog_cost=0.5) == [
        ([9], {"ordering": 8 + 12 * 1.5, "holding": 9}),
        ([-5], {"shortage": 5 * 6, "backlog": 2.5, "rejection": 3 * 20}),
        ([-2], {"ordering": 8 + 5 * 2, "shortage": 2 * 6, "backlog": 1}),  # the deficit had to be cleared
    ]
    assert by_hand("LimitedDeficit", [35], [4], [25], accounting="start_of_period") == [
        ([26], {"ordering": 8 + 5 * 2, "holding": 30})
    ]


@settings(max_examples=15)
@given(
    weights=st.lists(st.integers(0, 4), min_size=2, max_size=5).filter(any),
    capacity=st.integers(1, 6),
    deficit_limit=st.integers(0, 2),
    order_cost=st.sampled_from([0, 3, 12]),
    rejection_cost=st.sampled_from([1, 6, 20]),
)
@example(weights=[1, 1, 1], capacity=6, deficit_limit=0, order_cost=12, rejection_cost=9)
def test_the_optimum_and_the_best_rule_against_brute_force(brute_force, weights, **given):
    capacity, deficit_limit, order_cost, rejection_cost = (
        given[name] for name in ("capacity", "deficit_limit", "order_cost", "rejection_cost")
    )
    pmf = [weight / sum(weights) for weight in weights]

    def outcomes(stock, order):
        price = order_cost + order * (1 if order >= 4 else 2) if order else 0
        for demand, chance in enumerate(pmf):
            wanted = stock + order - demand
            after = max(wanted, -deficit_limit)
            yield chance, after, price + max(after, -6 * after) + rejection_cost * (after - wanted)

    def rule_cost(s, S):
        return brute_force(0, lambda stock: [S - stock if stock <= s else 0], outcomes).average()

    demand = {"law": "pmf", "probabilities": pmf}
    env = make(demand=demand, accounting="end_of_period", discount=0.5, discount_quantity=4, **given)
    free = brute_force(0, lambda stock: range(max(-stock, 0), capacity - stock + 1), outcomes)
    assert invgym.solve(env).cost == pytest.approx(free.average(), abs=1e-7)
    best_rule = min(rule_cost(s, S) for S in range(capacity + 1) for s in range(-1, S))
    assert invgym.evaluate(env, invgym.heuristics(env)["s_S"]).cost == pytest.approx(best_rule, abs=1e-7)


@pytest.mark.parametrize("accounting", ["continuous", "end_of_period", "start_of_period"])
def test_the_simulator_with_customers_of_several_sizes(assert_simulator_agrees, accounting):
    demand = {"law": "compound_poisson", "rate": 3, "sizes": [0.2, 0.3, 0.1, 0.4]}
    env = make(demand=demand, capacity=7, deficit_limit=2, backlog_cost=3, accounting=accounting)
    assert_simulator_agrees(env, invgym.solve(env).policy)
