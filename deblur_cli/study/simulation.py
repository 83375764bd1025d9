"""Monte Carlo trials: blur a sharp image, add noise, restore and score."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from deblur_cli.analysis.observation import Observation
from deblur_cli.errors import DeblurError
from deblur_cli.image.channel import Channel
from deblur_cli.image.image import Image
from deblur_cli.image.plane import Plane
from deblur_cli.image.spectra import SMALL_PLANE
from deblur_cli.image.workspace import Workspace, slabs
from deblur_cli.machine import Caller, helpers
from deblur_cli.measure.reference import score_channel
from deblur_cli.options.method import NoiseSpec
from deblur_cli.options.settings import Settings
from deblur_cli.picture import Picture
from deblur_cli.pipeline.restore import find_blur, solve
from deblur_cli.pipeline.simulate import blur_channel
from deblur_cli.plots.window import Window
from deblur_cli.study.rows import Row
from deblur_cli.study.trials import SweepPlan

_WORTH_HELPERS = 200  # restorations; fewer do not repay starting the processes
_BATCH_SAMPLES = 1 << 19


@dataclass(frozen=True)
class Simulation:
    plan: SweepPlan
    sharp: Channel
    truth: list[Image]
    seed: int
    step: Callable[[], None]
    shown: tuple[slice, ...]

    def rows(self, workspace: Workspace) -> Iterator[tuple[Row, np.ndarray | None]]:
        """Yield each row, with a thumbnail of its first draw."""
        kernels: dict[object, list[Settings]] = {}
        for settings in self.plan.trials:
            kernels.setdefault(repr(settings.kernel.stated()), []).append(settings)
        count = min(workspace.threads, self.plan.replicates)
        pays = count > 1 and self.plan.restorations >= _WORTH_HELPERS and self.sharp.samples < SMALL_PLANE
        with helpers(count if pays else 0) as call:
            for trials in kernels.values():
                yield from self._one_kernel(trials, call, workspace)

    def _one_kernel(
        self, trials: list[Settings], call: Caller, workspace: Workspace
    ) -> Iterator[tuple[Row, np.ndarray | None]]:
        """Yield the row and thumbnail of each trial that shares this blur."""
        first, sharp = trials[0], self.sharp
        kernel = first.build_kernel(first.grid.on(sharp.shape))
        entry = blur_channel(sharp, kernel, first.grid, NoiseSpec(), (), workspace)
        planes = [Image.of_plane(plane.target, 1, plane.nodata) for plane in sharp.planes]
        clean = np.array([plane.normalised(plane.pixels) for plane in planes])
        known = clean[np.isfinite(clean)]
        if not known.any():
            raise DeblurError("it is all zero, so noise in percent has no meaning. Simulate with another image.")
        rms, clean = float(np.sqrt(np.mean(known**2))), clean.astype(sharp.dtype)
        for percent in self.plan.noise_levels or [100 * (first.noise.noise_std or 0) / rms]:
            std = percent / 100 * rms
            told = [replace(settings, noise=NoiseSpec(noise_std=std)) for settings in trials]
            draws = self._run(
                _Draws(clean, self.truth, sharp.data_range, sharp.colours, told, self.seed, self.shown), call, workspace
            )
            delta = sharp.norm(std**2 * sharp.samples, first.grid.on(sharp.shape))
            for settings, outcomes in zip(trials, zip(*draws, strict=True), strict=True):
                row = {"rule": settings.rule.name, "tau": entry["tau"], "sigma": entry["sigma"]}
                row |= {
                    "beta": settings.rule.beta,
                    "noise": percent,
                    "noise_std": std,
                    "delta": delta,
                } | self.plan.values_of(settings)
                yield row | _statistics(outcomes), outcomes[0].get("thumbnail")

    def _run(self, draws: "_Draws", call: Caller, workspace: Workspace) -> list[list[Row]]:
        def one_batch(batch: slice) -> list[list[Row]]:
            outcomes = call(partial(draws.some, range(batch.start, batch.stop)))
            for _ in range(len(outcomes) * len(draws.trials)):
                self.step()
            return outcomes

        size = max(1, min(_BATCH_SAMPLES // draws.clean.size, self.plan.replicates // (4 * workspace.threads)))
        return [draw for batch in workspace.map(one_batch, slabs([self.plan.replicates], size)) for draw in batch]


@dataclass(frozen=True)
class _Draws:
    """Every rule on draws of one noise level. Levels share their draws, which makes the rates steadier."""

    clean: np.ndarray
    truth: list[Image]
    data_range: float
    colours: int
    trials: list[Settings]
    seed: int
    shown: tuple[slice, ...]

    def some(self, replicates: range) -> list[list[Row]]:
        return [list(self._one(replicate)) for replicate in replicates]

    def _one(self, replicate: int) -> Iterator[Row]:
        """Yield each trial's outcome on one draw of the noise."""
        noisy = np.random.default_rng([self.seed, replicate]).standard_normal(self.clean.shape, self.clean.dtype)
        noisy = self.clean + (self.trials[0].noise.noise_std or 0.0) * noisy
        channel = Channel.of(
            [Plane(draw, np.empty_like(draw), self.data_range) for draw in noisy], Workspace(), self.colours
        )
        observation = Observation(channel, self.trials[0].grid.on(channel.shape), Workspace(), reused=True)
        for settings in self.trials:
            try:
                observation = Picture(observation, settings)  # which keeps what was measured for the next setting
                restoration = solve(observation, observation, find_blur(observation))
            except DeblurError as error:
                yield {"error": str(error)}
                continue
            outcome: Row = {"beta": restoration.beta, **score_channel(channel, self.truth, with_ssim=False)}
            if replicate == 0:
                window = Window.at(channel, self.shown)
                outcome |= {
                    "thumbnail": np.array([window.source(), window.target()]),
                    "auto_beta": restoration.problem.auto_beta,
                }
            yield outcome


def _statistics(outcomes: Sequence[Row]) -> Row:
    """The means and the variance over the replicates that succeeded."""
    good = [outcome for outcome in outcomes if "error" not in outcome]
    beta, rel_err, psnr = (np.array([outcome[key] for outcome in good]) for key in ("beta", "rel_err", "psnr"))
    return {
        "replicates": len(good),
        "beta_mean": float(beta.mean()) if good else None,
        "auto_beta": outcomes[0].get("auto_beta"),
        "rel_err_mean": float(rel_err.mean()) if good else None,
        "rel_err_var": float(rel_err.var(ddof=int(len(good) > 1))) if good else None,
        "psnr_mean": float(psnr.mean()) if good else None,
        "error": next((outcome["error"] for outcome in outcomes if "error" in outcome), None),
    }
