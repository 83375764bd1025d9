"""Helper processes, for work on arrays so small that threads would only queue for the interpreter."""

import multiprocessing
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import psutil
from loky import ProcessPoolExecutor

from deblur_cli.basics.spelling import spelled_as_here
from deblur_cli.basics.tuning import ONE_BLAS_THREAD, tune_process

Caller = Callable[[Callable[[], Any]], Any]
_IDLE_SECONDS = 10  # after which a helper ends, so that none long outlives a parent that was killed


def _start() -> None:
    tune_process()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends it


@contextmanager
def helpers(count: int) -> Iterator[Caller]:
    """Yield a function that runs a picklable call on an idle helper process, or here if there are none."""
    if not count:
        yield lambda work: work()
        return
    # multiprocessing would run the caller's main script again, or fork a process that has threads.
    # A fork spares the imports, and is safe while this process has one thread, native ones included.
    can_fork = sys.platform == "linux" and psutil.Process().num_threads() == 1
    context = multiprocessing.get_context("fork") if can_fork else None
    pool = ProcessPoolExecutor(count, context=context, timeout=_IDLE_SECONDS, initializer=_start, env=ONE_BLAS_THREAD)
    try:
        pool.submit(int)  # starts them now, before the caller's threads
        yield lambda work: pool.submit(spelled_as_here(work)).result()
    finally:
        pool.shutdown(kill_workers=True)
