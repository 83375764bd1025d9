"""Straight streaks to try: from the cepstrum's trough, and from the long axis of an arbitrary kernel."""

import math
from collections.abc import Iterator

import numpy as np

from deblur_cli.blind.blind_kernel import SIDE, estimate_weights
from deblur_cli.blind.shake import ERROR, best_streak, long_axis, searches, strongest_part
from deblur_cli.blind.windows import Windows
from deblur_cli.image.grid import hann_window, robust_std
from deblur_cli.kernels import motion
from deblur_cli.mollify import squared
from deblur_cli.picture import Candidate, Picture

# The end of a straight streak. The dips of its OTF make a trough in the cepstrum, where a scene's echoes make peaks.
#
# Bogert, Healy and Tukey, The quefrency alanysis of time series for echoes (1963).


NEAREST = 3  # lag, in pixels
JPEG_BLOCK = 8
FLOOR = 0.05  # of the mean power: keeps the frequencies that hold only noise from drowning the others


def streak_end(windows: Windows) -> tuple[int, int]:
    """The lag of the deepest trough, in pixels down and across. Long streaks show at coarser scales."""
    pixels = [pixel for pixel in (1, 2, 4) if pixel == 1 or min(windows.picture.shape) > SIDE / 3 * pixel]
    return max(_deepest_trough(windows(pixel, SIDE).values, pixel) for pixel in pixels)[1]


def _deepest_trough(picture: np.ndarray, pixel: int) -> tuple[float, tuple[int, int]]:
    """Its depth in standard deviations of the cepstrum, and its lag."""
    gradients = np.diff(picture, axis=0)[:, 1:], np.diff(picture, axis=1)[1:]
    window = hann_window(gradients[0].shape, 0.5)
    power = np.add(*(squared(np.fft.rfft2(gradient * window, picture.shape, norm="ortho")) for gradient in gradients))
    cepstrum = np.fft.irfft2(np.log(power + FLOOR * power.mean() + np.float32(1e-30)), picture.shape, norm="ortho")
    reach = min(picture.shape) // 4
    y, x = np.mgrid[:reach, -reach:reach]
    used = (np.hypot(y, x) >= NEAREST) & ((y % JPEG_BLOCK > 0) | (x % JPEG_BLOCK > 0))
    near = cepstrum[y[used], x[used]]
    at = near.argmin()
    return float(-near[at] / (robust_std(near) + 1e-30)), (pixel * int(y[used][at]), pixel * int(x[used][at]))


# Straight streaks to try: from the cepstrum's trough, and from the long axis of an arbitrary kernel.


START = 4  # of the search for a shake: the one of middling radius and strength


def propose(picture: Picture) -> Iterator[Candidate]:
    """Yield each streak after moving its end to where it fits the spectrum best."""
    windows, grid, settings = Windows.as_stored(picture), picture.grid, picture.settings
    spectrum, weights = windows.spectrum, estimate_weights(windows, searches(windows)[START])
    ends = np.array([streak_end(windows), long_axis(strongest_part(weights))]) * grid.spacing

    def streak(length: float, angle: float) -> motion.StreakKernel:
        found = {"length": float(f"{max(length, grid.pixel):.3g}"), "angle": round(angle % 180, 1)}
        return motion.build({**found, **settings.kernel.values}, grid, settings.file)

    for y, x in ends.tolist():
        best = streak(math.hypot(y, x), math.degrees(math.atan2(motion.upwards(settings.file) * y, x)))
        yield Candidate.unbounded(best_streak(best, streak, spectrum), ERROR)
