"""What the user asked for, as frozen dataclasses that check themselves."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from deblur_cli.errors import UsageError

if TYPE_CHECKING:
    from _typeshed import DataclassInstance
    from numpy import ndarray

RULES = ("auto", "fixed", "a-priori", "morozov")
BOUNDARIES = ("reflect", "periodic", "free")
DTYPES = ("uint8", "uint16", "uint32", "int8", "int16", "int32", "float16", "float32", "float64")
RULE_OPTIONS = {
    "fixed": ("beta",),
    "a-priori": ("apriori_c", "apriori_theta", "smoothness", "bound", "operator_error"),
    "morozov": ("morozov_r", "morozov_factor"),
}
_LARGEST = 1e30  # squares and volumes of such numbers still fit a float64

PerAxis = tuple[float, ...]
Spec = TypeVar("Spec", bound="DataclassInstance")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def per_axis_text(values: Sequence[float], digits: int = 6) -> str:
    """As the options take it: one number if all agree."""
    return "x".join(f"{value:.{digits}g}" for value in (values[:1] if len(set(values)) == 1 else values))


def given(spec: object, *names: str) -> list[str]:
    """The flags of those `names` that are set."""
    return [flag(name) for name in names if getattr(spec, name) is not None]


def pick(kind: type[Spec], options: Mapping[str, Any]) -> Spec:
    """Build `kind` from the options that bear its fields' names."""
    return kind(**{f.name: options[f.name] for f in fields(kind) if options.get(f.name) is not None})


def check_number(name: str, value: Any, *, zero: bool = False, most: float = _LARGEST) -> None:
    if value is None:
        return
    if not isinstance(value, Real) or not (1 / _LARGEST <= float(value) <= most or (zero and value == 0)):
        lower = "0 or more" if zero else "above 0"
        upper = f" and at most {most:g}" if most < _LARGEST else f" (from {1 / _LARGEST:g} to {_LARGEST:g})"
        raise UsageError(f"{flag(name)} must be a number {lower}{upper}, not {value}.")


def check_count(name: str, value: Any, least: int = 1) -> None:
    if value is not None and not (hasattr(value, "__index__") and value >= least):
        raise UsageError(f"{flag(name)} must be a whole number, {least} or more, not {value}.")


def check_choice(name: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise UsageError(f"{flag(name)} must be one of {', '.join(choices)}, not {value!r}.")


def at_most_one(spec: object, *names: str) -> None:
    if len(flags := given(spec, *names)) > 1:
        raise UsageError(f"{' and '.join(flags)} cannot be combined. Give one of them.")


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
        from deblur_cli.model.formula import integrate_gamma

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
        from deblur_cli.model.psf import is_lopsided, without_background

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


@dataclass(frozen=True)
class RuleSpec:
    """How beta is chosen."""

    rule: str | None = None
    beta: float | None = None
    apriori_c: float | None = None
    apriori_theta: float | None = None
    smoothness: float | None = None
    bound: float | None = None
    operator_error: float | None = None
    morozov_r: float | None = None
    morozov_factor: float | None = None

    def __post_init__(self) -> None:
        check_choice("rule", self.rule, RULES)
        for rule, names in RULE_OPTIONS.items():
            if rule != self.name and (flags := given(self, *names)):
                raise UsageError(
                    f"{flags[0]} has no effect with --rule {self.name}. Use --rule {rule}, or leave {flags[0]} out."
                )
        for name in ("beta", "apriori_c", "smoothness", "bound", "morozov_factor"):
            check_number(name, getattr(self, name))
        check_number("apriori_theta", self.apriori_theta, most=1)
        check_number("morozov_r", self.morozov_r, most=1)
        check_number("operator_error", self.operator_error, zero=True)
        at_most_one(self, "morozov_r", "morozov_factor")
        if self.name == "fixed" and self.beta is None:
            raise UsageError("--rule fixed needs --beta. Add it, or use --rule auto.")
        if given(self, "smoothness", "bound", "operator_error"):
            if self.smoothness is None or self.bound is None:
                raise UsageError("The a-priori rule with known smoothness needs both --smoothness and --bound.")
            at_most_one(self, "smoothness", "apriori_c")
            at_most_one(self, "smoothness", "apriori_theta")

    @property
    def name(self) -> str:
        return self.rule or ("auto" if self.beta is None else "fixed")


@dataclass(frozen=True)
class Settings:
    """Everything that decides the numbers of one blur or one restoration."""

    command: Literal["blur", "deblur"]
    kernel: KernelSpec
    grid: GridSpec
    noise: NoiseSpec
    rule: RuleSpec
    refine: bool = False

    @classmethod
    def from_options(cls, command: Literal["blur", "deblur"], options: Mapping[str, Any]) -> Settings:
        kernel, grid = pick(KernelSpec, options), pick(GridSpec, options)
        return cls(
            command, kernel, grid, pick(NoiseSpec, options), pick(RuleSpec, options), bool(options.get("refine"))
        )

    def __post_init__(self) -> None:
        if self.command == "blur":
            self._check_blur()
        else:
            self._check_deblur()

    def _check_blur(self) -> None:
        if self.kernel.is_blind:
            raise UsageError("There is no blur to apply. Give --sigma, --fwhm, --gamma or --psf.")
        if self.grid.boundary == "free":
            raise UsageError("Blurring has no free border. Use --boundary reflect or periodic.")

    def _check_deblur(self) -> None:
        if self.kernel.is_zero:
            raise UsageError("A width of 0 leaves nothing to undo. Leave it out to have the blur estimated.")
        if self.rule.name in ("a-priori", "morozov") and 0 in (self.noise.noise, self.noise.noise_std):
            raise UsageError(f"--rule {self.rule.name} needs noise above 0. Give its level, or leave it out.")
        if self.rule.smoothness is not None and self.kernel.psf is not None:
            raise UsageError("--smoothness holds for the heat kernel only. With --psf, use --apriori-c.")

    @cached_property
    def boundary(self) -> str:
        if self.grid.boundary:
            return self.grid.boundary
        return "free" if self.refine or (self.command == "deblur" and self.kernel.is_lopsided) else "reflect"

    def describe(self) -> dict[str, Any]:
        """The report's keys for these settings."""
        specs = (self.kernel, self.grid, self.noise, self.rule)
        stated = {f.name: getattr(spec, f.name) for spec in specs for f in fields(spec) if f.init and f.name != "psf"}
        return {
            "rule": self.rule.name if self.command == "deblur" else None,
            "boundary": self.boundary,
            "refine": self.refine,
            "options": {name: value for name, value in stated.items() if value is not None and value is not False},
        }
