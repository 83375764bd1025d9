"""Straight streaks to try: from the cepstrum's trough, and from the long axis of an arbitrary kernel."""

import math
from collections.abc import Iterator

import numpy as np

from deblur_cli.blind.blind_kernel import estimate_weights
from deblur_cli.blind.cepstrum import troughs
from deblur_cli.blind.shake import ERROR, best_streak, long_axis, searches, strongest_part
from deblur_cli.blind.windows import Windows
from deblur_cli.kernels import motion
from deblur_cli.picture import Candidate, Picture

START = 4  # of the search for a shake: the one of middling radius and strength


def propose(picture: Picture) -> Iterator[Candidate]:
    """Yield each streak after moving its end to where it fits the spectrum best."""
    windows, grid, settings = Windows.as_stored(picture), picture.grid, picture.settings
    spectrum, weights = windows.spectrum, estimate_weights(windows, searches(windows)[START])
    ends = np.array([max(troughs(windows)).lag, long_axis(strongest_part(weights))]) * grid.spacing

    def streak(length: float, angle: float) -> motion.StreakKernel:
        found = {"length": float(f"{max(length, grid.pixel):.3g}"), "angle": round(angle % 180, 1)}
        return motion.build({**found, **settings.kernel.values}, grid, settings.file)

    for y, x in ends.tolist():
        best = streak(math.hypot(y, x), math.degrees(math.atan2(motion.upwards(settings.file) * y, x)))
        yield Candidate.unbounded(best_streak(best, streak, spectrum), ERROR)
