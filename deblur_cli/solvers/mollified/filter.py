"""The paper's filter for any kernel, with an allowance for the kernel's error. See `mollify`."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from deblur_cli import mollify
from deblur_cli.arrays.grid import Grid, outer_sum
from deblur_cli.kernels.base import Kernel
from deblur_cli.mollify import Frequencies


class Filter(NamedTuple):
    kernel: Kernel
    beta: float
    kernel_error: float = 0.0  # its square joins D, as the noise that a wrong kernel makes of the scene

    def gain(self, frequencies: Frequencies, dtype: DTypeLike = np.float64) -> np.ndarray:
        return mollify.gain(self.kernel.otf(frequencies, dtype), self._penalty(frequencies, dtype))

    def rejected(self, frequencies: Frequencies, dtype: DTypeLike = np.float64) -> np.ndarray:
        return mollify.rejected(self.kernel.otf(frequencies, dtype), self._penalty(frequencies, dtype))

    def _penalty(self, frequencies: Frequencies, dtype: DTypeLike) -> np.ndarray:
        penalty = mollify.penalty(frequencies, self.beta, dtype)
        if self.kernel_error:
            penalty += self._floor(frequencies, dtype)
        return penalty

    def _floor(self, frequencies: Frequencies, dtype: DTypeLike) -> np.ndarray:
        """The penalty for the kernel's error. It is 0 at frequency 0, where every kernel is right."""
        unit = Grid((1,) * len(frequencies), (1.0,) * len(frequencies))
        onset = outer_sum([(w * s) ** 2 for w, s in zip(frequencies, self.kernel.widths(unit), strict=True)], dtype)
        return np.asarray(np.minimum(onset, 1, out=onset) * onset.dtype.type(self.kernel_error**2))
