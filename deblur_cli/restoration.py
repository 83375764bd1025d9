"""How one channel was restored."""

from dataclasses import dataclass
from typing import Any

from deblur_cli.estimate.result import Estimate
from deblur_cli.settings import Settings
from deblur_cli.solvers.base import Solver
from deblur_cli.solvers.mollified.rules import Regularisation
from deblur_cli.solvers.problem import Problem
from deblur_cli.validation import as_flags


@dataclass(frozen=True)
class Restoration:
    settings: Settings
    estimate: Estimate | None
    problem: Problem
    regularisation: Regularisation
    solver: Solver | None  # None if the channel was copied
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def beta(self) -> float:
        return self.regularisation.beta

    def found_options(self) -> dict[str, str | bool] | None:
        """Those that stand in for all that was estimated. Where they name no kernel, it must be saved as a PSF."""
        if not (self.estimate and self.solver):
            return None
        found: dict[str, str | bool] = dict(self.problem.kernel.options() or {})
        if self.settings.rule.name == "auto":
            found["beta"] = f"{self.beta:g}"
        if self.estimate.in_light:
            found["linear_light"] = True
        if self.problem.gain_floor if self.solver.name == "linear" else self.problem.kernel_error:
            found["kernel_error"] = f"{100 * self.problem.kernel_error:g}"
        return found

    def describe(self) -> dict[str, Any]:
        """One entry of the report's `channels`."""
        kernel, grid = self.problem.kernel, self.problem.observation.full_grid
        entry = kernel.describe() | {"kernel_source": self.settings.kernel.source}
        if self.estimate:
            found = self.found_options()
            entry |= {
                "estimate": self.estimate.describe(),
                "repeat": as_flags(found) if found and kernel.options() else None,
            }
            if entry["sigma"] is None:  # the nearest Gaussian
                entry |= {
                    "tau": 1.0,
                    "sigma": [w * step for w, step in zip(kernel.widths(grid), grid.spacing, strict=True)],
                }
        return entry | {
            "pixel_size": list(grid.spacing),
            "noise_std": self.regularisation.noise_std,
            "noise_source": "given" if self.settings.noise.is_given else "estimated",
            "delta": self.regularisation.delta,
            "beta": self.beta,
            "residual": self.regularisation.residual,
            "kernel": kernel.family,
            "kernel_error": round(100 * self.problem.kernel_error, 6),
            "linear_light": self.problem.observation.channel.planes[0].in_light,
            "solver": self.solver.name if self.solver else None,
            **(self.solver.describe() if self.solver else {}),
        }
