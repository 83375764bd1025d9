"""Choosing beta by the rule that the options name. The paper's own rules are in `mollify`."""

from collections.abc import Callable
from typing import NamedTuple

from deblur_cli import mollify
from deblur_cli.arrays.grid import Grid
from deblur_cli.basics.spelling import option
from deblur_cli.errors import DeblurError
from deblur_cli.kernels.base import Kernel
from deblur_cli.solvers.problem import Problem
from deblur_cli.solvers.spec import RuleSpec
from deblur_cli.solvers.target import lowered_beta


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
