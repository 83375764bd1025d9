"""The paper's filter: u_hat = conj(psi) g_hat / (|psi|^2 + D), with D = (1 - exp(-beta^2 |w|^2 / 2))^2.

It minimises |psi * u - g|^2 + |u - C u|^2, where the mollifier C is a Gaussian of width beta.
W. C. Simo Tao Lee, A variational technique of mollification applied to backward heat conduction problems.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from deblur_cli.arrays.grid import Frequencies, Grid, outer_sum, spread, squared
from deblur_cli.kernels.base import Kernel


def penalty(beta: float | np.ndarray, squared_frequency: np.ndarray) -> np.ndarray:
    return np.expm1(-0.5 * beta**2 * squared_frequency) ** 2


def penalty_on_grid(beta: float, frequencies: Frequencies, dtype: DTypeLike) -> np.ndarray:
    """The same D with one exponential for each axis: 1 - xy = (1 - x) + x (1 - y), which does not cancel."""
    *others, root = spread([-np.expm1(-0.5 * (beta * w) ** 2) for w in frequencies], dtype)
    for other in reversed(others):
        root = root * (1 - other)
        root += other
    return np.square(root, out=root)


class Filter(NamedTuple):
    kernel: Kernel
    beta: float
    kernel_error: float = 0.0  # its square joins D, as the noise that a wrong kernel makes of the scene

    def gain(self, frequencies: Frequencies, dtype: DTypeLike = np.float64) -> np.ndarray:
        psi = self.kernel.otf(frequencies, dtype)
        denominator = penalty_on_grid(self.beta, frequencies, dtype)
        denominator += squared(psi)
        if self.kernel_error:
            denominator += self._floor(frequencies, dtype)
        if self.kernel.has_zeros:
            psi, denominator = psi.conj(), denominator + np.finfo(denominator.dtype).tiny
        psi /= denominator
        return psi

    def rejected(self, frequencies: Frequencies, dtype: DTypeLike = np.float64) -> np.ndarray:
        """The paper's Pi: the share of the data that is left in the residual."""
        d = penalty_on_grid(self.beta, frequencies, dtype)
        if self.kernel_error:
            d += self._floor(frequencies, dtype)
        return d / (d + squared(self.kernel.otf(frequencies, dtype)) + np.finfo(d.dtype).tiny)

    def _floor(self, frequencies: Frequencies, dtype: DTypeLike) -> np.ndarray:
        """The penalty for the kernel's error. It is 0 at frequency 0, where every kernel is right."""
        unit = Grid((1,) * len(frequencies), (1.0,) * len(frequencies))
        onset = outer_sum([(w * s) ** 2 for w, s in zip(frequencies, self.kernel.widths(unit), strict=True)], dtype)
        return np.asarray(np.minimum(onset, 1, out=onset) * onset.dtype.type(self.kernel_error**2))
