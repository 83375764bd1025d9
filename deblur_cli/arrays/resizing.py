"""Changing the size of the last two axes."""

import math

import numpy as np

from deblur_cli.arrays.mapped import read

_LANCZOS_REACH = 3  # pixels


def binned(values: np.ndarray, factor: int) -> np.ndarray:
    """The means of squares of this side. A last row or column that is incomplete repeats its edge."""
    if factor == 1:
        return values
    missing = [(0, 0)] * (values.ndim - 2) + [(0, -length % factor) for length in values.shape[-2:]]
    values = np.pad(values, missing, "edge") if np.any(missing) else values
    rows = sum(values[..., at::factor, :] for at in range(factor))
    return np.asarray(sum(np.asarray(rows)[..., at::factor] for at in range(factor))) / factor**2


def enlarged(
    planes: np.ndarray, factor: float, box: tuple[slice, ...] | None = None, *, smooth: bool = True
) -> np.ndarray:
    """This box of the planes at `factor` times their size, in float32. The box is in the new pixels.

    Interpolation is linear, which never overshoots. If not `smooth` it is Lanczos's, which keeps fine detail.
    """
    from PIL import Image

    down, across = box or [slice(0, round(factor * length)) for length in planes.shape[1:]]
    if factor == 1:
        return read(planes, (slice(None), down, across))
    first, last = max(int(down.start / factor) - _LANCZOS_REACH, 0), math.ceil(down.stop / factor) + _LANCZOS_REACH
    part = read(planes, (slice(None), slice(first, last))).astype(np.float32, copy=False)
    source = across.start / factor, down.start / factor - first, across.stop / factor, down.stop / factor - first
    beyond = max(math.ceil(source[3]) - part.shape[1], 0), max(math.ceil(source[2]) - part.shape[2], 0)
    if any(beyond):
        part = np.pad(part, [(0, 0), (0, beyond[0]), (0, beyond[1])], "edge")
    size = across.stop - across.start, down.stop - down.start
    how = Image.Resampling.BILINEAR if smooth else Image.Resampling.LANCZOS
    return np.array([np.asarray(Image.fromarray(plane).resize(size, how, source)) for plane in part])
