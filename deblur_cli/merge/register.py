"""Which exposure is the sharpest, and where each of the others lies on it. All of this works on small grey copies."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage
from skimage.measure import ransac
from skimage.transform import EuclideanTransform, ProjectiveTransform, warp

from deblur_cli.image.grid import fourier_frequencies, hann_window, radius
from deblur_cli.image.resampling import binned
from deblur_cli.mollify import squared

SIDE = 400  # pixels, at most, of the copies that are registered
FINE_SIDE = 1000  # pixels. A larger frame's sharpness is read in coarser pixels
BAND = 1.2, 7.0  # pixels of such a copy: the detail that is compared lies between these widths
PATCHES = 6  # along each axis
LEAST_PATCHES = 6, 18  # that must show detail, to fit a turn, and a perspective
ALIKE = 0.4  # correlation, from which two frames show the same scene
WELL_ALIKE = 0.7  # the same, under which a large turn is sought
HAND_TURNS = np.arange(-12, 13, 3)  # degrees
SKY_TURNS = np.arange(0, 360, 2)  # a mount may flip, and the field turns during a night
RIVALS = 6  # of the sharpest frames, that are compared with a typical one
USUAL = 0.85  # share of their median likeness to it, which the first must have
DETAIL = 0.1, 1.8  # radians per pixel of a copy of half the size, between which sharpness is read


class Placement(NamedTuple):
    matrix: np.ndarray  # from (x, y, 1) in the sharpest exposure to the same point in this one
    likeness: float  # the correlation of the two, once they lie on each other

    def shift(self, shape: Sequence[int]) -> tuple[float, float]:
        """How far down and across the middle of the scene lies in this exposure."""
        middle = (np.array(shape[::-1]) - 1) / 2
        across, down = (ProjectiveTransform(self.matrix)(middle)[0] - middle).tolist()
        return down, across


def sharpness(grey: np.ndarray) -> float:
    """The mean log power of its detail, over its coarse contrast.

    In a mean of logs the scene adds the same to every frame. So a shake along the scene's grain counts as any other.
    """
    fine = binned(np.nan_to_num(grey, nan=np.nanmean(grey)), 2 * max(min(grey.shape) // FINE_SIDE, 1))
    power = squared(fft.rfft2((fine - fine.mean()) * hann_window(fine.shape, 0.25).astype(np.float32))) + 1e-30
    w = radius(fourier_frequencies(fine.shape, (1, 1)))
    power, noise = ndimage.uniform_filter(power, 3), np.median(power[w > np.pi]) / math.log(2)
    logs = np.log(np.maximum(power - noise, noise))
    is_detail, coarse = (w > DETAIL[0]) & (w < DETAIL[1]), ndimage.gaussian_filter(binned(fine, 4), 2)
    contrast = np.abs(coarse - np.median(coarse)).mean()
    return float(np.average(logs[is_detail], weights=1 / w[is_detail]) - 2 * np.log(contrast or 1))


def by_sharpness(grey_of: Callable[[int], np.ndarray], sharpnesses: Sequence[float]) -> list[int]:
    """The frames' numbers with the sharpest first. One that shows other things than most do cannot be the first."""
    order = np.argsort(np.negative(sharpnesses), kind="stable").tolist()
    typical = order[len(order) // 2]
    register = Register(grey_of(typical), HAND_TURNS)
    likenesses = {number: register.place(grey_of(number)).likeness for number in order[:RIVALS] if number != typical}
    least = USUAL * np.median(list(likenesses.values()))
    first = next((number for number, likeness in likenesses.items() if likeness >= least), order[0])
    return [first, *(number for number in order if number != first)]


class Register:
    """Places frames on this one. `turns` are the angles to try, in degrees, if a frame does not fit as it lies."""

    def __init__(self, grey: np.ndarray, turns: np.ndarray) -> None:
        self._factor, self._turns = math.ceil(max(grey.shape) / SIDE), turns
        self._detail = self._detail_of(grey)
        self._side = min(max(min(self._detail.shape) // 4, 32), *self._detail.shape)
        starts = (np.unique(np.linspace(0, n - self._side, PATCHES).astype(int)) for n in self._detail.shape)
        corners = np.stack(np.meshgrid(*starts, indexing="ij"), -1).reshape(-1, 2)
        contrast = self._patches(self._detail, corners).std((1, 2))
        self._corners = corners[contrast >= 0.3 * np.quantile(contrast, 0.9)]

    def place(self, grey: np.ndarray) -> Placement:
        detail = self._detail_of(grey)
        found = self._refined(detail, self._shifted(detail, 0)[1])
        if found.likeness < WELL_ALIKE:
            _, turned = max((self._shifted(detail, angle) for angle in self._turns.tolist()), key=lambda pair: pair[0])
            found = max(found, self._refined(detail, turned), key=lambda placement: placement.likeness)
        to_full = np.array(
            [[self._factor, 0, (self._factor - 1) / 2], [0, self._factor, (self._factor - 1) / 2], [0, 0, 1]]
        )
        return found._replace(matrix=to_full @ found.matrix @ np.linalg.inv(to_full))

    def _detail_of(self, grey: np.ndarray) -> np.ndarray:
        small = binned(np.nan_to_num(grey, nan=np.nanmean(grey)), self._factor)
        detail = np.subtract(*(ndimage.gaussian_filter(small, width, truncate=3) for width in BAND))
        # Lamps and satellites must not outweigh all else.
        return np.asarray(np.tanh(detail / (3 * detail.std() or 1)), np.float32)

    def _shifted(self, detail: np.ndarray, angle: float) -> tuple[float, np.ndarray]:
        """How well the frame fits at this angle and at its best shift, and that matrix."""
        middle = (np.array(detail.shape[::-1]) - 1) / 2
        turn = _shift_by(middle) @ EuclideanTransform(rotation=math.radians(angle)).params @ _shift_by(-middle)
        (shift,), (fit,) = _best_shifts(self._detail[None], warp(detail, turn, clip=False)[None])
        return fit, turn @ _shift_by(shift)

    def _refined(self, detail: np.ndarray, matrix: np.ndarray) -> Placement:
        """The placement that the shifts of patches agree on. Those of a thing that moved are outvoted."""
        fixed, middles = self._patches(self._detail, self._corners), self._corners[:, ::-1] + (self._side - 1) / 2
        for model, samples, least in zip((EuclideanTransform, ProjectiveTransform), (2, 4), LEAST_PATCHES, strict=True):
            shifts, fits = _best_shifts(fixed, self._patches(warp(detail, matrix, clip=False), self._corners))
            if np.count_nonzero(is_found := fits > ALIKE) >= least:
                pairs = middles[is_found], (middles + shifts)[is_found]
                with warnings.catch_warnings(action="ignore"):  # that none agree
                    fitted, agree = ransac(pairs, model, samples + 1, 1.0, max_trials=30, stop_probability=0.99, rng=0)
                matrix = matrix @ fitted.params if fitted and agree.sum() >= least else matrix
        moved = warp(detail, matrix, clip=False)
        norms = np.linalg.norm(moved) * np.linalg.norm(self._detail * (moved != 0))
        return Placement(matrix, float(np.vdot(moved, self._detail) / (norms or 1)))

    def _patches(self, detail: np.ndarray, corners: np.ndarray) -> np.ndarray:
        return np.asarray(np.lib.stride_tricks.sliding_window_view(detail, (self._side,) * 2)[tuple(corners.T)])


def _shift_by(shift: np.ndarray) -> np.ndarray:
    return np.asarray(EuclideanTransform(translation=shift).params)


def _best_shifts(fixed: np.ndarray, moved: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each pair of pictures, the shift in x and y at which they correlate best, and that correlation."""
    shape, each = np.array(fixed.shape[1:]), np.arange(len(fixed))
    fixed, moved = (pictures * hann_window(fixed.shape[1:], 0.5).astype(np.float32) for pictures in (fixed, moved))
    products = fft.irfft2(fft.rfft2(moved) * fft.rfft2(fixed).conj(), fixed.shape[1:])
    peaks = np.column_stack(np.unravel_index(products.reshape(len(fixed), -1).argmax(1), fixed.shape[1:]))
    top, shifts = products[each, *peaks.T], ((peaks + shape // 2) % shape - shape // 2).astype(float)
    for axis, step in enumerate(np.eye(2, dtype=int)):  # the top of a parabola through the peak
        before, after = (products[each, *((peaks + sign * step) % shape).T] for sign in (-1, 1))
        shifts[:, axis] += (after - before) / (2 * (2 * top - before - after) + 1e-30)
    return shifts[:, ::-1], top / (np.linalg.norm(fixed, axis=(1, 2)) * np.linalg.norm(moved, axis=(1, 2)) + 1e-30)
