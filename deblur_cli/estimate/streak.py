"""Straight streaks to try: from the cepstrum's trough, and from the long axis of an arbitrary kernel."""

import math
from collections.abc import Iterator

import numpy as np

from deblur_cli.estimate.blind_kernel import WEAK, cleaned, estimate_weights, trimmed
from deblur_cli.estimate.candidate import Candidate, Subject
from deblur_cli.estimate.cepstrum import streak_end
from deblur_cli.estimate.shake import ERROR, STARTS, searches
from deblur_cli.estimate.straight import best_streak, long_axis
from deblur_cli.estimate.windows import Windows
from deblur_cli.kernels import motion


def propose(subject: Subject) -> Iterator[Candidate]:
    """Yield each streak after moving its end to where it fits the spectrum best."""
    windows, grid, settings = Windows.as_stored(subject), subject.observation.grid, subject.settings
    spectrum, weights = windows.spectrum, estimate_weights(windows, searches(windows)[len(STARTS) // 2])
    ends = np.array([streak_end(windows), long_axis(trimmed(cleaned(weights, 4 * WEAK)))]) * grid.spacing

    def streak(length: float, angle: float) -> motion.StreakKernel:
        found = {"length": float(f"{max(length, grid.pixel):.3g}"), "angle": round(angle % 180, 1)}
        return motion.build({**found, **settings.kernel.values}, grid, settings.file)

    for y, x in ends.tolist():
        best = streak(math.hypot(y, x), math.degrees(math.atan2(motion.upwards(settings.file) * y, x)))
        yield Candidate.unbounded(best_streak(best, streak, spectrum), ERROR)
