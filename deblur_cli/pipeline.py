"""Blurring or restoring a whole array. The commands and the Python functions both come through here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from deblur_cli.arrays.layout import Layout, split
from deblur_cli.arrays.workspace import Workspace
from deblur_cli.diagnostics import advice
from deblur_cli.kernels.simulate import blur_group
from deblur_cli.settings import Settings
from deblur_cli.solvers.problem import Problem, Solution

_NOTABLE_CLIPPING = 0.01


@dataclass
class Record:
    """What was done, over all the arrays of one image."""

    channels: list[dict[str, Any]] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    clipped: int = 0
    samples: int = 0

    @property
    def clipped_fraction(self) -> float:
        return self.clipped / self.samples

    @property
    def warnings(self) -> list[str]:
        warnings = list(dict.fromkeys(self.remarks))
        if self.clipped_fraction > _NOTABLE_CLIPPING:
            warnings.append(
                f"{self.clipped_fraction:.1%} of the result lay outside its type's range and was clipped. "
                "--dtype float32 keeps those values."
            )
        return warnings


@dataclass(frozen=True)
class Processor:
    settings: Settings
    workspace: Workspace
    seed: Sequence[int] = (0,)
    inspect: Callable[[Problem, Solution], None] | None = None  # sees the first group, once restored
    record: Record = field(default_factory=Record)

    def __call__(self, source: np.ndarray, layout: Layout, dtype: np.dtype) -> np.ndarray:
        target, record, settings = self.workspace.allocate(source.shape, dtype), self.record, self.settings
        for group in split(source, target, layout, settings.grid.volume, self.workspace):
            record.remarks += advice.about_values(group)
            if settings.command == "blur":
                seed = [*self.seed, len(record.channels)]
                channel = blur_group(group, settings.kernel, settings.grid, settings.noise, seed, self.workspace)
            else:
                channel = self._restore(Problem(group, settings, self.workspace))
            record.channels.append(channel)
            record.clipped += group.clipped
            record.samples += group.samples
        return target

    def _restore(self, problem: Problem) -> dict[str, Any]:
        solution = problem.solve(self.settings)
        self.record.remarks += advice.about_restoration(problem, solution)
        problem.restore(solution)
        if self.inspect and not self.record.channels:
            self.inspect(problem, solution)
        return problem.describe(solution)
