"""Estimating a heat kernel from two independent measures: the PSD's fall and the width of edges.

A scene's own power law can pass for a wide blur with a small tau, and grainy noise for a narrow one. So widths
are tried from wide to narrow, each on its own band of frequencies, and the edges must agree. Widths are in pixels.
"""

import math
from collections.abc import Sequence

import numpy as np

from deblur_cli.arrays.channel import Channel
from deblur_cli.arrays.periodogram import Periodogram
from deblur_cli.arrays.sections import Section, sections_of
from deblur_cli.estimate.edges import NO_EDGES, EdgeWidths, measure_edges
from deblur_cli.estimate.result import Estimate
from deblur_cli.estimate.width_fit import WidthFitter
from deblur_cli.kernels.heat import HeatKernel, no_blur
from deblur_cli.solvers.mollified.filter import Filter
from deblur_cli.solvers.mollified.risk import Risk
from deblur_cli.spectrum.observation import Observation
from deblur_cli.spectrum.radial import RadialPsd

SMALLEST_SIDE = 16
# The search.
TRIAL_WIDTHS = (22, 16, 11, 8, 5.6, 4, 2.8, 2, 1.4, 1)
LEAST_SIDE_IN_WIDTHS = 8
FIT_RANGE = 1 / 1.3, 2.0  # of a trial's width; a fit outside it belongs to another trial
EVIDENCE = 10  # of blur against none, as -2 ln(probability ratio)
EDGES_CONFIRM = 0.6  # edges at least this share of the PSD's width agree with it
SUBPIXEL_TRIAL = 0.7  # when no trial is confirmed
STOP_BAND = 3.0  # frequency times width, beyond which a Gaussian leaves nothing
FINE_DETAIL_SHARE, FINE_DETAIL_CONTRAST = 0.1, 30  # of the energy, and over the noise floor
FLAT_NOISE = 1.6  # most power in the stop band, over that at its end
# The verdict.
SHARP_SPECTRUM, SHARP_EDGES = 0.62, 0.9  # a sharp photograph's pixels and lens come to less
FAINT_SPECTRUM, FAINT_WIDTH = 0.75, 1.0
CLEAR_WIDTH = 1.2  # from here on, the PSD's width is reliable
EDGE_TRUST = 0.85  # a scene's own edges are not perfect steps
MOST_WIDENING, MOST_FROM_EDGES = 1.3, 2.5  # by the edges: of a clear width, and in pixels for a narrower one
SAME_WIDTH, INCONSISTENT_RATIO = 1.4, 1.8  # of the edges' width to the PSD's
STREAK_SCALE, STREAK_HIDES_BELOW = 4, 3  # a streak leaves a narrow radial width, so look for it at a coarser scale
STREAK_WIDTH, STREAK_RATIO, LEAST_ACROSS_STREAK = 2.2, 2.2, 0.5
REBOUND_BAND, FIRST_ZERO_BELOW = (1.2, 6.0), 3.0  # frequency times width
REBOUND_RISE, REBOUND_FALL, REBOUND_RINGS = 1.05, 0.5, 3
DISC_NARROWING = 0.8  # keeps the Gaussian's gain inside a disc's first zero
# Tails: the gradient 2.5 sigma from an edge's crest is 0.04 of the crest's for a Gaussian.
SOME_TAIL, HEAVY_TAIL = 0.07, 0.13
SOME_TAIL_LEAD, HEAVY_TAIL_LEAD = -8, -3  # of the heavy-tailed fit over the Gaussian one, as EVIDENCE is
SOME_TAIL_TAU, HEAVY_TAIL_TAU = 0.7, 0.5
TAILS_NEED_AGREEMENT = 1.2  # most that the edges may have widened the PSD's width
LEAST_STRETCH, MOST_STRETCH = 0.5, 1.3  # of a Gaussian width for tails; the second is divided by tau
AXIAL_EDGE_MARGIN = 1.2
# The bound on the filter's gain. A faint blur's peaks at the finest detail, where compression leaves its grain.
MAX_GAIN = {"blurred": 8.0, "faint": 3.0}
MISFIT_MAX_GAIN = 2.5
FAINT_CHANGE = 0.12, 0.02  # most that undoing a faint blur may change: as shares of the contrast, and of the range
NARROWING, NARROWING_STEPS, NARROWEST = 0.94, 16, 0.4


