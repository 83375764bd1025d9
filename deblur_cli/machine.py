"""The cores and memory that this process may really use, in a container or a batch system too."""

import multiprocessing
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import loky
import psutil
from loky import ProcessPoolExecutor

from deblur_cli.tuning import ONE_BLAS_THREAD, tune_process
from deblur_cli.wording import spelled_as_here

CGROUPS = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")


def available_cores() -> int:
    return int(loky.cpu_count())


def available_memory(cgroups: Path = CGROUPS, membership: Path = MEMBERSHIP) -> int:
    """The bytes that are free. psutil sees the whole machine, so the limits of the control groups are read here."""
    room = int(psutil.virtual_memory().available)
    for folder, is_v1 in _control_groups(cgroups, membership):
        names = ("memory.limit_in_bytes", "memory.usage_in_bytes") if is_v1 else ("memory.max", "memory.current")
        with suppress(OSError, ValueError):
            limit, used = (int((folder / name).read_text()) for name in names)
            stat = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
            # The page cache counts as used, but gives way.
            cached = sum(int(stat.get(f"total_{kind}", stat.get(kind, 0))) for kind in ("inactive_file", "active_file"))
            room = min(room, max(0, limit - used + cached))
    return room


def resident_memory() -> int:
    return int(psutil.Process().memory_info().rss)


def _control_groups(root: Path, membership: Path) -> Iterator[tuple[Path, bool]]:
    """Yield this process's control group and those above it, each with whether it is of version 1."""
    lines = []
    with suppress(OSError):
        lines = [line.split(":", 2) for line in membership.read_text().splitlines()]
    for _, controllers, group in lines:
        if not controllers or "memory" in controllers.split(","):
            relative = Path(group.lstrip("/"))
            yield from ((root / controllers / level, bool(controllers)) for level in (relative, *relative.parents))


# Helper processes, for work on arrays so small that threads would only queue for the interpreter.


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
