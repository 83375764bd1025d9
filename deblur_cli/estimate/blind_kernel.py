"""An arbitrary kernel from one picture, from coarse to fine. Each round alternates

    x = argmin |k * x - g|^2 + weight |grad x|_0,        a scene of flat parts and sharp steps, and
    k = argmin |k * grad x - grad g|^2 + ridge |k|^2,    over k >= 0.

Xu, Zheng and Jia, Unnatural L0 sparse representation for natural image deblurring, CVPR (2013). The kernel's frame
follows its support from scale to scale, which finds its size.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from deblur_cli.arrays.fourier import mirrored_index, smooth_step
from deblur_cli.arrays.grid import local_maximum, squared

SCALE_STEP = 2**0.5
FIRST_RADIUS, MARGIN = 5, 2  # pixels of each scale
FIRST_WEIGHT, LAST_WEIGHT = 0.004, 0.0012  # for a picture whose range is 1
COUPLING_STEP, LAST_COUPLING = 2.5, 0.6
RIDGE = 0.002  # as a share of the gradients' energy
WEAK, STRAY = 0.05, 0.03  # of the kernel's peak; an island's share of its light
KERNEL_STEPS = 20
LIGHTS = 0.93  # of the range
POLISH_ROUNDS, POLISH_WEIGHT, POLISH_WEAK = 8, 0.0004, 0.015


class Effort(NamedTuple):
    side: int  # of the window at each scale, in its pixels
    rounds: int
    strength: float = 1.0  # of the first weight. More keeps only the boldest edges, which noisy pictures need
    reach: float = 1.0  # of the largest radius
    weak: float = WEAK
    skips_lights: bool = False


Window = Callable[[float, int], np.ndarray]  # from a scale's pixel size and the wanted side, to the picture


def estimate_weights(window: Window, largest: float, effort: Effort) -> np.ndarray:
    """Of odd sides, and centred. `largest` bounds the radius, in pixels."""
    largest *= effort.reach
    levels = max(math.ceil(math.log(largest / (FIRST_RADIUS + 1), SCALE_STEP)), 0)
    kernel = np.pad(np.ones((1, 1), np.float32), FIRST_RADIUS)
    for level in range(levels, -1, -1):
        pixel = SCALE_STEP**level
        if level < levels:
            kernel = framed(enlarged(kernel, SCALE_STEP), largest / pixel)
        data = Patch(window(pixel, max(effort.side, 4 * max(kernel.shape))), kernel.shape, effort.skips_lights)
        weights = np.geomspace(
            effort.strength * FIRST_WEIGHT, effort.strength**0.5 * LAST_WEIGHT, (levels + 1) * effort.rounds
        )
        for weight in weights[(levels - level) * effort.rounds :][: effort.rounds].tolist():
            kernel = cleaned(data.kernel_for(data.steps(kernel, weight), kernel), effort.weak)
    return framed(kernel, math.inf, 0)


def polished(patch: "Patch", kernel: np.ndarray) -> np.ndarray:
    """With finer steps, and keeping the kernel's faint parts, which are safe once its shape is known."""
    for weight in np.geomspace(LAST_WEIGHT, POLISH_WEIGHT, POLISH_ROUNDS).tolist():
        kernel = framed(kernel, math.inf)
        kernel = cleaned(patch.kernel_for(patch.steps(kernel, weight), kernel), POLISH_WEAK)
    return framed(kernel, math.inf, 0)


def quick_length(least: int) -> int:
    return min(n for k in (1, 3, 5, 9, 15) for e in range(12) if (n := k << e) >= least)


