"""The blur as a linear operator: A u = (psi * u) inside the frame, for a scene u on a periodic grid.

If the grid is larger than the frame, light enters from outside, and the border is free.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from deblur_cli.arrays.disk_spectrum import DiskSpectrum
from deblur_cli.arrays.fourier import FourierSpectrum, frame_of, mirror_pad
from deblur_cli.arrays.grid import Grid, along, fourier_frequencies
from deblur_cli.arrays.plane import Plane
from deblur_cli.arrays.spectra import Transform
from deblur_cli.arrays.spectrum import MemorySpectrum, Spectrum
from deblur_cli.arrays.workspace import Workspace, slabs
from deblur_cli.basics.spelling import option
from deblur_cli.errors import DeblurError
from deblur_cli.kernels.base import Kernel
from deblur_cli.kernels.padding import is_separable, padded_shape
from deblur_cli.mollify import squared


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
