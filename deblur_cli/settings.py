"""All that decides a run's numbers. `--help` imports this, so it loads no numpy."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Literal

from deblur_cli.arrays.grid_spec import GridSpec
from deblur_cli.errors import UsageError
from deblur_cli.kernels.families import PARAMETERS
from deblur_cli.kernels.spec import AUTO, KernelSpec, NoiseSpec, completing_flags
from deblur_cli.solvers.spec import RuleSpec, SolverSpec
from deblur_cli.solvers.table import SOLVERS
from deblur_cli.validation import pick

if TYPE_CHECKING:
    from deblur_cli.kernels.base import Kernel


@dataclass(frozen=True)
class Settings:
    command: Literal["blur", "deblur"]
    kernel: KernelSpec
    grid: GridSpec
    noise: NoiseSpec
    rule: RuleSpec
    solver: SolverSpec

    @classmethod
    def from_options(cls, command: Literal["blur", "deblur"], options: Mapping[str, Any]) -> Settings:
        return cls(
            command,
            KernelSpec.from_options(options),
            pick(GridSpec, options),
            pick(NoiseSpec, options),
            pick(RuleSpec, options),
            pick(SolverSpec, options),
        )

    def __post_init__(self) -> None:
        if self.command == "blur":
            self._check_blur()
        else:
            self._check_deblur()

    def _check_blur(self) -> None:
        if self.kernel.is_blind:
            raise UsageError(f"There is no blur to apply. Give {completing_flags()}.")
        if self.grid.boundary == "free":
            raise UsageError("Blurring has no free border. Use --boundary reflect or periodic.")

    def _check_deblur(self) -> None:
        if self.kernel.is_zero:
            raise UsageError("A width of 0 leaves nothing to undo. Leave it out to have the blur estimated.")
        if self.rule.name in ("a-priori", "morozov") and 0 in (self.noise.noise, self.noise.noise_std):
            raise UsageError(f"--rule {self.rule.name} needs noise above 0. Give its level, or leave it out.")
        if self.rule.smoothness is not None and self.kernel.family not in (AUTO, "heat"):
            raise UsageError("--smoothness holds for the heat kernel only. With another, use --apriori-c.")

    def boundary_for(self, kernel: Kernel) -> str:
        if self.grid.boundary or self.command == "blur":
            return self.grid.boundary or "reflect"
        return "reflect" if SOLVERS[self.solver.name].mirrors and kernel.fits_mirrors else "free"

    def describe(self, boundary: str) -> dict[str, Any]:
        """The report's keys for these settings."""
        stated = self.kernel.stated() | vars(self.grid) | vars(self.noise) | vars(self.rule)
        return {
            "rule": self.rule.name if self.command == "deblur" else None,
            "boundary": boundary,
            "refine": bool(self.solver.refine),
            "options": {name: value for name, value in stated.items() if value is not None and value is not False},
        }


def keywords_of(command: str) -> set[str]:
    """The names of the options that `Settings` takes for blur, deblur or sweep."""
    specs = (GridSpec, NoiseSpec) if command == "blur" else (GridSpec, NoiseSpec, RuleSpec, SolverSpec)
    kernel = {name for name, parameter in PARAMETERS.items() if command in parameter.commands.split()}
    return kernel | {field.name for spec in specs for field in fields(spec)}
