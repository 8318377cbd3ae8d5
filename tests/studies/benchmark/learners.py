"""Agents of a user's own, for the tests. A file named in the environment makes some of them misbehave."""

import os
import signal
import time
from pathlib import Path

import numpy as np


def order_up_to(level):
    return lambda observation: int(np.clip(level - observation.sum(), 0, 10))


def trouble():
    """The file whose presence asks for trouble, if it is there."""
    path = Path(os.environ.get("LEARNERS_TROUBLE", "nothing"))
    return path if path.exists() else None


def lucky(env):
    """Takes no seed, and draws from the global generator."""
    print("chatter that must not reach standard output")
    assert os.environ["OMP_NUM_THREADS"] == os.environ["INVGYM_THREADS"] == "1"
    return order_up_to(14 + np.random.randint(8))  # noqa: NPY002


def climber(env, seed, steps=100, callback=None):
    for done in range(1, steps + 1):
        callback(done, order_up_to(9 + 10 * done // steps))
    return order_up_to(19)


def dithering(env, seed):
    generator = np.random.default_rng(seed)
    return lambda observation: int(generator.integers(3, 5))


def fragile(env, seed):
    if trouble() and seed == 0:
        raise RuntimeError("<i>no luck</i>")
    if trouble() and seed == 1:
        os.kill(os.getpid(), signal.SIGKILL)
    return order_up_to(17 + seed)


def stalling(env, seed):
    if seed == 1 and (path := trouble()):
        path.write_text(f"{os.getpid()}\n")
        time.sleep(600)
    return order_up_to(17 + seed)


def demanding(env, learning_rate):
    raise AssertionError("it cannot be called, and should be refused beforehand")
