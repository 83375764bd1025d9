"""How well the dips and rings of a kernel's OTF match those in a picture's spectrum."""

from typing import NamedTuple

import numpy as np

from deblur_cli.image.grid import Grid, fourier_frequencies, hann_window, radius
from deblur_cli.image.periodogram import Periodogram
from deblur_cli.mollify import squared

# Whether a kernel's dips and ridges are really in a picture's spectrum. This needs no truth, and no restoring.
#
# A scene's log spectrum is near a(|w|) + b(angle), and a blur adds ln |psi|^2. Both lose their a and b, and what is
# left of the picture's is regressed on what is left of the kernel's. A round kernel leaves nothing of this kind.


SIDE = 512  # of the part of a picture that is transformed
RINGS = 40  # in which the scene's trend with frequency is taken out
SECTORS = 36  # the same for its trend with angle
LOWEST = 0.06  # radians per pixel. Below it, the window shapes the spectrum
NOISE_FROM = 2.6  # radians per pixel. Beyond it, a blurred picture has only noise
OVER_NOISE = 3.0  # a ring's power over the noise, from which it counts
FLOOR = 0.03  # share of a ring's mean, which fills the dips
RIDGE_WIDTHS = 2.0, 5.0  # frequencies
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

    def roughness(self) -> list[float]:
        """The variance of its ridges and dips, at each of `RIDGE_WIDTHS`. A round blur adds none, and a shake much."""
        if len(self.detail) < RINGS * SECTORS / 4:
            return [0.0] * len(RIDGE_WIDTHS)
        from scipy.ndimage import gaussian_filter

        pair = np.zeros((2, *self.used.shape), np.float32)
        pair[0][self.used], pair[1][self.used] = self.detail, 1
        found = []
        for width in RIDGE_WIDTHS:
            sums, counts = gaussian_filter(pair, width, mode="wrap", truncate=2.5, axes=(1, 2))[:, self.used]
            # Each value's product with the mean of the others around it, to which its own scatter adds nothing.
            own = 1 / (2 * np.pi * width**2)
            found.append(float(np.average(self.detail * (sums - own * self.detail) / counts, weights=self.weight)))
        return found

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


# How well the rings of zeros in a kernel's OTF match those in a picture's spectrum.
#
# The log of the radial PSD, less a cubic trend, is correlated with the same of the kernel. After Cannon, Blind
# deconvolution of spatially invariant image blurs with phase, IEEE Trans. Acoust. Speech 24, 58 (1976).


BAND = 1.5, 14.0  # frequency times radius
STEP = 0.025  # of the rings, in ln(frequency)
RING_FLOOR = 0.008  # of the squared OTF, times frequency and radius: noise, borders and an uneven focus fill real zeros
HIGHEST_FREQUENCY = 2.8  # radians per pixel
_SCENE_SLOPE = 3.0  # power of the frequency that is taken out, so that the spectrum is nearly level
_LEAST_RINGS = 16  # in a band, for a correlation to mean anything


class RingFit(NamedTuple):
    correlation: float
    depth: float  # of the picture's rings, as a share of the kernel's


class FinePsd:
    """A radial PSD whose rings are narrow enough to show a kernel's zeros."""

    def __init__(self, periodogram: Periodogram, grid: Grid) -> None:
        w = radius(periodogram.frequencies).ravel() * grid.pixel
        self._used = (w > 0) & (w < HIGHEST_FREQUENCY)
        w, self._count, energy = (values.ravel()[self._used] for values in (w, periodogram.count, periodogram.energy))
        self._ring = np.unique((np.log(w / w.min()) / STEP).astype(np.intp), return_inverse=True)[1]
        self.log_frequency = self.average(np.log(w), is_selected=True)
        self.log_power = np.log(self.average(energy / self._count * w**_SCENE_SLOPE, is_selected=True) + 1e-300)
        self.weight = 1 / np.sqrt(2 / np.bincount(self._ring, self._count) + 0.02)

    def average(self, values: np.ndarray, *, is_selected: bool = False) -> np.ndarray:
        """The mean in each ring of values on the periodogram's cells."""
        values = values if is_selected else values.ravel()[self._used]
        return np.bincount(self._ring, self._count * values) / np.bincount(self._ring, self._count)

    def fit(self, passed: np.ndarray, size: float) -> list[RingFit]:
        """A fit for each row of `passed`: a squared OTF in each ring. `size` is the kernel's radius in pixels."""
        x = self.log_frequency + np.log(size)
        band = (x > np.log(BAND[0])) & (x < np.log(BAND[1]))
        if band.sum() < _LEAST_RINGS:
            return [RingFit(0.0, 0.0)] * len(passed)
        x, weight = x[band], self.weight[band]
        curves = np.vstack([self.log_power[band], np.log(passed[:, band] + RING_FLOOR * np.exp(-x))]) * weight
        trend = np.linalg.qr(np.vander(x - x.mean(), 4) * weight[:, None])[0]
        curves -= curves @ trend @ trend.T
        (seen_size, *sizes), products = np.linalg.norm(curves, axis=1) + 1e-12, curves[1:] @ curves[0]
        return [
            RingFit(float(p / size / seen_size), float(p / size**2)) for p, size in zip(products, sizes, strict=True)
        ]
