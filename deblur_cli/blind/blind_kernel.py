"""An arbitrary kernel from one picture, from coarse to fine. Each iteration alternates

    x = argmin |k * x - g|^2 + weight |grad x|_0,        a scene of flat parts and sharp steps, and
    k = argmin |k * grad x - grad g|^2 + ridge |k|^2,    over k >= 0.

Xu, Zheng and Jia, Unnatural L0 sparse representation for natural image deblurring, CVPR (2013).
To that prior, the trail of a lamp looks sharp. So a second one counts |x|_0, a scene of few bright points, as in
Pan, Hu, Su and Yang, Deblurring text images via L0-regularized intensity and gradient prior, CVPR (2014).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from deblur_cli.blind.windows import Window, Windows, stretched
from deblur_cli.image.fourier import mirrored_index, smooth_step
from deblur_cli.mollify import squared

SCALE_STEP = math.sqrt(2)  # between the pixels of one level and the next
FIRST_RADIUS = 4.5  # pixels of the coarsest level
ITERATIONS = 4  # at each level
SIDE = 320  # pixels, of a level's window
GROWTH = 1.15  # factor by which a kernel's radius may grow within a level
MARGIN = 5  # pixels by which it may grow beyond that
LEAST_FRAME = 12  # pixels of radius, to which it may always grow
FIRST_WEIGHT = 0.014  # of the count of steps, for a picture whose range is 1. It keeps only the boldest edges
LAST_WEIGHT = 0.0015  # the same in the last iteration
POLISH_WEIGHT = 0.0006  # and at the end of a refit
POLISH_SIDE = 512  # pixels, of a refit's window
COUPLING_STEP = 2.5  # factor between the couplings of the splitting. At 4, it finds worse kernels
LAST_COUPLING = 0.4  # beyond this, the scene hardly moves
POINT_WEIGHT = 10.0  # of the count of points, over that of steps
LAST_POINT_COUPLING = 2.0
RIDGE = 0.01  # as a share of the gradients' energy
CURVATURE = 1.5  # weight of second derivatives beside the first, in the kernel's misfit
KERNEL_STEPS = 12
WEAK = 0.05  # of the kernel's peak, for an entry; of its light, for an island
AGAIN_LEVEL = 2  # from which a kernel is sought a second time
AGAIN_STRENGTH = 1.7  # of that search
AGAIN_RADIUS = 0.6  # its least radius, as a share of the kernel's side
MOST_SKIPPED = 0.75  # share of a window. If lights glare over more, too little would be left to fit
NO_KERNEL = np.ones((1, 1), np.float32)


class SearchSettings(NamedTuple):
    radius: float  # the kernel's largest, in pixels
    strength: float = 1.0  # a factor on the weights. More keeps only the boldest edges
    skips_lights: bool = False  # clipped lights look sharp, whatever the blur
    weak: float = WEAK  # less keeps a faint trail beside a bright peak, and more noise too
    in_light: bool = False  # it works in linear light, where that is tried
    seeks_points: bool = False

    @property
    def first_level(self) -> int:
        return max(math.ceil(math.log(self.radius / FIRST_RADIUS, SCALE_STEP)), 0)

    def patch(self, window: Window, kernel_shape: tuple[int, ...]) -> "Patch":
        if self.seeks_points:
            return PointPatch(_over_background(window, max(kernel_shape) // 2 + 1), kernel_shape, False)
        return Patch(window, kernel_shape, self.skips_lights)


def estimate_weights(windows: Windows, search: SearchSettings) -> np.ndarray:
    """The kernel's weights, of odd sides, and centred."""
    kernel = NO_KERNEL
    for level in range(search.first_level, -1, -1):
        kernel = at_level(windows, search, level, kernel)
    return trimmed(kernel)


