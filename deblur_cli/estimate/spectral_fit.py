"""Whether a kernel's dips and ridges are really in a picture's spectrum. This needs no truth, and no restoring.

A scene's log spectrum is near a(|w|) + b(angle), and a blur adds ln |psi|^2. Both lose their a and b, and what is
left of the picture's is regressed on what is left of the kernel's. A round kernel leaves nothing of this kind.
"""

from typing import NamedTuple

import numpy as np

from deblur_cli.arrays.grid import fourier_frequencies, hann_window
from deblur_cli.mollify import squared

SIDE = 512  # of the part of a picture that is transformed
RINGS = 40  # in which the scene's trend with frequency is taken out
SECTORS = 36  # the same for its trend with angle
LOWEST = 0.06  # radians per pixel. Below it, the window shapes the spectrum
NOISE_FROM = 2.6  # radians per pixel. Beyond it, a blurred picture has only noise
OVER_NOISE = 3.0  # a ring's power over the noise, from which it counts
FLOOR = 0.03  # share of a ring's mean, which fills the dips
DEPTH = 0.7  # that real pictures reach, whose blur is never quite the same everywhere


class SpectralFit(NamedTuple):
    depth: float  # 1 if the picture's dips are as deep as the kernel's
    explained: float  # variance of the log spectrum


class LogSpectrum:
    def __init__(self, picture: np.ndarray) -> None:
        self.shape, self.frequencies = picture.shape, fourier_frequencies(picture.shape, (1, 1))
        window = hann_window(self.shape, 0.5)
        power = squared(np.fft.rfft2((picture - np.average(picture, weights=window)) * window, norm="ortho")) + 1e-20
        y, x = self.frequencies[0][:, None], self.frequencies[1]
        w, angle = np.hypot(y, x), np.arctan2(y, x) % np.pi
        noise = float(np.median(power[w > NOISE_FROM])) / np.log(2)
        ring = (RINGS * np.log(np.maximum(w, LOWEST) / LOWEST) / np.log(NOISE_FROM / LOWEST)).astype(np.intp)
        is_clear = _means(ring.ravel(), power.ravel()).reshape(w.shape) > OVER_NOISE * noise
        # Borders and straight lines crowd the axes.
        self.used = is_clear & (w > LOWEST) & (w < NOISE_FROM) & (np.abs(y) > 1.5 * y[1]) & (x > 1.5 * x[1])
        self.ring, self.sector = ring[self.used], (angle[self.used] * SECTORS / np.pi).astype(np.intp)
        self.weight, log_power = 1 / w[self.used], np.log(power[self.used])
        self.relative_noise, self.detail = noise / np.exp(_means(self.ring, log_power)), self._detrended(log_power)

    def fit(self, otf: np.ndarray) -> SpectralFit:
        """The fit of a kernel, given by its OTF at `frequencies`."""
        size, product = self._moments(otf)
        return SpectralFit(product / size, DEPTH * (2 * product - DEPTH * size))

    def _moments(self, otf: np.ndarray) -> tuple[float, float]:
        """The variance of the kernel's log spectrum, and its covariance with the picture's."""
        if len(self.detail) < RINGS * SECTORS / 4:
            return 1e-12, 0.0
        passed = squared(otf[self.used])
        model = self._detrended(np.log(passed / (_means(self.ring, passed) + 1e-30) + FLOOR + self.relative_noise))
        size = np.average(model**2, weights=self.weight) + 1e-12
        return float(size), float(np.average(model * self.detail, weights=self.weight))

    def explained_by(self, weights: np.ndarray) -> float:
        """The variance that a kernel's weights explain."""
        return explained(*self._moments(np.fft.rfft2(weights.astype(np.float32), self.shape)))

    def _detrended(self, values: np.ndarray) -> np.ndarray:
        values = values - _means(self.ring, values)
        return np.asarray(values - _means(self.sector, values, self.weight))


def explained(size: float, product: float) -> float:
    """The variance explained by a model of this variance and covariance. Dips may be shallow, if the blur varies."""
    depth = min(max(product / size, 0), DEPTH)
    return depth * (2 * product - depth * size)


def _means(labels: np.ndarray, values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """For each value, the mean of those with its label."""
    sums = np.bincount(labels, values if weights is None else values * weights)
    return np.asarray((sums / np.maximum(np.bincount(labels, weights), 1e-30))[labels])
