"""Straight streaks to try: from the cepstrum's trough, and from the long axis of an arbitrary kernel."""

import math
from collections.abc import Iterator

import numpy as np

from deblur_cli.estimate.blind_kernel import estimate_weights
from deblur_cli.estimate.candidate import Candidate, Subject
from deblur_cli.estimate.cepstrum import streak_end
from deblur_cli.estimate.shake import ERROR, searches, strongest_part
from deblur_cli.estimate.straight import best_streak, long_axis
from deblur_cli.estimate.windows import Windows
from deblur_cli.kernels import motion

START = 4  # of the search for a shake: the one of middling radius and strength


def propose(subject: Subject) -> Iterator[Candidate]:
    """Yield each streak after moving its end to where it fits the spectrum best."""
    windows, grid, settings = Windows.as_stored(subject), subject.observation.grid, subject.settings
    spectrum, weights = windows.spectrum, estimate_weights(windows, searches(windows)[START])
    ends = np.array([streak_end(windows), long_axis(strongest_part(weights))]) * grid.spacing

    def streak(length: float, angle: float) -> motion.StreakKernel:
        found = {"length": float(f"{max(length, grid.pixel):.3g}"), "angle": round(angle % 180, 1)}
        return motion.build({**found, **settings.kernel.values}, grid, settings.file)

    for y, x in ends.tolist():
        best = streak(math.hypot(y, x), math.degrees(math.atan2(motion.upwards(settings.file) * y, x)))
        yield Candidate.unbounded(best_streak(best, streak, spectrum), ERROR)
