"""A heat kernel's width from the PSD: power = scene * exp(-2 (sigma^2 w^2 / 2)^tau) + noise, with a power-law scene.

After Carasso, Direct blind deconvolution, SIAM J. Appl. Math. 61, 1980 (2001). Widths are in pixels.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from deblur_cli.arrays.grid import Grid
from deblur_cli.arrays.periodogram import Periodogram
from deblur_cli.spectrum.fit import Prior, fit_psd
from deblur_cli.spectrum.radial import RadialPsd

_PLANE_PRIOR = Prior(slope=2.5, slope_weight=8, exponent_weight=0.5)
_LINE_PRIOR = replace(_PLANE_PRIOR, slope=1.5)  # summing over the other axes flattens the power law by one
_BAND = 0.12, 4.5  # frequency times width, between which a Gaussian blur shows
_HIGHEST_BAND_START = 0.04  # radians per pixel
_LEAST_RINGS = 3
_WIDER_THAN_GRAIN = 1.2  # only a blur this wide can be told from correlated noise
TAIL_STRETCH = 0.7  # a heavy-tailed sigma is about the Gaussian one over tau to this power
_NEGLIGIBLE_WIDTH = 1e-3


class WidthFit(NamedTuple):
    sigma: float
    cost: float  # -2 ln(probability), comparable between fits at one scale


class WidthFitter(NamedTuple):
    rings: RadialPsd
    floor: float
    prior: Prior
    fits: dict[tuple[float, float, float], WidthFit]  # those made so far

    @classmethod
    def along(cls, axes: Sequence[int], periodogram: Periodogram, grid: Grid, floor: float) -> "WidthFitter":
        others = tuple(axis for axis in range(len(grid.shape)) if axis not in axes)
        frequencies = [periodogram.frequencies[axis] * grid.spacing[axis] for axis in axes]
        marginal = Periodogram(frequencies, periodogram.count.sum(others), periodogram.energy.sum(others))
        rings = RadialPsd.of(marginal, replace(grid, spacing=(1.0,)))
        return cls(rings, floor, _PLANE_PRIOR if len(axes) == 2 else _LINE_PRIOR, {})

    def gaussian(self, scale: float) -> WidthFit:
        """The best Gaussian, fitted in the band of frequencies in which a blur of `scale` pixels shows."""
        return self._fit(1, scale, scale)

    def with_tails(self, tau: float, gaussian: float) -> WidthFit:
        """The fit with these tails, on the band of a Gaussian of this width. It stays near that width."""
        fit = self._fit(tau, gaussian * tau**-TAIL_STRETCH, gaussian)
        return fit._replace(sigma=min(max(fit.sigma, tau * gaussian), gaussian / tau))

    def no_blur(self, scale: float) -> WidthFit:
        return self._fit(1, _NEGLIGIBLE_WIDTH, scale)

    def _fit(self, tau: float, start: float, scale: float) -> WidthFit:
        if (key := (tau, start, scale)) not in self.fits:
            self.fits[key] = self._new_fit(*key)
        return self.fits[key]

    def _new_fit(self, tau: float, start: float, scale: float) -> WidthFit:
        w = self.rings.frequency
        first, last = np.searchsorted(w, [min(_HIGHEST_BAND_START, _BAND[0] / scale), _BAND[1] / scale]).tolist()
        first = max(0, min(first, len(w) - _LEAST_RINGS))
        band = slice(first, max(first + _LEAST_RINGS, last))
        prior = replace(self.prior, grainy=tau == 1 and start > _WIDER_THAN_GRAIN)
        fit = fit_psd(self.rings, -2 * (start**2 * w**2 / 2) ** tau, prior, self.floor, band)
        return WidthFit(start * fit.exponent ** (0.5 / tau), fit.cost)
