"""The exported arrays, solved by QuantEcon."""

import numpy as np
import pytest
from quantecon.markov import DiscreteDP
from scipy import sparse

import invgym


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("LimitedDeficit", {}),
        ("Backlog", {"lead_time": 0}),
        ("Staggered", {"lead_time": 0, "demand": 2}),
        ("LostSales", {}),
        ("ModulatedDemand", {"lead_time": 0}),
        ("ReorderPoint", {"demand": 2, "order_quantity": 9, "lead_time": 2}),
        ("MarkovEnvironment", {"budget": 6, "request_rate": 1}),
        ("Regeneration", {}),
        ("Buildup", {}),
    ],
)
def test_quantecon_finds_the_same_discounted_values(name, parameters):
    env = invgym.make(name, **parameters)
    arrays, ours = invgym.model_arrays(env), invgym.solve(env, discount=0.95)
    assert np.allclose(arrays.Q.sum(axis=1), 1)
    theirs = DiscreteDP(arrays.R, sparse.csr_matrix(arrays.Q), 0.95, arrays.s_indices, arrays.a_indices).solve()
    assert -theirs.v[: len(arrays.states)] == pytest.approx(ours.values, abs=1e-8)
    assert -theirs.v[arrays.start] == pytest.approx(ours.cost)


def test_with_a_lead_time_the_arrays_have_the_same_average_cost():
    env = invgym.make("Backlog", lead_time=3, single_order=True, demand=1)
    arrays = invgym.model_arrays(env)
    nearly_1 = 1 - 1e-7
    theirs = DiscreteDP(arrays.R, arrays.Q, nearly_1, arrays.s_indices, arrays.a_indices).solve()
    assert -theirs.v[arrays.start] * (1 - nearly_1) == pytest.approx(invgym.solve(env).cost, rel=1e-5)
