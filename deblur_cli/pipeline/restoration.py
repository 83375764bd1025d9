"""How one channel was restored, and its entry in the report."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from deblur_cli.kernels.families import kernel_text
from deblur_cli.measure.evidence import Evidence, Measured, Trial
from deblur_cli.measure.reasons import Reason
from deblur_cli.options.intent import Intent
from deblur_cli.options.settings import Settings
from deblur_cli.parameters import per_axis_text
from deblur_cli.picture import Candidate, Picture
from deblur_cli.pipeline.decision import Decision, decide
from deblur_cli.solvers.base import Solver
from deblur_cli.solvers.beta import Regularisation
from deblur_cli.solvers.problem import Problem
from deblur_cli.wording import as_flags

_AS_WIDE = 0.9  # a target's width over the blur's, from which nothing is sharpened


@dataclass(frozen=True)
class Restoration:
    picture: Picture
    region: Picture  # that the evidence is from: the same, unless `--region` names a part
    evidence: Evidence
    decision: Decision
    problem: Problem
    regularisation: Regularisation
    solver: Solver | None  # None if the channel was copied
    groups: Sequence[tuple[Sequence[int], "Restoration"]] = ()  # if its frames differ: this one stands for them all
    labels: Sequence[int] = ()  # frames that were copied, since they hold classes or flags

    def with_evidence(self, **more: Any) -> "Restoration":
        """The restoration with more evidence, and with the decision on that."""
        evidence = replace(self.evidence, **more)
        return replace(self, evidence=evidence, decision=decide(self.intent, evidence))

    @property
    def candidate(self) -> Candidate:
        return self.decision.candidate

    @property
    def measured(self) -> Measured | None:
        """The figures of the result. A copy has none."""
        return self.evidence.measured if self.solver else None

    @property
    def kept(self) -> float:
        """The share of a photograph's detail that was left as it was."""
        return self.solver.kept if self.solver else 0.0

    @property
    def blur_map(self) -> np.ndarray | None:
        """The radius of the blur in each place, in pixels, if that is what the result or the copy was decided by."""
        is_by_place = self.problem.kernel.radius_range or self.decision.reason == Reason.IN_FOCUS
        return self.evidence.focus.radii if self.evidence.focus and is_by_place else None

    @property
    def follows_a_drift(self) -> bool:
        """Whether its width is from a curve through the whole series."""
        return bool(self.solver and self.evidence.on_the_curve)

    @property
    def intent(self) -> Intent:
        return self.picture.intent

    @property
    def defects(self) -> dict[str, int]:
        """The counts by kind. A copy has only the stated ones: it may be sharp, and nothing was done about others."""
        found = self.picture.defects
        return {kind: count for kind, count in found.items() if self.solver or kind in ("missing", "masked")}

    @property
    def is_a_filter(self) -> bool:
        """Whether the paper's filter alone describes the result."""
        is_whole = not (self.settings.solver.amount or self.problem.remaining or self.problem.has_lamps)
        is_whole = is_whole and not (self.measured and self.measured.is_mended)
        return not self.solver or (self.solver.name == "linear" and is_whole and not self.problem.kernel.field)

    @property
    def depth_in_pixels(self) -> float:
        """The distance between a volume's slices, over the width of a pixel."""
        spacing, voxel = self.problem.observation.full_grid.spacing, self.settings.file.voxel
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
        return self.picture.settings

    @property
    def is_estimated(self) -> bool:
        return self.settings.kernel.is_blind

    @property
    def beta(self) -> float:
        return self.regularisation.beta

    def found_options(self) -> dict[str, str | bool] | None:
        """The options that stand in for all that was estimated. If they name no kernel, it must be saved as a PSF."""
        if not (self.is_estimated and self.solver) or self.groups:
            return None
        found: dict[str, str | bool] = dict(self.problem.kernel.options() or {})
        if len(self.problem.observation.grid.shape) == 3:
            found["volume"] = True
        if self.solver.learned != "nothing":
            found["solver"] = self.solver.name
            if not self.problem.has_lamps or self.problem.kernel.radius_range:
                return found
        elif self.intent.chooses_beta and self.solver.name == "linear" and self.measured and self.measured.is_mended:
            return None  # a stated beta asks for the filter alone
        elif self.intent.chooses_beta:
            found["beta"] = f"{self.beta:g}"
        if self.solver.name == "photons" and self.settings.solver.is_linear:
            found["solver"] = "photons"
        if self.problem.kernel.spot_widths:  # which named the scene and the target, as a PSF file will not
            found |= {"scene": self.picture.scene.name, "target_fwhm": per_axis_text(self.problem.target_fwhm or (0,))}
        if self.evidence.share < 1:
            found["amount"] = f"{self.evidence.share * (self.settings.solver.amount or 1):g}"
        if self.candidate.in_light:
            found["linear_light"] = True
        if self.problem.gain_floor if self.solver.name == "linear" else self.solver.assumed_error:
            found["kernel_error"] = f"{100 * self.solver.assumed_error:g}"
        return found

    def describe(self) -> dict[str, Any]:
        """One entry of the report's `channels`."""
        kernel, grid = self.problem.kernel, self.problem.observation.full_grid
        entry = kernel.describe() | {"kernel_source": self.settings.kernel.source}
        if self.is_estimated:
            found = self.found_options()
            entry |= {
                "estimate": {
                    "verdict": self.decision.verdict,
                    "undone": bool(self.solver),
                    **self.picture.measured_widths(),
                },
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
            "linear_light": self.problem.observation.channel.is_in_light,
            "solver": self.solver.name if self.solver else None,
            "learned": self.solver.learned if self.solver else "nothing",
            "target_fwhm": list(self.problem.target_fwhm) if self.solver and self.problem.target_fwhm else None,
            **(self.solver.describe() if self.solver else {}),
        }

    def describe_decision(self) -> dict[str, Any]:
        """The keys of that entry that say what was tried, and what was decided."""
        tried = [self._described(trial) for trial in self.evidence.trials]
        return {
            "scene": self.picture.scene.name,
            **self._decided(),
            **({"frames": [self._group(*group) for group in self.groups]} if self.groups else {}),
            "kept_fraction": round(self.kept, 4),
            "candidates": [entry for at, entry in enumerate(tried) if entry not in tried[:at]],
        }

    def _decided(self) -> dict[str, Any]:
        """The report's entries on what was decided, and on what grounds."""
        decision = self.decision
        return {
            "decision": {
                "action": "copied" if decision.reason.is_copy else "restored",
                "kernel_from": decision.kernel_from.value,
                "reason": decision.reason.value,
                "doubtful": decision.reason.is_doubt,
            },
            "measured": self.measured and self.measured.describe(),
            "confidence": None if decision.confidence is None else round(decision.confidence, 3),
        }

    @staticmethod
    def _group(frames: Sequence[int], group: "Restoration") -> dict[str, Any]:
        """One entry of the report's `frames`."""
        return {"indices": list(frames), **group.describe(), **group._decided()}

    def _described(self, trial: Trial) -> dict[str, Any]:
        """One entry of the report's `candidates`."""
        candidate, kernel = trial.candidate, trial.candidate.kernel
        text = "unchanged" if kernel.is_identity else kernel_text(kernel.describe() | {"kernel": kernel.family})
        if candidate.scale != 1:
            text += f", {candidate.scale:g} times as wide"
        if candidate.has_lamps:
            text += ", with lamps"
        return {
            "kernel": None if kernel.is_identity else kernel.family,
            "description": text,
            "kernel_error": round(candidate.error, 3),
            "linear_light": candidate.in_light,
            "beta": trial.beta,
            "expected_gain": round(trial.score.gain, 2),
            "confidence": round(trial.score.confidence, 3),
            "chosen": candidate == self.candidate,
        }
