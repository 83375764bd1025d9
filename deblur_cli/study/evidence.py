"""What a written result shows of itself in a window: its residual and its spectrum. This holds for any solver."""

import math

import numpy as np
from scipy import fft

from deblur_cli.arrays.fourier import mirrored_index
from deblur_cli.arrays.grid import Grid, fourier_frequencies, hann_window, radius
from deblur_cli.kernels.base import Kernel
from deblur_cli.kernels.convolution import PlaneBlur
from deblur_cli.mollify import squared
from deblur_cli.restore.restoration import Restoration
from deblur_cli.study.window import Window

_MOST_HALO = {1: 256, 2: 96, 3: 24}  # pixels, by the count of dimensions
_RINGS = 40  # of the spectrum that is drawn


def residual(restoration: Restoration, window: Window) -> np.ndarray:
    """The input less the blurred result, in the first colour. Any blur that was to remain is applied to both."""
    problem, plane, shape = restoration.problem, window.planes[0], restoration.problem.observation.grid.shape
    if not restoration.solver:
        return np.zeros(window.hidden().shape)
    grid, is_periodic = problem.observation.grid, problem.boundary == "periodic"
    halo = [
        min(math.ceil(reach) + 2, _MOST_HALO.get(len(shape), 4), n)
        for reach, n in zip(problem.kernel.reach(grid), shape, strict=True)
    ]
    wanted = [np.arange(run.start - extra, run.stop + extra) for run, extra in zip(window.index, halo, strict=True)]
    fold = np.mod if is_periodic else mirrored_index
    index = np.ix_(*(fold(at, n) for at, n in zip(wanted, shape, strict=True)))
    data, kernel = plane.load(index, np.float64), problem.kernel.part(window.index, grid)
    result = np.where(plane.hidden(index), data, plane.result(index))
    left = _blurred(data, problem.remaining, grid) - _blurred(result, kernel, grid)
    return left[tuple(slice(extra, -extra) for extra in halo)].reshape(window.hidden().shape)


def _blurred(values: np.ndarray, kernel: Kernel | None, grid: Grid) -> np.ndarray:
    if kernel is None:
        return values
    if kernel.field:
        return PlaneBlur(kernel, Grid(values.shape, grid.spacing), values.shape).forward(values)
    return np.asarray(
        fft.irfftn(fft.rfftn(values) * kernel.otf(fourier_frequencies(values.shape, grid.spacing)), values.shape)
    )


def radial_power(window: Window) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cycles per pixel, and the input's and the result's mean power in rings of that frequency."""
    pictures = [np.nan_to_num(picture - np.nanmean(picture)).mean(-1) for picture in (window.source(), window.target())]
    taper = hann_window(pictures[0].shape, 0.5)
    cycles = radius(fourier_frequencies(pictures[0].shape, (1, 1))) / (2 * np.pi)
    ring = np.digitize(cycles, np.geomspace(2 / max(taper.shape), 0.5, _RINGS)).ravel()
    count = np.bincount(ring, minlength=_RINGS + 1)
    used = np.flatnonzero(count[1:_RINGS]) + 1
    powers = (squared(np.fft.rfft2(picture * taper)) / (np.sum(taper**2) or 1) for picture in pictures)
    frequency, before, after = (np.bincount(ring, values.ravel())[used] / count[used] for values in (cycles, *powers))
    return frequency, before, after
