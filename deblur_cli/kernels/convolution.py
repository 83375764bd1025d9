"""The blur as a linear operator: A u = (psi * u) inside the frame, for a scene u on a periodic grid.

If the grid is larger than the frame, light enters from outside, and the border is free.
"""

import numpy as np

from deblur_cli.arrays.disk_spectrum import DiskSpectrum
from deblur_cli.arrays.fourier import FourierSpectrum, frame_of, mirror_pad
from deblur_cli.arrays.grid import Grid, fourier_frequencies
from deblur_cli.arrays.plane import Plane
from deblur_cli.arrays.spectra import Transform
from deblur_cli.arrays.spectrum import MemorySpectrum, Spectrum
from deblur_cli.arrays.workspace import Workspace
from deblur_cli.kernels.base import Kernel
from deblur_cli.kernels.padding import is_separable, padded_shape


class Convolution:
    """Works in float32 on the last axes of an array. The frame sits at the start of the scene."""

    def __init__(self, kernel: Kernel, frame: Grid, scene_shape: tuple[int, ...], threads: int = 1) -> None:
        self.shape, self.frame, self.threads = scene_shape, frame_of(frame.shape), threads
        self.frequencies = fourier_frequencies(scene_shape, frame.spacing)
        self.otf = kernel.otf(self.frequencies, np.float32)

    def forward(self, scene: np.ndarray) -> np.ndarray:
        channels = (slice(None),) * (scene.ndim - len(self.shape))
        return self.filtered(scene, self.otf)[channels + self.frame]

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return self.filtered(data, self.otf.conj())

    def filtered(self, values: np.ndarray, gain: np.ndarray) -> np.ndarray:
        """On the scene's grid, to which smaller `values` are padded with zeros."""
        from scipy import fft

        axes = range(-len(self.shape), 0)
        spectrum = fft.rfftn(values, self.shape, axes, workers=self.threads)
        spectrum *= gain
        return np.asarray(fft.irfftn(spectrum, self.shape, axes, overwrite_x=True, workers=self.threads))


def diagonalising(kernel: Kernel, grid: Grid, boundary: str, dtype: np.dtype) -> Transform:
    """The transform in which the blur, with mirrored or periodic borders, is a product with its OTF."""

    def separable(plane: Plane, workspace: Workspace) -> Spectrum:
        kind = DiskSpectrum if workspace.strip_bytes else MemorySpectrum
        return kind(plane, grid, boundary, dtype, workspace)

    def padded(plane: Plane, workspace: Workspace) -> Spectrum:
        return FourierSpectrum(
            mirror_pad(plane, padded_shape(kernel, grid, boundary), dtype, workspace), grid, workspace
        )

    return separable if is_separable(kernel, boundary) else padded
