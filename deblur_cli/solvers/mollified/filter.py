"""The paper's filter: u_hat = conj(psi) g_hat / (|psi|^2 + D), with D = (1 - exp(-beta^2 |w|^2 / 2))^2."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from deblur_cli.arrays.grid import Frequencies, spread
from deblur_cli.kernels.heat import Kernel


def penalty(beta: float | np.ndarray, squared_frequency: np.ndarray) -> np.ndarray:
    return np.expm1(-0.5 * beta**2 * squared_frequency) ** 2


def penalty_on_grid(beta: float, frequencies: Frequencies, dtype: DTypeLike) -> np.ndarray:
    """The same D with one exponential for each axis: 1 - xy = (1 - x) + x (1 - y), which does not cancel."""
    *others, root = spread([-np.expm1(-0.5 * (beta * w) ** 2) for w in frequencies], dtype)
    for other in reversed(others):
        root = root * (1 - other)
        root += other
    return np.square(root, out=root)


def squared(psi: np.ndarray) -> np.ndarray:
    return psi.real**2 + psi.imag**2 if np.iscomplexobj(psi) else psi * psi


@dataclass(frozen=True)
class Filter:
    kernel: Kernel
    beta: float

    def gain(self, frequencies: Frequencies, dtype: DTypeLike = np.float64) -> np.ndarray:
        psi = self.kernel.transfer(frequencies, dtype)
        denominator = penalty_on_grid(self.beta, frequencies, dtype)
        denominator += squared(psi)
        if np.iscomplexobj(psi):  # a measured PSF can have exact zeros
            psi, denominator = psi.conj(), denominator + np.finfo(denominator.dtype).tiny
        psi /= denominator
        return psi

    def rejected(self, frequencies: Frequencies, dtype: DTypeLike = np.float64) -> np.ndarray:
        """The paper's Pi: the share of the data that is left in the residual."""
        d = penalty_on_grid(self.beta, frequencies, dtype)
        return d / (d + squared(self.kernel.transfer(frequencies, dtype)) + np.finfo(d.dtype).tiny)
