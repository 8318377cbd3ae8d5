"""Lost sales against Zipkin's test bed, periods worked by hand, and brute force without Morton's bounds."""

from functools import partial
from itertools import product

import numpy as np
import pytest

import invgym

make = partial(invgym.make, "LostSales")

PMF = [0.3, 0.4, 0.1, 0.2]
SMALL = {"demand": {"law": "pmf", "probabilities": PMF}}


def small_outcomes(lead_time, lost_sale_cost=9):
    def outcomes(state, order):
        stock, *pipeline = *state, order
        opening, arriving = (stock, pipeline.pop(0)) if lead_time else (stock + pipeline.pop(), 0)
        for demand, chance in enumerate(PMF):
            left = opening - demand
            yield chance, (max(left, 0) + arriving, *pipeline), max(left, -lost_sale_cost * left)

    return outcomes


def test_check_figure(default_env):
    assert invgym.solve(default_env("LostSales")).cost == pytest.approx(6.093642, abs=5e-7)


def test_zipkin_s_rows_up_to_lead_time_2(published):
    rows = [row for row in published("zipkin_2008") if int(row["lead_time"]) <= 2]
    assert len(rows) == 12
    for row in rows:
        env = invgym.make("zipkin-{law}-cost{lost_sale_cost}-lead{lead_time}".format(**row))
        tuners = env.unwrapped.system.heuristics()
        costs = {name: invgym.evaluate(env, tuners[name]()).cost for name in ("base_stock", "myopic")}
        costs["optimal"] = invgym.solve(env).cost
        if (row["law"], row["lost_sale_cost"], row["lead_time"]) == ("geometric", "39", "1"):
            row["base_stock"] = 24.01  # printed as 24.00; see the next test
        assert costs == pytest.approx({name: float(row[name]) for name in costs}, abs=0.005), row


def test_the_one_base_stock_cost_that_is_printed_a_little_low(brute_force):
    def outcomes(stock, order):
        for demand in range(200):
            yield ((5 / 6) ** demand / 6, max(stock - demand, 0) + order, max(stock - demand, 39 * (demand - stock)))

    costs = [brute_force(0, lambda stock, S=S: [S - stock], outcomes).average() for S in range(24, 32)]
    assert costs[0] > min(costs) == pytest.approx(24.006637) and costs[-1] > min(costs)


def test_periods_by_hand(by_hand):
    assert by_hand("LostSales", [6, 2, 0, 0], [1, 3, 1, 9]) == [
        ([0, 6], {"lost_sales": 9}),
        ([6, 2], {"lost_sales": 27}),
        ([7, 0], {"holding": 5}),
        ([0, 0], {"lost_sales": 18}),
    ]
    assert by_hand("LostSales", [6], [2], lead_time=0) == [([4], {"holding": 4})]


@pytest.mark.parametrize("lead_time", range(4))
@pytest.mark.parametrize(("lost_sale_cost", "max_order", "capacity"), [(1, 5, 12), (3, 5, 12), (19, 5, 14), (19, 2, 4)])
def test_morton_s_bounds_leave_every_optimum_unchanged(brute_force, lead_time, lost_sale_cost, max_order, capacity):
    reference = brute_force(
        (0,) * max(lead_time, 1),
        lambda state: range(min(max_order, capacity - sum(state)) + 1),
        small_outcomes(lead_time, lost_sale_cost),
    )
    env = make(**SMALL, lead_time=lead_time, lost_sale_cost=lost_sale_cost, max_order=max_order, capacity=capacity)
    assert invgym.solve(env).cost == pytest.approx(reference.average())
    assert invgym.solve(env, discount=0.8).cost == pytest.approx(reference.total(120, 0.8))
    assert invgym.solve(env, horizon=5).cost == pytest.approx(reference.total(5))


@pytest.mark.parametrize("lead_time", [0, 1, 3])
def test_a_policy_that_orders_past_morton_s_bounds_is_scored_exactly(brute_force, lead_time):
    def order(state):
        return 6 if sum(state) < 9 else 0

    env = make(**SMALL, lead_time=lead_time, max_order=6, lost_sale_cost=3)
    assert invgym.solve(env).states.sum(axis=1).max() < 9
    score = invgym.evaluate(env, order)
    reference = brute_force((0,) * max(lead_time, 1), lambda state: [order(state)], small_outcomes(lead_time, 3))
    assert score.cost == pytest.approx(reference.average())
    assert sum(mistake.loss for mistake in score.mistakes) == pytest.approx(score.cost - score.optimal_cost)


@pytest.mark.parametrize(("lead_time", "lost_sale_cost"), [(1, 39), (2, 1), (3, 4)])
def test_heuristics_against_exhaustive_search(brute_force, lead_time, lost_sale_cost):
    def cost(level, cap):
        def orders(state):
            return [min(max(level - sum(state), 0), cap)]

        return brute_force((0,) * lead_time, orders, small_outcomes(lead_time, lost_sale_cost)).average()

    env = make(**SMALL, lead_time=lead_time, lost_sale_cost=lost_sale_cost)
    tuned = {name: invgym.evaluate(env, policy).cost for name, policy in invgym.heuristics(env).items()}
    assert tuned["base_stock"] == pytest.approx(min(cost(level, level) for level in range(10)))
    constant = min(cost(70, 0), cost(70, 1))
    assert tuned["constant_order"] == pytest.approx(constant)
    capped = min(constant, *(cost(*rule) for rule in product(range(1, 11), range(1, 5))))
    assert tuned["capped_base_stock"] == pytest.approx(capped)


def test_the_myopic_order_is_cheapest_in_its_period_of_arrival():
    outcomes, policy = small_outcomes(2), invgym.heuristics(make(**SMALL))["myopic"]

    def cost(state, order, wait):
        return sum(p * (cost(after, 0, wait - 1) if wait else c) for p, after, c in outcomes(state, order))

    for state in product(range(6), range(4)):
        assert policy(np.array(state)) == np.argmin([cost(state, order, 2) for order in range(6)]), state
