"""Whether a frame is mostly dark ground, and what stands on it."""

from typing import NamedTuple

import numpy as np

from deblur_cli.arrays.sections import cell_means
from deblur_cli.spectrum.observation import Observation

SMALLEST_SIDE = 32
_QUANTILES = 0.05, 0.5, 0.999
_OBJECT_WIDTHS = 4  # a solid object is wider than this many of the kernel's widths


class Darkness(NamedTuple):
    ground: float  # in grey levels
    height: float  # the median's over the ground, as a share of the brightest part's
    solidity: float  # the share of the contrast that lies in objects far wider than the kernel

    @classmethod
    def of(cls, observation: Observation, width: float) -> "Darkness | None":
        """Of the middle frame's middle colour. `width` is the kernel's, in pixels."""
        channel, shape = observation.channel, observation.grid.shape
        if len(shape) not in (2, 3) or min(shape[-2:]) < SMALLEST_SIDE:
            return None
        plane = channel.frames[len(channel.frames) // 2][channel.colours // 2]
        fine, coarse = (
            cell_means(plane, (1, side, side)[-len(shape) :])[0] for side in (2, int(_OBJECT_WIDTHS * width) + 2)
        )
        darkest, middle, brightest = np.quantile(fine, _QUANTILES).tolist()
        return cls(darkest, (middle - darkest) / ((brightest - darkest) or 1), float(coarse.var() / (fine.var() or 1)))
