"""How far a plane is padded for a kernel and a border. The transforms and the memory planner both ask here."""

import math

from scipy.fft import next_fast_len

from deblur_cli.arrays.grid import Grid
from deblur_cli.kernels.base import Kernel

_WIDEST_FREE_GAP = 128
_LEAST_ROOM = 24  # voxels


def is_separable(kernel: Kernel, boundary: str) -> bool:
    """Whether real transforms along each axis serve, in place, with no padding."""
    return kernel.is_even and boundary != "free"


def free_gaps(kernel: Kernel, grid: Grid) -> list[float]:
    """The padding on each axis, wide enough that opposite edges do not affect each other."""
    spans = zip(kernel.reach(grid), grid.shape, strict=True)
    return [0 if n == 1 else min(2 * reach + 10, _WIDEST_FREE_GAP) for reach, n in spans]


def padded_shape(kernel: Kernel, grid: Grid, boundary: str) -> tuple[int, ...]:
    if boundary == "periodic" or is_separable(kernel, boundary):
        return grid.shape
    if boundary == "free":
        return tuple(map(_fast_length, grid.shape, free_gaps(kernel, grid)))
    # Room for a true mirror image as deep as the kernel, on both sides of the fade. A gap as long as the image
    # holds its whole mirror image, and then nothing fades.
    gaps = [3 * (radius + 4) for radius in kernel.support(grid)]
    return tuple(2 * n if gap >= n else _fast_length(n, gap) for n, gap in zip(grid.shape, gaps, strict=True))


def scene_shape(kernel: Kernel, grid: Grid) -> tuple[int, ...]:
    """The padded shape for an iterative solver. Opposite sides share the room for light from outside."""
    # In a volume, only smooth haze comes from far away, and any place outside can stand for its source.
    widest = [max(n // 3, _LEAST_ROOM) if len(grid.shape) == 3 else _WIDEST_FREE_GAP for n in grid.shape]
    spans = zip(kernel.reach(grid), widest, grid.shape, strict=True)
    gaps = (0 if n == 1 else min(reach + 2, most, _WIDEST_FREE_GAP) for reach, most, n in spans)
    return tuple(int(next_fast_len(n + int(gap), real=True)) for n, gap in zip(grid.shape, gaps, strict=True))


def _fast_length(length: int, gap: float) -> int:
    return int(next_fast_len(length + math.ceil(gap))) if gap else length