class Patch:
    """A window on a periodic grid, with mirror images fading across the gaps. All transforms are orthonormal."""

    def __init__(self, picture: np.ndarray, kernel_shape: tuple[int, ...], skips_lights: bool = False) -> None:
        self.shape = tuple(quick_length(n + m + 4) for n, m in zip(picture.shape, kernel_shape, strict=True))
        padded, trusted = picture.astype(np.float32), []
        for axis, (n, total, side) in enumerate(zip(picture.shape, self.shape, kernel_shape, strict=True)):
            gap = np.arange(total - n)
            after, before = (padded.take(mirrored_index(index, n), axis) for index in (n + gap, gap - len(gap)))
            fade = np.expand_dims(smooth_step((gap + 0.5) / len(gap)), 1 - axis).astype(np.float32)
            padded = np.concatenate([padded, after + fade * (before - after)], axis)
            trusted.append(smooth_step(np.minimum(np.arange(total), n - 2 - np.arange(total)) / (side / 2 + 2) - 0.5))
        self.padded, self.spectrum, self.trusted = padded, self._forward(padded), np.outer(*trusted).astype(np.float32)
        self.trusted_gradients = self._forward(self.trusted * _gradients(padded))
        lights = padded > LIGHTS
        self.unclipped = ~local_maximum(lights, max(kernel_shape) // 3) if skips_lights else np.True_
        rows, columns = (
            4 * np.sin(np.pi * f) ** 2 for f in (np.fft.fftfreq(self.shape[0]), np.fft.rfftfreq(self.shape[1]))
        )
        self.laplacian = (rows[:, None] + columns).astype(np.float32)

    def steps(self, kernel: np.ndarray, weight: float) -> np.ndarray:
        """The flat scene's gradients, by half-quadratic splitting. Clipped lights look sharp whatever the blur."""
        otf = self._otf(kernel)
        pulled, power, scene, coupling = otf.conj() * self.spectrum, squared(otf), self.padded, 2 * weight
        while True:
            gradients = _gradients(scene)
            gradients *= np.square(gradients[0]) + np.square(gradients[1]) > weight / coupling
            if coupling > LAST_COUPLING:
                return np.asarray(gradients * self.unclipped)
            spectrum = self._forward(_divergence(gradients))
            spectrum *= -coupling
            spectrum += pulled
            spectrum *= 1 / (power + coupling * self.laplacian)
            scene, coupling = self._backward(spectrum), coupling * COUPLING_STEP

    def kernel_for(self, gradients: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Only the residual is masked at the borders: steps outside still shed light inside."""
        spectra = self._forward(gradients).conj()
        wanted = self._lags((spectra * self.trusted_gradients).sum(0), start.shape)
        lags = self._lags((spectra * self._forward(self.trusted * gradients)).sum(0), [2 * n - 1 for n in start.shape])
        if lags.max() <= 0:
            return start
        shape = [quick_length(2 * n - 1) for n in start.shape]
        wrapped = np.roll(
            np.pad(lags, [(0, n - m) for n, m in zip(shape, lags.shape, strict=True)]),
            [1 - n for n in start.shape],
            (0, 1),
        )
        system = np.fft.rfft2(wrapped.astype(np.float64)).real + RIDGE * lags.max()

        def times(kernel: np.ndarray) -> np.ndarray:
            return np.fft.irfft2(system * np.fft.rfft2(kernel, shape), shape)[: start.shape[0], : start.shape[1]]

        # Projected gradient steps with momentum keep it positive throughout.
        kernel = ahead = start.astype(np.float64)
        for turn in range(KERNEL_STEPS):
            new = np.maximum(ahead + (wanted - times(ahead)) / system.max(), 0)
            kernel, ahead = new, new + turn / (turn + 3) * (new - kernel)
        return kernel if kernel.any() else start

    def _otf(self, kernel: np.ndarray) -> np.ndarray:
        placed = np.zeros(self.shape, np.float32)
        placed[np.ix_(*(np.arange(n) - n // 2 for n in kernel.shape))] = kernel * math.sqrt(placed.size)
        return self._forward(placed)

    def _lags(self, spectrum: np.ndarray, shape: tuple[int, ...] | list[int]) -> np.ndarray:
        return np.asarray(self._backward(spectrum)[np.ix_(*(np.arange(n) - n // 2 for n in shape))])

    def _forward(self, values: np.ndarray) -> np.ndarray:
        return np.fft.rfft2(values, norm="ortho")  # with any other norm, numpy works in double precision

    def _backward(self, spectrum: np.ndarray) -> np.ndarray:
        return np.fft.irfft2(spectrum, self.shape, norm="ortho")


def _gradients(values: np.ndarray) -> np.ndarray:
    """Periodic forward differences."""
    result = np.empty((2, *values.shape), np.float32)
    np.subtract(values[1:], values[:-1], out=result[0, :-1])
    np.subtract(values.ravel()[1:], values.ravel()[:-1], out=result[1].ravel()[:-1])
    result[0, -1], result[1, :, -1] = values[0] - values[-1], values[:, 0] - values[:, -1]
    return result


def _divergence(gradients: np.ndarray) -> np.ndarray:
    down, across = gradients
    result = down + across
    result[1:] -= down[:-1]
    result[:, 1:] -= across[:, :-1]
    result[0] -= down[-1]
    result[:, 0] -= across[:, -1]
    return np.asarray(result)


def cleaned(kernel: np.ndarray, weak: float, stray: float = STRAY) -> np.ndarray:
    """Without weak entries and stray islands, summing to one, and centred to the nearest pixel."""
    kernel = np.where(kernel > weak * kernel.max(), kernel, 0)
    islands = _islands(kernel > 0)
    light = np.bincount(islands.ravel(), kernel.ravel())
    kernel = np.where(light[islands] >= min(stray * light.sum(), light.max()), kernel, 0)
    kernel /= kernel.sum()
    shifts = [round(float(kernel.sum(1 - axis) @ np.arange(n))) - n // 2 for axis, n in enumerate(kernel.shape)]
    used = [np.flatnonzero(kernel.any(1 - axis)) for axis in (0, 1)]
    shifts = [
        int(np.clip(shift, at[-1] + 1 - n, at[0])) for shift, at, n in zip(shifts, used, kernel.shape, strict=True)
    ]
    return np.roll(kernel, np.negative(shifts), (0, 1)).astype(np.float32)


def _islands(used: np.ndarray) -> np.ndarray:
    """A label for each set of touching entries. Importing scipy.ndimage would take longer than a quick estimate."""
    labels = used * np.arange(1, used.size + 1).reshape(used.shape)
    while True:
        grown = used * local_maximum(labels, 1)
        grown = used * grown.take(grown - 1)  # and on to the label of the entry that it names
        if np.array_equal(grown, labels):
            return np.asarray(grown)
        labels = grown


def framed(kernel: np.ndarray, most_radius: float, margin: int = MARGIN) -> np.ndarray:
    """In the smallest centred frame that leaves a margin for it to grow into."""
    for axis, n in enumerate(kernel.shape):
        reach = np.abs(np.flatnonzero(kernel.any(1 - axis)) - n // 2).max()
        radius = int(min(reach + margin + (reach // 6 if margin else 0), max(most_radius, FIRST_RADIUS)))
        padded = np.pad(kernel, [(radius, radius) if at == axis else (0, 0) for at in (0, 1)])
        kernel = padded.take(range(n // 2, n // 2 + 2 * radius + 1), axis)
    return np.asarray(kernel / kernel.sum())


def enlarged(kernel: np.ndarray, factor: float) -> np.ndarray:
    """By linear interpolation about its middle."""
    rows, columns = (
        np.maximum(
            1
            - np.abs(
                np.arange(-(r := math.ceil((n // 2 + 1) * factor)), r + 1)[:, None] / factor - np.arange(n) + n // 2
            ),
            0,
        )
        for n in kernel.shape
    )
    larger = rows @ kernel @ columns.T
    return np.asarray(np.where(larger > WEAK * larger.max(), larger, 0), np.float32)
