"""A quick sign of camera shake. The dips of its OTF make troughs in the cepstrum, where a scene's echoes make peaks.

Bogert, Healy and Tukey, The quefrency alanysis of time series for echoes (1963).
"""

from typing import NamedTuple

import numpy as np

from deblur_cli.arrays.grid import hann_window, robust_std, squared

NEAREST = 3  # lag, in pixels
JPEG_BLOCK = 8
FLOOR = 0.05  # of the mean power: keeps the frequencies that hold only noise from drowning the others


class Trough(NamedTuple):
    depth: float  # in standard deviations of the cepstrum
    lag: tuple[int, int]


def deepest_trough(picture: np.ndarray, pixel: int) -> Trough:
    gradients = np.diff(picture, axis=0)[:, 1:], np.diff(picture, axis=1)[1:]
    window = hann_window(gradients[0].shape, 0.5)
    power = np.add(*(squared(np.fft.rfft2(one * window, picture.shape, norm="ortho")) for one in gradients))
    cepstrum = np.fft.irfft2(np.log(power + FLOOR * power.mean() + np.float32(1e-30)), picture.shape, norm="ortho")
    reach = min(picture.shape) // 4
    y, x = np.mgrid[:reach, -reach:reach]
    used = (np.hypot(y, x) >= NEAREST) & ((y % JPEG_BLOCK > 0) | (x % JPEG_BLOCK > 0))
    near = cepstrum[y[used], x[used]]
    at, spread = near.argmin(), robust_std(near) + 1e-30
    return Trough(float(-near[at] / spread), (pixel * int(y[used][at]), pixel * int(x[used][at])))
