"""The paper's rules for beta. Its mollifier has order s = 2."""

import math
from collections.abc import Callable

import numpy as np

from deblur_cli.arrays.grid import Grid
from deblur_cli.arrays.periodogram import Power
from deblur_cli.errors import DeblurError
from deblur_cli.kernels.heat import HeatKernel, Kernel
from deblur_cli.settings import RuleSpec
from deblur_cli.solvers.mollified.filter import penalty_on_grid, squared

ORDER = 2


def residual_function(power: Power, kernel: Kernel, to_norm: float) -> Callable[[float], float]:
    """beta -> norm(Pi g). `to_norm` turns a root sum of squares into the paper's norm."""
    psi2 = squared(kernel.transfer(power.frequencies)) + np.finfo(float).tiny

    def residual(beta: float) -> float:
        d = penalty_on_grid(beta, power.frequencies, float)
        d /= d + psi2
        return to_norm * math.sqrt(np.vdot(d * d, power.energy))

    return residual


def a_priori(spec: RuleSpec, delta: float, kernel: Kernel) -> float:
    if spec.smoothness is None or spec.bound is None:
        return (spec.apriori_c or 0.2) * delta ** ((spec.apriori_theta or 0.5) / ORDER)
    assert isinstance(kernel, HeatKernel)
    q = spec.smoothness / (2 * kernel.tau)
    log_rho = math.log(spec.bound) + q * math.log(max(1, 2 * (2 * math.pi) ** (2 * kernel.tau) * kernel.integral))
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
            f"target {target:.3g}. State less noise, lower --morozov-factor, or use --rule auto."
        )
    if (least := residual(low)) > target:
        raise DeblurError(
            f"Morozov's equation has no root: even the smallest beta leaves a residual of {least:.3g}, above the "
            f"target {target:.3g}. State more noise, raise --morozov-factor, or use --rule auto."
        )
    return solve_increasing(residual, target, low, high, 1e-3)


def solve_increasing(function: Callable[[float], float], target: float, low: float, high: float, rtol: float) -> float:
    """Bisection on a log scale. Importing scipy.optimize would cost more than the whole restoration."""
    while high > low * (1 + rtol):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if function(middle) < target else (low, middle)
    return math.sqrt(low * high)
