"""Splitting a piece of sky into points and smooth light: data = psi * points + sky + noise, with points >= 0.

The points take multiplicative steps down the misfit, weighted by the photon noise (Daube-Witherspoon and Muehllehner,
IEEE Trans. Med. Imaging 5, 61, 1986), with Nesterov's momentum. A place gains light only where its gradient exceeds
what the sky gives by chance. That level is measured on the sky itself, through the PSF, so it holds for correlated
noise and on a mottled nebula. The sky is the smoothed rest: Hook and Lucy, in The Restoration of HST Images II (1994).
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from deblur_cli.arrays.fourier import frame_of
from deblur_cli.arrays.grid import Grid, fourier_frequencies, outer_sum
from deblur_cli.arrays.sky import cell_quantiles, interpolated, sky_level
from deblur_cli.kernels.base import Kernel
from deblur_cli.kernels.convolution import PlaneBlur
from deblur_cli.spectrum.camera import Camera

ITERATIONS = 60
FIRST_SKY_STEP = 12  # the sky is fitted again from here on, when the stars have taken their light
SKY_EVERY = 3  # steps
THRESHOLD = 3.0  # in standard deviations of the sky, seen through the PSF
SKY_CELL = 3.0  # in widths of the PSF
NOISE_CELL = 6.0  # in widths of the PSF
SKY_SMOOTHING = 0.8  # in widths of the PSF
PSF_ERROR = 0.2  # of a star's light in each pixel: few stars are quite like the mean
MOST_AHEAD = 2.0  # factor by which the momentum may change a pixel
DAMPING = 0.5  # steps by which the momentum is slow to grow
MOST_CROWDING = 20.0  # the scatter of a sky, over its noise
MOST_STEP = 3.0  # factor on a point in one iteration
_ONE_SIGMA_BELOW = 0.1587
_LEAST = 1e-3  # of the noise. Zero never recovers


class Split(NamedTuple):
    """Arrays on the periodic grid, which starts with the frame."""

    points: np.ndarray
    light: np.ndarray  # the points, blurred
    sky: np.ndarray
    residual: np.ndarray  # 0 where the data are unknown
    sky_noise: np.ndarray  # the standard deviation of a pixel with no star in it


class PointFit:
    """With a `background`, the sky is that level and is not fitted."""

    def __init__(
        self, kernel: Kernel, frame: Grid, shape: tuple[int, ...], camera: Camera, background: float | None
    ) -> None:
        self.blur = PlaneBlur(kernel, frame, shape)
        self.frame = frame.shape
        self.camera = camera
        self.background = background
        self.energy = float(np.square(fft.irfft2(self.blur.otfs[0], shape)).sum())
        self.width = (2.27 * self.energy) ** -0.5  # of a Gaussian with the same area, at half its maximum
        squared_frequency = outer_sum([w**2 for w in fourier_frequencies(shape, (1, 1))], np.float32)
        self._smoothing = np.exp(np.maximum(-0.5 * (SKY_SMOOTHING * self.width) ** 2 * squared_frequency, -20))

    def split(self, values: np.ndarray, is_known: np.ndarray, least_noise: float, iterations: int) -> Split:
        data, known = self._extended(values), np.zeros(self.blur.shape, np.float32)
        known[frame_of(self.frame)] = is_known
        # The fine median is a first guess, which bright stars raise. The coarse one is kept out of the smoothing.
        sky, level = (self._level(values, cell) for cell in (SKY_CELL, 4 * SKY_CELL))
        seen = self.blur.adjoint(known * (data - sky))
        noise = self._noise(seen, least_noise)
        # The camera's own, since that measure also counts a crowd or a nebula as noise.
        sky_noise = np.clip(
            np.float32(self.camera.gain) * np.sqrt(self.camera.photons(level).clip(0)), noise / MOST_CROWDING, noise
        )
        floor, limit = _LEAST * noise, np.float32(THRESHOLD * self.energy**0.5)
        points = ahead = np.maximum(seen - limit * noise, floor)
        for step in range(iterations):
            light = np.maximum(self.blur.forward(ahead), floor)
            variance, residual = noise**2 + np.float32(self.camera.gain) * light, known * (data - sky - light)
            if step >= FIRST_SKY_STEP and not step % SKY_EVERY and self.background is None:
                sky = level + self._smoothed(sky - level + residual * self.trust(sky_noise, light) ** 2)
                residual = known * (data - sky - light)
            factor = 1 + (self.blur.adjoint(residual / variance) * variance - limit * np.sqrt(variance)) / light
            before, points = points, np.maximum(ahead * factor.clip(1 / MOST_STEP, MOST_STEP), _LEAST * floor)
            ahead = points * (points / before).clip(1 / MOST_AHEAD, MOST_AHEAD) ** np.float32(step / (step + DAMPING))
        light = self.blur.forward(points)
        return Split(points, light, sky, known * (data - sky - light), sky_noise)

    def _level(self, values: np.ndarray, cell: float) -> np.ndarray:
        if self.background is not None:
            return np.full(self.blur.shape, self.background, np.float32)
        return self._extended(sky_level(values, int(cell * self.width) + 1))

    def star_error(self, light: np.ndarray) -> np.ndarray:
        """The standard deviation that this starlight adds, by its photons and by the PSF's error."""
        return np.asarray(np.sqrt(np.float32(self.camera.gain) * light.clip(0) + (PSF_ERROR * light) ** 2))

    def trust(self, sky_noise: np.ndarray, light: np.ndarray) -> np.ndarray:
        """The sky's share of the noise in each pixel, as a ratio of standard deviations."""
        return np.asarray(sky_noise / np.hypot(sky_noise, self.star_error(light)))

    def _noise(self, seen: np.ndarray, least: float) -> np.ndarray:
        """The sky's noise, from the lower half of its scatter, which the stars do not reach."""
        cell = int(NOISE_CELL * self.width) + 1
        low, middle = cell_quantiles(seen[frame_of(self.frame)], cell, [_ONE_SIGMA_BELOW, 0.5])
        # A cell holds few samples, and may be calm by chance.
        scatter = np.maximum(middle - low, np.median(middle - low))
        return np.maximum(
            self._extended(interpolated(scatter, self.frame).clip(scatter.min())) / np.float32(self.energy**0.5),
            np.float32(least),
        )

    def _smoothed(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(fft.irfft2(fft.rfft2(values) * self._smoothing, values.shape))

    def _extended(self, values: np.ndarray) -> np.ndarray:
        """The values on the periodic grid. Each gap is a straight ramp from one edge to the opposite one."""
        for axis, length in enumerate(self.blur.shape):
            gap = np.linspace(values.take(-1, axis), values.take(0, axis), length - values.shape[axis], axis=axis)
            values = np.concatenate([values, gap], axis, dtype=np.float32)
        return values
