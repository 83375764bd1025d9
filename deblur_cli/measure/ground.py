"""The measures of a whole plane: its dark level, its light, and the noise of its background.

They are taken on short runs of pixels along a sample of the rows, so their cost does not grow with the plane.
"""

import math
from typing import NamedTuple

import numpy as np

from deblur_cli.image.plane import Plane
from deblur_cli.image.workspace import slabs

RUN = 16  # pixels. The scatter within a run counts as noise, so that noise which was filtered shows too
DARKEST = 0.02  # share of the runs that lie under the dark level
QUIET = 0.4  # share of the runs that are taken as the background
ROUNDING = 0.29  # the noise of whole numbers: 1 / sqrt(12)
PRECISION = 1e-6  # of the highest value: the least noise that is believed in floats
_NINE_IN_TEN = 1.645  # standard deviations, within which 90 % of normal noise lies
_MOST_SAMPLES = 1 << 16


class Ground(NamedTuple):
    """The background of one plane. Each row of the arrays is one run, less its mean."""

    dark: float  # in grey levels
    before: np.ndarray
    change: np.ndarray
    least_noise: float

    @classmethod
    def of(cls, plane: Plane, *, is_dark: bool) -> "Ground":
        """The background is the darkest part of a dark scene, and the calmest part of any other."""
        before, after = _runs(plane)
        least = PRECISION * float(np.abs(before).max()) if plane.source.dtype.kind == "f" else ROUNDING
        levels, change = before.mean(1, keepdims=True), after - before
        order = np.argsort(before.std(1) + (levels[:, 0] if is_dark else 0))
        quiet = order[: math.ceil(QUIET * len(order))]
        dark = float(np.sort(levels[:, 0])[int(DARKEST * len(levels))])
        return cls(dark, (before - levels)[quiet], (change - change.mean(1, keepdims=True))[quiet], least or 1.0)

    def noise(self, share: float = 0.0) -> float:
        """The background's standard deviation, with this share of the change. A few faint things do not raise it."""
        sizes = np.abs(self.before + share * self.change).ravel()
        return max(float(np.partition(sizes, at := int(0.9 * len(sizes)))[at]) / _NINE_IN_TEN, self.least_noise)

    def noise_gain(self, share: float = 1.0) -> float:
        return self.noise(share) / self.noise()


def light_of(plane: Plane, dark: float, step: int = 1) -> tuple[float, float]:
    """The input's light above the dark level, and what the result adds to it. `step` thins out the rows."""
    before = added = 0.0
    for index in _rows(plane, step):
        values, known = plane.with_glow(index)
        before += float(np.maximum(values - dark, 0).sum(where=known))
        added += float((plane.result(index) - values).sum(where=known))
    return before, added


def sampling_step(plane: Plane) -> int:
    """The step between the rows that stand for a plane. It is odd, so that both rows of a pattern are seen."""
    return min(plane.source.size // _MOST_SAMPLES, (1, *plane.source.shape)[-2] // 8) | 1


def _rows(plane: Plane, step: int) -> list[tuple[slice, ...]]:
    shape = plane.source.shape
    if len(shape) == 2:
        return [(slice(rows.start + -rows.start % step, rows.stop, step),) for rows in slabs(shape, step << 17)]
    inner = (*[slice(None)] * (len(shape) - 3), slice(step // 2, None, step)) if len(shape) > 2 else ()
    return [(rows, *inner) for rows in slabs(shape, step << 17)]


def _runs(plane: Plane) -> tuple[np.ndarray, np.ndarray]:
    """The input and the result in runs that are all picture. If there are none, one run of zeros."""
    length = min(RUN, plane.source.shape[-1])
    before, after = [], []
    for index in _rows(plane, sampling_step(plane)):
        arrays = plane.load(index, np.float64), plane.result(index), plane.hidden(index)
        old, new, hidden = (array[..., : array.shape[-1] // length * length].reshape(-1, length) for array in arrays)
        before.append(old[~hidden.any(1)])
        after.append(new[~hidden.any(1)])
    if not sum(map(len, before)):
        return np.zeros((1, length)), np.zeros((1, length))
    return np.concatenate(before), np.concatenate(after)
