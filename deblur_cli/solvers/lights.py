"""A clipped light holds less than it should, and undoing its blur digs dark rings around it.

So near one, the result may not fall below the darkest part of the blurred picture there.
"""

import math

import numpy as np
from scipy import ndimage

from deblur_cli.arrays.workspace import Workspace

BRIGHT = 0.93  # brightness, as a share of white
MOST_BRIGHT = 0.2  # of the picture. More is white paper or sky
RINGS_REACH = 2.5  # in the kernel's reaches
_CELL = 4  # pixels


class FloorNearLights:
    def __init__(self, brightness: np.ndarray, white: float, reach: float, workspace: Workspace) -> None:
        darkest, brightest = workspace.map(lambda extreme: _cells(brightness, extreme), (np.minimum, np.maximum))
        lights, side = brightest > BRIGHT * white, 2 * math.ceil(reach / _CELL) + 1
        self.cells = None
        if 0 < lights.mean() < MOST_BRIGHT:
            near = ndimage.maximum_filter(lights, int(RINGS_REACH * side))
            self.cells = ndimage.uniform_filter(ndimage.minimum_filter(darkest, side) * near, 3)

    def raised(self, rows: slice, result: np.ndarray) -> np.ndarray:
        """These rows of the result, raised to the floor."""
        if self.cells is None:
            return result
        floor = self.cells[np.arange(rows.start, rows.stop) // _CELL].repeat(_CELL, 1)[:, : result.shape[1]]
        return np.asarray(np.maximum(result, floor))


def _cells(values: np.ndarray, extreme: np.ufunc) -> np.ndarray:
    rows = extreme.reduceat(values, np.arange(0, len(values), _CELL), 0)
    return np.asarray(extreme.reduceat(rows, np.arange(0, rows.shape[1], _CELL), 1))