def estimate_heat(observation: Observation, tau: float | None, boundary: str) -> Estimate:
    """`boundary` is that of the transform to measure in: reflect or periodic."""
    channel, grid = observation.channel, observation.grid
    ndim, none = len(grid.shape), no_blur(grid, tau or 1.0)
    if min(grid.shape[-2:]) < SMALLEST_SIDE:
        return Estimate(none, "too small")
    if channel.is_constant:
        return Estimate(none, "sharp")
    periodogram, lateral = observation.spectra(none, boundary).periodogram, range(max(ndim - 2, 0), ndim)
    fitter = WidthFitter.along(lateral, periodogram, grid, observation.floor)
    sections = sections_of(channel, 0 if ndim == 3 else None) if ndim in (2, 3) else []
    spectral, edges = _widest_confirmed(fitter, sections, min(grid.shape[-2:]))
    verdict, width = _judge(fitter.rings, spectral, edges, sections)
    measures = round(spectral, 3), None if math.isnan(edges.typical) else round(edges.typical, 3)
    max_gain = MAX_GAIN.get(verdict, MISFIT_MAX_GAIN)
    if verdict == "sharp":
        return Estimate(none, verdict, max_gain, *measures)
    if tau is None:
        agreed = verdict == "blurred" and width < TAILS_NEED_AGREEMENT * spectral
        tau = _likely_tau(fitter, spectral, edges) if agreed else 1.0
    axial = (WidthFitter.along([axis], periodogram, grid, observation.floor) for axis in range(lateral.start))
    widths = [_axial_width(channel, one, n) for one, n in zip(axial, grid.shape, strict=False)]
    stretch, widths = _stretch(fitter, tau, spectral), widths + [width] * len(lateral)
    kernel = HeatKernel(tau, tuple(w * step for w, step in zip(widths, grid.spacing, strict=True))).scaled(stretch)
    if verdict == "faint":
        kernel = _narrowed(kernel, observation, periodogram, boundary)
    # A width that is far too small puts the stop band beyond a disc's rings.
    is_confirmed = verdict == "blurred" and not edges.typical > SAME_WIDTH * spectral
    is_complete = is_confirmed and _leaves_only_noise(fitter.rings, spectral)
    return Estimate(kernel, "sharp" if kernel.is_identity else verdict, max_gain, *measures, is_complete=is_complete)


def _leaves_only_noise(rings: RadialPsd, sigma: float) -> bool:
    """A disc or a shake lets far more through beyond a Gaussian's stop band."""
    beyond = rings.power[rings.frequency * sigma > STOP_BAND]
    return len(beyond) > REBOUND_RINGS and bool(beyond.max() < FLAT_NOISE * beyond[-1])


def _widest_confirmed(fitter: WidthFitter, sections: Sequence[Section], side: int) -> tuple[float, EdgeWidths]:
    def edges_at(width: float) -> EdgeWidths:
        return measure_edges(sections, width) if sections else NO_EDGES

    for trial in (trial for trial in TRIAL_WIDTHS if trial * LEAST_SIDE_IN_WIDTHS <= side):
        width = fitter.gaussian(trial).sigma
        if not FIT_RANGE[0] * trial < width < FIT_RANGE[1] * trial:
            continue
        fit = fitter.gaussian(width)
        if not _has_finer_detail(fitter.rings, fit.sigma) and fitter.no_blur(width).cost - fit.cost > EVIDENCE:
            edges = edges_at(fit.sigma)
            if not sections or edges.upper > EDGES_CONFIRM * fit.sigma:
                return fit.sigma, edges
    return min(fitter.gaussian(SUBPIXEL_TRIAL).sigma, TRIAL_WIDTHS[-1]), edges_at(TRIAL_WIDTHS[-1])


def _has_finer_detail(rings: RadialPsd, sigma: float) -> bool:
    """Whether much of the picture, and not just flat noise, lies where this blur would have left nothing."""
    beyond, energy = rings.frequency * sigma > STOP_BAND, rings.power * rings.count
    if energy[beyond].sum() <= FINE_DETAIL_SHARE * energy.sum():
        return False
    return bool(rings.power[beyond].max() > FINE_DETAIL_CONTRAST * rings.power[-1])


