"""Warnings about how a volume was recorded."""

from collections.abc import Iterator

import numpy as np

from deblur_cli.arrays.plane import Plane
from deblur_cli.diagnostics.remark import Remark, guess
from deblur_cli.restore.restoration import Restoration

FLICKER = 0.015  # of a slice's light, as a standard deviation
_LEAST_SLICES = 8  # in which a drift of brightness can be seen
_PROBES = 64  # along each side of a slice
_MOST_SLICES = 128  # that are read, around the middle


def about_flicker(restoration: Restoration) -> Iterator[Remark]:
    """Yield a warning if whole slices are brighter or darker than their neighbours, which no blur can cause."""
    channel = restoration.problem.observation.channel
    if len(channel.shape) == 3 and channel.shape[0] >= _LEAST_SLICES and min(channel.shape[1:]) > 1:
        flicker = _flicker(channel.middle_plane, channel.statistics.low)
        if flicker > FLICKER:
            yield guess(
                f"The light flickers by about {flicker:.0%} from slice to slice, and restoring amplifies that. "
                "Scale each slice to the mean of its neighbours first."
            )


def _flicker(plane: Plane, darkest: float) -> float:
    """The part of the change from slice to slice that all four quarters of the field share."""
    depth, *sides = plane.source.shape
    rows, columns = (slice(None, None, max(n // _PROBES, 1)) for n in sides)
    first = max(depth - _MOST_SLICES, 0) // 2
    probes = np.array([plane.load((at, rows, columns), np.float64) for at in range(first, depth - first)]) - darkest
    quarters = [part.mean((1, 2)) for half in np.array_split(probes, 2, 1) for part in np.array_split(half, 2, 2)]
    # Fourth differences, which a blurred specimen hardly has.
    changes = np.diff(np.log(np.array(quarters) + 1e-3 * probes.mean() + 1e-30), 4) / 70**0.5
    shared = np.median(changes[:, None] * changes, -1)[np.triu_indices(4, 1)].min()
    return float(np.sqrt(max(shared, 0) / 0.455))  # the median of a squared normal deviate
