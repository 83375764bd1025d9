"""Running the same jobs on a dask.distributed cluster that shares this file system."""

import logging
import os
import time
import warnings
from asyncio import CancelledError
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from pkgutil import resolve_name
from queue import Empty, SimpleQueue
from typing import Any

from deblur_cli import __version__
from deblur_cli.batch.job import run_job
from deblur_cli.batch.memory import MemoryPool
from deblur_cli.batch.order import Job, Order, Outcome
from deblur_cli.errors import DeblurError, UsageError
from deblur_cli.formats import atomic
from deblur_cli.formats.report import read_report, to_json
from deblur_cli.image.workspace import Cluster, Workspace
from deblur_cli.machine import available_cores, available_memory

CONNECT_SECONDS = 3  # that a scheduler has to answer
FIRST_WORKER_SECONDS = 120  # that a cluster has to start a worker
NO_WORKER_SECONDS = 30  # without any worker, after which a run gives up
_POLL_SECONDS = 1
_PAUSED_AT = 0.75  # share of a worker's limit that may be used. Dask pauses it at 80 %
_WORKER_ITSELF = 180 << 20  # bytes
_RESUME = "then resume with --skip-existing."
_SCHEDULER_GONE = f"the scheduler stopped answering. Restart the cluster, {_RESUME}"

_pools: dict[str, MemoryPool] = {}  # on a worker: the current run's, which its threads share


def run_on_cluster(jobs: list[Job], order: Order, on_progress: Callable[[Job, float, str], None]) -> Iterator[Outcome]:
    """Yield the outcomes as they come. Dask gives a lost worker's jobs to another, which writes them again."""
    with warnings.catch_warnings(action="ignore"):  # its table of versions, which _check_nodes puts in words
        client = _connect(str(order.resources.scheduler))
    try:
        _wait_for_a_worker(client, str(order.resources.scheduler))
        _check_nodes(client)
        workers = client.scheduler_info(n_workers=-1)["workers"].values()
        if (
            order.settings.grid.volume
            and order.settings.solver_on(dark_ground=True) != "linear"
            and len(jobs) < len(workers)
        ):
            yield from _in_blocks(client, jobs, order, list(workers), on_progress)
        else:
            yield from (_as_seen_here(outcome, order) for outcome in _outcomes(client, jobs, order))
    except (Exception, CancelledError) as error:
        if isinstance(error, DeblurError) or _count_workers(client) is not None:
            raise
        raise DeblurError(f"{order.resources.scheduler}: {_SCHEDULER_GONE}") from error
    finally:
        with suppress(Exception):  # the scheduler may be gone
            client.close(timeout=CONNECT_SECONDS)
    atomic.remove_leftovers(path for job in jobs for path in job.files)


def _in_blocks(
    client: Any,
    jobs: list[Job],
    order: Order,
    workers: list[dict[str, Any]],
    on_progress: Callable[[Job, float, str], None],
) -> Iterator[Outcome]:
    """Each volume is read, measured and written here, and its blocks are solved there. No worker holds a whole job."""
    limits = (
        order.resources.max_memory or _PAUSED_AT * (worker["memory_limit"] or available_memory()) for worker in workers
    )
    memory = min((limit - _WORKER_ITSELF) / worker["nthreads"] for limit, worker in zip(limits, workers, strict=True))
    slots = sum(worker["nthreads"] for worker in workers)
    cluster = Cluster(partial(_solved_in_order, client, slots, order.resources.jobs or 1), slots, max(int(memory), 1))
    pool = MemoryPool(order, order.resources.max_memory)
    for job in jobs:
        yield run_job(
            job, order, pool, Workspace(available_cores(), cluster=cluster).tracked(partial(on_progress, job))
        )


def _solved_in_order(client: Any, slots: int, threads: int, calls: Iterable[Callable[[int], Any]]) -> Iterator[Any]:
    """Yield the calls' results. Few are sent ahead, since the scheduler holds each block until it is solved."""
    sent: deque[Any] = deque()
    for call in calls:
        with warnings.catch_warnings(action="ignore"):  # that a task is large
            sent.append(client.submit(call, threads, pure=False))
        if len(sent) > slots:
            yield _block_result(sent.popleft(), client)
    while sent:
        yield _block_result(sent.popleft(), client)


def _block_result(future: Any, client: Any) -> Any:
    last_seen = time.monotonic()
    while True:
        try:
            return future.result(timeout=_POLL_SECONDS)
        except TimeoutError:
            last_seen, trouble = _trouble(client, last_seen)
            if trouble:
                raise DeblurError(trouble) from None
        except (Exception, CancelledError) as error:
            raise DeblurError(_failure(future, error, client)) from error


