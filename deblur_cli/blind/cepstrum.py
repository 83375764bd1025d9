"""The end of a straight streak. The dips of its OTF make a trough in the cepstrum, where a scene's echoes make peaks.

Bogert, Healy and Tukey, The quefrency alanysis of time series for echoes (1963).
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from deblur_cli.blind.blind_kernel import SIDE
from deblur_cli.blind.windows import Windows
from deblur_cli.image.grid import hann_window, robust_std
from deblur_cli.mollify import squared
from deblur_cli.picture import Picture

PIXELS = 1, 2, 4  # long streaks show at coarser scales
NEAREST = 3  # lag, in pixels
JPEG_BLOCK = 8
FLOOR = 0.05  # of the mean power: keeps the frequencies that hold only noise from drowning the others


class Trough(NamedTuple):
    depth: float  # in standard deviations of the cepstrum
    lag: tuple[int, int]  # pixels down and across


def troughs_of(picture: Picture) -> list[Trough]:
    """The troughs of the picture in its standard orientation."""
    return troughs(picture.shared(Windows.of)[0])


def troughs(windows: Windows) -> list[Trough]:
    """The deepest trough at each scale. Its depth is 0 where the picture is too small."""
    return [
        _deepest(windows(pixel, SIDE).values, pixel)
        if pixel == 1 or min(windows.picture.shape) > SIDE / 3 * pixel
        else Trough(0.0, (0, 0))
        for pixel in PIXELS
    ]


def _deepest(picture: np.ndarray, pixel: int) -> Trough:
    gradients = np.diff(picture, axis=0)[:, 1:], np.diff(picture, axis=1)[1:]
    window = hann_window(gradients[0].shape, 0.5)
    power = np.add(*(squared(fft.rfft2(gradient * window, picture.shape, norm="ortho")) for gradient in gradients))
    cepstrum = fft.irfft2(np.log(power + FLOOR * power.mean() + np.float32(1e-30)), picture.shape, norm="ortho")
    reach = min(picture.shape) // 4
    y, x = np.mgrid[:reach, -reach:reach]
    used = (np.hypot(y, x) >= NEAREST) & ((y % JPEG_BLOCK > 0) | (x % JPEG_BLOCK > 0))
    near = cepstrum[y[used], x[used]]
    at = near.argmin()
    return Trough(float(-near[at] / (robust_std(near) + 1e-30)), (pixel * int(y[used][at]), pixel * int(x[used][at])))
