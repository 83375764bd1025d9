"""The blur, grid and noise that the user asked for. `--help` imports this, so it loads no numpy."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from deblur_cli.errors import UsageError
from deblur_cli.validation import at_most_one, check_choice, check_number, given

if TYPE_CHECKING:
    from numpy import ndarray

BOUNDARIES = ("reflect", "periodic", "free")

PerAxis = tuple[float, ...]


def per_axis_text(values: Sequence[float], digits: int = 6) -> str:
    """As the options take it: one number if all agree."""
    return "x".join(f"{value:.{digits}g}" for value in (values[:1] if len(set(values)) == 1 else values))


def _store_per_axis(spec: object, name: str, *, zero: bool = False) -> None:
    value = getattr(spec, name)
    if value is not None:
        values = (value,) if isinstance(value, str) or not hasattr(value, "__len__") else tuple(value)
        for one in values or ("nothing",):
            check_number(name, one, zero=zero)
        object.__setattr__(spec, name, tuple(map(float, values)))


@dataclass(frozen=True)
class KernelSpec:
    """The blur. With no width and no PSF, it is to be estimated."""

    tau: float | None = None
    sigma: PerAxis | None = None
    fwhm: PerAxis | None = None
    gamma: float | str | None = None
    time: float | None = None
    psf: ndarray | None = None
    at_time: float | None = None
    integral: float | None = field(init=False, default=None)  # of gamma over (0, T)
    share_left: float = field(init=False, default=0.0)  # of that integral, at `at_time`

    def __post_init__(self) -> None:
        at_most_one(self, "sigma", "fwhm", "gamma", "psf")
        check_number("tau", self.tau, most=1)
        check_number("time", self.time)
        check_number("at_time", self.at_time, zero=True, most=self.time or 1)
        _store_per_axis(self, "sigma", zero=True)
        _store_per_axis(self, "fwhm", zero=True)
        if self.psf is not None and (flags := given(self, "tau", "time", "at_time")):
            raise UsageError(f"{flags[0]} describes the heat kernel and has no effect with --psf. Leave it out.")
        if self.time is not None and self.gamma is None and self.at_time is None:
            raise UsageError("--time has no effect without --gamma or --at-time. Add one, or leave it out.")
        self._integrate()

    def _integrate(self) -> None:
        end, stop = self.time or 1.0, self.at_time or 0.0
        if self.gamma is None:
            object.__setattr__(self, "share_left", stop / end)
            return
        from deblur_cli.kernels.formula import integrate_gamma

        total = integrate_gamma(self.gamma, end)
        object.__setattr__(self, "integral", total)
        object.__setattr__(self, "share_left", integrate_gamma(self.gamma, stop) / total if stop else 0.0)
        if abs(math.log10(total)) / (2 * (self.tau or 1)) > 100:
            raise UsageError("This --gamma and --tau give a width too extreme to compute. Raise --tau.")

    @property
    def is_blind(self) -> bool:
        return not given(self, "sigma", "fwhm", "gamma", "psf")

    @property
    def is_lopsided(self) -> bool:
        """The mirror image of data blurred by such a PSF is blurred by another, so mirroring cannot serve."""
        if self.psf is None:
            return False
        from deblur_cli.kernels.psf_counts import is_lopsided, without_background

        return is_lopsided(without_background(self.psf)[0])

    @property
    def is_zero(self) -> bool:
        width = self.sigma or self.fwhm
        return width is not None and not any(width)


@dataclass(frozen=True)
class GridSpec:
    pixel_size: PerAxis | Literal["file"] | None = None
    extent: float | None = None
    boundary: str | None = None
    volume: bool = False

    def __post_init__(self) -> None:
        at_most_one(self, "pixel_size", "extent")
        check_number("extent", self.extent)
        check_choice("boundary", self.boundary, BOUNDARIES)
        if not isinstance(self.pixel_size, str) or self.pixel_size != "file":
            _store_per_axis(self, "pixel_size")


@dataclass(frozen=True)
class NoiseSpec:
    noise: float | None = None  # percent of the noise-free image's norm
    noise_std: float | None = None  # grey levels

    def __post_init__(self) -> None:
        at_most_one(self, "noise", "noise_std")
        check_number("noise", self.noise, zero=True)
        check_number("noise_std", self.noise_std, zero=True)
