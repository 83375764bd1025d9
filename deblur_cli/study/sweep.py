"""Trying many settings on one image, which is transformed once."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from deblur_cli.errors import DeblurError
from deblur_cli.image.channel import Channel, split
from deblur_cli.image.grid import Grid
from deblur_cli.image.image import Image
from deblur_cli.image.plane import working_type
from deblur_cli.image.workspace import Workspace
from deblur_cli.kernels.heat import no_blur
from deblur_cli.measure.evidence import Evidence
from deblur_cli.measure.reference import planes_by_channel, score_channel
from deblur_cli.options.method import RuleSpec
from deblur_cli.options.settings import Settings
from deblur_cli.picture import Picture
from deblur_cli.pipeline.observe import observe
from deblur_cli.pipeline.restoration import Restoration
from deblur_cli.pipeline.restore import find_blur, solve
from deblur_cli.plots.window import Region, Window
from deblur_cli.report import advice, slips
from deblur_cli.report.explanation import explanation
from deblur_cli.report.remark import Remark
from deblur_cli.study.rows import Row, fit_rates
from deblur_cli.study.simulation import Simulation
from deblur_cli.study.trials import AROUND_AUTO, SweepPlan

_THUMBNAIL_SIDE = 256


@dataclass
class Sweep:
    plan: SweepPlan
    workspace: Workspace
    seed: int = 0
    region: Region | None = None
    rows: list[Row] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    window: Window | None = None  # on the first channel
    thumbnails: list[np.ndarray | None] = field(default_factory=list)  # for each row, its data and its result

    def run(self, image: Image, reference: Image | None = None) -> dict[str, Any]:
        """The report's own part: `rows`, `rates` and `warnings`."""
        volume, quiet = self.plan.trials[0].grid.volume, self.workspace.without_progress()
        result = np.empty(image.pixels.shape, working_type(image.pixels.dtype))
        channels = list(split(image, result, volume, quiet))
        truths = planes_by_channel(reference or image, len(channels), volume)
        step = self.workspace.stepper(len(channels) * self.plan.restorations)
        self.window = window = Window.of(channels[0], _THUMBNAIL_SIDE, self.region)
        for index, (channel, truth) in enumerate(zip(channels, truths, strict=True)):
            grid = self.plan.trials[0].grid.on(channel.shape)
            self._say(slips.about_white(channel, is_scored=bool(reference) or self.plan.simulate))
            found = (
                Simulation(self.plan, channel, truth, self.seed, step, window.index).rows(quiet)
                if self.plan.simulate
                else self._compare(
                    index, channel, quiet, truth if reference else [], step, Window.at(channel, window.index)
                )
            )
            for row, thumbnail in found:
                self.rows.append({"channel": index, **row})
                self.thumbnails.append(thumbnail)
        if all(row["error"] and row.get("beta_mean") is None for row in self.rows):
            raise DeblurError(self.rows[0]["error"])
        rates = fit_rates(self.rows, self.plan.varied) if self.plan.simulate else []
        return {
            **self._settings(grid),
            "rows": self.rows,
            "rates": rates,
            "warnings": list(dict.fromkeys(self.warnings)),
        }

    def _say(self, remarks: Iterable[Remark]) -> None:
        """A sweep has no notes, so all that it says is a warning."""
        self.warnings += [remark.text for remark in remarks]

    def _settings(self, grid: Grid) -> dict[str, Any]:
        """What all rows share."""
        first, simulate = self.plan.trials[0], self.plan.simulate
        in_rows = ("sigma", "tau", "rule", "beta", *self.plan.varied, *(["noise"] if simulate else []))
        boundary = first.boundary_for(no_blur(grid) if first.kernel.is_blind else first.build_kernel(grid))
        stated = (item for trial in self.plan.trials for item in trial.describe(boundary)["options"].items())
        options = {name: value for name, value in stated if name not in in_rows} | (
            {"seed": self.seed} if simulate else {}
        )
        return {"simulate": simulate, "boundary": boundary, "refine": first.solver.refine, "options": options}

    def _compare(
        self,
        index: int,
        channel: Channel,
        workspace: Workspace,
        truth: list[Image],
        step: Callable[[], None],
        window: Window,
    ) -> Iterator[tuple[Row, np.ndarray | None]]:
        """Yield the row and thumbnail of each trial on one channel."""
        trials = [trial.for_channel(index) for trial in self.plan.trials]
        picture = observe(channel, trials[0], workspace, reused=True)
        self._say([*advice.about_defects(picture.defects, channel), *slips.about_units(trials[0], channel)])
        found: dict[str, tuple[Picture, Evidence]] = {}

        def restored(settings: Settings) -> Restoration:
            """The restoration with these settings. Those that differ only in beta share one estimate, which is slow."""
            nonlocal picture
            key = repr((settings.kernel.stated(), settings.solver, settings.rule.is_from_paper))
            picture = Picture(picture, settings)  # which keeps what was measured for the next setting
            if key not in found or not settings.kernel.is_blind:
                found[key] = picture, find_blur(picture)
            return solve(picture, *found[key])

        if self.plan.around_auto and not trials[0].bank_solver and (beta := restored(trials[0]).beta):
            trials += [replace(trials[0], rule=RuleSpec(beta=float(f"{beta * factor:.3g}"))) for factor in AROUND_AUTO]
            trials.insert(len(AROUND_AUTO) // 2, trials.pop(0))
        for settings in trials:
            row: Row = {
                "rule": settings.rule.name,
                "tau": settings.kernel.values.get("tau"),
                "sigma": settings.kernel.values.get("sigma"),
                "beta": None,
                **self.plan.values_of(settings),
            }
            try:
                restoration = restored(settings)
            except DeblurError as error:
                yield {**row, "error": str(error)}, None
            else:
                row |= {**restoration.describe(), "auto_beta": restoration.problem.auto_beta}
                row |= self.plan.values_of(settings)
                row |= score_channel(channel, truth) if truth else {}
                if not restoration.solver or restoration.problem.kernel.is_identity:
                    self._say(explanation(restoration))
                yield {**row, "error": None}, np.array([window.source(), window.target()])
            step()
