"""A cheap look at every frame or band of a channel: which are empty, which are labels, and which are blurred alike.

If two frames show like scenes under Gaussians whose variances differ by v, the log ratio of their spectra is

    a + b ln w - v w^2,

where a and b take up the scenes' own differences.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from deblur_cli.image.channel import Channel
from deblur_cli.image.grid import fourier_frequencies, hann_window, radius
from deblur_cli.image.sections import Box, Section
from deblur_cli.image.workspace import Workspace
from deblur_cli.mollify import squared

SIDE = 192  # pixels, of the part that is looked at
SMALLEST_SIDE = 48
RINGS = np.geomspace(0.07, 4.0, 19)  # their bounds, in radians per pixel
LEAST_RINGS = 4  # in which a frame must rise over its noise, or it is empty
SCATTER = 0.15  # of ln(power) from ring to ring, between frames that are blurred alike
SLOPE_SCATTER = 0.4  # of b
HIGHEST = 2.2  # radians per pixel: a blur that shows only beyond this does not matter
# Differences of v, times the squared frequency at which the softer frame sinks into its noise.
ALIKE = 2.0  # up to this, frames make one group. It is about a fifth of the width
UNLIKE = 4.0  # from this, one kernel cannot serve them all. A smooth drift is believed from `ALIKE` on
# The shares of a frame's pixels, its background aside, that equal their neighbour.
IN_LABELS = 0.6
IN_PICTURES = 0.3
SMOOTH = 0.2  # of the standard deviation of v. In a drift, most frames lie this near the line between their neighbours
SMOOTHING = 0.02  # of a series' length: the standard deviation of the weights with which v is smoothed
_PROBED_FRAMES = 7


class Group(NamedTuple):
    frames: list[int]  # their numbers in the channel
    typical: int
    sharpest: int


class Drift(NamedTuple):
    """A value for each frame of a series whose blur changes smoothly."""

    variances: np.ndarray  # v, smoothed in time. An empty frame has that of its nearest neighbour
    is_usable: np.ndarray


class FrameSurvey(NamedTuple):
    groups: list[Group]  # from the softest to the sharpest. An empty frame is with its nearest neighbour
    labels: list[int]  # frames of classes or flags, which are in no group
    differ: bool  # whether the groups need kernels of their own
    drift: Drift | None = None

    @property
    def whole(self) -> Group:
        """All pictures together. The largest group stands for them."""
        largest = max(self.groups, key=lambda group: len(group.frames))
        return Group(
            sorted(number for group in self.groups for number in group.frames),
            largest.typical,
            self.groups[-1].sharpest,
        )


def survey_frames(channel: Channel, workspace: Workspace) -> FrameSurvey | None:
    """The survey, or None if there is one frame, or if the frames are too small or all empty."""
    frames, shape = channel.frames, channel.shape
    if len(frames) < 2 or len(shape) not in (2, 3) or min(shape[-2:]) < SMALLEST_SIDE:
        return None
    sections = [Section(frame, (0, shape[0] // 2) if len(shape) == 3 else None) for frame in frames]
    box = _busiest_box(sections)
    measured = workspace.map(lambda section: _measured(section.binned(box)), sections, least=16)
    powers, sameness = map(np.array, zip(*measured, strict=True))
    is_label = (sameness > IN_LABELS) & (sameness[sameness > 0].min(initial=1) < IN_PICTURES)
    noise = powers[:, -3:].min(1, keepdims=True) + 1e-300
    signal = np.where(is_label[:, None], 0, powers / noise - 1)
    _, counts, _ = _rings(box[2:])
    signal *= signal > 1 + 6 / np.sqrt(counts)
    if not (usable := np.flatnonzero(np.count_nonzero(signal, 1) >= LEAST_RINGS)).size:
        return None
    reference = signal[usable[np.log1p(signal[usable]).sum(1).argmax()]]
    variances = np.array([_excess_variance(signal[number], reference, counts) for number in usable])
    limits = np.minimum([RINGS[1:][of_frame > 0].max() for of_frame in signal[usable]], HIGHEST)
    members = _grouped(variances, limits)
    smoothed = _smoothed_drift(variances, usable, limits) if len(members) > 1 else None
    differ = smoothed is not None or np.ptp(variances) * limits[variances.argmax()] ** 2 > UNLIKE
    pictures = np.flatnonzero(~is_label)
    nearest = np.rint(np.interp(np.arange(len(frames)), usable, np.arange(len(usable)))).astype(int)
    groups = []
    for of_frame in members:
        typical, sharpest = np.abs(usable[of_frame] - len(frames) // 2).argmin(), variances[of_frame].argmin()
        groups.append(
            Group(
                pictures[np.isin(nearest[pictures], of_frame)].tolist(), *usable[of_frame][[typical, sharpest]].tolist()
            )
        )
    drift = None if smoothed is None else Drift(smoothed[nearest], np.isin(np.arange(len(frames)), usable))
    return FrameSurvey(groups, np.flatnonzero(is_label).tolist(), bool(differ), drift)


def _busiest_box(sections: Sequence[Section]) -> Box:
    probed = sections[:: max(len(sections) // _PROBED_FRAMES, 1)]
    boxes = [section.busiest_box(SIDE) for section in probed]
    return max(zip(boxes, probed, strict=True), key=lambda pair: pair[1].binned(pair[0]).std())[0]


@cache
def _rings(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each coefficient's ring, where 0 is none; the count in each ring; and a taper."""
    ring = np.digitize(radius(fourier_frequencies(shape, (1.0, 1.0))), RINGS).ravel() % len(RINGS)
    return ring, np.maximum(np.bincount(ring, minlength=len(RINGS))[1:], 1), hann_window(shape, 0.5)


