"""The fractional heat kernel, and making a kernel from the user's settings."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from deblur_cli.arrays.grid import Frequencies, Grid, outer_sum, per_axis
from deblur_cli.arrays.specs import KernelSpec, PerAxis
from deblur_cli.errors import DeblurError
from deblur_cli.kernels.measured import MeasuredKernel


@dataclass(frozen=True)
class HeatKernel:
    """psi = exp(-(sum_i sigma_i^2 w_i^2 / 2)^tau), with sigma in the grid's unit of length."""

    tau: float
    sigma: PerAxis

    def transfer(self, frequencies: Frequencies, dtype: DTypeLike = np.float64) -> np.ndarray:
        terms = [(s * w) ** 2 / 2 for s, w in zip(self.sigma, frequencies, strict=True)]
        # A small tau goes with widths whose squares lie outside float32, so the scale is applied last.
        scale = max(self.sigma) ** 2 * float(np.abs(frequencies[-1]).max()) ** 2
        scale = 1.0 if 1e-12 < scale < 1e12 or not scale else scale
        exponent = outer_sum([term / scale for term in terms], dtype)
        if self.tau != 1:
            exponent **= self.tau
        exponent *= -min(scale**self.tau, 1e20)
        # Stop short of subnormal squares, which are slow and would let psi^2 + D reach zero.
        np.maximum(exponent, 0.45 * math.log(np.finfo(exponent.dtype).tiny), out=exponent)
        return np.exp(exponent, out=exponent)

    def partial(self, share: float) -> "HeatKernel":
        """The blur after `share` of the integral of gamma."""
        return replace(self, sigma=tuple(s * share ** (0.5 / self.tau) for s in self.sigma))

    def widths(self, grid: Grid) -> PerAxis:
        """In pixels, for each axis."""
        return tuple(s / step for s, step in zip(self.sigma, grid.spacing, strict=True))

    def reach(self, grid: Grid) -> PerAxis:
        """How many pixels away light still comes from in a quantity that matters."""
        return tuple(3 * width / self.tau for width in self.widths(grid))

    @property
    def integral(self) -> float:
        """The paper's G, for the widest axis."""
        return (max(self.sigma) ** 2 / 2) ** self.tau

    @property
    def is_identity(self) -> bool:
        return not any(self.sigma)

    def describe(self) -> dict[str, Any]:
        return {"tau": self.tau, "sigma": list(self.sigma)}


Kernel = HeatKernel | MeasuredKernel


def make_kernel(spec: KernelSpec, grid: Grid) -> Kernel:
    ndim, tau = len(grid.shape), float(spec.tau or 1)
    if spec.psf is not None:
        return MeasuredKernel.from_counts(spec.psf, grid)
    if spec.integral is not None:
        return HeatKernel(tau, (math.sqrt(2) * spec.integral ** (0.5 / tau),) * ndim)
    if spec.fwhm is not None:
        return HeatKernel(tau, tuple(f / fwhm_per_sigma(tau) for f in per_axis(spec.fwhm, ndim, "--fwhm")))
    assert spec.sigma is not None
    return HeatKernel(tau, per_axis(spec.sigma, ndim, "--sigma"))


@lru_cache
def fwhm_per_sigma(tau: float) -> float:
    """The 2-D kernel's full width at half maximum, for sigma = 1."""
    if tau == 1:
        return math.sqrt(8 * math.log(2))
    if tau == 0.5:
        return math.sqrt(2 * (2 ** (2 / 3) - 1))
    if tau < 0.02:
        raise DeblurError("below --tau 0.02 the kernel's peak is too narrow for --fwhm. Use --sigma or --gamma.")
    from scipy import optimize, special

    # With x = (w^2/2)^tau, the Hankel transform k(r)/k(0) is the mean of J0(w r) for x ~ Gamma(1/tau).
    x = special.gammaincinv(1 / tau, (np.arange(20000) + 0.5) / 20000)
    w = math.sqrt(2) * x ** (0.5 / tau)
    typical = float(np.median(w))
    half = optimize.brentq(lambda r: special.j0(w / typical * r).mean() - 0.5, 0.01, 10)
    return 2 * float(half) / typical
