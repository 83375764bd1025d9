"""The blur as a linear operator: A u = (psi * u) inside the frame, for a scene u on a periodic grid.

If the grid is larger than the frame, light enters from outside, and the border is free.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft
from scipy.fft import next_fast_len

from deblur_cli.errors import DeblurError
from deblur_cli.image.disk_spectrum import DiskSpectrum
from deblur_cli.image.fourier import FourierSpectrum, frame_of, mirror_pad
from deblur_cli.image.grid import Grid, along, fourier_frequencies
from deblur_cli.image.plane import Plane
from deblur_cli.image.spectra import Transform
from deblur_cli.image.transforms import MemorySpectrum, Spectrum
from deblur_cli.image.workspace import Workspace, slabs
from deblur_cli.kernels.base import Kernel
from deblur_cli.mollify import squared
from deblur_cli.wording import option

# How far a plane is padded for a kernel and a border. The transforms and the memory planner both ask here.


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


# The blur as a linear operator: A u = (psi * u) inside the frame, for a scene u on a periodic grid.


class Convolution:
    """In float32. The frame sits at the start of the scene.

    Frequencies beyond `band`, in radians per pixel along each axis, are dropped, which is quicker where the OTF is
    nothing there. The steps of `filtered` are public, so that a solver can do its own work on each slab in between.
    """

    def __init__(
        self, kernel: Kernel, frame: Grid, scene_shape: tuple[int, ...], band: Sequence[float] | None = None
    ) -> None:
        self.shape, self.frame = scene_shape, frame.shape
        every = fourier_frequencies(scene_shape, frame.spacing)
        if len(scene_shape) == 1:
            every = [2 * np.pi * np.fft.fftfreq(scene_shape[0], frame.spacing[0])]
        limits = [np.inf, *(band or [np.inf] * len(every))[1:]]
        self._kept = [
            np.flatnonzero(abs(w) * step <= most) for w, step, most in zip(every, frame.spacing, limits, strict=True)
        ]
        self.frequencies = [w[kept] for w, kept in zip(every, self._kept, strict=True)]
        self.otf = kernel.otf(self.frequencies, np.float32)

    def forward(self, scene: np.ndarray) -> np.ndarray:
        return self.filtered(scene, self.otf)[frame_of(self.frame)]

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return self.filtered(data, self.otf.conj())

    def filtered(self, values: np.ndarray, gain: np.ndarray) -> np.ndarray:
        """The filtered values on the scene's grid. Smaller `values` are padded with zeros."""
        partial = self.empty()
        partial[: len(values)], partial[len(values) :] = self.analysed(values), 0
        self.filter_in_place(partial, gain)
        return self.synthesised(partial)

    def of_squared(self, gain: np.ndarray) -> np.ndarray:
        """The gain of the filter whose weights are the squares of this one's. It carries variances."""
        partial = fft.ifft(gain, axis=0)
        for rows in slabs(self.shape):
            partial[rows] = self.analysed(np.square(self.synthesised(partial[rows])))
        return np.asarray(fft.fft(partial, axis=0, overwrite_x=True))

    def empty(self) -> np.ndarray:
        return np.empty(self.otf.shape, np.complex64)

    def analysed(self, slab: np.ndarray) -> np.ndarray:
        """The slab, transformed along every axis but the first."""
        last = len(self.shape) - 1
        if last:
            slab = fft.rfft(slab, self.shape[last])[..., : len(self._kept[last])]
        for axis in range(last - 1, 0, -1):
            slab = fft.fft(slab, self.shape[axis], axis, overwrite_x=True)
            slab = slab.take(self._kept[axis], axis) if len(self._kept[axis]) < self.shape[axis] else slab
        return slab

    def filter_in_place(self, partial: np.ndarray, gain: np.ndarray, workspace: Workspace | None = None) -> None:
        """Apply the gain to all the analysed slabs together."""

        def some(lines: slice) -> None:
            index = (slice(None), lines)[: partial.ndim]
            spectrum = fft.fft(partial[index], axis=0)
            spectrum *= gain[index]
            partial[index] = fft.ifft(spectrum, axis=0, overwrite_x=True)

        runs = slabs(partial.swapaxes(0, 1).shape) if partial.ndim > 1 else [slice(None)]
        (workspace or Workspace()).map(some, runs, least=4)

    def synthesised(self, slab: np.ndarray, *, in_frame: bool = False) -> np.ndarray:
        last, wanted = len(self.shape) - 1, self.frame if in_frame else self.shape
        for axis in range(1, last):
            whole = np.zeros((*slab.shape[:axis], self.shape[axis], *slab.shape[axis + 1 :]), slab.dtype)
            whole[along(axis, self._kept[axis])] = slab
            slab = fft.ifft(whole, axis=axis, overwrite_x=True)[along(axis, slice(wanted[axis]))]
        return np.asarray(fft.irfft(slab, self.shape[last])[..., : wanted[last]] if last else slab.real.copy())


