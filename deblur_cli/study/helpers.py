"""Helper processes, for work on arrays so small that threads would only queue for the interpreter."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from deblur_cli.tuning import ONE_BLAS_THREAD, tune_process

Caller = Callable[[Callable[[], Any]], Any]
_IDLE_SECONDS = 10  # after which a helper ends, so that none long outlives a parent that was killed


@contextmanager
def helpers(count: int) -> Iterator[Caller]:
    """Gives a function that runs a picklable call on an idle helper, and waits. With no helpers it runs it here."""
    if not count:
        yield lambda work: work()
        return
    # multiprocessing would run the caller's main script again, or fork a process that has threads.
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(count, timeout=_IDLE_SECONDS, initializer=tune_process, env=ONE_BLAS_THREAD)
    try:
        yield lambda work: pool.submit(work).result()
    finally:
        pool.shutdown(kill_workers=True)
