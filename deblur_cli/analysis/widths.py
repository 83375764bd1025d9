"""A blur's Gaussian width, from two independent measures: the fall of the PSD, and the width of edges.

A scene's own power law can be mistaken for a wide blur, and correlated noise for a narrow one. So widths are tried
from wide to narrow, each on its own band of frequencies, and the edges must agree. Widths are in pixels.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from deblur_cli.analysis.edges import NO_EDGES, EdgeWidths, measure_edges
from deblur_cli.analysis.fit import Prior, RadialPsd, fit_psd
from deblur_cli.analysis.observation import Observation
from deblur_cli.image.grid import Grid
from deblur_cli.image.periodogram import Periodogram
from deblur_cli.image.sections import Section, sections_of
from deblur_cli.kernels.heat import no_blur

# A heat kernel's width from the PSD: power = scene * exp(-2 (sigma^2 w^2 / 2)^tau) + noise, with a power-law scene.
#
# After Carasso, Direct blind deconvolution, SIAM J. Appl. Math. 61, 1980 (2001). Widths are in pixels.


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


# A blur's Gaussian width, from two independent measures: the fall of the PSD, and the width of edges.


SMALLEST_SIDE = 16
WIDEST = 22.0  # pixels. The widths that are tried fall from this by the square root of 2
LEAST_SIDE_IN_WIDTHS = 8  # a smaller image says too little of so wide a blur
FIT_RANGE = 0.77, 2.0  # of the width that is tried; a fit outside it belongs to another
EVIDENCE = 10  # of blur against none, as -2 ln(probability ratio)
EDGES_CONFIRM = 0.6  # edges at least this share of the PSD's width agree with it
SUBPIXEL = 0.7  # the width that is tried last


class HeatSupport(NamedTuple):
    """How well a heat kernel agrees with each measure. Leads are in probability, and ratios of widths are logs."""

    tau: float = 0.0
    lead_over_gaussian: float = 0.0
    lead_over_heavy_tails: float = 0.0
    lead_over_no_blur: float = 0.0
    width_over_fitted: float = 0.0
    spectral_over_width: float = 0.0
    typical_edge_over_width: float = 0.0
    upper_edge_over_width: float = 0.0


class Widths(NamedTuple):
    spectral: float
    edges: EdgeWidths
    axial: list[float]  # along a volume's depth
    fitter: WidthFitter  # of the lateral PSD

    def support_for(self, tau: float, width: float) -> HeatSupport:
        scale = max(self.spectral, SUBPIXEL)
        fit, *others = (*(self.fitter.with_tails(tails, scale) for tails in (tau, 1, 0.5)), self.fitter.no_blur(scale))
        ratios = width / fit.sigma, self.spectral / width, self.edges.typical / width, self.edges.upper / width
        leads = [math.asinh((other.cost - fit.cost) / EVIDENCE) for other in others]
        return HeatSupport(tau, *leads, *(0.0 if math.isnan(ratio) else math.log(max(ratio, 0.1)) for ratio in ratios))


def measure_widths(observation: Observation, boundary: str) -> Widths:
    """The widths that the spectrum and the edges show. `boundary` is that of the transform: reflect or periodic."""
    channel, grid = observation.channel, observation.grid
    ndim, periodogram = len(grid.shape), observation.spectra(no_blur(grid), boundary).periodogram
    lateral = range(max(ndim - 2, 0), ndim)
    fitter = WidthFitter.along(lateral, periodogram, grid, observation.floor)
    sections = sections_of(channel, 0 if ndim == 3 else None) if ndim in (2, 3) else []
    spectral = _widest_confirmed(fitter, sections, min(grid.shape[-2:]))
    if not spectral and sections:
        spectral = min(fitter.gaussian(SUBPIXEL).sigma, 1), measure_edges(sections, 1)
    axial = []
    for axis in range(lateral.start):
        is_deep = grid.shape[axis] >= SMALLEST_SIDE
        along = WidthFitter.along([axis], periodogram, grid, observation.floor) if is_deep else None
        width, _ = (along and _widest_confirmed(along, [], grid.shape[axis])) or (0.0, None)
        edges = measure_edges(sections_of(channel, 1), width) if width and ndim == 3 else NO_EDGES
        axial.append(min(width, edges.vertical))
    return Widths(*(spectral or (0.0, NO_EDGES)), axial, fitter)


def _widest_confirmed(fitter: WidthFitter, sections: Sequence[Section], side: int) -> tuple[float, EdgeWidths] | None:
    """The widest Gaussian that both the spectrum and the edges show, with those edges' widths."""
    tried = [WIDEST / 2 ** (step / 2) for step in range(int(2 * math.log2(WIDEST / SUBPIXEL)) + 1)]
    for scale in (scale for scale in tried if scale * LEAST_SIDE_IN_WIDTHS <= side):
        width = fitter.gaussian(scale).sigma
        if not FIT_RANGE[0] * scale < width < FIT_RANGE[1] * scale:
            continue
        fit = fitter.gaussian(width)
        if fitter.no_blur(width).cost - fit.cost > EVIDENCE:
            edges = measure_edges(sections, fit.sigma) if sections else NO_EDGES
            if not sections or edges.upper > EDGES_CONFIRM * fit.sigma:
                return fit.sigma, edges
    return None
