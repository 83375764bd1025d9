"""Choosing beta. The paper's rules, for a mollifier of order s = 2 and noise of norm delta, are

    a-priori: beta = c delta^(theta / s), or from Theorems 2 and 3 if the scene's smoothness is known;
    Morozov:  the root of |Pi g| = delta + delta^r, where Pi = D / (|psi|^2 + D).

W. C. Simo Tao Lee, A variational technique of mollification applied to backward heat conduction problems.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from deblur_cli.arrays.grid import Grid, squared
from deblur_cli.arrays.periodogram import Periodogram
from deblur_cli.basics.spelling import option
from deblur_cli.errors import DeblurError
from deblur_cli.kernels.base import Kernel
from deblur_cli.solvers.mollified.filter import penalty_on_grid
from deblur_cli.solvers.problem import Problem
from deblur_cli.solvers.spec import RuleSpec
from deblur_cli.solvers.target import lowered_beta

ORDER = 2


class Regularisation(NamedTuple):
    """A beta of 0 leaves the image as it is."""

    noise_std: float = 0.0
    delta: float = 0.0
    beta: float = 0.0
    residual: float = 0.0


def regularise(problem: Problem, spec: RuleSpec, smoothing: float = 1.0) -> Regularisation:
    """The noise, beta and the residual. `smoothing` is a factor on the automatic beta."""
    observation, (std, delta, *_) = problem.observation, noise_alone(problem)
    residual = residual_function(problem.periodogram, problem.kernel, observation.norm(1))
    match spec.name:
        case "auto":
            beta = problem.smoothed_beta(smoothing)
            beta = lowered_beta(problem, beta) if beta and any(problem.target_fwhm or ()) else beta
        case "a-priori":
            beta = a_priori(spec, max(delta, 1e-100), problem.kernel)
        case "morozov":
            beta = morozov(spec, delta, residual, observation.grid)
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


def residual_function(power: Periodogram, kernel: Kernel, to_norm: float) -> Callable[[float], float]:
    """The function beta -> norm(Pi g). `to_norm` turns a root sum of squares into the paper's norm."""
    psi2 = squared(kernel.otf(power.frequencies)) + np.finfo(float).tiny

    def residual(beta: float) -> float:
        d = penalty_on_grid(beta, power.frequencies, float)
        d /= d + psi2
        return to_norm * math.sqrt(np.vdot(d * d, power.energy))

    return residual


def a_priori(spec: RuleSpec, delta: float, kernel: Kernel) -> float:
    if spec.smoothness is None or spec.bound is None:
        return (spec.apriori_c or 0.2) * delta ** ((spec.apriori_theta or 0.5) / ORDER)
    assert kernel.diffusion, "the settings allow a smoothness with heat kernels only"
    tau, integral = kernel.diffusion
    q = spec.smoothness / (2 * tau)
    log_rho = math.log(spec.bound) + q * math.log(max(1, 2 * (2 * math.pi) ** (2 * tau) * integral))
    log_ratio = math.log(delta) - log_rho
    if spec.operator_error is not None:  # Theorem 3
        return (spec.operator_error + math.exp(log_ratio)) ** (1 / (2 * ORDER))
    # Theorem 2, for v = -ln t: sqrt(t) f(t) = exp(-v/2) v^-q.
    v = solve_increasing(lambda v: v / 2 + q * math.log(v), -log_ratio, 1e-12, 2000, 1e-9)
    return math.exp(-v / (2 * ORDER))


def morozov(spec: RuleSpec, delta: float, residual: Callable[[float], float], grid: Grid) -> float:
    target = spec.morozov_factor * delta if spec.morozov_factor else delta + delta ** (spec.morozov_r or 1)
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
    return solve_increasing(residual, target, low, high, 1e-3)


def solve_increasing(function: Callable[[float], float], target: float, low: float, high: float, rtol: float) -> float:
    """The root, by bisection on a log scale. Importing scipy.optimize takes longer than a small restoration."""
    while high > low * (1 + rtol):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if function(middle) < target else (low, middle)
    return math.sqrt(low * high)
