"""Estimating the kernel from the image, by two witnesses: the spectrum's fall and the width of edges.

A scene's own power law can pass for a wide blur with a small tau, and grainy noise for a narrow one. So widths
are tried from wide to narrow, each on its own band of frequencies, and the edges must agree.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from deblur_cli.arrays.grid import Grid
from deblur_cli.arrays.layout import Group
from deblur_cli.arrays.periodogram import Power
from deblur_cli.estimate.edges import NO_EDGES, EdgeWidths, Sheet, measure_edges
from deblur_cli.kernels.heat import HeatKernel
from deblur_cli.spectrum.fit import Prior, Split, split_power
from deblur_cli.spectrum.radial import Rings

_GUESSES = (22, 16, 11, 8, 5.6, 4, 2.8, 2, 1.4, 1)  # pixels
_EVIDENCE = 10  # of blur against none, as -2 ln(probability ratio)
_SHARP_SPECTRUM, _SHARP_EDGES = 0.62, 0.9  # a sharp photograph's pixels and lens come to less
_EDGE_TRUST = 0.85  # a scene's own edges are not perfect steps
_SMALLEST_SIDE = 16


@dataclass(frozen=True)
class Estimate:
    kernel: HeatKernel
    verdict: str  # "blurred", "faint", "sharp", "too small", or a misfit: "directional", "defocus", "inconsistent"
    spectrum_sigma: float | None = None  # each witness's Gaussian width, in pixels
    edge_sigma: float | None = None

    @property
    def most_gain(self) -> float:
        """An estimated kernel is never exact, so the filter's gain is bounded, and more tightly when it fits badly.

        A faint blur's gain peaks at the finest detail, where compression and demosaicing leave their grain.
        """
        return {"blurred": 8.0, "faint": 3.0}.get(self.verdict, 2.5)


@dataclass(frozen=True)
class _Fit:
    tau: float
    sigma: float
    split: Split


@dataclass(frozen=True)
class _Fitter:
    rings: Rings
    floor: float
    prior: Prior

    def __call__(self, tau: float, start: float, scale: float) -> _Fit:
        """Fit the band of frequencies in which a Gaussian blur of `scale` pixels shows."""
        w = self.rings.frequency
        first = max(0, min(int(np.searchsorted(w, min(0.04, 0.12 / scale))), len(w) - 3))
        band = slice(first, max(first + 3, int(np.searchsorted(w, 4.5 / scale))))
        prior = replace(self.prior, grainy=tau == 1 and start > 1.2)
        split = split_power(self.rings, -2 * (start**2 * w**2 / 2) ** tau, prior, self.floor, band)
        return _Fit(tau, start * split.exponent ** (0.5 / tau), split)

    def with_tails(self, tau: float, gaussian: float) -> _Fit:
        return self(tau, gaussian * tau**-0.7, gaussian)


def estimate_kernel(group: Group, power: Power, grid: Grid, tau: float | None, floor: float) -> Estimate:
    ndim = len(grid.shape)
    none = HeatKernel(tau or 1.0, (0.0,) * ndim)
    if min(grid.shape[-2:]) < _SMALLEST_SIDE:
        return Estimate(none, "too small")
    if group.is_constant:
        return Estimate(none, "sharp")
    lateral = range(max(ndim - 2, 0), ndim)
    fitter = _fitter(power, grid, lateral, floor)
    sheets = _sheets(group, 0 if ndim == 3 else None) if ndim in (2, 3) else []
    fit, edges = _widest_confirmed(fitter, sheets, min(grid.shape[-2:]))
    verdict, width = _judge(fitter.rings, fit, edges, sheets)
    witnesses = round(fit.sigma, 3), None if math.isnan(edges.typical) else round(edges.typical, 3)
    if verdict == "sharp":
        return Estimate(none, verdict, *witnesses)
    if tau is None:
        tau = _likely_tau(fitter, fit, edges) if verdict == "blurred" and width < 1.2 * fit.sigma else 1.0
    stretch = 1.0 if tau == 1 else min(max(fitter.with_tails(tau, fit.sigma).sigma / fit.sigma, 0.5), 1.3 / tau)
    widths = [width] * len(lateral)
    for axis in reversed(range(lateral.start)):
        widths.insert(0, _axial_width(group, _fitter(power, grid, [axis], floor), grid.shape[axis]))
    sigma = tuple(float(f"{w * stretch * step:.3g}") for w, step in zip(widths, grid.spacing, strict=True))
    return Estimate(HeatKernel(tau, sigma), verdict, *witnesses)


def _fitter(power: Power, grid: Grid, axes: Sequence[int], floor: float) -> _Fitter:
    """For the spectrum along `axes` alone, in pixels."""
    others = tuple(axis for axis in range(len(grid.shape)) if axis not in axes)
    frequencies = [power.frequencies[axis] * grid.spacing[axis] for axis in axes]
    marginal = Power(frequencies, power.count.sum(others), power.energy.sum(others))
    slope = 2.5 if len(axes) == 2 else 1.5
    return _Fitter(Rings.of(marginal, replace(grid, spacing=(1.0,))), floor, Prior(slope, 8, 0.5))


def _sheets(group: Group, cut_axis: int | None) -> list[Sheet]:
    """A few frames, or slices of the middle frame's volume."""
    frames = [group.planes[i : i + group.colours] for i in range(0, len(group.planes), group.colours)]
    count = len(frames) if cut_axis is None else group.shape[cut_axis]
    picks = sorted({int((i + 0.5) * count / 5) for i in range(5)})
    return [Sheet(frames[i]) if cut_axis is None else Sheet(frames[len(frames) // 2], (cut_axis, i)) for i in picks]


def _widest_confirmed(fitter: _Fitter, sheets: Sequence[Sheet], side: int) -> tuple[_Fit, EdgeWidths]:
    def edges_at(width: float) -> EdgeWidths:
        return measure_edges(sheets, width) if sheets else NO_EDGES

    for guess in (guess for guess in _GUESSES if guess <= side / 8):
        width = fitter(1, guess, guess).sigma
        if not guess / 1.3 < width < 2 * guess:
            continue
        fit = fitter(1, width, width)
        if (
            not _has_finer_detail(fitter.rings, fit.sigma)
            and fitter(1, 1e-3, width).split.cost - fit.split.cost > _EVIDENCE
        ):
            edges = edges_at(fit.sigma)
            if not sheets or edges.upper > 0.6 * fit.sigma:
                return fit, edges
    fit = fitter(1, 0.7, 0.7)
    return replace(fit, sigma=min(fit.sigma, 1.0)), edges_at(1)


def _has_finer_detail(rings: Rings, sigma: float) -> bool:
    """Whether much of the picture, and not just flat noise, lies where this blur would have left nothing."""
    beyond, energy = rings.frequency * sigma > 3, rings.power * rings.count
    if not beyond.any():
        return False
    return bool(energy[beyond].sum() > 0.1 * energy.sum() and rings.power[beyond].max() > 30 * rings.power[-1])


def _judge(rings: Rings, fit: _Fit, edges: EdgeWidths, sheets: Sequence[Sheet]) -> tuple[str, float]:
    """The verdict, and the Gaussian width to undo."""
    narrow, wide = _directional(measure_edges(sheets, 4) if sheets and fit.sigma < 3 else edges)
    if wide > 2.2 and wide > 2.2 * max(narrow, 1):
        return "directional", fit.sigma if narrow > 0.6 * fit.sigma else max(narrow, 0.5)
    if fit.sigma < _SHARP_SPECTRUM and not edges.typical > _SHARP_EDGES:
        return "sharp", 0.0
    width = max(fit.sigma, min(_EDGE_TRUST * edges.typical, 1.3 * fit.sigma if fit.sigma > 1.2 else 2.5))
    if edges.upper < fit.sigma:
        width = math.sqrt(fit.sigma * max(edges.upper, 0.6 * fit.sigma))
    if width < 1 and fit.sigma < 0.75:
        return "faint", width
    if width > 1.2 and _rebounds(rings, fit.sigma):
        return "defocus", 0.8 * min(fit.sigma, edges.typical)
    return "inconsistent" if fit.sigma > 1.2 and edges.typical > 1.8 * fit.sigma else "blurred", width


def _directional(edges: EdgeWidths) -> tuple[float, float]:
    """The widths along the two perpendicular directions that differ most."""
    pairs = [sorted(edges.by_direction[i::2]) for i in range(2) if not np.isnan(edges.by_direction[i::2]).any()]
    narrow, wide = max(pairs, key=lambda pair: pair[1] / max(pair[0], 1), default=(0.0, 0.0))
    return narrow, wide


def _rebounds(rings: Rings, sigma: float) -> bool:
    """Whether the power climbs again after a dip and then falls, as it does past a disc's first zero."""
    near = (rings.frequency * sigma > 1.2) & (rings.frequency * sigma < 6)
    power, w = rings.power[near], rings.frequency[near]
    return any(
        power[i + 1 : i + 4].max() > 1.05 * power[i] and power[i:].min() < power[i] / 2 and w[i] * sigma < 3
        for i in range(len(power) - 4)
    )


def _likely_tau(fitter: _Fitter, gaussian: _Fit, edges: EdgeWidths) -> float:
    """1 unless heavy tails fit clearly better. In doubt, go part of the way, which errs least on average."""
    if not edges.skirt > 0.07:
        return 1.0
    tails = fitter.with_tails(0.5, gaussian.sigma)
    lead = fitter(1, gaussian.sigma, gaussian.sigma).split.cost - tails.split.cost
    return 0.5 if lead > -3 and edges.skirt > 0.13 else 0.7 if lead > -8 else 1.0


def _axial_width(group: Group, fitter: _Fitter, length: int) -> float:
    """Along a volume's depth, the smaller of what the two witnesses say."""
    if length < _SMALLEST_SIDE:
        return 0.0
    width = _widest_confirmed(fitter, [], length)[0].sigma
    edges = measure_edges(_sheets(group, 1), width).by_direction[0] if len(group.shape) == 3 else math.nan
    width = min(width, 1.2 * edges)
    return width if width > _SHARP_SPECTRUM else 0.0
