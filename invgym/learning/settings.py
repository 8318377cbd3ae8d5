"""Each agent's tuned settings. They scale with the instance through `reach`, the periods that a decision spans."""

from collections.abc import Callable
from typing import Any

from invgym.systems.base import System

Settings = dict[str, Any]


def _gamma(system: System) -> float:
    return 1.0 if system.episodic else round(1 - 1 / min(max(8 * system.reach, 30), 2000), 4)


def _ppo(system: System) -> Settings:
    return {
        "steps": 1_500_000,
        "n_envs": 256,
        "n_steps": 32,
        "batch_size": 1024,
        "n_epochs": 2,
        "width": 64,
        "learning_rate": 3e-3,
        "gamma": _gamma(system),
        "gae_lambda": 0.6,
        "ent_coef": 0.03,
    }


def _maskable_ppo(system: System) -> Settings:
    return _ppo(system) | {"steps": 1_000_000}


def _a2c(system: System) -> Settings:
    return {
        "steps": 1_500_000,
        "n_envs": 128,
        "n_steps": 8,
        "width": 64,
        "learning_rate": 3e-3,
        "gamma": _gamma(system),
        "gae_lambda": 0.6,
        "ent_coef": 0.03,
        "normalize_advantage": True,
    }


def _off_policy(system: System) -> Settings:
    return {
        "n_envs": 64,
        "train_freq": 1,
        "gradient_steps": 1,
        "batch_size": 256,
        "buffer_size": 100_000,
        "learning_starts": 5_000,
        "width": 64,
        "learning_rate": 3e-3,
        "gamma": _gamma(system),
    }


def _dqn(system: System) -> Settings:
    exploration = {"exploration_fraction": 0.3, "exploration_final_eps": 0.1}
    return _off_policy(system) | exploration | {"steps": 400_000, "target_update_interval": 64 * 40}


def _sac(system: System) -> Settings:
    return _off_policy(system) | {"steps": 160_000, "tau": 0.05, "ent_coef": "auto_0.05"}


def _q_learning(system: System) -> Settings:
    return {"steps": 60_000_000, "n_envs": 2048, "exploration": 0.2, "step_size_decay": 0.7}


def _rollout(system: System) -> Settings:
    return {
        "steps": 200_000_000,
        "generations": 8,
        "states": 4000,
        "horizon": int(system.reach + 1 if system.episodic else min(10 + 5 * system.reach, 2000)),
        "width": 96,
        "fit_steps": 600,
    }


TUNED: dict[str, Callable[[System], Settings]] = {
    "ppo": _ppo,
    "maskable_ppo": _maskable_ppo,
    "a2c": _a2c,
    "dqn": _dqn,
    "sac": _sac,
    "q_learning": _q_learning,
    "rollout": _rollout,
}
