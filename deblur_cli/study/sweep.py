"""Trying many settings on one image, which is transformed once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from deblur_cli.arrays.layout import split
from deblur_cli.arrays.plane import working_type
from deblur_cli.arrays.workspace import Workspace
from deblur_cli.diagnostics import advice
from deblur_cli.errors import DeblurError
from deblur_cli.settings import RuleSpec
from deblur_cli.solvers.problem import Problem
from deblur_cli.study.metrics import Picture, score_group
from deblur_cli.study.rates import Row, fit_rates
from deblur_cli.study.simulation import Simulation
from deblur_cli.study.trials import AROUND_AUTO, SweepPlan
from deblur_cli.study.window import Window


@dataclass
class Sweep:
    plan: SweepPlan
    workspace: Workspace
    seed: int = 0
    rows: list[Row] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    original: np.ndarray | None = None  # a thumbnail of the input
    thumbnails: list[np.ndarray | None] = field(default_factory=list)  # one for each row

    def run(self, image: Picture, reference: Picture | None = None) -> dict[str, Any]:
        """The report's own part: `rows`, `rates` and `warnings`."""
        volume, quiet = self.plan.trials[0].grid.volume, replace(self.workspace, progress=None)
        result = np.empty(image.pixels.shape, working_type(image.pixels.dtype))
        groups = list(split(image.pixels, result, image.layout, volume, quiet))
        truths = (reference or image).dealt_like(groups, volume)
        step = self.workspace.stepper(len(groups) * self.plan.restorations)
        self.original = Window.of(groups[0]).source()
        for channel, (group, truth) in enumerate(zip(groups, truths, strict=True)):
            self.warnings += advice.about_values(group)
            found = (
                Simulation(self.plan, group, truth, self.seed, step).rows(quiet)
                if self.plan.simulate
                else self._compare(Problem(group, self.plan.trials[0], quiet), truth if reference else [], step)
            )
            for row, thumbnail in found:
                self.rows.append({"channel": channel, **row})
                self.thumbnails.append(thumbnail)
        if all(row["error"] and row.get("beta_mean") is None for row in self.rows):
            raise DeblurError(self.rows[0]["error"])
        rates = fit_rates(self.rows) if self.plan.simulate else []
        return {**self._settings(), "rows": self.rows, "rates": rates, "warnings": list(dict.fromkeys(self.warnings))}

    def _settings(self) -> dict[str, Any]:
        """What all rows share."""
        first, simulate = self.plan.trials[0], self.plan.simulate
        in_rows = ("sigma", "tau", "rule", "beta", *(["noise"] if simulate else []))
        stated = (item for trial in self.plan.trials for item in trial.describe()["options"].items())
        options = {name: value for name, value in stated if name not in in_rows} | (
            {"seed": self.seed} if simulate else {}
        )
        return {"simulate": simulate, "boundary": first.boundary, "refine": first.refine, "options": options}

    def _compare(
        self, problem: Problem, truth: list[Picture], step: Callable[[], None]
    ) -> Iterator[tuple[Row, np.ndarray | None]]:
        trials, group = list(self.plan.trials), problem.group
        if self.plan.around_auto and (beta := problem.solve(trials[0]).beta):
            trials += [replace(trials[0], rule=RuleSpec(beta=float(f"{beta * factor:.3g}"))) for factor in AROUND_AUTO]
            trials.insert(len(AROUND_AUTO) // 2, trials.pop(0))
        for settings in trials:
            row: Row = {
                "rule": settings.rule.name,
                "tau": settings.kernel.tau,
                "sigma": settings.kernel.sigma,
                "beta": None,
            }
            try:
                solution = problem.solve(settings)
            except DeblurError as error:
                yield {**row, "error": str(error)}, None
            else:
                problem.restore(solution, keep=True)
                row |= {**problem.describe(solution), "auto_beta": problem.auto_beta(solution)}
                row |= score_group(group, truth) if truth else {}
                if solution.estimate:
                    self.warnings += advice.about_estimate(solution.estimate)
                yield {**row, "error": None}, Window.of(group).target()
            step()
