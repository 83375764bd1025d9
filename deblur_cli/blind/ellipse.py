"""A Gaussian that is stretched at an angle, as an astigmatic beam is.

Its variance along the direction t is m + c cos 2t + s sin 2t. That is fitted to the widths in wedges of the spectrum.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from deblur_cli.analysis.widths import WidthFitter
from deblur_cli.blind.heat import ERROR, MAX_GAIN, NARROWEST
from deblur_cli.kernels.heat import HeatKernel, TurnedHeatKernel, no_blur
from deblur_cli.mollify import spread
from deblur_cli.picture import Candidate, Picture

WEDGES = 10
LEAST_RATIO = 1.5  # of the two widths. Under it, a round kernel does as well
LEAST_WIDTH = 1.2  # pixels, of the wider one
MOST_MISFIT = 0.2  # of the wedges' widths, as the RMS of their log ratios to the ellipse


def propose(picture: Picture) -> Iterator[Candidate]:
    """Yield one ellipse, if the spectrum clearly shows it."""
    grid = picture.grid
    if not (grid.is_plane_of_squares and picture.widths.spectral):
        return
    directions = np.pi * np.arange(WEDGES) / WEDGES
    variances = np.array([_width_along(direction, picture) for direction in directions]) ** 2
    terms = np.column_stack([np.ones(WEDGES), np.cos(2 * directions), np.sin(2 * directions)])
    mean, cos, sin = fit = np.linalg.lstsq(terms / variances[:, None], np.ones(WEDGES))[0]
    narrow, wide = (math.sqrt(max(mean + sign * math.hypot(cos, sin), NARROWEST**2)) for sign in (-1, 1))
    misfit = np.sqrt(np.mean(np.log(np.maximum(terms @ fit, 1e-6) / variances) ** 2)) / 2
    if wide > max(LEAST_RATIO * narrow, LEAST_WIDTH) and misfit < MOST_MISFIT:
        is_bottom_up, angle = picture.settings.file.is_bottom_up, math.degrees(math.atan2(sin, cos) / 2)
        upright = HeatKernel(1.0, (narrow, wide)).scaled(grid.pixel)
        kernel = TurnedHeatKernel(upright, round(-angle if is_bottom_up else angle, 1) % 180, is_bottom_up)
        # It is not resized: the test of a result favours a narrower one, which gains less.
        yield Candidate(kernel, ERROR, is_estimate=True, max_gain=MAX_GAIN)


def _width_along(direction: float, picture: Picture) -> float:
    """The Gaussian width in one wedge, in pixels. The direction is anticlockwise, if rows run downwards."""
    observation = picture.sample
    whole = observation.periodogram(no_blur(observation.grid), "free")
    down, across = spread(whole.frequencies)
    is_inside = np.cos(2 * (np.arctan2(-down, across) - direction)) > math.cos(1.5 * np.pi / WEDGES)
    wedge = replace(whole, count=whole.count * is_inside, energy=whole.energy * is_inside)
    fitter = WidthFitter.along((0, 1), wedge, observation.grid, observation.floor)
    width = max(picture.widths.spectral, 1)
    for _ in range(2):
        width = min(max(fitter.gaussian(width).sigma, NARROWEST), min(observation.grid.shape) / 8)
    return width
