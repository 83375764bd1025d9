"""The paper's heat kernel as a family: its options, its widths, and its form when it is turned. See `mollify`."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from deblur_cli import mollify
from deblur_cli.errors import DeblurError, UsageError
from deblur_cli.image.facts import NO_FILE, FileFacts
from deblur_cli.image.grid import Grid
from deblur_cli.kernels.base import Kernel, Values
from deblur_cli.kernels.formula import integrate_gamma
from deblur_cli.mollify import Frequencies, spread
from deblur_cli.parameters import PerAxis, at_most_one, check_number, given, per_axis, per_axis_text
from deblur_cli.wording import option


@dataclass(frozen=True)
class HeatKernel(Kernel):
    """Sigma is in the grid's unit of length."""

    family = "heat"
    tau: float
    sigma: PerAxis

    def otf(self, frequencies: Frequencies, dtype: DTypeLike = np.float64) -> np.ndarray:
        return mollify.heat_kernel(frequencies, self.sigma, self.tau, dtype)

    def widths(self, grid: Grid) -> PerAxis:
        return tuple(s / step for s, step in zip(self.sigma, grid.spacing, strict=True))

    def reach(self, grid: Grid) -> PerAxis:
        return tuple(3 * width / self.tau for width in self.widths(grid))

    def describe(self) -> dict[str, Any]:
        return {"tau": self.tau, "sigma": list(self.sigma)}

    @property
    def is_even(self) -> bool:
        return True

    @property
    def is_identity(self) -> bool:
        return not any(self.sigma)

    @property
    def has_zeros(self) -> bool:
        return False

    @property
    def diffusion(self) -> tuple[float, float]:
        return self.tau, mollify.integral_of(max(self.sigma), self.tau)

    def scaled(self, factor: float) -> "HeatKernel":
        """The kernel `factor` times as wide. It is rounded as it is printed, so that the options repeat the result."""
        return replace(self, sigma=tuple(float(f"{factor * s:.3g}") for s in self.sigma))

    def remaining(self, values: Values) -> "HeatKernel | None":
        """The blur up to `at_time`. With a width and no formula, gamma is constant."""
        if not (stop := values.get("at_time")):
            return None
        gamma = values.get("gamma", 1.0)
        share = integrate_gamma(gamma, stop) / integrate_gamma(gamma, values.get("time", 1.0))
        return replace(self, sigma=tuple(s * share ** (0.5 / self.tau) for s in self.sigma))

    def options(self) -> dict[str, str] | None:
        return None if self.is_identity else {"sigma": per_axis_text(self.sigma), "tau": f"{self.tau:g}"}


@dataclass(frozen=True)
class TurnedHeatKernel(Kernel):
    """A heat kernel of two widths in a plane, turned so that the second lies at an angle to the X axis."""

    family = "heat"
    upright: HeatKernel
    angle: float  # degrees, anticlockwise as displayed
    is_bottom_up: bool = False  # whether the rows are displayed from the bottom

    def otf(self, frequencies: Frequencies, dtype: DTypeLike = np.float64) -> np.ndarray:
        down, across = spread(frequencies)
        (narrow, wide), (cos, sin) = self.upright.sigma, self._direction
        exponent = ((wide * (cos * across - sin * down)) ** 2 + (narrow * (sin * across + cos * down)) ** 2) / 2
        return np.asarray(np.exp(np.maximum(-(exponent**self.upright.tau), mollify.least_exponent(dtype))), dtype)

    @property
    def _direction(self) -> tuple[float, float]:
        angle = math.radians(-self.angle if self.is_bottom_up else self.angle)
        return math.cos(angle), math.sin(angle)

    def widths(self, grid: Grid) -> PerAxis:
        (narrow, wide), (cos, sin) = self.upright.sigma, self._direction
        lengths = math.hypot(wide * sin, narrow * cos), math.hypot(wide * cos, narrow * sin)
        return tuple(length / step for length, step in zip(lengths, grid.spacing, strict=True))

    def reach(self, grid: Grid) -> PerAxis:
        return tuple(3 * width / self.upright.tau for width in self.widths(grid))

    def describe(self) -> dict[str, Any]:
        return self.upright.describe() | {"angle": self.angle}

    @property
    def has_zeros(self) -> bool:
        return False

    def scaled(self, factor: float) -> "TurnedHeatKernel":
        return replace(self, upright=self.upright.scaled(factor))

    def remaining(self, values: Values) -> Kernel | None:
        rest = self.upright.remaining(values)
        return rest and replace(self, upright=rest)

    def options(self) -> dict[str, str]:
        return (self.upright.options() or {}) | {"angle": f"{self.angle:g}"}


