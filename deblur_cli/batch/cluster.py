"""Running the same jobs on a dask.distributed cluster that shares this file system."""

import logging
from collections.abc import Iterator
from typing import Any

from deblur_cli import __version__
from deblur_cli.arrays.workspace import Workspace
from deblur_cli.batch.job import run_job
from deblur_cli.batch.memory import MemoryPool
from deblur_cli.batch.order import Job, Order, Outcome
from deblur_cli.errors import DeblurError, UsageError
from deblur_cli.formats import atomic

CONNECT_SECONDS, FIRST_WORKER_SECONDS = 3, 120

_pools: dict[str, MemoryPool] = {}  # on a worker: the current run's, which its threads share


def run_on_cluster(jobs: list[Job], order: Order) -> Iterator[Outcome]:
    """Outcomes as they come. Dask gives a lost worker's jobs to another, and writing again is harmless."""
    with _connect(str(order.resources.scheduler)) as client:
        from distributed import as_completed

        shared = client.submit(_unchanged, order, pure=False)  # sent once, since a PSF can be large
        futures = {client.submit(_work, job, shared, client.id, __version__, pure=False): job for job in jobs}
        for future in as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except Exception as error:
                remedy = "Check its logs, then resume with --skip-existing."
                message = f"the cluster lost this job ({type(error).__name__}). {remedy}"
                yield Outcome(futures[future], "failed", message=message)
    atomic.remove_leftovers(path for job in jobs for path in (job.target, job.report))


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise UsageError("--scheduler needs Dask. In this project's folder, run: pip install '.[cluster]'") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DeblurError(
            f"No Dask scheduler answers at {address}. Start one, or check the address (as in tcp://HOST:8786)."
        ) from error
    try:
        client.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
    except TimeoutError:
        client.close()
        raise DeblurError(f"The scheduler at {address} has no workers. Start one: dask worker {address}") from None
    return client


def _unchanged(order: Order) -> Order:
    return order


def _work(job: Job, order: Order, run: str, version: str) -> Outcome:
    from distributed import get_worker

    if version != __version__:
        return Outcome(
            job, "failed", message=f"a worker has version {__version__}, not {version}. Install the same there."
        )
    if not order.folder.is_dir():
        return Outcome(job, "failed", message=f"a worker cannot see {order.folder}. Mount it there at the same path.")
    if run not in _pools:
        # Dask pauses a worker at 80 % of its limit.
        own_limit = int(0.75 * (get_worker().memory_manager.memory_limit or 0))
        for old in _pools.keys() - {run}:
            _pools.pop(old, None)
        _pools.setdefault(run, MemoryPool(order, order.resources.max_memory or own_limit))
    pool = _pools.get(run) or MemoryPool(order, order.resources.max_memory)
    return run_job(job, order, pool, Workspace(threads=order.resources.jobs or 1))