def at_level(windows: Windows, search: SearchSettings, level: int, coarser: np.ndarray) -> np.ndarray:
    """The kernel on pixels of `SCALE_STEP ** level`, from that of the level before."""
    pixel, levels = SCALE_STEP**level, search.first_level + 1
    schedule = search.strength * np.geomspace(FIRST_WEIGHT, LAST_WEIGHT, levels * ITERATIONS).reshape(levels, -1)
    kernel = coarser if level == search.first_level else enlarged(coarser, SCALE_STEP)
    # A frame that fits the kernel needs less padding than the widest one allowed, and gathers less noise.
    room = [max(int(GROWTH * (side // 2)) + MARGIN, LEAST_FRAME) for side in trimmed(kernel).shape]
    kernel = framed(kernel, [min(radius, math.ceil(search.radius / pixel)) for radius in room])
    patch = search.patch(windows(pixel, max(SIDE, 4 * max(kernel.shape))), kernel.shape)
    for weight in schedule[search.first_level - level].tolist():
        kernel = cleaned(patch.kernel_for(patch.steps(kernel, weight), kernel, KERNEL_STEPS), search.weak)
    return kernel


def sought_again(windows: Windows, kernel: np.ndarray, search: SearchSettings) -> np.ndarray:
    """The kernel after the last levels once more. A search that starts near the answer leaves its early errors."""
    pixel = SCALE_STEP ** (AGAIN_LEVEL + 1)
    least_radius = max(AGAIN_RADIUS * max(kernel.shape), FIRST_RADIUS * pixel)
    search = search._replace(strength=AGAIN_STRENGTH, radius=max(search.radius, least_radius))
    kernel = _resampled(ndimage.gaussian_filter(kernel, pixel / 3), 1 / pixel)
    for level in range(AGAIN_LEVEL, -1, -1):
        kernel = at_level(windows, search, level, kernel)
    return trimmed(kernel)


def polished(windows: Windows, kernel: np.ndarray, search: SearchSettings, *, keeps_path: bool = False) -> np.ndarray:
    """The kernel, refitted on a larger window with finer steps, which are safe once its shape is known."""
    kernel = np.pad(kernel.astype(np.float32), max(kernel.shape) // 10 + 4)
    allowed = kernel > 0 if keeps_path else True
    patch = search.patch(windows(1, POLISH_SIDE), kernel.shape)
    # Smoothing keeps a faint trail, and drops a faint speck.
    for weight in np.geomspace(LAST_WEIGHT, POLISH_WEIGHT, ITERATIONS).tolist():
        kernel = patch.kernel_for(patch.steps(kernel, weight), kernel, 3 * KERNEL_STEPS, allowed)
        kernel = kernel / kernel.sum() if keeps_path else cleaned(kernel, smoothing=0.7)
    return trimmed(kernel)


class Patch:
    """A window on a periodic grid, with mirror images fading across the gaps."""

    def __init__(self, window: Window, kernel_shape: tuple[int, ...], skips_lights: bool) -> None:
        padded, trusted = window.values.astype(np.float32), []
        self.shape = tuple(fft.next_fast_len(n + m + 4, True) for n, m in zip(padded.shape, kernel_shape, strict=True))
        for axis, (n, total, side) in enumerate(zip(window.values.shape, self.shape, kernel_shape, strict=True)):
            gap = np.arange(total - n)
            after, before = (padded.take(mirrored_index(index, n), axis) for index in (n + gap, gap - len(gap)))
            fade = np.expand_dims(smooth_step((gap + 0.5) / len(gap)), 1 - axis).astype(np.float32)
            padded = np.concatenate([padded, after + fade * (before - after)], axis)
            trusted.append(smooth_step(np.minimum(np.arange(total), n - 2 - np.arange(total)) / (side / 2 + 2) - 0.5))
        self.padded, self.spectrum, self.trusted = padded, fft.rfft2(padded), np.outer(*trusted).astype(np.float32)
        if skips_lights and window.is_clipped.any():
            near = ndimage.maximum_filter(window.is_clipped, kernel_shape).astype(np.float32)
            if near.mean() < MOST_SKIPPED:
                self.trusted[: len(near), : near.shape[1]] *= 1 - ndimage.uniform_filter(near, 5)
        self.trusted_gradients = fft.rfft2(self.trusted * _gradients(padded))
        rows, columns = (4 * np.sin(np.pi * f) ** 2 for f in (fft.fftfreq(self.shape[0]), fft.rfftfreq(self.shape[1])))
        self.laplacian = (rows[:, None] + columns).astype(np.float32)

    def steps(self, kernel: np.ndarray, weight: float) -> np.ndarray:
        """The flat scene's gradients, by half-quadratic splitting."""
        (pulled, power), scene, coupling = self._data_term(kernel), self.padded, 2 * weight
        while True:
            gradients = _gradients(scene)
            gradients *= np.square(gradients[0]) + np.square(gradients[1]) > weight / coupling
            if coupling > LAST_COUPLING:
                return gradients
            spectrum = fft.rfft2(_divergence(gradients))
            spectrum *= -coupling
            spectrum += pulled
            spectrum *= 1 / (power + coupling * self.laplacian)
            scene, coupling = fft.irfft2(spectrum, self.shape, overwrite_x=True), coupling * COUPLING_STEP

    def _data_term(self, kernel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = _around_origin(kernel.shape)
        placed, otf = np.zeros((len(kernel), self.shape[1]), np.float32), np.zeros_like(self.spectrum)
        placed[:, columns[0]] = kernel
        otf[rows[:, 0]] = fft.rfft(placed)  # the other rows are empty
        otf = fft.fft(otf, axis=0, overwrite_x=True)
        return otf.conj() * self.spectrum, squared(otf)

    def kernel_for(
        self, gradients: np.ndarray, start: np.ndarray, steps: int, allowed: np.ndarray | bool = True
    ) -> np.ndarray:
        """The kernel that blurs these gradients into the picture's. Steps outside the frame still shed light inside."""
        spectra = fft.rfft2(gradients).conj() * (1 + CURVATURE * self.laplacian)
        spans = tuple(2 * side - 1 for side in start.shape)
        wanted = self._near_origin((spectra * self.trusted_gradients).sum(0), start.shape)
        wrapped = np.zeros([fft.next_fast_len(span, True) for span in spans], np.float32)
        wrapped[_around_origin(spans)] = self._near_origin(
            (spectra * fft.rfft2(self.trusted * gradients)).sum(0), spans
        )
        if wrapped[0, 0] <= 0:
            return start
        system = fft.rfft2(wrapped).real + RIDGE * wrapped[0, 0]
        # Projected gradient steps with momentum keep it positive throughout.
        kernel, ahead, length = start, start, 1 / system.max()
        for step in range(steps):
            blurred = fft.irfft2(system * fft.rfft2(ahead, wrapped.shape), wrapped.shape)
            new = allowed * np.maximum(ahead + length * (wanted - blurred[: len(start), : start.shape[1]]), 0)
            kernel, ahead = new, new + step / (step + 3) * (new - kernel)
        return kernel if kernel.any() else start

    def _near_origin(self, spectrum: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """That part of the inverse transform, for which few rows need be transformed."""
        rows, columns = _around_origin(shape)
        return np.asarray(
            fft.irfft(fft.ifft(spectrum, axis=0, overwrite_x=True)[rows[:, 0]], self.shape[1])[:, columns[0]]
        )


class PointPatch(Patch):
    def steps(self, kernel: np.ndarray, weight: float) -> np.ndarray:
        """The gradients of a scene that is mostly empty."""
        (pulled, power), scene, coupling = self._data_term(kernel), self.padded, 2 * weight
        while True:
            points = scene * (scene > math.sqrt(POINT_WEIGHT * weight / coupling))
            if coupling > LAST_POINT_COUPLING:
                return _gradients(points)
            spectrum = (coupling * fft.rfft2(points) + pulled) * (1 / (power + coupling))
            scene, coupling = fft.irfft2(spectrum, self.shape, overwrite_x=True), coupling * COUPLING_STEP


def _over_background(window: Window, side: int) -> Window:
    """The window's lights, over a background of 0."""
    floor = ndimage.uniform_filter(ndimage.grey_opening(ndimage.uniform_filter(window.values, 3), side), side)
    return window._replace(values=stretched(np.maximum(window.values - floor, 0)))


def _around_origin(shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    return np.ix_(*(np.arange(n) - n // 2 for n in shape))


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


def cleaned(kernel: np.ndarray, weak: float = WEAK, smoothing: float = 0.0) -> np.ndarray:
    """The kernel without weak entries and stray islands, summing to one, and centred to the nearest pixel."""
    level = ndimage.gaussian_filter(kernel, smoothing) if smoothing else kernel
    islands = ndimage.label(level > weak * level.max(), np.ones((3, 3)))[0]
    light = np.bincount(islands.ravel(), (kernel * (islands > 0)).ravel())
    kernel = np.where(light[islands] >= min(weak * light.sum(), light.max()), kernel, 0)
    kernel /= kernel.sum()
    shifts = [round(float(kernel.sum(1 - axis) @ np.arange(n))) - n // 2 for axis, n in enumerate(kernel.shape)]
    used = [np.flatnonzero(kernel.any(1 - axis)) for axis in (0, 1)]
    shifts = [
        int(np.clip(shift, at[-1] + 1 - n, at[0])) for shift, at, n in zip(shifts, used, kernel.shape, strict=True)
    ]
    return np.roll(kernel, np.negative(shifts), (0, 1)).astype(np.float32)


def framed(kernel: np.ndarray, radii: list[int]) -> np.ndarray:
    """The kernel, cut or padded to these radii about its middle."""
    padded = np.pad(kernel, [(radius, radius) for radius in radii])
    inside = padded[tuple(slice(n // 2, n // 2 + 2 * r + 1) for n, r in zip(kernel.shape, radii, strict=True))]
    return np.asarray(inside / inside.sum() if inside.any() else np.full_like(inside, 1 / inside.size))


def trimmed(kernel: np.ndarray) -> np.ndarray:
    """The kernel in the smallest centred frame that holds it."""
    return framed(
        kernel, [int(np.abs(at - n // 2).max()) for at, n in zip(kernel.nonzero(), kernel.shape, strict=True)]
    )


def enlarged(kernel: np.ndarray, factor: float) -> np.ndarray:
    """The kernel on finer pixels, without its weak entries."""
    larger = _resampled(kernel, factor)
    return np.where(larger > WEAK * larger.max(), larger, 0)


def _resampled(kernel: np.ndarray, factor: float) -> np.ndarray:
    """The kernel with `factor` times as many pixels along each axis, by linear interpolation about its middle."""
    radii = np.array([math.ceil((n // 2 + 1) * factor) for n in kernel.shape])
    offset = np.array(kernel.shape) // 2 - radii / factor
    return np.asarray(
        ndimage.affine_transform(kernel, [1 / factor] * 2, offset, 2 * radii + 1, order=1, mode="grid-constant")
    )
