"""Whether a frame is mostly dark ground, and what stands on it."""

from typing import NamedTuple

import numpy as np

from deblur_cli.arrays.channel import Channel
from deblur_cli.arrays.plane import Plane
from deblur_cli.arrays.sections import cell_means

SMALLEST_SIDE = 32
_QUANTILES = 0.05, 0.5, 0.999
_OBJECT_WIDTHS = 4  # a solid object is wider than this many of the kernel's widths


class Darkness(NamedTuple):
    ground: float  # in grey levels
    height: float  # the median's over the ground, as a share of the brightest part's
    plane: Plane
    variance: float  # of the cells that these were measured in

    @classmethod
    def of(cls, channel: Channel) -> "Darkness | None":
        if len(channel.shape) not in (2, 3) or min(channel.shape[-2:]) < SMALLEST_SIDE:
            return None
        fine = _cells(channel.middle_plane, 2)
        darkest, middle, brightest = np.quantile(fine, _QUANTILES).tolist()
        return cls(darkest, (middle - darkest) / ((brightest - darkest) or 1), channel.middle_plane, float(fine.var()))

    def solidity(self, width: float) -> float:
        """The share of the contrast that lies in objects far wider than a kernel of this many pixels."""
        return float(_cells(self.plane, int(_OBJECT_WIDTHS * width) + 2).var()) / (self.variance or 1)


def _cells(plane: Plane, side: int) -> np.ndarray:
    return cell_means(plane, (1, side, side)[-plane.source.ndim :])[0]
