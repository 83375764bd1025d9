"""All that decides a run's numbers. `--help` imports this, so it loads no numpy."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Literal

from deblur_cli.arrays.specs import GridSpec, KernelSpec, NoiseSpec
from deblur_cli.errors import UsageError
from deblur_cli.validation import at_most_one, check_choice, check_number, given, pick

RULES = ("auto", "fixed", "a-priori", "morozov")
RULE_OPTIONS = {
    "fixed": ("beta",),
    "a-priori": ("apriori_c", "apriori_theta", "smoothness", "bound", "operator_error"),
    "morozov": ("morozov_r", "morozov_factor"),
}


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
