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

from deblur_cli.batch.inputs import calibrated
from deblur_cli.batch.order import Order
from deblur_cli.blind.table import SMALLEST_PHOTOGRAPH, likely_estimates
from deblur_cli.errors import DeblurError
from deblur_cli.formats.image_file import ImageFile, Series
from deblur_cli.image.facts import PHOTOGRAPH
from deblur_cli.image.holes import FILL_SAMPLES
from deblur_cli.image.plane import working_type
from deblur_cli.image.spectra import SMALL_PLANE
from deblur_cli.image.workspace import SLAB_SAMPLES, Workspace
from deblur_cli.kernels.convolution import is_separable
from deblur_cli.machine import available_memory, resident_memory
from deblur_cli.options.settings import Settings
from deblur_cli.solvers.base import MB, Task, solver_named
from deblur_cli.solvers.blocks import plan_blocks
from deblur_cli.wording import format_size

_MOST_PER_SAMPLE = 100  # bytes that the photon solver may take
_MOST_STRIP = 64 * MB  # larger ones are no faster


class MemoryPool:
    """The memory that jobs share. A job waits until its part is free."""

    def __init__(self, order: Order, limit: int | None) -> None:
        resident = resident_memory()
        # Libraries that are yet to be imported stay in memory once they are, and so does some of what is freed.
        self.overhead = (
            resident
            + (80 if order.checks.reference else 45) * MB
            + (130 * MB if order.outputs.plot or order.outputs.html else 0)
        )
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
    decoding: int  # or filling holes, or encoding: none of them runs beside the solver
    pixels: int  # input, output, reference, mask, and stand-ins for holes
    solver: int  # to solve whole planes
    smallest_block: int  # to solve at all, in blocks. 0 if the solver can work from disk
    spectra: int  # to keep a whole channel's
    transform: int  # for the separable transform of one plane, if that is used
    line: int  # the thinnest strip of that on disk

    @classmethod
    def of(
        cls, content: ImageFile, references: list[Series], order: Order, kind: str, room: int, threads: int
    ) -> "Needs":
        """What this file needs, if its result has the format `kind` and the run has `room` bytes."""
        previews = [series for series in content.series if series.is_preview]
        each = [
            [
                _series_needs(series, order, settings, room, threads)
                for settings in _each_channel(calibrated(order.settings, content, series))
            ]
            for series in content.main_series
        ]
        most = cls(*map(max, zip(*(channel for channels in each for channel in channels), strict=True)))
        first = content.main_series[0]
        result_bytes = math.prod(first.shape) * np.dtype(order.outputs.dtype or first.dtype).itemsize
        encoding = int(2.2 * result_bytes) * (kind in ("png", "jpeg"))  # their libraries take the whole picture
        return most._replace(
            decoding=max(most.decoding, encoding, *(series.decode_bytes for series in content.series + references)),
            pixels=sum(channels[0].pixels for channels in each)
            + 2 * sum(series.nbytes for series in references + previews),
        )


def _each_channel(settings: Settings) -> list[Settings]:
    count = len(settings.channels) or len(settings.file.optics) or 1
    return [settings.for_channel(index) for index in range(count)]


