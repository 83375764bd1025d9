"""A measured point-spread function."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from deblur_cli.arrays.grid import Frequencies, Grid
from deblur_cli.arrays.specs import PerAxis
from deblur_cli.errors import DeblurError
from deblur_cli.kernels.psf_counts import is_lopsided, without_background


@dataclass(frozen=True, eq=False)
class MeasuredKernel:
    """Weights that sum to one. The sample at index `n // 2` of each axis is the origin."""

    weights: np.ndarray
    spacing: PerAxis
    background: float

    is_identity = False

    @classmethod
    def from_counts(cls, counts: np.ndarray, grid: Grid) -> "MeasuredKernel":
        values = np.asarray(counts)
        if values.ndim != len(grid.shape):
            remedy = "Add --volume" if values.ndim > len(grid.shape) else "Leave out --volume"
            raise DeblurError(
                f"the PSF has {values.ndim} axes and the image {len(grid.shape)}. {remedy}, or give a PSF that matches."
            )
        weights, background = without_background(values)
        return cls(weights / weights.sum(), grid.spacing, background)

    def transfer(self, frequencies: Frequencies, dtype: DTypeLike = np.float64) -> np.ndarray:
        """The PSF's Fourier sum, axis by axis, which serves any set of frequencies."""
        result = self.weights.astype(np.result_type(dtype, np.complex64))
        for w, offsets, step in zip(frequencies, self._offsets(), self.spacing, strict=True):
            phases = np.exp(-1j * np.outer(offsets * step, w)).astype(result.dtype)
            result = np.tensordot(result, phases, (0, 0))
        return result

    def _offsets(self) -> list[np.ndarray]:
        return [np.arange(n) - n // 2 for n in self.weights.shape]

    def _marginals(self) -> list[tuple[np.ndarray, np.ndarray]]:
        mass = np.maximum(self.weights, 0)
        sums = (np.moveaxis(mass, axis, 0).reshape(n, -1).sum(1) / mass.sum() for axis, n in enumerate(mass.shape))
        return list(zip(self._offsets(), sums, strict=True))

    @property
    def centroid(self) -> PerAxis:
        return tuple(float(x @ mass) for x, mass in self._marginals())

    @property
    def is_lopsided(self) -> bool:
        return is_lopsided(self.weights)

    def widths(self, grid: Grid) -> PerAxis:
        """Standard deviations in pixels."""
        return tuple(float(np.sqrt((x - x @ mass) ** 2 @ mass)) for x, mass in self._marginals())

    def reach(self, grid: Grid) -> PerAxis:
        spans = zip(self.centroid, self.widths(grid), self.weights.shape, strict=True)
        return tuple(min(abs(centre) + 3 * width, n / 2) for centre, width, n in spans)

    def describe(self) -> dict[str, Any]:
        psf = {"shape": list(self.weights.shape), "background": self.background, "centroid": list(self.centroid)}
        return {"tau": None, "sigma": None, "psf": psf}
