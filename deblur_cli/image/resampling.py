"""Changing the size of a plane: binning, enlarging, and smooth maps of its sky."""

import math

import numpy as np

from deblur_cli.image.mapped import read

# Changing the size of the last two axes.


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


# Smooth maps of a plane that its stars do not affect: medians in cells, joined by interpolation.
#
# After Bertin and Arnouts, SExtractor, Astron. Astrophys. Suppl. 117, 393 (1996).


def sky_level(values: np.ndarray, cell: int) -> np.ndarray:
    """The local median, for each pixel."""
    return interpolated(cell_quantiles(values, cell, [0.5])[0], values.shape)


def cell_quantiles(values: np.ndarray, cell: int, shares: list[float]) -> np.ndarray:
    """For each share, its quantile in cells of about this side, which cover the plane evenly."""
    rows, columns = (_cell_indices(n, cell) for n in values.shape)
    cells = np.sort(values[rows[:, None, :, None], columns[None, :, None, :]].reshape(len(rows), len(columns), -1))
    return np.array([cells[..., int(share * cells.shape[-1])] for share in shares])


def interpolated(cells: np.ndarray, shape: tuple[int, ...], rows: slice = slice(None)) -> np.ndarray:
    """These rows of the plane that runs linearly between the cells' centres, and on to its edges."""
    down, across = (_interpolation(count, n).astype(cells.dtype) for count, n in zip(cells.shape, shape, strict=True))
    return np.asarray(down[rows] @ cells @ across.T)


def _cell_indices(length: int, cell: int) -> np.ndarray:
    count = max(length // cell, 1)
    return (np.arange(count) * length // count)[:, None] + np.arange(length // count)


def _interpolation(count: int, length: int) -> np.ndarray:
    if count == 1:
        return np.ones((length, 1))
    places = (np.arange(length) + 0.5) * count / length - 0.5
    before, weights = places.astype(int).clip(0, count - 2), np.zeros((length, count))
    weights[np.arange(length), before], weights[np.arange(length), before + 1] = before + 1 - places, places - before
    return weights
