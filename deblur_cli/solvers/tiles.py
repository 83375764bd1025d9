"""Cutting a plane or a volume into blocks that overlap, with weights that fade one into the next."""

import math
from collections.abc import Iterator
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from deblur_cli.image.fourier import smooth_step
from deblur_cli.image.grid import Grid
from deblur_cli.kernels.base import Kernel

LEAST_HALO = 24  # pixels
LEAST_HALO_IN_VOLUMES = 12  # pixels. A halo costs far more there
MOST_HALO = 96  # pixels
FREE_HALO = 1.2  # in reaches of the kernel
CLOSED_HALO = 3.0  # the same for every other border, since a wrong one rings further in
FIELD_BLOCKS = 5  # along each axis at the least, where the PSF varies

Tile = tuple[tuple[slice, ...], list[np.ndarray]]


class Blocks(NamedTuple):
    shape: tuple[int, ...]  # of the plane
    counts: tuple[int, ...]  # along each axis
    halo: tuple[int, ...]

    @property
    def largest(self) -> tuple[int, ...]:
        return tuple(min(n, math.ceil(n / k) + halo * min(k - 1, 2)) for n, k, halo in zip(*self, strict=True))

    def each(self) -> Iterator[Tile]:
        """A block, and its weights along each axis. The weights of all blocks sum to one."""
        for runs in product(*map(_runs, *self)):
            yield tuple(run for run, _ in runs), [weights for _, weights in runs]


def _runs(length: int, count: int, halo: int) -> list[tuple[slice, np.ndarray]]:
    seams, runs = np.linspace(0, length, count + 1).round().astype(int).tolist(), []
    for start, stop in pairwise(seams):
        run = slice(max(start - halo, 0), min(stop + halo, length))
        places = np.arange(run.start, run.stop) + 0.5
        rise, fall = (smooth_step((places - seam) / halo + 0.5) for seam in (start, stop))
        runs.append((run, (rise if start else 1) - (fall if stop < length else 0 * fall)))
    return runs


def tiles_of(kernel: Kernel, grid: Grid, side: int) -> list[Tile]:
    """Blocks of at most this side, and a halo that suits a free border."""
    counts = tuple(math.ceil(n / side) for n in grid.shape)
    return list(Blocks(grid.shape, counts, halo_for(kernel, grid, "free")).each())


def halo_for(kernel: Kernel, grid: Grid, boundary: str) -> tuple[int, ...]:
    least = LEAST_HALO if len(grid.shape) < 3 else LEAST_HALO_IN_VOLUMES
    reaches = FREE_HALO if boundary == "free" else CLOSED_HALO
    return tuple(int(min(max(reaches * reach, least), MOST_HALO)) for reach in kernel.reach(grid))
