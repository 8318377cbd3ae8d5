"""Splitting a long vector step between threads. Each environment has its own stream, so no result changes."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from time import perf_counter
from typing import Any

SECONDS_PER_SHARE = 120e-6  # a share shorter than this loses more in waking a thread than it gains


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """A pool for each process, since a forked child inherits no threads."""
    return ThreadPoolExecutor(usable_cores(), thread_name_prefix="invgym")


class Sharer:
    """Calls a `step` loop on all environments, in as many shares as its first few calls show to pay."""

    TIMED_CALLS = 3

    def __init__(self, step: Callable[..., None], size: int) -> None:
        self._step, self._size = step, size
        self._timings: list[float] = []
        self._cuts = [0, size]

    def __call__(self, arguments: tuple[Any, ...]) -> None:
        if len(self._cuts) == 2 and len(self._timings) == self.TIMED_CALLS:
            self._step(*arguments, 0, self._size, True)
            return
        began = perf_counter()
        others = [
            _pool(os.getpid()).submit(self._step, *arguments, begin, end, True)
            for begin, end in zip(self._cuts[1:-1], self._cuts[2:], strict=True)
        ]
        self._step(*arguments, 0, self._cuts[1], True)
        for other in others:
            other.result()
        if len(self._timings) < self.TIMED_CALLS:
            self._timings.append(perf_counter() - began)
            if len(self._timings) == self.TIMED_CALLS:
                threads = int(os.environ.get("INVGYM_THREADS") or usable_cores())
                shares = max(min(int(min(self._timings) / SECONDS_PER_SHARE), threads, self._size), 1)
                self._cuts = [self._size * share // shares for share in range(shares + 1)]
