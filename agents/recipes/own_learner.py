"""Bring your own learner: here the cross-entropy method, searching for an (s,S) rule.

Run it alone, or beside the other agents with `invgym benchmark Backlog --agent own_learner.py:learn`.
"""

import sys

import gymnasium as gym
import numpy as np

import invgym

CANDIDATES, PERIODS = 200, 250


def learn(env, seed=0, steps=500_000):
    envs = gym.make_vec(env.spec.id, CANDIDATES, **env.spec.kwargs)
    generator, most = np.random.default_rng(seed), env.action_space.n - 1
    mean, spread = np.array([10.0, 20.0]), np.array([10.0, 10.0])

    def orders(observations, s, S):
        positions = observations.sum(axis=-1)
        return np.clip(np.where(positions <= s, S - positions, 0), 0, most).astype(int)

    for generation in range(steps // (CANDIDATES * PERIODS)):
        rules = generator.normal(mean, spread, (CANDIDATES, 2)).round()
        observations, _ = envs.reset(seed=[1000 * seed + generation] * CANDIDATES)  # the same demand for all
        returns = np.zeros(CANDIDATES)
        for _ in range(PERIODS):
            observations, rewards, *_ = envs.step(orders(observations, *rules.T))
            returns += rewards
        elite = rules[np.argsort(returns)[-CANDIDATES // 5 :]]
        mean, spread = elite.mean(axis=0), elite.std(axis=0) + 0.5
    return lambda observation: int(orders(observation, *mean.round()))


if __name__ == "__main__":
    env = gym.make("invgym/Backlog-v0")
    print(f"before: {invgym.evaluate(env, learn(env, steps=0)).gap:.3%}")
    print(f"after: {invgym.evaluate(env, learn(env, steps=int((*sys.argv, 500_000)[1]))).gap:.3%}")
