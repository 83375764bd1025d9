"""Choosing beta, and the blur that is to remain in a result. The paper's own rules are in `mollify`."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from deblur_cli import mollify
from deblur_cli.errors import DeblurError
from deblur_cli.image.grid import Grid, fourier_frequencies, full_widths
from deblur_cli.kernels.base import Kernel
from deblur_cli.kernels.sampled import WELL_SAMPLED, gaussian_target
from deblur_cli.mollify import squared
from deblur_cli.options.method import RuleSpec
from deblur_cli.parameters import PerAxis, per_axis
from deblur_cli.solvers.linear import Filter
from deblur_cli.solvers.problem import Problem
from deblur_cli.wording import option

# Restoring to a Gaussian of a chosen width: which width, and the beta that goes with it.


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
    """How the filter with this beta answers to a point and to noise."""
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


# Choosing beta by the rule that the options name. The paper's own rules are in `mollify`.


class Regularisation(NamedTuple):
    """A beta of 0 leaves the image as it is."""

    noise_std: float = 0.0
    delta: float = 0.0
    beta: float = 0.0
    residual: float = 0.0


def regularise(problem: Problem, spec: RuleSpec, smoothing: float = 1.0) -> Regularisation:
    """The noise, beta and the residual. `smoothing` is a factor on the automatic beta."""
    observation, (std, delta, *_) = problem.observation, noise_alone(problem)
    power = problem.periodogram
    psi = problem.kernel.otf(power.frequencies)

    def residual(beta: float) -> float:
        return observation.norm(1) * mollify.residual(psi, mollify.penalty(power.frequencies, beta), power.energy)

    match spec.name:
        case "auto":
            beta = problem.smoothed_beta(smoothing)
            beta = lowered_beta(problem, beta) if beta and any(problem.target_fwhm or ()) else beta
        case "a-priori":
            beta = _a_priori(spec, max(delta, 1e-100), problem.kernel)
        case "morozov":
            beta = _morozov(spec, delta, residual, observation.grid)
        case _:
            beta = float(spec.beta or 0)
    return Regularisation(std, delta, beta, residual(beta))


def noise_alone(problem: Problem) -> Regularisation:
    """The noise, with a beta of 0."""
    observation = problem.observation
    if observation.grid.size == 1:
        return Regularisation()
    std = problem.model.noise_std if problem.stated_std is None else problem.stated_std
    return Regularisation(std, observation.norm(std**2 * observation.channel.samples))


def _a_priori(spec: RuleSpec, delta: float, kernel: Kernel) -> float:
    if spec.smoothness is None or spec.bound is None:
        constants = {"c": spec.apriori_c, "theta": spec.apriori_theta}
        return mollify.a_priori(delta, **{name: value for name, value in constants.items() if value})
    assert kernel.diffusion, "the settings allow a smoothness with heat kernels only"
    return mollify.a_priori_smooth(delta, spec.smoothness, spec.bound, *kernel.diffusion, spec.operator_error)


def _morozov(spec: RuleSpec, delta: float, residual: Callable[[float], float], grid: Grid) -> float:
    """Morozov's beta. On a grid the mean is never penalised and psi underflows, so there may be no root."""
    target = spec.morozov_factor * delta if spec.morozov_factor else mollify.morozov_target(delta, spec.morozov_r or 1)
    low, high = 1e-4 * grid.pixel, 10 * max(n * step for n, step in zip(grid.shape, grid.spacing, strict=True))
    if (most := residual(high)) < target:
        raise DeblurError(
            f"Morozov's equation has no root: even the largest beta leaves a residual of {most:.3g}, below the "
            f"target {target:.3g}. State less noise, lower {option('morozov_factor')}, or use "
            f"{option('rule', 'auto')}."
        )
    if (least := residual(low)) > target:
        raise DeblurError(
            f"Morozov's equation has no root: even the smallest beta leaves a residual of {least:.3g}, above the "
            f"target {target:.3g}. State more noise, raise {option('morozov_factor')}, or use "
            f"{option('rule', 'auto')}."
        )
    return mollify.morozov(residual, target, low, high)