class PlaneBlur:
    """The blur of a plane on a periodic grid, in float32, for a kernel that may vary over the frame."""

    def __init__(self, kernel: Kernel, frame: Grid, shape: tuple[int, ...]) -> None:
        self.kernel, self.shape, frequencies = kernel, shape, fourier_frequencies(shape, frame.spacing)
        mean, self._varying = kernel.terms(frame.shape, shape)
        self.otfs = [kernel.otf(frequencies, np.float32) for kernel in (mean, *(term for term, _ in self._varying))]

    def forward(self, scene: np.ndarray) -> np.ndarray:
        spectrum = fft.rfft2(scene) * self.otfs[0]
        for otf, (_, weights) in zip(self.otfs[1:], self._varying, strict=True):
            spectrum += fft.rfft2(weights * scene) * otf
        return np.asarray(fft.irfft2(spectrum, self.shape, overwrite_x=True))

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        spectrum = fft.rfft2(data)
        scene, *others = (fft.irfft2(spectrum * otf.conj(), self.shape, overwrite_x=True) for otf in self.otfs)
        for other, (_, weights) in zip(others, self._varying, strict=True):
            scene += weights * other
        return np.asarray(scene)


def passband(kernel: Kernel, grid: Grid, tolerance: float) -> list[float]:
    """Along each axis, the frequency beyond which lies under `tolerance` of the OTF's energy, in radians per pixel."""
    w = np.linspace(-np.pi, np.pi, 97 if len(grid.shape) < 3 else 49)
    energy, band = squared(kernel.otf([w / step for step in grid.spacing], np.float32)).astype(np.float64), []
    for axis in range(energy.ndim):
        beyond = np.moveaxis(energy, axis, 0).reshape(len(w), -1).sum(1).cumsum()  # from -pi inwards
        band.append(float(-w[np.argmax(2 * beyond > tolerance * beyond[-1])] + w[1] - w[0]))
    return band


def diagonalising(kernel: Kernel, grid: Grid, boundary: str, dtype: np.dtype) -> Transform:
    """The transform in which the blur, with mirrored, periodic or fixed borders, is a product with its OTF."""
    if boundary == "fixed" and not kernel.is_even:
        raise DeblurError(
            f"{option('boundary', 'fixed')} needs a kernel that is its own mirror image along each axis. "
            "Choose another border."
        )

    def separable(plane: Plane, workspace: Workspace) -> Spectrum:
        kind = DiskSpectrum if workspace.strip_bytes else MemorySpectrum
        return kind(plane, grid, boundary, dtype, workspace)

    def padded(plane: Plane, workspace: Workspace) -> Spectrum:
        return FourierSpectrum(
            mirror_pad(plane, padded_shape(kernel, grid, boundary), dtype, workspace), grid, workspace
        )

    return separable if is_separable(kernel, boundary) else padded
