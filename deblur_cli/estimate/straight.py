"""The straight streak that best fits a picture's spectrum, near a first guess."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np

from deblur_cli.estimate.spectral_fit import LogSpectrum
from deblur_cli.kernels.motion import StreakKernel

STEPS = 1, 1, 1, 0.5, 0.25  # pixels


def long_axis(weights: np.ndarray) -> np.ndarray:
    """The rows and columns from one end of a kernel to the other, if it were a streak."""
    spreads, axes = np.linalg.eigh(np.cov(np.indices(weights.shape).reshape(2, -1), aweights=weights.ravel(), ddof=0))
    return np.asarray(math.sqrt(12 * (spreads[1] - spreads[0]) + 4) * axes[:, 1])


def best_streak(
    start: StreakKernel, streak: Callable[[float, float], StreakKernel], spectrum: LogSpectrum
) -> StreakKernel:
    """The streak after moving its end step by step. `streak` builds one from a length and an angle."""
    best = start
    for step in (min(start.spacing) * pixels for pixels in STEPS):
        moves = product((-step, 0, step), repeat=2)
        nearby = [streak(best.length + on, best.angle + math.degrees(aside / best.length)) for on, aside in moves]
        best = max(nearby, key=lambda moved: spectrum.explained_by(moved.weights))
    return best
