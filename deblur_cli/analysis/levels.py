"""A frame's background level, and how much of the frame lies near it."""

from typing import NamedTuple

import numpy as np

from deblur_cli.image.channel import Channel
from deblur_cli.image.grid import robust_std
from deblur_cli.image.sections import cell_means

SMALLEST_SIDE = 16
_QUANTILES = np.array([0.001, 0.05, 0.5, 0.999])
_NOISE_SPAN = 1.65  # standard deviations by which noise alone parts the median from the background
_MOST_ROWS = 128  # of cells of 2 x 2 pixels that are read in a plane
_MOST_CELLS = 1 << 15  # in all


class Levels(NamedTuple):
    background: float  # in grey levels
    median_height: float  # over the background and its noise, as a share of the brightest part's height

    @classmethod
    def of(cls, channel: Channel) -> "Levels | None":
        """The channel's levels, or None unless it is a plane or a volume of some size."""
        shape, plane = channel.shape, channel.middle_plane
        if len(shape) not in (2, 3) or min(shape[-2:]) < SMALLEST_SIDE:
            return None
        if len(shape) == 3:
            cells, noise = cell_means(plane, (1, 2, 2))[0].ravel(), 0.0
        else:
            rows = np.linspace(0, shape[0] - 2, min(shape[0] // 2, _MOST_ROWS), dtype=int)
            step = 2 * max(1, len(rows) * shape[1] // 2 // _MOST_CELLS)
            corners = ((rows + y, slice(x, shape[1] - 1 + x, step)) for y in (0, 1) for x in (0, 1))
            a, b, c, d = (plane.load(index, np.float64).ravel() for index in corners)
            cells, noise = (a + b + c + d) / 4, robust_std((a - b - c + d)[::4] / 4)
        darkest, background, middle, brightest = np.sort(cells)[(_QUANTILES * len(cells)).astype(int)].tolist()
        if brightest - middle <= middle - darkest:  # dark things on a bright background
            return cls(background, 1.0)
        return cls(background, max(middle - background - _NOISE_SPAN * noise, 0) / (brightest - background))
