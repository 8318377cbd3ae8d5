"""Train sb3-contrib's MaskablePPO on order-up-to levels. Usage: python maskable_ppo.py [STEPS]"""

import sys

import gymnasium as gym
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecNormalize

import invgym

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 500_000
env = gym.make("invgym/LimitedDeficit-v0", actions="level")  # the mask hides the levels below the stock
envs = VecNormalize(invgym.make_sb3_vec(env, num_envs=128), gamma=0.97)

settings = {"n_steps": 32, "batch_size": 1024, "n_epochs": 4, "gamma": 0.97, "gae_lambda": 0.6}
model = MaskablePPO("MlpPolicy", envs, learning_rate=2e-3, seed=0, device="cpu", **settings)
print(f"before: {invgym.evaluate(env, model).gap:.3%}")
model.learn(steps)
print(f"after: {invgym.evaluate(env, model).gap:.3%}")  # evaluate passes the masks by itself
