"""The searches for (s,S) rules, against trying every rule."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from invgym.solvers.s_S import best_blind_rule, best_rule, worth_opening_at, zheng_federgruen

RULES = [(s, S) for S in range(7) for s in range(-1, S)]


@settings(max_examples=20)
@given(
    weights=st.lists(st.integers(0, 3), min_size=2, max_size=4).filter(lambda weights: any(weights[1:])),
    cheapest=st.integers(0, 6),
    backlog_cost=st.sampled_from([0.5, 4]),
    order_cost=st.sampled_from([0, 2, 15]),
)
def test_each_search_finds_the_best_rule(brute_force, weights, cheapest, backlog_cost, order_cost):
    pmf, above = np.divide(weights, sum(weights)), np.arange(7.0) - cheapest
    costs = 1 + np.maximum(above, -backlog_cost * above)

    def cost(s, S):
        def outcomes(level, _):
            opening = S if level <= s else level
            return [(p, opening - k, costs[opening] + order_cost * (level <= s)) for k, p in enumerate(pmf)]

        return brute_force(S, lambda _: [0], outcomes).average()

    least = min(cost(*rule) for rule in RULES)
    for s, S, claimed in (
        zheng_federgruen(costs, pmf, order_cost),
        best_rule(costs, pmf, np.append(0.0, np.full(12, order_cost)), depth=len(pmf) - 1),
        best_blind_rule(costs[None], pmf[None, None], order_cost, lowest_S=0, start=0),
    ):
        assert (claimed, cost(s, S)) == pytest.approx((least, least))
    assert worth_opening_at(costs, pmf, order_cost).tolist() == np.flatnonzero(costs < least + 1e-6).tolist()


def test_a_blind_rule_weighs_closed_classes_by_chance_and_not_by_their_cycles(brute_force):
    chain, pmfs = (np.array([[0, 0.7, 0.3], [0, 1, 0], [0, 0, 1]]), np.array([[0, 1, 0], [0.9, 0.1, 0], [0, 0.2, 0.8]]))
    costs = np.array([np.abs(np.arange(7.0) - cheapest) for cheapest in (0, 1, 4)])

    def cost(s, S):
        def outcomes(state, _):
            now, level = state
            opening = S if level <= s else level
            for later, demand in zip(*np.nonzero(np.outer(chain[now], pmfs[now])), strict=True):
                price = costs[now, opening] + 6 * (level <= s)
                yield chain[now, later] * pmfs[now, demand], (later, opening - demand), price

        return brute_force((0, S), lambda _: [0], outcomes).average()

    s, S, claimed = best_blind_rule(costs, chain[:, :, None] * pmfs[:, None, :], 6, lowest_S=0, start=0)
    assert (claimed, cost(s, S)) == pytest.approx((min(cost(*rule) for rule in RULES),) * 2)