def _trouble(client: Any, last_seen: float) -> tuple[float, str | None]:
    """When a worker was last seen, and why waiting is of no more use, if it is not."""
    workers = _count_workers(client)
    if workers is None:
        return last_seen, _SCHEDULER_GONE
    if not workers and time.monotonic() - last_seen > NO_WORKER_SECONDS:
        return last_seen, f"the cluster has had no worker for {NO_WORKER_SECONDS} seconds. Start one, {_RESUME}"
    return time.monotonic() if workers else last_seen, None


def _outcomes(client: Any, jobs: list[Job], order: Order) -> Iterator[Outcome]:
    """Yield each job's outcome as it ends. If the cluster is lost, the jobs that are left fail."""
    shared = client.submit(_unchanged, order, pure=False)  # sent once, since a PSF can be large
    pending = {client.submit(_work, job, shared, client.id, __version__, pure=False): job for job in jobs}
    ended, last_seen, trouble = SimpleQueue[Any](), time.monotonic(), None
    for future in pending:
        future.add_done_callback(ended.put)
    while pending and not trouble:
        try:
            future = ended.get(timeout=_POLL_SECONDS)
        except Empty:
            last_seen, trouble = _trouble(client, last_seen)
        else:
            yield _outcome_of(future, pending.pop(future), client)
    yield from (Outcome(job, "failed", message=trouble) for job in pending.values())


def _as_seen_here(outcome: Outcome, order: Order) -> Outcome:
    """The worker's outcome if its files are here too. An older file of the same name has another report."""
    job = outcome.job
    if not (outcome.report and job.report):
        return outcome
    for path in job.files:
        with suppress(OSError):  # opening its folder makes a network file system ask the server again
            os.scandir((order.folder / path).parent).close()
    report = read_report(order.folder / job.report) or {}
    if order.target_of(job).exists() and to_json(report) == to_json(outcome.report):
        return outcome
    message = f"a worker wrote {job.target} to a disk that is not this machine's. Share that folder with all workers."
    return Outcome(job, "failed", message=message)


def _outcome_of(future: Any, job: Job, client: Any) -> Outcome:
    try:
        outcome: Outcome = future.result(timeout=NO_WORKER_SECONDS)
    except (Exception, CancelledError) as error:
        return Outcome(job, "failed", message=_failure(future, error, client))
    return outcome


def _failure(future: Any, error: BaseException, client: Any) -> str:
    if future.cancelled() or _count_workers(client) is None:
        return _SCHEDULER_GONE
    if type(error).__name__ == "KilledWorker":
        return f"each worker that took it died, most likely for want of memory. Lower --max-memory, {_RESUME}"
    return f"a worker could not run it ({type(error).__name__}: {error}). Check its logs, {_RESUME}"


def _count_workers(client: Any) -> int | None:
    """The number of workers, or None if the scheduler does not answer."""
    try:
        return len(client.sync(client.scheduler.ncores, callback_timeout=NO_WORKER_SECONDS))
    except Exception:
        return None


def _check_nodes(client: Any) -> None:
    """Refuse a cluster whose nodes differ. The calls use only the standard library, so that any node can answer."""
    from distributed import __version__ as dask_version

    for package, wanted in (("deblur_cli", __version__), ("distributed", dask_version)):
        found = client.run(resolve_name, f"{package}:__version__", on_error="return")
        try:
            found["the scheduler"] = client.run_on_scheduler(resolve_name, f"{package}:__version__")
        except Exception as error:
            found["the scheduler"] = error
        for node, version in found.items():
            if version != wanted:
                has = f"version {version}" if isinstance(version, str) else "no working copy"
                raise DeblurError(
                    f"On the cluster, {node} has {has} of {package}, and this machine has {wanted}. "
                    "Install the same on every node, and restart them."
                )


def _connect(address: str) -> Any:
    """A Dask client of the scheduler at this address."""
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
    return client


def _wait_for_a_worker(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
    except TimeoutError:
        raise DeblurError(f"The scheduler at {address} has no workers. Start one: dask worker {address}") from None


def _unchanged(order: Order) -> Order:
    return order


def _work(job: Job, order: Order, run: str, version: str) -> Outcome:
    """The outcome of a job on a worker, which must have our version and see our folder."""
    from distributed import get_worker

    if version != __version__:
        return Outcome(
            job, "failed", message=f"a worker has version {__version__}, not {version}. Install the same there."
        )
    if not order.folder.is_dir():
        return Outcome(job, "failed", message=f"a worker cannot see {order.folder}. Mount it there at the same path.")
    if run not in _pools:
        own_limit = int(_PAUSED_AT * (get_worker().memory_manager.memory_limit or 0))
        for old in _pools.keys() - {run}:
            _pools.pop(old, None)
        _pools.setdefault(run, MemoryPool(order, order.resources.max_memory or own_limit))
    pool = _pools.get(run) or MemoryPool(order, order.resources.max_memory)
    return run_job(job, order, pool, Workspace(threads=order.resources.jobs or 1))
