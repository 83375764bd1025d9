"""A focus that drifts: one shape of kernel for a whole series, at a width that follows the frames smoothly.

The survey gives each frame's v, the variance of its blur beyond that of the sharpest. The squared widths that were
found for the groups lie near a line, a + b v. Every frame takes its width from that line.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from deblur_cli.analysis.frames import Drift, Group
from deblur_cli.blind.heat import NARROWEST
from deblur_cli.measure.evidence import Evidence, best_of
from deblur_cli.measure.score import try_all
from deblur_cli.picture import Candidate, Picture
from deblur_cli.pipeline.decision import decide

STEP = 0.02  # of the log of the width. Frames that are nearer share a kernel, which bounds the count of solves
SLOPE_WEIGHT = 0.3  # of the belief that b is 1, as it is for Gaussians, beside the width of one group


class WidthCurve(NamedTuple):
    base: Candidate
    scales: np.ndarray  # of its width, for each frame
    drift: Drift

    @classmethod
    def through(
        cls, drift: Drift, groups: Sequence[Group], pictures: Sequence[Picture], found: Sequence[Evidence]
    ) -> "WidthCurve | None":
        """The curve for the shape that most frames have. None if no group is restored by an estimate."""
        decisions = [decide(picture.intent, evidence) for picture, evidence in zip(pictures, found, strict=True)]
        restored = [
            (group, evidence, decision.candidate)
            for group, evidence, decision in zip(groups, found, decisions, strict=True)
            if evidence.estimates and not decision.reason.is_copy
        ]
        if not restored:
            return None
        shapes = [_shape(candidate) for group, _, candidate in restored for _ in group.frames]
        shape, points = max(dict.fromkeys(shapes), key=shapes.count), []
        for group, evidence, _ in restored:
            if best := best_of(trial for trial in evidence.estimates[1:] if _shape(trial.candidate) == shape):
                width = max(best.candidate.kernel.widths(evidence.grid)[-2:])
                points.append((best.candidate, width, drift.variances[group.typical]))
        (base, *_), widths, variances = zip(*points, strict=True)
        # Each width is about as uncertain as any other, in percent.
        terms = np.column_stack([np.ones(len(widths)), variances]) / np.square(widths)[:, None]
        offset, slope = np.linalg.lstsq([*terms, [0, SLOPE_WEIGHT]], [*np.ones(len(widths)), SLOPE_WEIGHT])[0]
        return cls(base, np.sqrt(np.maximum(offset + slope * drift.variances, NARROWEST**2)) / widths[0], drift)

    def tried_on(self, group: Group, picture: Picture, evidence: Evidence) -> Evidence | None:
        """The group's evidence with the trial of the curve's kernel. None if its own estimate is to be kept."""
        for trial in try_all(picture, [self._candidate(group.typical)]):
            decision = decide(picture.intent, tried := replace(evidence, on_the_curve=trial))
            if not decision.reason.is_copy and decision.candidate == trial.candidate:
                return tried
        return None

    def at_frame(self, number: int, evidence: Evidence) -> Evidence:
        """A group's evidence, with the kernel at the width of one of its frames."""
        assert evidence.on_the_curve
        return replace(evidence, on_the_curve=evidence.on_the_curve._replace(candidate=self._candidate(number)))

    def steps(self, group: Group) -> list[Group]:
        """The group's frames by their kernel. The step that holds its typical frame comes first."""
        steps = []
        for _, run in groupby(sorted(group.frames, key=self._level), self._level):
            frames = list(run)
            usable = [number for number in frames if self.drift.is_usable[number]]
            typical = group.typical if group.typical in frames else usable[len(usable) // 2]
            steps.append(Group(frames, typical, typical))
        return sorted(steps, key=lambda step: step.typical != group.typical)

    def _level(self, number: int) -> int:
        return round(math.log(self.scales[number]) / STEP)

    def _candidate(self, number: int) -> Candidate:
        return self.base.resized(math.exp(STEP * self._level(number)))


def _shape(candidate: Candidate) -> tuple[object, ...]:
    """What a change of width leaves as it is."""
    kernel = candidate.kernel
    return kernel.family, kernel.is_even, kernel.describe()["tau"]
