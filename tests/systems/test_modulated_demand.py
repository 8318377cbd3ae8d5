"""Demand that follows a chain, against the check figure, the plain backlog system, and brute force."""

from functools import partial

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import invgym

make = partial(invgym.make, "ModulatedDemand")

PMFS = [[0.8, 0.2], [0.1, 0.3, 0.6]]
CHAINS = {"mixing": [[0.7, 0.3], [0.4, 0.6]], "periodic": [[0, 1], [1, 0]], "split": [[1, 0], [0, 1]]}


def laws(*pmfs):
    return [{"law": "pmf", "probabilities": pmf} for pmf in pmfs]


def test_check_figure(default_env):
    assert invgym.solve(default_env("ModulatedDemand")).cost == pytest.approx(13.252953, abs=5e-7)


def test_periods_by_hand():
    env = make(transition=CHAINS["periodic"], demands=laws([0, 1], [0, 0, 0, 1]))
    env.reset(seed=0)
    assert [(seen.tolist(), -reward) for seen, reward, *_ in map(env.step, (6, 0, 0))] == [
        ([5, 1], 10 + 9),
        ([2, 0], 2),
        ([1, 1], 1),
    ]


def test_equal_laws_make_it_the_plain_backlog_system():
    env = make(demands=[4, 4], lead_time=2)
    plain = invgym.solve(invgym.make("Backlog", lead_time=2, order_cost=10, backlog_cost=9, accounting="end_of_period"))
    assert invgym.solve(env).cost == pytest.approx(plain.cost)
    assert invgym.solve(env).rule.rules == (plain.rule, plain.rule)
    assert invgym.heuristics(env)["s_S"].rule == plain.rule


@pytest.mark.parametrize("lead_time", range(3))
@pytest.mark.parametrize("chain", CHAINS.values(), ids=CHAINS)
def test_against_brute_force(brute_force, lead_time, chain):
    def outcomes(state, order):
        now, stock, *pipeline = *state, order
        opening, arriving = (stock, pipeline.pop(0)) if lead_time else (stock + pipeline.pop(), 0)
        for demand, chance in enumerate(PMFS[now]):
            left = opening - demand
            for later in (state for state in (0, 1) if chain[now][state]):
                cost = 3 * (order > 0) + max(left, -9 * left)
                yield chance * chain[now][later], (later, left + arriving, *pipeline), cost

    def solved(orders):
        return brute_force((1,) + (0,) * max(lead_time, 1), lambda state: orders(sum(state[1:])), outcomes)

    bounds = {"must_order_at": -1, "capacity": 6}
    env = make(transition=chain, demands=laws(*PMFS), start_state=1, lead_time=lead_time, order_cost=3, **bounds)
    reference = solved(lambda position: range(max(-position, 0), 7 - position))
    assert invgym.solve(env).cost == pytest.approx(reference.average())
    assert invgym.solve(env, discount=0.8).cost == pytest.approx(reference.total(120, 0.8))
    assert invgym.solve(env, horizon=4).cost == pytest.approx(reference.total(4))
    rules = (solved(lambda x, s=s, S=S: [(S - x) * (x <= s)]) for S in range(7) for s in range(-1, S))
    blind = invgym.evaluate(env, invgym.heuristics(env)["s_S"])
    assert blind.cost == pytest.approx(min(rule.average() for rule in rules))


@settings(max_examples=25)
@given(
    demands=st.lists(st.sampled_from([0, 0.1, 3, 12]), min_size=2, max_size=2).filter(any),
    staying=st.tuples(*[st.sampled_from([0, 0.5, 0.98])] * 2),
    lead_time=st.integers(0, 3),
    order_cost=st.sampled_from([0, 10, 80, 900]),
    holding_cost=st.sampled_from([0.5, 10]),
    backlog_cost=st.sampled_from([0.5, 9, 100]),
)
def test_the_default_bounds_do_not_bind(staying, **parameters):
    parameters["transition"] = [[staying[0], 1 - staying[0]], [1 - staying[1], staying[1]]]
    env = make(**parameters)
    a, _, M = env.unwrapped.system.bounds
    wide = make(**parameters, must_order_at=a - 60, capacity=M + 60)
    assert invgym.solve(env).cost == pytest.approx(invgym.solve(wide).cost, rel=1e-8)
