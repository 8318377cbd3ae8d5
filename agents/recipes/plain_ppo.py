"""Train stable-baselines3's own PPO, and score it exactly. Usage: python plain_ppo.py [STEPS]"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import invgym

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 500_000
env = gym.make("invgym/LimitedDeficit-v0")
envs = VecNormalize(invgym.make_sb3_vec(env, num_envs=64), gamma=0.97)

model = PPO(
    "MlpPolicy",
    envs,
    n_steps=32,
    batch_size=512,
    n_epochs=4,
    gamma=0.97,
    gae_lambda=0.6,
    learning_rate=lambda left: 3e-3 * max(left, 0),
    seed=0,
    device="cpu",
)
print(f"before: {invgym.evaluate(env, model).gap:.3%}")
model.learn(steps)
print(f"after: {invgym.evaluate(env, model).gap:.3%}")  # evaluate finds the model's VecNormalize by itself
