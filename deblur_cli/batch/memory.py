"""Fitting jobs into memory: what there is, what a job needs, and whether it must go through scratch files."""

import math
import shutil
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from deblur_cli.arrays.grid import Grid
from deblur_cli.arrays.holes import FILL_SAMPLES
from deblur_cli.arrays.plane import working_type
from deblur_cli.arrays.spectra import SMALL_PLANE
from deblur_cli.arrays.workspace import SLAB_SAMPLES, Workspace
from deblur_cli.batch.order import Order
from deblur_cli.errors import DeblurError
from deblur_cli.estimate.choice import widest_estimate
from deblur_cli.formats.image_file import Series
from deblur_cli.machine import available_memory, resident_memory
from deblur_cli.settings import Settings
from deblur_cli.sizes import format_size
from deblur_cli.solvers.base import MB, Task
from deblur_cli.solvers.table import SOLVERS

_MOST_STRIP = 64 * MB  # larger ones are no faster


class MemoryPool:
    """The memory that jobs share. A job waits until its part is free."""

    def __init__(self, order: Order, limit: int | None) -> None:
        resident = resident_memory()
        # Libraries that are yet to be imported stay in memory once they are.
        self.overhead = resident + (70 if order.checks.reference else 35) * MB + (130 * MB if order.outputs.plot else 0)
        self.limit = limit or resident + int(0.9 * available_memory())
        self.total = self._free = self.limit - self.overhead
        self._changed = threading.Condition()

    @contextmanager
    def reserve(self, size: int) -> Iterator[None]:
        with self._changed:
            self._changed.wait_for(lambda: self._free >= size)
            self._free -= size
        try:
            yield
        finally:
            with self._changed:
                self._free += size
                self._changed.notify_all()


class Needs(NamedTuple):
    """Upper estimates, in bytes."""

    blocks: int  # slabs, cells and tiles, whatever the image's size
    decoding: int  # or filling holes, which is also over before the solver starts
    pixels: int  # input, output, reference, mask, and stand-ins for holes
    plane: int  # to filter one plane in memory
    spectra: int  # to keep a whole group's
    line: int | None  # the thinnest strip of a spectrum on disk, or None if this method cannot work from disk

    @classmethod
    def of(
        cls, all_series: list[Series], references: list[Series], order: Order, settings: Settings, threads: int
    ) -> "Needs":
        each = [
            _series_needs(series, order, one, threads)
            for series in all_series
            if not series.is_preview
            for one in settings.channels or [settings]
        ]
        return cls(
            blocks=max(one.blocks for one in each),
            decoding=max(*(one.decoding for one in each), *(s.decode_bytes for s in all_series + references)),
            pixels=sum(one.pixels for one in each)
            + sum(2 * s.nbytes for s in references)
            + sum(s.nbytes for s in all_series if s.is_preview),
            plane=max(one.plane for one in each),
            spectra=max(one.spectra for one in each),
            line=None if any(one.line is None for one in each) else max(one.line or 0 for one in each),
        )


def _series_needs(series: Series, order: Order, settings: Settings, threads: int) -> Needs:
    layout, target = series.layout, np.dtype(order.outputs.dtype or series.dtype)
    shape = tuple(series.shape[axis] for axis in layout.spatial_axes(series.shape, settings.grid.volume))
    width = max(working_type(series.dtype).itemsize, target.itemsize)
    samples, size = math.prod(series.shape), math.prod(shape)
    slab = max(min(size, SLAB_SAMPLES), size // shape[0])
    blocks = 16 * MB + threads * slab * 56 + (60 * MB if len(shape) > 2 or settings.kernel.is_blind else 0)
    filling = min(size, max(4 * slab, 2 * FILL_SAMPLES)) * 8 * width
    grid = Grid.of(shape, settings.grid)
    kernel = widest_estimate(grid) if settings.kernel.is_blind else settings.kernel.build(grid)
    task = Task(grid, kernel, settings.boundary_for(kernel), width, layout.colours, threads)
    solver = SOLVERS[settings.solver.candidates[0]].load().memory(task)
    at_once = min(threads, samples // size) if size < SMALL_PLANE else 1
    return Needs(
        blocks=blocks + solver.shared,
        decoding=max(series.decode_bytes, filling),
        pixels=series.nbytes + samples * (target.itemsize + width + 1),
        plane=at_once * solver.plane,
        spectra=(samples // size - 1) * solver.spectrum,
        line=size // shape[1] * width if solver.works_from_disk else None,
    )


def fit(needs: Callable[[int], Needs], pool: MemoryPool, base: Workspace) -> tuple[Workspace, int]:
    """The fastest way to work that fits, and the memory to reserve for it. `needs` takes the number of threads."""
    threads, needs = base.threads, cache(needs)
    # Threads are worth less than the memory that they would take from the image.
    while threads > 1 and needs(threads).blocks - needs(1).blocks > pool.total // 4:
        threads //= 2
    while True:
        try:
            return _fit(needs(threads), pool, replace(base, threads=threads))
        except _TooLargeError:
            if threads == 1:
                raise
            threads //= 2


class _TooLargeError(DeblurError):
    pass


def _fit(needs: Needs, pool: MemoryPool, base: Workspace) -> tuple[Workspace, int]:

    def peak(held: int) -> int:
        return needs.blocks + max(needs.decoding, held)

    if (size := needs.pixels + peak(needs.plane + needs.spectra)) <= pool.total:
        return base, size
    streaming = replace(base, keep_spectra=False)
    if (size := needs.pixels + peak(needs.plane)) <= pool.total:
        return streaming, size
    streaming = replace(streaming, pixels_on_disk=True)
    if (size := peak(needs.plane)) <= pool.total:
        _check_scratch(base, needs.pixels)
        return streaming, size
    if needs.line is not None:
        least_strip = max(needs.line, 2 * MB)
        strip = max(least_strip, min(_MOST_STRIP, (pool.total - needs.blocks) // 3))
        if (smallest := peak(3 * strip)) <= pool.total:
            _check_scratch(base, needs.pixels + needs.plane)
            return replace(streaming, strip_bytes=strip), smallest
        size = min(size, smallest)
    remedy = "save it as a tiled TIFF" if size == peak(0) else "crop it"
    if needs.line is None:
        remedy = "leave out --psf, --refine and --boundary free, which hold a whole plane in memory"
    raise _TooLargeError(
        f"it needs {format_size(size + pool.overhead + 4 * MB)} of memory, and the limit is {format_size(pool.limit)}. "
        f"Raise --max-memory, or {remedy}."
    )


def _check_scratch(workspace: Workspace, size: int) -> None:
    assert workspace.scratch
    workspace.scratch.mkdir(parents=True, exist_ok=True)
    if (free := shutil.disk_usage(workspace.scratch).free) < size:
        raise DeblurError(
            f"it needs {format_size(size)} of scratch space in {workspace.scratch}, which has {format_size(free)}. "
            "Free some, give another --scratch-dir, or raise --max-memory."
        )
