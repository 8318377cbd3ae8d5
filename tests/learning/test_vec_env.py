import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib.common.maskable.utils import get_action_masks
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor

import invgym


@pytest.mark.parametrize("form", ["quantity", "level", "box"])
def test_the_adapter_plays_as_dummy_vec_env_does(env_id, form):
    def make():
        return gym.make(env_id, max_episode_steps=7, actions=form)

    ours, theirs = invgym.make_sb3_vec(make(), 3, seed=5), VecMonitor(DummyVecEnv([make] * 3))
    theirs.seed(5)
    ours.action_space.seed(0)
    assert np.array_equal(ours.reset(), theirs.reset())
    for _ in range(25):
        assert np.array_equal(get_action_masks(ours), get_action_masks(theirs))
        actions = np.array([ours.action_space.sample() for _ in range(3)])
        (*arrays, infos), (*expected, expected_infos) = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal(arrays, expected)
        for info in (*infos, *expected_infos):
            info.get("episode", {}).pop("t", None)
        np.testing.assert_equal(infos, expected_infos)


def test_options_set_each_environments_first_state():
    envs = invgym.make_sb3_vec(invgym.make("Backlog"), 2)
    envs.set_options([{"state": [7]}, {"state": [-2]}])
    assert envs.reset().tolist() == [[7], [-2]]
    assert envs.reset().tolist() == [[0], [0]]


def test_the_adapter_can_stand_for_its_environment():
    envs = invgym.make_sb3_vec(invgym.make("Backlog"), 2)
    assert invgym.solve(envs).rule == (8, 13)
    assert not envs.has_attr("compute_reward")
