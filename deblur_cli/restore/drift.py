"""A focus that drifts: one shape of kernel for a whole series, at a width that follows the frames smoothly.

The survey gives each frame's v, the variance of its blur beyond that of the sharpest. The squared widths that were
found for the groups lie near a line, a + b v. Every frame takes its width from that line.
"""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from deblur_cli.decision.evidence import best_of
from deblur_cli.estimate.candidate import Candidate
from deblur_cli.estimate.heat import NARROWEST
from deblur_cli.restore.inquiry import Inquiry
from deblur_cli.spectrum.frames import Drift, Group

STEP = 0.02  # of the log of the width. Frames that are nearer share a kernel, which bounds the count of solves
SLOPE_WEIGHT = 0.3  # of the belief that b is 1, as it is for Gaussians, beside the width of one group


class WidthCurve(NamedTuple):
    base: Candidate
    scales: np.ndarray  # of its width, for each frame
    drift: Drift

    @classmethod
    def through(cls, drift: Drift, groups: Sequence[Group], inquiries: Sequence[Inquiry]) -> "WidthCurve | None":
        """The curve for the shape that most frames have. None if no group is restored by an estimate."""
        restored = [
            (group, inquiry)
            for group, inquiry in zip(groups, inquiries, strict=True)
            if inquiry.evidence.estimates and not inquiry.decision.reason.is_copy
        ]
        if not restored:
            return None
        shapes = [_shape(inquiry.decision.candidate) for group, inquiry in restored for _ in group.frames]
        shape, found = max(dict.fromkeys(shapes), key=shapes.count), []
        for group, inquiry in restored:
            alike = (trial for trial in inquiry.evidence.estimates[1:] if _shape(trial.candidate) == shape)
            if best := best_of(alike):
                width = max(best.candidate.kernel.widths(inquiry.evidence.grid)[-2:])
                found.append((best.candidate, width, drift.variances[group.typical]))
        (base, *_), widths, variances = zip(*found, strict=True)
        # Each width is about as uncertain as any other, in percent.
        terms = np.column_stack([np.ones(len(widths)), variances]) / np.square(widths)[:, None]
        offset, slope = np.linalg.lstsq([*terms, [0, SLOPE_WEIGHT]], [*np.ones(len(widths)), SLOPE_WEIGHT])[0]
        return cls(base, np.sqrt(np.maximum(offset + slope * drift.variances, NARROWEST**2)) / widths[0], drift)

    def tried_on(self, group: Group, inquiry: Inquiry) -> Inquiry | None:
        """The inquiry with the trial of the curve's kernel. None if the group's own estimate is to be kept."""
        for trial in inquiry.assessor.try_all([self._candidate(group.typical)]):
            tried = inquiry.knowing(on_the_curve=trial)
            if not tried.decision.reason.is_copy and tried.decision.candidate == trial.candidate:
                return tried
        return None

    def at_frame(self, number: int, inquiry: Inquiry) -> Inquiry:
        """The inquiry of a group, with the kernel at the width of one of its frames."""
        assert inquiry.evidence.on_the_curve
        return inquiry.knowing(on_the_curve=inquiry.evidence.on_the_curve._replace(candidate=self._candidate(number)))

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
