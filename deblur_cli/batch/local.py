"""Running jobs on this machine. `--jobs` is one budget, for files and for the threads inside each."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from threading import Thread

from deblur_cli.batch.job import run_job
from deblur_cli.batch.memory import MemoryPool
from deblur_cli.batch.order import Job, Order, Outcome
from deblur_cli.formats import atomic
from deblur_cli.image.workspace import Workspace
from deblur_cli.machine import Caller, available_cores, available_memory, helpers

FILES_FOR_A_HELPER = 16  # fewer do not repay starting a process
SMALL_FILE = 1 << 20  # bytes. On larger images threads seldom wait for the interpreter
_HELPER_MEMORY = 1 << 30


def run_here(jobs: list[Job], order: Order, on_progress: Callable[[Job, float, str], None]) -> Iterator[Outcome]:
    """Yield the outcomes as they come."""
    budget, limit = order.resources.jobs or available_cores(), order.resources.max_memory
    at_once = min(budget, len(jobs))
    count = 0 if limit else _helpers_worth_starting(jobs, order, at_once)
    share = int(0.9 * available_memory()) // at_once
    pool = MemoryPool(order, share * (at_once - count) if count else limit)

    def run(job: Job) -> Outcome:
        return run_job(job, order, pool, Workspace(threads=budget // at_once).tracked(partial(on_progress, job)))

    def run_on_helper(call: Caller, job: Job) -> Outcome:
        with suppress(Exception):  # a helper that died leaves its job to this process
            outcome: Outcome = call(partial(_run_alone, job, order, share))
            return outcome
        return run(job)

    if at_once == 1:
        yield from map(run, jobs)
        return
    try:
        with helpers(count) as call:
            # Two threads feed each helper, so that its next job is always waiting.
            yield from _shared_out(jobs, [run] * (at_once - count) + [partial(run_on_helper, call)] * (2 * count))
    finally:
        atomic.remove_leftovers(path for job in jobs if count for path in job.files)


def _helpers_worth_starting(jobs: list[Job], order: Order, at_once: int) -> int:
    count = min(at_once - 1, len(jobs) // FILES_FOR_A_HELPER - 1, available_memory() // _HELPER_MEMORY - 1)
    with suppress(OSError):
        if count > 0 and all(os.path.getsize(order.folder / job.source) < SMALL_FILE for job in jobs):
            return count
    return 0


def _shared_out(jobs: list[Job], workers: list[Callable[[Job], Outcome]]) -> Iterator[Outcome]:
    """Yield the outcomes as they come. Each worker takes the next job when it is free."""
    waiting, ended = SimpleQueue[Job](), SimpleQueue[Outcome]()
    for job in jobs:
        waiting.put(job)

    def work_with(worker: Callable[[Job], Outcome]) -> None:
        with suppress(Empty):
            while True:
                ended.put(worker(waiting.get_nowait()))

    for worker in workers:
        Thread(target=work_with, args=[worker], daemon=True).start()
    try:
        yield from (ended.get() for _ in jobs)
    finally:
        with suppress(Empty):  # after an interrupt, no more jobs start
            while True:
                waiting.get_nowait()


def _run_alone(job: Job, order: Order, limit: int) -> Outcome:
    return run_job(job, order, MemoryPool(order, limit), Workspace())
