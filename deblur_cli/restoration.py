"""How one channel was restored."""

from dataclasses import dataclass
from typing import Any

from deblur_cli.estimate.candidate import Candidate, Subject
from deblur_cli.estimate.widths import SMALLEST_SIDE
from deblur_cli.kernels.families import AUTO
from deblur_cli.per_axis import per_axis_text
from deblur_cli.settings import Settings
from deblur_cli.solvers.base import Solver
from deblur_cli.solvers.mollified.rules import Regularisation
from deblur_cli.solvers.problem import Problem
from deblur_cli.spelling import as_flags
from deblur_cli.trial.assess import TRUSTED, Trial
from deblur_cli.trial.choice import SUBPIXEL, Choice, blur_seen
from deblur_cli.trial.network import Score

HARMFUL = 0.4  # a confidence
_AS_WIDE = 0.9
_VERDICTS = {"defocus": "defocus", "shake": "directional", "motion": "directional"}  # by family
_VERDICTS_OF_COPIES = {
    "none": "sharp",
    "unclear": "faint",
    "round": "blurred",
    "directional": "directional",
}  # by the blur that was seen


@dataclass(frozen=True)
class Restoration:
    subject: Subject
    choice: Choice
    problem: Problem
    regularisation: Regularisation
    solver: Solver | None  # None if the channel was copied
    score: Score | None  # of the result. None if it could not be scored
    kept: float = 0.0  # the share of a photograph that got its input back

    @property
    def candidate(self) -> Candidate:
        return self.choice.candidate

    @property
    def trials(self) -> list[Trial]:
        return self.choice.assessor.trials

    @property
    def is_doubtful(self) -> bool:
        return bool(self.solver and self.score and self.score.confidence < TRUSTED)

    @property
    def is_harmful(self) -> bool:
        """Whether a photograph that we were told nothing of is probably worse than it was."""
        is_ours = (
            self.settings.kernel.family == AUTO and self.settings.rule.name == "auto" and not self.problem.remaining
        )
        return bool(
            is_ours
            and self.problem.scene.is_for_viewing
            and self.solver
            and self.score
            and self.score.confidence < HARMFUL
        )

    @property
    def is_a_filter(self) -> bool:
        """Whether the paper's filter alone describes the result."""
        is_whole = not (self.kept or self.settings.solver.amount or self.problem.remaining or self.problem.has_lamps)
        return not self.solver or (self.solver.name == "linear" and is_whole and not self.problem.kernel.field)

    @property
    def depth_in_pixels(self) -> float:
        """The distance between a volume's slices, over the width of a pixel."""
        spacing, voxel = self.problem.observation.full_grid.spacing, self.settings.kernel.facts.get("voxel") or {}
        is_recorded = len(set(spacing)) == 1 and voxel.keys() >= {"X", "Z"}
        return float(voxel["Z"] / voxel["X"] if is_recorded else spacing[0] / spacing[-1])

    @property
    def is_smoothed(self) -> bool:
        """Whether the target is about as wide as the blur or wider, so that no gain was asked for."""
        kernel, grid, target = self.problem.kernel, self.problem.observation.full_grid, self.problem.target_fwhm
        is_stated = self.settings.solver.target_fwhm and self.solver
        return bool(is_stated and target and target[-1] / grid.spacing[-1] > _AS_WIDE * min(kernel.fwhm_on(grid)[-2:]))

    @property
    def settings(self) -> Settings:
        return self.subject.settings

    @property
    def is_estimated(self) -> bool:
        return self.settings.kernel.is_blind

    @property
    def beta(self) -> float:
        return self.regularisation.beta

    @property
    def verdict(self) -> str:
        """What the estimate says of the input, whether or not that could be undone."""
        kernel, grid = self.problem.kernel, self.problem.observation.grid
        if not kernel.is_identity:
            return _VERDICTS.get(kernel.family, "faint" if max(kernel.widths(grid)) < 1 else "blurred")
        if min(grid.shape[-2:]) < SMALLEST_SIDE:
            return "too small"
        seen = blur_seen(self.trials) if self.trials else "none"
        is_crisp = seen == "round" and self.subject.widths.edges.typical < SUBPIXEL  # as in a drawing
        return "sharp" if is_crisp else _VERDICTS_OF_COPIES[seen]

    def found_options(self) -> dict[str, str | bool] | None:
        """The options that stand in for all that was estimated. If they name no kernel, it must be saved as a PSF."""
        if not (self.is_estimated and self.solver):
            return None
        found: dict[str, str | bool] = dict(self.problem.kernel.options() or {})
        if self.settings.rule.name == "auto":
            found["beta"] = f"{self.beta:g}"
        if self.problem.kernel.spot_widths:  # which named the scene and the target, as a PSF file will not
            found |= {"scene": self.subject.scene.name, "target_fwhm": per_axis_text(self.problem.target_fwhm or (0,))}
        if self.candidate.in_light:
            found["linear_light"] = True
        if self.problem.gain_floor if self.settings.solver.is_linear else self.problem.kernel_error:
            found["kernel_error"] = f"{100 * self.problem.kernel_error:g}"
        return found

    def describe(self) -> dict[str, Any]:
        """One entry of the report's `channels`."""
        kernel, grid = self.problem.kernel, self.problem.observation.full_grid
        entry = kernel.describe() | {"kernel_source": self.settings.kernel.source}
        if self.is_estimated:
            found = self.found_options()
            entry |= {
                "estimate": {"verdict": self.verdict, "undone": bool(self.solver), **self.subject.measured_widths()},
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
            "target_fwhm": list(self.problem.target_fwhm) if self.solver and self.problem.target_fwhm else None,
            **(self.solver.describe() if self.solver else {}),
        }

    def describe_trials(self) -> dict[str, Any]:
        """The keys of that entry that say what was tried, and how it scored."""
        tried = [one.describe() | {"chosen": one.candidate == self.candidate} for one in self.trials]
        tried += [
            one.describe(", over the frame") | {"chosen": one.score is self.choice.score} for one in self.choice.finals
        ]
        return {
            "scene": self.subject.scene.name,
            "confidence": round(self.score.confidence, 3) if self.score else None,
            "kept_fraction": round(self.kept, 4),
            "candidates": [one for at, one in enumerate(tried) if one not in tried[:at]],
        }
