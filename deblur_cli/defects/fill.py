"""Fill: one exact value that stops abruptly at the picture. Registration leaves it, and detectors flag gaps with it.

A black sky or a phantom's background is as flat, but the picture rises from it gradually. Line art stops as abruptly,
but is flat on both sides.
"""

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from deblur_cli.defects.scan import RADIUS, Places, Slice
from deblur_cli.image.plane import Flag, in_slabs

ABRUPT = 5.0  # the jump, over the picture's own change in the next two pixels
AT_ONCE = 2.5  # or the first step, over the second
SIGNIFICANCE = 6.0
LEAST_RIM = 16  # pixels of abrupt rim
LEAST_ABRUPT_SHARE = 0.6  # of the places at which this value meets something else
BLENDED = 0.9  # the rim's distance from the fill's value, as a share of the next pixel's
LEAST_RUN = 4  # a shorter run of the value may be the picture's own
SHARP_STEP = 1.5  # a step over the change beside it, from which no blur can have made it
MOST_OTHER_STEPS = 0.5  # such steps elsewhere, over those on the fill's rim. More is a sharp picture
OFF_THE_LINE = 1.0  # pixels by which a straight rim scatters
LEAST_LINE = 0.4  # its length, over the frame's side
_MOST_VALUES = 4  # that are tested as the fill
_SAMPLE = 1500  # places that they are counted in


def fill_values(places: Places) -> list[float]:
    """The values that are fill in this slice."""
    if len(places) < LEAST_RIM:
        return []
    sample = places.sample(_SAMPLE)
    cross = sample.view.around(sample.rows, sample.columns, np.array([0, 0, 0, 1, -1]), np.array([0, 1, -1, 0, 0]))
    if np.sum((cross == cross[:, :1]).sum(1) > 2) < LEAST_RIM:  # a rim has its value behind and beside it
        return []
    lines = sample.lines()
    lines = np.concatenate([lines, lines[..., ::-1]])
    value, behind, ahead = lines[..., RADIUS], lines[..., RADIUS - 1], lines[..., RADIUS + 1 :]
    along_rim = (lines[[1, 0, 1, 0], :, RADIUS - 1 : RADIUS + 2] == value[..., None]).sum(-1) > 1
    # A cluster of hot pixels is neither deep nor long.
    is_large = (lines[..., RADIUS - 3] == value) | ((lines[[1, 0, 1, 0]] == value[..., None]).sum(-1) > LEAST_RUN)
    at_rim = is_large & (behind == value) & (ahead != value[..., None]).all(-1) & along_rim
    # The first pixel may be a blend, as interpolation leaves it.
    jump, change = np.abs(ahead[..., 1] - value), np.ptp(ahead[..., 1:], axis=-1)
    significant = jump > SIGNIFICANCE * places.noise
    at_once = np.abs(ahead[..., 0] - value) > AT_ONCE * np.abs(ahead[..., 1] - ahead[..., 0])
    abrupt = at_rim & significant & ((jump > ABRUPT * change) | at_once)
    is_step = significant & (np.abs(ahead[..., 0] - value) > SHARP_STEP * np.maximum(change, np.abs(behind - value)))
    if np.count_nonzero(abrupt) < LEAST_RIM:
        return []
    values, counts = np.unique(value[abrupt & (change > 0)], return_counts=True)
    found = []
    for at in np.argsort(-counts)[:_MOST_VALUES]:
        has_value = value == values[at]
        if counts[at] >= max(
            LEAST_RIM,
            LEAST_ABRUPT_SHARE * np.sum(at_rim & has_value & significant & (change > 0)),
            np.sum(abrupt & has_value) / 2,
        ):
            found.append(float(values[at]))
    found = [suspect for suspect in found if not _is_a_light(places.view, suspect)]
    # A sharp picture's clipped lights and shadows end as abruptly as its other edges, but seldom along one line.
    other_steps = np.sum(is_step & (jump > SHARP_STEP * change) & ~np.isin(lines, found).any(-1))
    if other_steps < MOST_OTHER_STEPS * counts[np.isin(values, found)].sum():
        return found
    return [suspect for suspect in found if _is_straight(sample.where((abrupt & (value == suspect)).any(0)))]


