"""Fitting jobs into memory: what there is, what a job needs, and whether it must go through scratch files."""

import math
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import psutil

from deblur_cli.arrays.grid import Grid
from deblur_cli.arrays.plane import working_type
from deblur_cli.arrays.spectra import SMALL_PLANE
from deblur_cli.arrays.workspace import SLAB_SAMPLES, Workspace
from deblur_cli.batch.order import Order
from deblur_cli.errors import DeblurError
from deblur_cli.formats.image_file import Stack
from deblur_cli.kernels.heat import make_kernel
from deblur_cli.settings import Settings
from deblur_cli.sizes import format_size
from deblur_cli.solvers.mollified.border import free_gaps

MB = 1 << 20
_MOST_STRIP = 64 * MB  # larger ones are no faster


def available_memory(cgroups: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")) -> int:
    """What the machine has free, or less if a container or a batch system limits this process."""
    return min([psutil.virtual_memory().available, *_cgroup_room(cgroups, membership)])


def _cgroup_room(root: Path, membership: Path) -> Iterator[int]:
    lines = []
    with suppress(OSError):
        lines = [line.split(":", 2) for line in membership.read_text().splitlines()]
    for _, controllers, group in lines:
        if controllers and "memory" not in controllers.split(","):
            continue
        names = ("memory.limit_in_bytes", "memory.usage_in_bytes") if controllers else ("memory.max", "memory.current")
        relative = Path(group.lstrip("/"))
        for folder in (root / controllers / one for one in (relative, *relative.parents)):
            with suppress(OSError, ValueError):  # no such level, or "max"
                limit, used = (int((folder / name).read_text()) for name in names)
                stat = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                cache = int(stat.get("total_inactive_file", stat.get("inactive_file", 0)))
                yield max(0, limit - used + cache)


class MemoryPool:
    """The memory that jobs share. A job waits until its part is free."""

    def __init__(self, order: Order, limit: int | None) -> None:
        settings, resident = order.settings, psutil.Process().memory_info().rss
        # Libraries that are yet to be imported stay in memory once they are.
        plain = settings.boundary == "reflect" and settings.kernel.psf is None and not order.checks.reference
        self.overhead = resident + (35 if plain else 70) * MB + (130 * MB if order.outputs.plot else 0)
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


@dataclass(frozen=True)
class Needs:
    """Upper estimates, in bytes."""

    blocks: int  # slabs, cells and tiles, whatever the image's size
    decoding: int
    pixels: int  # input, output, reference, and stand-ins for holes
    plane: int  # to filter one plane in memory
    spectra: int  # to keep a whole group's
    line: int | None  # the thinnest strip of a spectrum on disk, or None if this method cannot work from disk

    @classmethod
    def of(
        cls, stacks: list[Stack], references: list[Stack], order: Order, settings: Settings, threads: int
    ) -> "Needs":
        each = [_stack_needs(stack, order, settings, threads) for stack in stacks]
        return cls(
            blocks=max(one.blocks for one in each),
            decoding=max(stack.decode_bytes for stack in stacks + references),
            pixels=sum(one.pixels for one in each) + sum(2 * stack.nbytes for stack in references),
            plane=max(one.plane for one in each),
            spectra=max(one.spectra for one in each),
            line=None if each[0].line is None else max(one.line or 0 for one in each),
        )


def _stack_needs(stack: Stack, order: Order, settings: Settings, threads: int) -> Needs:
    layout, target = stack.layout, np.dtype(order.outputs.dtype or stack.dtype)
    shape = tuple(
        stack.shape[axis] for axis in layout.spatial_axes(stack.shape, settings.grid.volume and not stack.is_preview)
    )
    width = max(working_type(stack.dtype).itemsize, target.itemsize)
    samples, size = math.prod(stack.shape), math.prod(shape)
    slab = max(min(size, SLAB_SAMPLES), size // shape[0])
    may_have_holes = stack.dtype.kind == "f" or layout.alpha is not None or layout.nodata is not None
    blocks = 16 * MB + threads * slab * 56 + (60 * MB if len(shape) > 2 or settings.kernel.is_blind else 0)
    blocks += min(size, max(slab, 1 << 21)) * 6 * width if may_have_holes else 0
    padded, copies, separable = (
        size,
        1.1,
        settings.boundary != "free" and settings.kernel.psf is None and not settings.refine,
    )
    if not separable:
        gaps = _gaps(shape, settings)
        padded, copies = math.prod(n + math.ceil(gap) + n // 32 for n, gap in zip(shape, gaps, strict=True)), 4.5
        if settings.boundary == "free":  # strips along the edges, as complex float64
            blocks += threads * 60 * MB + sum(
                int(min(1, 10 * gap / n) * padded * 40) for n, gap in zip(shape, gaps, strict=True)
            )
    if settings.refine:
        copies, blocks = copies + 3 * layout.colours, blocks + threads * 90 * MB
    at_once = min(threads, samples // size) if size < SMALL_PLANE else 1
    return Needs(
        blocks=blocks,
        decoding=stack.decode_bytes,
        pixels=stack.nbytes + samples * (target.itemsize + width * may_have_holes),
        plane=int(at_once * copies * padded * width),
        spectra=int(1.1 * (samples // size - 1) * padded * width),
        line=size // shape[1] * width if separable else None,
    )


def _gaps(shape: tuple[int, ...], settings: Settings) -> list[float]:
    if settings.kernel.is_blind:
        return [min(128, n // 2 + 10) for n in shape]
    grid = Grid.of(shape, settings.grid)
    if settings.kernel.psf is not None and settings.boundary != "free":
        return [min(n, 1.5 * max(settings.kernel.psf.shape) + 12) for n in shape]
    return free_gaps(make_kernel(settings.kernel, grid), grid)


def fit(needs: Needs, pool: MemoryPool, base: Workspace) -> tuple[Workspace, int]:
    """The fastest way to work that fits, and the memory to reserve for it."""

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
    remedy = "save it as a tiled TIFF" if size == peak(0) else "lower --jobs"
    if needs.line is None:
        remedy = "leave out --psf, --refine and --boundary free, which hold a whole plane in memory"
    raise DeblurError(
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
