"""Deliveries in instalments, against the check figures and the quadrature of the paper's mixture."""

from functools import partial

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import invgym
from invgym.solvers.staggered import Staggered

make = partial(invgym.make, "Staggered")

LUMPY = {"law": "compound_poisson", "rate": 1.5, "sizes": [0.2, 0.3, 0, 0.5]}


def test_ordering_up_to_a_level_is_not_optimal(default_env):
    env = default_env("Staggered")
    policy = invgym.heuristics(env)["base_stock"]
    score = invgym.evaluate(env, policy)
    assert policy.rule.level == 26
    assert (score.cost, score.optimal_cost) == pytest.approx((9.0342, 8.9848), abs=5e-5)


@pytest.mark.parametrize(("instalments", "level", "cost"), [(0, 21, 9.072474), (1, 28, 11.267580)])
def test_it_is_optimal_for_one_delivery(instalments, level, cost):
    env = make(instalments=instalments)
    best = invgym.solve(env)
    assert best.cost == pytest.approx(cost, abs=5e-7)
    assert best.rule == (level - 1, level)
    assert invgym.heuristics(env)["base_stock"].rule.level == level


def test_periods_by_hand(by_hand):
    assert by_hand("Staggered", [5, 2, 0], [0, 0, 0], [-3, 0], instalments=0) == [
        ([-3, 5], {"backlog": 27}),
        ([2, 2], {"holding": 2}),
        ([4, 0], {"holding": 4}),
    ]
    ((after, costs),) = by_hand("Staggered", [3], [2], [4, 8])
    assert after == [10, 3]
    assert 2 < costs.pop("holding") < 12 and not costs


@settings(max_examples=8)
@given(
    demand=st.sampled_from([0.05, 2, LUMPY]),
    lead_time=st.integers(0, 2),
    instalments=st.integers(0, 6),
    min_share=st.sampled_from([0, 0.3, 1]),
    backlog_cost=st.sampled_from([0.5, 9, 99]),
)
def test_the_best_level_is_the_paper_s_and_the_default_bounds_do_not_bind(**parameters):
    env, papers = make(**parameters), Staggered(**parameters).best()
    score = invgym.evaluate(env, invgym.heuristics(env)["base_stock"])
    assert score.cost == pytest.approx(papers.cost, rel=1e-5)
    wide = make(**parameters, must_order_at=-50, capacity=80)
    assert score.optimal_cost == pytest.approx(invgym.solve(wide).cost, rel=1e-8)


@pytest.mark.parametrize(
    "parameters",
    [
        {"demand": LUMPY, "lead_time": 0, "instalments": 3, "min_share": 0},
        {"demand": 2, "lead_time": 2, "instalments": 2, "min_share": 1},
        {"demand": 2, "instalments": 0},
    ],
)
def test_the_simulator_under_each_option(assert_simulator_agrees, parameters):
    env = make(**parameters)
    assert_simulator_agrees(env, invgym.solve(env).policy)