def _measured(values: np.ndarray) -> tuple[np.ndarray, float]:
    """The mean power in each ring; and the share of pixels, the background aside, that equal their neighbour."""
    ring, counts, taper = _rings(values.shape)
    power = squared(np.fft.rfft2((values - values.mean()) * taper))
    is_foreground = values[:, 1:] != np.median(values[::8, ::8])
    sameness = np.count_nonzero(is_foreground & (values[:, 1:] == values[:, :-1])) + 0.5
    return np.bincount(ring, power.ravel(), len(RINGS))[1:] / counts, is_foreground.any() * sameness / (
        is_foreground.sum() + 1
    )


def _excess_variance(signal: np.ndarray, reference: np.ndarray, counts: np.ndarray) -> float:
    """The frame's v against the reference, in squared pixels. Both are powers over their own noise."""
    is_seen = (signal > 0) & (reference > 0)
    w, weights = np.sqrt(RINGS[1:] * RINGS[:-1])[is_seen], 1 / np.sqrt(SCATTER**2 + 4 / counts[is_seen])
    terms = np.column_stack([np.ones(len(w)), np.log(w), -(w**2)]) * weights[:, None]
    ratios = np.log(signal[is_seen] / reference[is_seen]) * weights
    system = terms.T @ terms + np.diag([1e-6, SLOPE_SCATTER**-2, 1e-6])
    variance, error = np.linalg.solve(system, terms.T @ ratios)[2], math.sqrt(np.linalg.inv(system)[2, 2])
    return float(variance**3 / (variance**2 + 4 * error**2))  # what chance can explain counts for little


def _smoothed_drift(variances: np.ndarray, times: np.ndarray, limits: np.ndarray) -> np.ndarray | None:
    """The variances, each from a line through those around it. None if they jump about, as those of bands do."""
    if len(times) < 4:
        return None
    between = variances[:-2] + (variances[2:] - variances[:-2]) * np.diff(times[:-1]) / (times[2:] - times[:-2])
    if np.quantile(np.abs(between - variances[1:-1]), 0.75) > SMOOTH * variances.std():
        return None
    width, smoothed = np.clip(SMOOTHING * len(times), 1, 20), variances.copy()
    for at, time in enumerate(times):
        near = slice(max(at - int(3 * width), 0), at + int(3 * width) + 1)
        # Frames beyond a sudden change of focus have no say.
        unlike = (variances[near] - variances[at]) * limits[at] ** 2 / ALIKE
        roots = np.exp(-(((times[near] - time) / width) ** 2 + unlike**2) / 4)
        line = np.column_stack([roots, roots * (times[near] - time)])
        smoothed[at] = np.linalg.lstsq(line, roots * variances[near])[0][0]
    return smoothed


def _grouped(variances: np.ndarray, limits: np.ndarray) -> list[np.ndarray]:
    """The indices of each group, from the softest on."""
    groups, waiting = [], np.argsort(-variances, kind="stable")
    while waiting.size:
        is_alike = (variances[waiting[0]] - variances[waiting]) * limits[waiting[0]] ** 2 <= ALIKE
        groups.append(np.sort(waiting[is_alike]))
        waiting = waiting[~is_alike]
    return groups
