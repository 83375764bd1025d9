"""Threads, blocks and scratch files: how the arithmetic is spread over the machine."""

import itertools
import math
import mmap
import os
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from deblur_cli.wording import spelled_as_here

# Turning stages and their steps into one share of the work that is done, which never falls.


Span = tuple[float, float]
# The share of a channel's time at which each stage starts, roughly.
STAGES = {
    "finding defects": 0.0,
    "choosing the kernel": 0.05,
    "choosing the smoothing": 0.4,
    "solving": 0.55,
    "checking the result": 0.93,
}
MATCHING = "matching the exposures"  # a stage that has a span to itself


def part_of(span: Span, start: float, stop: float) -> Span:
    return span[0] + start * (span[1] - span[0]), span[0] + stop * (span[1] - span[0])


class Tracker:
    """`show` gets the share that is done, and the name of the stage. Steps may come from any thread."""

    def __init__(self, show: Callable[[float, str], object]) -> None:
        self._show, self._lock = show, threading.Lock()
        self._done, self._name = 0.0, ""
        self._channel: Span = (0.0, 1.0)
        self._stage: Span = (0.0, 0.0)

    def enter_channel(self, span: Span) -> None:
        self._channel = span

    def announce(self, name: str) -> None:
        """Start one of `STAGES`, or name a part of the current one."""
        if name == MATCHING:
            self._stage = self._channel
        elif name in STAGES:
            stop = min((start for start in STAGES.values() if start > STAGES[name]), default=1)
            self._stage = part_of(self._channel, STAGES[name], stop)
        self._name = name
        self.step(0, 1)

    def step(self, done: int, total: int) -> None:
        with self._lock:
            self._done = max(self._done, part_of(self._stage, done / total, 1)[0])
            self._show(self._done, self._name)


# Threads, blocks and scratch files: how the arithmetic is spread over the machine.


Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[int, int], None]  # steps done, steps in all

SLAB_SAMPLES = 1 << 17  # a few float32 arrays of this size stay in a core's cache


def slabs(shape: Sequence[int], samples: int = SLAB_SAMPLES) -> list[slice]:
    """Slices of the first axis, each of about `samples` values."""
    step = max(1, samples // max(1, math.prod(shape[1:])))
    return [slice(start, min(start + step, shape[0])) for start in range(0, shape[0], step)]


class Cluster(NamedTuple):
    """Other machines that solve blocks."""

    map: Callable[[Iterable[Callable[[int], Any]]], Iterator[Any]]  # calls each with its threads, and keeps the order
    workers: int
    memory: int  # bytes for one block


@dataclass(frozen=True)
class Workspace:
    """What one job may use. Only blocks change the result by more than rounding."""

    threads: int = 1
    keep_spectra: bool = True  # otherwise each plane is transformed again when it is needed
    pixels_on_disk: bool = False
    strip_bytes: int | None = None  # set when even one plane's spectrum must live on disk
    solver_bytes: int | None = None  # if set, a solver that needs more works in blocks
    scratch: Path | None = None
    progress: Progress | None = None
    tracker: Tracker | None = None  # which is told of each stage
    cluster: Cluster | None = None
    checkpoint: Path | None = None  # a folder that keeps finished blocks

    def map(self, work: Callable[[Item], Result], items: Iterable[Item], least: int = 2) -> list[Result]:
        """Results in order, on threads if there are at least `least` items."""
        items = list(items)
        if self.threads == 1 or len(items) < least:
            return [work(item) for item in items]
        with ThreadPoolExecutor(self.threads) as pool:
            return list(pool.map(spelled_as_here(work), items))

    def map_slabs(
        self, work: Callable[[slice], Result], shape: Sequence[int], samples: int = SLAB_SAMPLES
    ) -> list[Result]:
        return self.map(work, slabs(shape, samples), least=5)

    def stepper(self, total: int) -> Callable[[], None]:
        """A function that reports one more step of `total`, from any thread."""
        done, progress = itertools.count(1), self.progress
        return (lambda: progress(next(done), total)) if progress else (lambda: None)

    def tracked(self, show: Callable[[float, str], object]) -> "Workspace":
        """The workspace with a function that gets the share of the work that is done, and the stage."""
        tracker = Tracker(show)
        return replace(self, progress=tracker.step, tracker=tracker)

    def announce(self, stage: str) -> None:
        if self.tracker:
            self.tracker.announce(stage)

    def without_progress(self) -> "Workspace":
        return replace(self, progress=None)

    def single(self) -> "Workspace":
        return replace(self, threads=1, progress=None, tracker=None)

    def scratch_file(self, size: int) -> IO[bytes]:
        """A file with no name, so that no error or kill can leave it behind."""
        file = tempfile.TemporaryFile(dir=self.scratch, buffering=0)  # noqa: SIM115
        try:
            file.truncate(size)
            if hasattr(os, "posix_fallocate"):
                # A full disk must fail here: under a memory map it would be a crash.
                os.posix_fallocate(file.fileno(), 0, size)
        except OSError:
            file.close()
            raise
        return file

    def zeros(self, shape: Sequence[int], dtype: DTypeLike) -> np.ndarray:
        return self.allocate(shape, dtype) if self.pixels_on_disk else np.zeros(shape, dtype)

    def allocate(self, shape: Sequence[int], dtype: DTypeLike) -> np.ndarray:
        if not self.pixels_on_disk:
            return np.empty(shape, dtype)
        with self.scratch_file(math.prod(shape) * np.dtype(dtype).itemsize) as file:
            return np.ndarray(shape, dtype, mmap.mmap(file.fileno(), 0))