def no_blur(grid: Grid, tau: float = 1.0) -> HeatKernel:
    return HeatKernel(tau, (0.0,) * len(grid.shape))


def check(values: Values) -> None:
    """Refuse options of the heat kernel that contradict each other or have no effect."""
    at_most_one(values, "sigma", "fwhm", "gamma")
    if "angle" in values and len(values.get("sigma") or values.get("fwhm") or ()) == 1:
        raise UsageError(f"{option('angle')} has no effect on a round kernel. Give two widths, as in 1.1x3.2.")
    check_number("at_time", values.get("at_time"), zero=True, most=values.get("time", 1))
    if "time" in values and not given(values, "gamma", "at_time"):
        raise UsageError(
            f"{option('time')} has no effect without {option('gamma')} or {option('at_time')}. "
            "Add one, or leave it out."
        )
    if "gamma" in values and abs(math.log10(_integral(values))) / (2 * values.get("tau", 1)) > 100:
        raise UsageError(
            f"This {option('gamma')} and {option('tau')} give a width too extreme to compute. Raise {option('tau')}."
        )


def build(values: Values, grid: Grid, file: FileFacts = NO_FILE) -> Kernel:
    upright = _upright(values, grid)
    if "angle" not in values or upright.is_identity:
        return upright
    if len(grid.shape) != 2:
        raise DeblurError(f"{option('angle')} turns an ellipse in a plane. Leave it out, or {option('volume', True)}.")
    return TurnedHeatKernel(upright, float(values["angle"]), file.is_bottom_up)


def _upright(values: Values, grid: Grid) -> HeatKernel:
    ndim, tau = len(grid.shape), float(values.get("tau", 1))
    if "gamma" in values:
        return HeatKernel(tau, (mollify.sigma_of(_integral(values), tau),) * ndim)
    if "fwhm" in values:
        return HeatKernel(tau, tuple(f / fwhm_per_sigma(tau) for f in per_axis(values["fwhm"], ndim, "fwhm")))
    return HeatKernel(tau, per_axis(values["sigma"], ndim, "sigma"))


def _integral(values: Values) -> float:
    return integrate_gamma(values["gamma"], values.get("time", 1.0))


@lru_cache
def fwhm_per_sigma(tau: float) -> float:
    """The 2-D kernel's full width at half maximum, for sigma = 1."""
    if tau == 1:
        return math.sqrt(8 * math.log(2))
    if tau == 0.5:
        return math.sqrt(2 * (2 ** (2 / 3) - 1))
    if tau < 0.02:
        raise DeblurError(
            f"below {option('tau', '0.02')} the kernel's peak is too narrow for {option('fwhm')}. "
            f"Use {option('sigma')} or {option('gamma')}."
        )
    from scipy import optimize, special

    # With x = (w^2/2)^tau, the Hankel transform k(r)/k(0) is the mean of J0(w r) for x ~ Gamma(1/tau).
    x = special.gammaincinv(1 / tau, (np.arange(20000) + 0.5) / 20000)
    w = math.sqrt(2) * x ** (0.5 / tau)
    typical = float(np.median(w))
    half = optimize.brentq(lambda r: special.j0(w / typical * r).mean() - 0.5, 0.01, 10)
    return 2 * float(half) / typical