def _is_a_light(view: Slice, value: float) -> bool:
    """Whether it is white that never reaches the frame's edge. The streak of a lamp ends as abruptly as fill."""
    if value != view.plane.data_range:
        return False
    stored = view.stored(slice(None))
    return value not in stored[[0, -1]] and value not in stored[:, [0, -1]]


def _is_straight(rim: Places) -> bool:
    if len(rim) < LEAST_RIM:
        return False
    points = np.column_stack([rim.rows - rim.rows.mean(), rim.columns - rim.columns.mean()])
    along, across = np.abs(np.linalg.svd(points, full_matrices=False)[2] @ points.T)
    return bool(np.median(across) < OFF_THE_LINE and np.median(along) > LEAST_LINE * min(rim.view.shape) / 4)


def flag_values(places: Places) -> list[float]:
    """Values by which detectors flag single pixels too: the top of a 32-bit type, or a negative count."""
    dtype = places.view.plane.source.dtype
    if dtype.kind == "f" or (dtype.kind == "u" and dtype.itemsize < 4) or not len(places):
        return []
    values = np.unique(places.patches(0))
    flags = values[values >= np.iinfo(dtype).max - 2].tolist() if dtype.itemsize >= 4 else []
    if dtype.kind == "i" and values[0] < 0:
        sample = places.view.stored(slice(None, None, max(1, places.view.shape[0] // 32)))
        negative = np.union1d(sample[sample < 0], values[values < 0])
        # Noise around zero would take many negative values, and would leave the rest of the picture near them.
        if len(negative) <= 2 and np.median(sample[sample >= 0], axis=None) > SIGNIFICANCE:
            flags += negative.tolist()
    return flags


def mark_fill(view: Slice, values: list[float], flags: list[float], out: np.ndarray) -> None:
    """Flag in `out` the pixels that hold a fill value, in a run or standing alone."""
    for rows in in_slabs(out, samples=1 << 19):
        first = max(rows.start - LEAST_RUN, 0)
        stored = view.stored(slice(first, rows.stop + LEAST_RUN))
        found = np.isin(stored, flags)
        for value in (value for value in values if (stored == value).any()):
            equal = stored == value
            region = scipy.ndimage.maximum_filter(_in_runs(equal) | _in_runs(equal.T).T, 3) & equal
            # Lettering and lone flags are not in runs, but stand far from what surrounds them.
            region[equal & ~region] = _stand_alone(stored, equal & ~region, value)
            found |= region | _blended_rim(stored, value, region)
        out[rows][found[rows.start - first :][: rows.stop - rows.start] & (out[rows] == 0)] = Flag.FILL


def _in_runs(equal: np.ndarray) -> np.ndarray:
    last, found = max(len(equal) - LEAST_RUN + 1, 0), np.zeros_like(equal)
    starts = np.all([equal[at : last + at] for at in range(LEAST_RUN)], 0)
    for at in range(LEAST_RUN):
        found[at : last + at] |= starts
    return found


def _stand_alone(stored: np.ndarray, chosen: np.ndarray, value: float) -> np.ndarray:
    """For each chosen pixel, whether the picture around it stays well away from the value."""
    distance = np.abs(sliding_window_view(np.pad(stored, 1, "edge"), (3, 3))[chosen].reshape(-1, 9) - np.float64(value))
    return np.asarray(np.where(distance > 0, distance, np.inf).min(1) > distance.max(1) / 2)


def _blended_rim(stored: np.ndarray, value: float, region: np.ndarray) -> np.ndarray:
    """The pixels next to the fill, if interpolation has mixed it into them."""
    first = scipy.ndimage.maximum_filter(region, 3)
    rim, beyond = first & ~region, scipy.ndimage.maximum_filter(first, 3) & ~first
    distances = [np.abs(stored[ring] - np.float64(value)) for ring in (rim, beyond)]
    if not beyond.any() or not distances[0].mean() < BLENDED * distances[1].mean():
        return np.zeros_like(region)
    return np.asarray(rim)