def _judge(rings: RadialPsd, spectral: float, edges: EdgeWidths, sections: Sequence[Section]) -> tuple[str, float]:
    """The verdict, and the Gaussian width to undo."""
    coarse = measure_edges(sections, STREAK_SCALE) if sections and spectral < STREAK_HIDES_BELOW else edges
    narrow, wide = _most_unlike_directions(coarse)
    if wide > STREAK_WIDTH and wide > STREAK_RATIO * max(narrow, 1):
        return "directional", spectral if narrow > EDGES_CONFIRM * spectral else max(narrow, LEAST_ACROSS_STREAK)
    if spectral < SHARP_SPECTRUM and not edges.typical > SHARP_EDGES:
        return "sharp", 0.0
    is_clear = spectral > CLEAR_WIDTH
    width = max(spectral, min(EDGE_TRUST * edges.typical, MOST_WIDENING * spectral if is_clear else MOST_FROM_EDGES))
    if edges.upper < spectral:
        width = math.sqrt(spectral * max(edges.upper, EDGES_CONFIRM * spectral))
    if width < FAINT_WIDTH and spectral < FAINT_SPECTRUM:
        return "faint", width
    if width > CLEAR_WIDTH and _rebounds(rings, spectral):
        return "defocus", DISC_NARROWING * min(spectral, edges.typical)
    return "inconsistent" if is_clear and edges.typical > INCONSISTENT_RATIO * spectral else "blurred", width


def _most_unlike_directions(edges: EdgeWidths) -> tuple[float, float]:
    """The widths along the two perpendicular directions that differ most."""
    pairs = [sorted(edges.by_direction[i::2]) for i in range(2) if not np.isnan(edges.by_direction[i::2]).any()]
    narrow, wide = max(pairs, key=lambda pair: pair[1] / max(pair[0], 1), default=(0.0, 0.0))
    return narrow, wide


def _rebounds(rings: RadialPsd, sigma: float) -> bool:
    """Whether the power climbs again after a dip and then falls, as it does past a disc's first zero."""
    near = (rings.frequency * sigma > REBOUND_BAND[0]) & (rings.frequency * sigma < REBOUND_BAND[1])
    power, w = rings.power[near], rings.frequency[near]
    return any(
        power[i + 1 : i + 1 + REBOUND_RINGS].max() > REBOUND_RISE * power[i]
        and power[i:].min() < REBOUND_FALL * power[i]
        and w[i] * sigma < FIRST_ZERO_BELOW
        for i in range(len(power) - 1 - REBOUND_RINGS)
    )


def _likely_tau(fitter: WidthFitter, gaussian: float, edges: EdgeWidths) -> float:
    """1 unless heavy tails fit about as well. In doubt, go part of the way, which errs least on average."""
    if not edges.tail > SOME_TAIL:
        return 1.0
    lead = fitter.gaussian(gaussian).cost - fitter.with_tails(HEAVY_TAIL_TAU, gaussian).cost
    if lead > HEAVY_TAIL_LEAD and edges.tail > HEAVY_TAIL:
        return HEAVY_TAIL_TAU
    return SOME_TAIL_TAU if lead > SOME_TAIL_LEAD else 1.0


def _stretch(fitter: WidthFitter, tau: float, gaussian: float) -> float:
    """The ratio of the width with these tails to the Gaussian one."""
    if tau == 1:
        return 1.0
    return min(max(fitter.with_tails(tau, gaussian).sigma / gaussian, LEAST_STRETCH), MOST_STRETCH / tau)


def _axial_width(channel: Channel, fitter: WidthFitter, length: int) -> float:
    """Along a volume's depth, the smaller of what the PSD and the edges say."""
    if length < SMALLEST_SIDE:
        return 0.0
    width = _widest_confirmed(fitter, [], length)[0]
    edges = measure_edges(sections_of(channel, 1), width).by_direction[0] if len(channel.shape) == 3 else math.nan
    width = min(width, AXIAL_EDGE_MARGIN * edges)
    return width if width > SHARP_SPECTRUM else 0.0


def _narrowed(kernel: HeatKernel, observation: Observation, periodogram: Periodogram, boundary: str) -> HeatKernel:
    """A faint blur may be no more than a soft subject, so narrow it until undoing it changes little."""
    contrast, values = periodogram.energy.ravel()[1:].sum(), observation.channel.statistics
    most = min(
        FAINT_CHANGE[0] ** 2 * contrast,
        (FAINT_CHANGE[1] * (values.high - values.low)) ** 2 * observation.channel.samples,
    )
    for _ in range(NARROWING_STEPS):
        beta = Risk(observation.psd_model(kernel, boundary), None, trust=True).best_beta(MAX_GAIN["faint"])
        change = np.vdot((Filter(kernel, beta).gain(periodogram.frequencies) - 1) ** 2, periodogram.energy)
        if change < most:
            return kernel
        if max((kernel := kernel.scaled(NARROWING)).widths(observation.grid)) < NARROWEST:
            break
    return no_blur(observation.grid, kernel.tau)  # the change is not sharpening, but the removal of noise
