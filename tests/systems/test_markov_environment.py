"""A reserve shared among goods, against the check figures, closed forms and a recursion over requests."""

from functools import cache, partial

import numpy as np
import pytest
from scipy import stats

import invgym

make = partial(invgym.make, "MarkovEnvironment")

ONE = {"law": "pmf", "probabilities": [0, 1]}
CHAIN = [[0.2, 0.5, 0.3], [0.6, 0.1, 0.3], [0, 0.5, 0.5]]
SIZES = [[0.5, 0.5], [0.2, 0.3, 0.5], [0.7, 0, 0.3]]
THREE_GOODS = {
    "transition": CHAIN,
    "sizes": [{"law": "pmf", "probabilities": pmf} for pmf in SIZES],
    "start_state": 1,
    "request_rate": 1,
    "horizon": 3,
    "budget": 5,
}


def test_check_figures(default_env):
    env = default_env("MarkovEnvironment")
    assert invgym.solve(env).cost == pytest.approx(0.193533, abs=5e-7)
    static = invgym.solve(make(reviews=1))
    assert static.cost == pytest.approx(0.230021, abs=5e-7)
    policy = invgym.heuristics(env)["static_split"]
    assert policy.rule == static.rule
    assert invgym.evaluate(env, policy).cost == pytest.approx(0.230021, abs=5e-7)


def test_one_review_takes_continuous_sizes_unrounded(assert_simulator_agrees):
    env = make(reviews=1, budget=24, sizes=[{"law": "exponential", "mean": mean} for mean in (1, 2)])
    score = invgym.evaluate(env, lambda seen: 1 if seen[0] < 10 else 2)
    assert score.cost == pytest.approx(0.451946, abs=5e-7)
    assert_simulator_agrees(env, invgym.solve(env).policy)


def test_an_episode_by_hand():
    env = make(budget=2, reviews=2, request_rate=0)
    assert env.reset(seed=0)[0].tolist() == [0, 0, 2, 0, 2]
    steps = [env.step(action) for action in (2, 0, 1, 2)]  # the last finds no reserve, and so runs on
    assert [(seen.tolist(), reward, ended) for seen, reward, ended, *_ in steps] == [
        ([0, 1, 1, 0, 2], 0, False),
        ([0, 1, 1, 0, 1], 0, False),
        ([1, 1, 0, 0, 1], 0, False),
        ([1, 1, 0, 0, 0], 0, True),
    ]


def test_a_failure_ends_the_episode():
    env = make(sizes=[ONE, ONE], request_rate=50)
    env.reset(seed=0)
    assert env.step(0)[1:4] == (-1, True, False)


@pytest.mark.parametrize("reviews", [1, 3])
def test_one_good_of_unit_sizes_fails_when_requests_outnumber_the_budget(reviews):
    env = make(transition=[[1]], sizes=[ONE], budget=14, reviews=reviews)
    assert invgym.solve(env).cost == pytest.approx(stats.poisson.sf(14, 12))


@pytest.mark.parametrize("reviews", [1, 2, 3])
def test_three_goods_against_a_recursion_over_requests(reviews):
    counts = stats.poisson.pmf(range(25), 3 / reviews).tolist()

    def changed(bins, good, by):
        return tuple(units + by * (each == good) for each, units in enumerate(bins))

    @cache
    def at_review(bins, reserve, chain, left):
        if left == 0:
            return 0
        run = sum(chance * between(bins, reserve, chain, left, n) for n, chance in enumerate(counts))
        moves = [at_review(changed(bins, good, 1), reserve - 1, chain, left) for good in range(3) if reserve]
        return min([run, *moves])

    @cache
    def between(bins, reserve, chain, left, requests):
        if min(bins) < 0 or requests == 0:
            return 1 if min(bins) < 0 else at_review(bins, reserve, chain, left - 1)
        return sum(
            CHAIN[chain][good] * chance * between(changed(bins, good, -size), reserve, good, left, requests - 1)
            for good in range(3)
            for size, chance in enumerate(SIZES[good])
        )

    env = make(**THREE_GOODS, reviews=reviews)
    assert invgym.solve(env).cost == pytest.approx(at_review((0, 0, 0), 5, 1, reviews), abs=1e-9)
    if reviews == 1:
        assert invgym.evaluate(env, invgym.heuristics(env)["static_split"]).gap == 0


def test_the_simulator_with_three_goods(assert_simulator_agrees):
    env = make(**THREE_GOODS, reviews=3)
    assert_simulator_agrees(env, invgym.solve(env).policy)


def test_a_policy_cannot_place_more_than_its_budget():
    policy = invgym.solve(make(budget=4)).policy
    with pytest.raises(invgym.InputError, match="budget of 4"):
        policy(np.array([0, 0, 6, 0, 4]))