def _series_needs(series: Series, order: Order, settings: Settings, room: int, threads: int) -> Needs:
    """What one series needs, with the settings of one of its channels."""
    layout, target = series.layout, np.dtype(order.outputs.dtype or series.dtype)
    shape = tuple(series.shape[axis] for axis in layout.spatial_axes(series.shape, settings.grid.volume))
    width = max(working_type(series.dtype).itemsize, target.itemsize)
    samples, size, grid = math.prod(series.shape), math.prod(shape), settings.grid.on(shape)
    slab, is_blind = max(min(size, SLAB_SAMPLES), size // shape[0]), settings.kernel.is_blind
    at_once = min(threads, samples // size) if size < SMALL_PLANE else 1
    kernels = likely_estimates(grid, settings) if is_blind else [settings.build_kernel(grid)]
    # The survey of a photograph's focus needs what its solver does.
    is_one_picture = samples // size <= layout.colours + 1 and len(shape) == 2  # with its alpha
    may_be_photograph = settings.solver.scene == PHOTOGRAPH.name or not settings.file.is_from_instrument
    may_be_surveyed = is_blind and is_one_picture and may_be_photograph and min(shape) >= SMALLEST_PHOTOGRAPH
    # The scene is not known yet. Where memory is plenty, a bright one is spared the imports of the photon solver.
    is_tight = order.resources.max_memory or samples * threads * _MOST_PER_SAMPLE > room
    may_be_dark = settings.command == "deblur" and len(shape) in (2, 3) and bool(is_tight)
    names = [settings.solver_on(dark_ground=False), settings.solver_on(dark_ground=may_be_dark)]
    tasks = {
        solver_named(name): [
            Task(grid, kernel, settings.boundary_for(kernel, name), width, layout.colours, threads)
            for kernel in kernels
        ]
        for name in names + ["weighted"] * may_be_surveyed
    }
    footprints = [kind.memory(task) for kind in tasks for task in tasks[kind]]
    # An estimate that turns out to need blocks gets what is left, so only the likeliest one must fit.
    in_blocks = [kind for kind in tasks if not kind.memory(tasks[kind][0]).works_from_disk]
    # The trial is linear, whichever solver follows it.
    is_transformed = is_blind or is_separable(kernels[0], settings.boundary_for(kernels[0], "linear"))
    return Needs(
        blocks=16 * MB
        + threads * slab * 56
        + (threads - 1) * 24 * MB  # each further thread maps pages of its own, and keeps what it frees
        + (40 * MB if len(shape) > 2 or is_blind else 0)
        + max((use.shared for use in footprints if use.works_from_disk), default=0),  # such as the networks
        decoding=min(size, max(4 * slab, 2 * FILL_SAMPLES)) * 8 * width,
        pixels=series.nbytes
        + samples
        * width
        * (settings.command == "deblur" and target.kind != "f")  # measured data are restored in floats
        + samples * (target.itemsize + width + 1)
        + size * width * layout.colours * bool(in_blocks),
        solver=max(at_once * use.plane + use.shared * (not use.works_from_disk) for use in footprints),
        smallest_block=max((plan_blocks(kind.memory, tasks[kind][0], 0)[1] for kind in in_blocks), default=0),
        spectra=(samples // size - 1) * max(footprint.spectrum for footprint in footprints),
        transform=int(1.1 * at_once * size * width) * is_transformed,
        line=size // shape[1] * width,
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
    """The first way that fits, and its size: all in memory, no spectra kept, pixels on disk, then strips on disk."""

    def peak(*held: int) -> int:
        return needs.blocks + max(needs.decoding, *held)

    if (size := needs.pixels + peak(max(needs.solver, needs.transform) + needs.spectra)) <= pool.total:
        return base, size
    streaming = replace(base, keep_spectra=False)
    if (size := needs.pixels + peak(needs.solver, needs.transform)) <= pool.total:
        return streaming, size
    room = pool.total - needs.blocks
    streaming = replace(streaming, pixels_on_disk=True, solver_bytes=room)
    if peak(needs.transform, needs.smallest_block) <= pool.total:
        _check_scratch(base, needs.pixels)
        return streaming, pool.total
    strip = max(needs.line, 2 * MB, min(_MOST_STRIP, room // 3))
    if (size := peak(min(3 * strip, needs.transform), needs.smallest_block)) <= pool.total:
        _check_scratch(base, needs.pixels + needs.transform)
        return replace(streaming, strip_bytes=strip), pool.total
    remedy = ", or save it as a tiled TIFF" if size == peak(0) else ""
    raise _TooLargeError(
        f"it needs {format_size(size + pool.overhead + 4 * MB)} of memory, and the limit is {format_size(pool.limit)}. "
        f"Raise --max-memory{remedy}."
    )


def _check_scratch(workspace: Workspace, size: int) -> None:
    assert workspace.scratch
    workspace.scratch.mkdir(parents=True, exist_ok=True)
    if (free := shutil.disk_usage(workspace.scratch).free) < size:
        raise DeblurError(
            f"it needs {format_size(size)} of scratch space in {workspace.scratch}, which has {format_size(free)}. "
            "Free some, give another --scratch-dir, or raise --max-memory."
        )
