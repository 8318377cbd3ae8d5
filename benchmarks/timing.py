"""How both sides are measured. Each measurement runs in a fresh process, which prints it as JSON."""

import json
import resource
import subprocess
import sys
from pathlib import Path
from time import perf_counter

import gymnasium as gym
import numpy as np

HERE = Path(__file__).parent


def least_seconds(work, repeats=7):
    """The quickest of several calls, after one that loads and compiles."""
    work()
    times = []
    for _ in range(repeats):
        began = perf_counter()
        work()
        times.append(perf_counter() - began)
    return min(times)


def vector_run(env_id, choose, num_envs, steps):
    """A function that makes `steps` vector steps, on actions recorded from `choose(observations)`."""
    envs = gym.make_vec(env_id, num_envs)
    observations, _ = envs.reset(seed=0)
    actions = []
    for _ in range(steps):
        actions.append(choose(observations))
        observations = envs.step(actions[-1])[0]

    def run():
        envs.reset(seed=0)
        for action in actions:
            envs.step(action)

    return run


def single_rate(env_id, steps=10_000):
    """Steps per second through `gym.make`, with its usual wrappers and resets."""
    env = gym.make(env_id)
    actions = np.random.default_rng(0).integers(10, size=steps).tolist()

    def run():
        env.reset(seed=0)
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return steps / least_seconds(run, repeats=15)


def measure(python, script, case, *arguments):
    command = [str(python), str(HERE / script), case, json.dumps(arguments)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.splitlines()[-1])


def serve(cases):
    """Run the case that the command line names, and print its value and the process's peak memory."""
    value = cases[sys.argv[1]](*json.loads(sys.argv[2]))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps({"value": value, "megabytes": peak / 1e6}))
