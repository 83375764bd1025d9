"""Running jobs on this machine. `--jobs` is one budget, for files and for the threads inside each."""

from collections.abc import Callable, Iterator
from functools import partial

from deblur_cli.arrays.workspace import Workspace
from deblur_cli.batch.job import run_job
from deblur_cli.batch.memory import MemoryPool
from deblur_cli.batch.order import Job, Order, Outcome
from deblur_cli.machine import available_cores


def run_here(jobs: list[Job], order: Order, on_progress: Callable[[Job, int, int], None]) -> Iterator[Outcome]:
    """Outcomes as they come."""
    budget, pool = order.resources.jobs or available_cores(), MemoryPool(order, order.resources.max_memory)
    at_once = min(budget, len(jobs))

    def run(job: Job) -> Outcome:
        return run_job(job, order, pool, Workspace(threads=budget // at_once, progress=partial(on_progress, job)))

    if at_once == 1:
        yield from map(run, jobs)
        return
    from concurrent.futures import ThreadPoolExecutor, as_completed

    threads = ThreadPoolExecutor(at_once)
    try:
        yield from (future.result() for future in as_completed([threads.submit(run, job) for job in jobs]))
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
