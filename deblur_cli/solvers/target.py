"""Restoring to a Gaussian of a chosen width: which width, and the beta that goes with it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from deblur_cli.arrays.grid import Grid, fourier_frequencies, full_widths
from deblur_cli.basics.per_axis import PerAxis, per_axis
from deblur_cli.kernels.target import WELL_SAMPLED, gaussian_target
from deblur_cli.mollify import squared
from deblur_cli.solvers.mollified.filter import Filter
from deblur_cli.solvers.problem import Problem

SHARES = 0.5, 0.6, 0.7, 0.8, 0.9  # of the spots' width. A nonlinear solver takes the first
DEEPEST_RING = 0.003  # of the linear filter, over a star's peak
MOST_NOISE = 1.5  # of its result, over the input's
_LOWERINGS = 2.0 ** -np.arange(0, 6.5, 0.5)  # of beta
_SIDES = 64, 24  # of the grid on which a point is restored: least laterally, and in depth


class Response(NamedTuple):
    """What the linear filter makes of a point, and of white noise."""

    fwhm: float  # lateral, in pixels
    ring: float  # the deepest dip, over the peak
    noise: float  # the factor on its standard deviation


def with_target(problem: Problem, stated: PerAxis | None, solver: str, shared: PerAxis | None = None) -> Problem:
    """The problem with the stated target, or with the default one if the kernel was measured from spots.

    A target that is `shared` with other colours takes the place of the default.
    """
    grid, spots = problem.observation.grid, problem.kernel.spot_widths
    if stated is not None and not problem.kernel.is_identity:
        return _aimed(problem, per_axis(stated, len(grid.shape), "target_fwhm"))
    if not spots:
        return problem
    if shared:
        return _aimed(problem, shared)
    for share in SHARES:
        lateral = max(share * min(spots[-2:]), WELL_SAMPLED * grid.spacing[-1])
        axial = (max(share * width, WELL_SAMPLED * step) for width, step in zip(spots[:-2], grid.spacing, strict=False))
        aimed = _aimed(problem, tuple(float(f"{width:.2g}") for width in (*axial, lateral, lateral)))
        if solver != "linear" or not aimed.auto_beta:
            break
        found = response(aimed, lowered_beta(aimed, aimed.auto_beta))
        if found.ring < DEEPEST_RING and found.noise < MOST_NOISE:
            break
    return aimed


def lowered_beta(problem: Problem, beta: float) -> float:
    """The least beta at which the result holds no more noise than at `beta` with no target, which smooths too."""
    allowed = noise_without_target(problem, beta)
    betas = (float(f"{beta * factor:.3g}") for factor in _LOWERINGS[::-1])
    return next((beta for beta in betas if response(problem, beta).noise <= allowed), beta)


def noise_without_target(problem: Problem, beta: float) -> float:
    return response(replace(problem, remaining=None), beta).noise


def response(problem: Problem, beta: float) -> Response:
    grid, kernel = problem.observation.grid, problem.kernel
    least = [_SIDES[1]] * (len(grid.shape) - 2) + [_SIDES[0]] * 2
    shape = [
        min(max(side, 4 * math.ceil(r)), n) for side, r, n in zip(least, kernel.reach(grid), grid.shape, strict=False)
    ]
    frequencies = fourier_frequencies(shape, grid.spacing)
    gain = Filter(kernel, beta, problem.gain_floor).gain(frequencies, np.float32)
    if problem.remaining:
        gain *= problem.remaining.otf(frequencies, np.float32)
    point = np.fft.fftshift(np.fft.irfftn(gain * kernel.otf(frequencies, np.float32), shape, range(len(shape))))
    width = max(full_widths(point, np.array(shape) // 2)[-2:])
    return Response(float(width), float(-point.min() / point.max()), float(np.sqrt(squared(gain).mean())))


def _aimed(problem: Problem, fwhm: PerAxis) -> Problem:
    grid: Grid = problem.observation.grid
    return replace(problem, remaining=gaussian_target(fwhm, grid) if any(fwhm) else None, target_fwhm=fwhm)
