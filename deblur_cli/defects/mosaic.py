"""A Bayer mosaic stored as grey: four interleaved pictures, of which the two on one diagonal are both green."""

import numpy as np

from deblur_cli.defects.scan import Slice
from deblur_cli.image.channel import Channel
from deblur_cli.image.workspace import Workspace

SMALLEST_SIDE = 32
SIGNIFICANCE = 10.0  # of the pattern, in standard errors
LEAST_CONTRAST = 0.02  # of the pattern, as a share of the level
GREENS_AGREE = 0.25  # their difference, as a share of the largest between phases
LEAST_LEVELS = 8  # a dithered drawing has fewer
_SAMPLE_ROWS = 16


def is_mosaic(channel: Channel) -> bool:
    """Whether the four phases of a 2 x 2 cell differ, as they do behind a colour filter."""
    if channel.colours > 1 or len(channel.shape) < 2 or min(channel.shape[-2:]) < SMALLEST_SIDE:
        return False
    view = Slice(channel.planes[len(channel.planes) // 2], tuple(n // 2 for n in channel.shape[:-2]))
    height, width = view.shape
    tops = np.arange(0, height - 2, 2 * max(1, height // (2 * _SAMPLE_ROWS)))
    rows = np.array([view.load(slice(top, top + 3), slice((width - 1) // 2 * 2 + 1)) for top in tops])
    # Each phase as it would be at the same point, so that a slope is not taken for a pattern.
    upper, lower = (rows[:, 0] + rows[:, 2]) / 2, rows[:, 1]
    cells = np.array(
        [samples for row in (upper, lower) for samples in ((row[:, :-1:2] + row[:, 2::2]) / 2, row[:, 1::2])]
    )
    cells = cells.reshape(4, -1)
    pattern = cells - cells.mean(0)
    # The lesser of the two halves, so that one bad column cannot pass for a pattern.
    halves = pattern.reshape(4, len(tops), -1)
    phases = min((half.mean((1, 2)) for half in np.array_split(halves, 2, axis=2)), key=np.ptp)
    contrast, error = np.ptp(phases), pattern.std(1).max() / cells.shape[1] ** 0.5
    greens = min(abs(phases[0] - phases[3]), abs(phases[1] - phases[2]))
    return bool(
        contrast > max(SIGNIFICANCE * error, LEAST_CONTRAST * abs(cells.mean() - channel.statistics.low))
        and greens < GREENS_AGREE * contrast
        and len(np.unique(lower)) >= LEAST_LEVELS
    )


def phases_of(channel: Channel, workspace: Workspace) -> Channel:
    """The channel with each plane split into its four colours. The last line of an odd side is only copied."""
    height, width = (n // 2 * 2 for n in channel.shape[-2:])
    if (height, width) != channel.shape[-2:]:
        channel.copy()

    phases = [(..., slice(y, height, 2), slice(x, width, 2)) for y in (0, 1) for x in (0, 1)]
    return Channel.of([plane.view(index) for plane in channel.planes for index in phases], workspace)
