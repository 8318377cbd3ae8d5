"""Tijms's system against the published tables, his own iteration, periods worked by hand, and brute force."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import invgym
from invgym.solvers.markov_programming import PeriodicReview

make = partial(invgym.make, "Backlog")

LUMPY = {"law": "compound_poisson", "rate": 3, "sizes": [0.5, 0.1, 0.3, 0.1]}
TRUCKS = [0, 20, 20, 20, 1, 20, 20, 2]  # loads of 4 and 7 are cheap
PMF = [0.3, 0.5, 0.2]
SMALL = {
    "demand": {"law": "pmf", "probabilities": PMF},
    "accounting": "end_of_period",
    "capacity": 5,
    "must_order_at": -2,
    "min_level": 1,
    "order_cost": 2,
    "unit_cost": 0.5,
    "backlog_cost": 3,
    "shortage_cost": 2,
}


def small_outcomes(lead_time, table=(0,)):
    """The instance `SMALL` over net stock and the whole pipeline, each cost in the period it falls in."""

    def outcomes(state, order):
        stock, *pipeline = *state, order
        opening, arriving = (stock, pipeline.pop(0)) if lead_time else (stock + pipeline.pop(), 0)
        price = table[order] if order < len(table) else 2 + 0.5 * order
        for demand, chance in enumerate(PMF):
            closing, unmet = opening - demand, max(demand - max(opening, 0), 0)
            yield chance, (closing + arriving, *pipeline), price + max(closing, -3 * closing) + 2 * unmet

    return outcomes


def small_orders(state, single_order=False):
    if single_order and any(state[1:]):
        return range(1)
    return range(1 - sum(state) if sum(state) <= -2 else 0, 5 - sum(state) + 1)


def test_defaults():
    best = invgym.solve(make())
    assert (best.rule, best.cost) == ((8, 13), pytest.approx(9.468102, abs=5e-7))


def test_the_worked_example():
    best = invgym.solve(invgym.make("tijms-example"))
    assert (best.rule, best.cost) == ((3, 7), pytest.approx(7.989, abs=5e-4))


def test_all_128_of_tijms_s_rows(published):
    rows = published("tijms_1968")
    assert len(rows) == 128
    for row in rows:
        env = invgym.make("tijms-table{table}-rate{rate}-lead{lead_time}".format(**row))
        best, rule = invgym.solve(env), (int(row["s"]), int(row["S"]))
        assert (best.rule, best.cost) == (rule, pytest.approx(float(row["cost"]), abs=6e-7)), row
        assert invgym.heuristics(env)["s_S"].rule == rule, row


def test_zheng_and_federgruen_s_rows(published):
    for row in published("zheng_federgruen_1991"):
        env = invgym.make(f"zheng-federgruen-mean{row['mean']}")
        best, s, S = invgym.solve(env), int(row["s"]), int(row["S"])
        assert best.cost == pytest.approx(float(row["cost"]), abs=5e-4), row
        assert best.rule.S == S
        printed = invgym.evaluate(env, lambda seen, s=s, S=S: S - seen[0] if seen[0] <= s else 0)
        assert printed.gap < 1e-9  # at large means many s tie


def test_periods_by_hand(by_hand):
    costs = {"unit_cost": 0.5, "shortage_cost": 7, "accounting": "end_of_period"}
    assert by_hand("Backlog", [6, 2, 0, 0], [1, 3, 1, 0], lead_time=2, **costs) == [
        ([-1, 6], {"ordering": 7, "backlog": 20, "shortage": 7}),
        ([2, 2], {"ordering": 5, "backlog": 80, "shortage": 21}),
        ([3, 0], {"holding": 1}),
        ([3, 0], {"holding": 3}),
    ]
    assert by_hand("Backlog", [4, 8], [5, 2], lead_time=0, accounting="start_of_period", order_cost_table=TRUCKS) == [
        ([-1], {"ordering": 1, "holding": 4, "backlog": 20}),
        ([5], {"ordering": 4, "holding": 7}),
    ]


def test_a_single_order_blocks_the_next_until_it_arrives(by_hand):
    periods = by_hand("Backlog", [5, 4, 3, 2], [0] * 4, lead_time=3, single_order=True)
    assert [observation for observation, _ in periods] == [[0, 0, 5], [0, 5, 0], [5, 0, 0], [5, 0, 2]]


@pytest.mark.parametrize("lead_time", range(4))
@pytest.mark.parametrize(("table", "single_order"), [([0], False), ([0, 4, 0.5, 6], False), ([0], True)])
def test_every_criterion_against_brute_force_over_the_whole_pipeline(brute_force, lead_time, table, single_order):
    env = make(**SMALL, lead_time=lead_time, order_cost_table=table, single_order=single_order)
    orders = partial(small_orders, single_order=single_order)
    reference = brute_force((0,) * max(lead_time, 1), orders, small_outcomes(lead_time, table))
    assert invgym.solve(env).cost == pytest.approx(reference.average(), abs=1e-7)
    assert invgym.solve(env, discount=0.8).cost == pytest.approx(reference.total(120, 0.8))
    for horizon in (1, 3, 7):
        assert invgym.solve(env, horizon=horizon).cost == pytest.approx(reference.total(horizon))
    assert invgym.solve(env, horizon=6, discount=0.7).cost == pytest.approx(reference.total(6, 0.7))


def test_a_policy_that_reads_the_whole_pipeline_is_scored_exactly(brute_force):
    def order(state):
        stock, first, second = map(int, state)
        allowed = small_orders((stock, first, second))
        return min(max(3 - stock - 2 * second + first % 2, allowed[0]), allowed[-1])

    score = invgym.evaluate(make(**SMALL, lead_time=3), order)
    reference = brute_force((0, 0, 0), lambda state: [order(state)], small_outcomes(3))
    assert score.exact
    assert score.cost == pytest.approx(reference.average(), abs=1e-7)
    assert sum(mistake.loss for mistake in score.mistakes) == pytest.approx(score.cost - score.optimal_cost)


@pytest.mark.parametrize("options", [{}, {"order_cost_table": [0, 4, 0.5, 6]}, {"single_order": True}])
def test_heuristics_against_exhaustive_search(options):
    env = make(**SMALL, lead_time=2, **options)
    costs = {
        (s, S): invgym.evaluate(env, lambda seen, s=s, S=S: (S - seen.sum()) * (seen.sum() <= s)).cost
        for S in range(1, 6)
        for s in range(-2, S)
    }
    tuned = {name: invgym.evaluate(env, policy).cost for name, policy in invgym.heuristics(env).items()}
    best_base_stock = min(costs[S - 1, S] for S in range(1, 6))
    assert tuned == pytest.approx({"s_S": min(costs.values()), "base_stock": best_base_stock})


@pytest.mark.parametrize(
    "parameters",
    [
        {"unit_cost": 2, "shortage_cost": 5, "demand": LUMPY},
        {"single_order": True, "lead_time": 3},
        {"single_order": True, "lead_time": 2, "demand": LUMPY, "backlog_cost": 0, "shortage_cost": 20},
        {"order_cost_table": [0, 6, 7, 8, 9, 9.5, 10], "order_cost": 7, "unit_cost": 0.5},
        {"order_cost_table": TRUCKS, "order_cost": 20},
        {"capacity": 9, "must_order_at": 6, "min_level": 8},
    ],
)
def test_against_tijms_s_own_iteration(parameters):
    env, his = make(**parameters), PeriodicReview(**parameters).solve()
    assert invgym.evaluate(env, invgym.heuristics(env)["s_S"]).cost == pytest.approx(his.rule.cost)
    if "order_cost_table" in parameters:  # his strategies have one level, and the optimum may have several
        assert invgym.solve(env).cost <= his.cost + 1e-8
    else:
        assert invgym.solve(env).cost == pytest.approx(his.cost)


@settings(max_examples=40)
@given(
    demand=st.sampled_from([0.05, 1, 7, LUMPY, {"law": "compound_poisson", "rate": 0.2, "sizes": [0] * 9 + [1]}]),
    lead_time=st.integers(0, 3),
    order_cost=st.sampled_from([0, 4, 60]),
    order_cost_table=st.sampled_from([None, TRUCKS, [0, 0.1]]),
    holding_cost=st.sampled_from([0.3, 1, 6]),
    backlog_cost=st.sampled_from([0.3, 2, 200]),
    shortage_cost=st.sampled_from([0, 30]),
    single_order=st.booleans(),
    accounting=st.sampled_from(["continuous", "end_of_period", "start_of_period"]),
)
def test_the_default_bounds_do_not_bind(**parameters):
    env = make(**parameters)
    a, _, M = env.unwrapped.system.bounds
    wide = make(**parameters, must_order_at=2 * a - 30, capacity=2 * M + 30)
    assert invgym.solve(env).cost == pytest.approx(invgym.solve(wide).cost, rel=1e-8)


@pytest.mark.parametrize("mean", [0.01, 1000])
def test_with_no_order_cost_the_optimum_is_the_newsvendor_s(mean):
    total = stats.poisson(2 * mean)
    level, units = total.ppf(20 / 21), np.arange(3000)
    best = invgym.solve(make(demand=mean, order_cost=0, accounting="end_of_period"))
    assert best.rule == (level - 1, level)
    assert best.cost == pytest.approx(total.pmf(units) @ np.maximum(level - units, 20 * (units - level)))


def test_constant_demand_gives_the_economic_order_quantity():
    demand = {"law": "normal", "mean": 3, "sd": 0}
    best = invgym.solve(make(demand=demand, order_cost=24, accounting="end_of_period"))
    assert best.cost == pytest.approx((24 + 9 + 6 + 3) / 4)


@pytest.mark.parametrize(
    "parameters",
    [
        {"demand": LUMPY, "lead_time": 3, "shortage_cost": 5, "unit_cost": 1},
        {"lead_time": 0, "accounting": "start_of_period", "order_cost_table": TRUCKS, "order_cost": 20},
        {"lead_time": 3, "single_order": True, "accounting": "end_of_period"},
    ],
)
def test_the_simulator_under_each_option(assert_simulator_agrees, parameters):
    env = make(**parameters)
    assert_simulator_agrees(env, invgym.solve(env).policy)
