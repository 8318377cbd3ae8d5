"""Models made with plain stable-baselines3 and sb3-contrib are scored as they act in their own loops."""

import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import invgym

STOCKS = np.arange(-5, 31)


def make(**options):
    return invgym.make("LimitedDeficit", **options)


def erratic(kind, env, policy="MlpPolicy"):
    """An untrained model whose action changes often with the stock."""
    model = kind(policy, env, n_steps=64, n_epochs=1, seed=0, device="cpu")
    with torch.no_grad():
        model.policy.action_net.weight *= 100
    return model


def assert_scored_as(env, model, action_at):
    table = {stock: action_at(np.float32([stock])) for stock in STOCKS}
    assert len({float(np.sum(action)) for action in table.values()}) > 2
    score = invgym.evaluate(env, model)
    bare = make(actions="box" if model.action_space.shape else "quantity")
    assert score.exact
    assert score.cost == pytest.approx(invgym.evaluate(bare, lambda seen: table[seen[0]]).cost)


@pytest.mark.parametrize("form", ["quantity", "box"])
def test_ppo(form):
    model = erratic(PPO, make(actions=form)).learn(64)
    for env in (make(actions=form), model.get_env()):
        assert_scored_as(env, model, lambda seen: model.predict(seen, deterministic=True)[0])


def test_maskable_ppo_is_given_its_masks():
    model, orders = erratic(MaskablePPO, make()), np.arange(36)

    def action_at(seen, step=1):
        mask = (seen + orders >= 0) & (seen + orders <= 30) & ((seen + orders) % step == 0)
        return model.predict(seen, deterministic=True, action_masks=mask)[0]

    assert_scored_as(make(), model, action_at)

    def by_fives(env):
        feasible = env.unwrapped.action_masks()
        return feasible & ((np.flatnonzero(feasible)[-1] - orders) % 5 == 0)

    assert_scored_as(ActionMasker(make(), by_fives), model, lambda seen: action_at(seen, 5))


def test_vec_normalize_is_honoured_and_left_as_it_was():
    envs = VecNormalize(DummyVecEnv([make, make]))
    model = erratic(PPO, envs).learn(64)
    mean, variance = envs.obs_rms.mean.copy(), envs.obs_rms.var.copy()
    for env in (envs, make()):
        assert_scored_as(env, model, lambda seen: model.predict((seen - mean) / variance**0.5, deterministic=True)[0])
    assert envs.obs_rms.mean == mean


def test_a_recurrent_model_is_simulated():
    assert not invgym.evaluate(make(), erratic(RecurrentPPO, make(), "MlpLstmPolicy"), steps=1000).exact


def test_a_model_for_other_spaces_is_refused():
    model = erratic(PPO, make())
    with pytest.raises(invgym.InputError, match=r"acts in Discrete\(36\)"):
        invgym.evaluate(make(capacity=20), model)
    with pytest.raises(invgym.InputError, match="observes shape"):
        invgym.evaluate(invgym.make("LostSales", max_order=35), model)
