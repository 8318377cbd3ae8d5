"""Doing jobs on this machine's cores."""

import threading
from collections.abc import Generator, Sequence
from queue import Empty, SimpleQueue

from invgym.envs.sharing import usable_cores
from invgym.studies.benchmark.records import Job, Outcome
from invgym.studies.benchmark.worker import Worker


def run_locally(jobs: Sequence[Job], size: int | None = None) -> Generator[Outcome, None, None]:
    """Each job's outcome, as it finishes. Closing the generator stops the workers."""
    waiting: SimpleQueue[Job] = SimpleQueue()
    finished: SimpleQueue[Outcome] = SimpleQueue()
    for job in jobs:
        waiting.put(job)

    def feed(worker: Worker) -> None:
        while job := _take(waiting):
            try:
                finished.put(worker.run(job))
            except Exception as error:  # such as no memory left to start a process
                finished.put(Outcome.failure(job, f"its worker could not be started: {error}"))
        worker.close()

    workers = [Worker() for _ in range(min(size or usable_cores(), len(jobs)))]
    try:
        for worker in workers:
            threading.Thread(target=feed, args=(worker,), daemon=True).start()
        for _ in jobs:
            yield finished.get()
    finally:
        while _take(waiting):
            pass
        for worker in workers:
            worker.close()


def _take(waiting: SimpleQueue[Job]) -> Job | None:
    try:
        return waiting.get_nowait()
    except Empty:
        return None
