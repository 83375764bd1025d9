"""Straight streaks to try: from the cepstrum's trough, and from the long axis of an arbitrary kernel."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from deblur_cli.estimate.blind_kernel import estimate_weights
from deblur_cli.estimate.candidate import Candidate, Subject
from deblur_cli.estimate.cepstrum import streak_end
from deblur_cli.estimate.shake import ERROR, STARTS, searches
from deblur_cli.estimate.spectral_fit import SIDE, LogSpectrum
from deblur_cli.estimate.windows import Windows
from deblur_cli.kernels import motion


def propose(subject: Subject) -> Iterator[Candidate]:
    """Yield each streak after moving its end to where it fits the spectrum best."""
    windows, grid, stated = Windows.as_stored(subject), subject.observation.grid, subject.settings.kernel
    spectrum, weights = LogSpectrum(windows(1, SIDE).values), estimate_weights(windows, searches(windows)[STARTS // 2])
    spreads, axes = np.linalg.eigh(np.cov(np.indices(weights.shape).reshape(2, -1), aweights=weights.ravel(), ddof=0))
    ends = np.array([streak_end(windows), math.sqrt(12 * (spreads[1] - spreads[0]) + 4) * axes[:, 1]]) * grid.spacing

    def streak(length: float, angle: float) -> motion.StreakKernel:
        found = {"length": float(f"{max(length, grid.pixel):.3g}"), "angle": round(angle % 180, 1)}
        return motion.build({**stated.facts, **found, **stated.values}, grid)

    for y, x in ends.tolist():
        best = streak(math.hypot(y, x), math.degrees(math.atan2(motion.upwards(stated.facts) * y, x)))
        for step in grid.pixel * np.array([1, 1, 1, 0.5, 0.25]):
            moves = product((-step, 0, step), repeat=2)
            nearby = [streak(best.length + on, best.angle + math.degrees(aside / best.length)) for on, aside in moves]
            best = max(nearby, key=lambda one: spectrum.explained_by(one.weights))
        yield Candidate.unbounded(best, ERROR)
