"""How one channel was restored."""

from dataclasses import dataclass
from typing import Any

from deblur_cli.estimate.result import Estimate
from deblur_cli.settings import Settings
from deblur_cli.solvers.base import Solver
from deblur_cli.solvers.mollified.rules import Regularisation
from deblur_cli.solvers.problem import Problem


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

    def repeating_options(self) -> str | None:
        """The options that give this result again without estimating."""
        kernel = self.problem.kernel.options()
        return kernel and kernel + (f" --beta {self.beta:g}" if self.settings.rule.name == "auto" else "")

    def describe(self) -> dict[str, Any]:
        """One entry of the report's `channels`."""
        return {
            **self.problem.kernel.describe(),
            "kernel_source": self.settings.kernel.source,
            **({"estimate": self.estimate.describe(), "repeat": self.repeating_options()} if self.estimate else {}),
            "pixel_size": list(self.problem.observation.full_grid.spacing),
            "noise_std": self.regularisation.noise_std,
            "noise_source": "given" if self.settings.noise.is_given else "estimated",
            "delta": self.regularisation.delta,
            "beta": self.beta,
            "residual": self.regularisation.residual,
            "solver": self.solver.name if self.solver else None,
            **(self.solver.describe() if self.solver else {}),
        }
