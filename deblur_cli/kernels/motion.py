"""A straight streak of length L along the unit vector n: psi = sinc(L w . n / 2), summed over each pixel."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from deblur_cli.image.facts import NO_FILE, FileFacts
from deblur_cli.image.grid import Grid
from deblur_cli.kernels.base import Values
from deblur_cli.kernels.sampled import SampledKernel, check_plane_and_size

_STEPS_IN_PIXEL = 16


@dataclass(frozen=True, eq=False)
class StreakKernel(SampledKernel):
    family = "motion"
    length: float
    angle: float  # degrees, anticlockwise from the X axis as displayed

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"length": self.length, "angle": self.angle}

    def options(self) -> dict[str, str]:
        return {"length": f"{self.length:g}", "angle": f"{self.angle:g}"}


def upwards(file: FileFacts) -> int:
    """The step in rows that goes up in the picture as it is shown."""
    return 1 if file.is_bottom_up else -1


def build(values: Values, grid: Grid, file: FileFacts = NO_FILE) -> StreakKernel:
    """The streak of a steady, straight motion."""
    length, angle = float(values["length"]), float(values["angle"])
    check_plane_and_size("length", length / 2, grid)
    count = 2 * math.ceil(_STEPS_IN_PIXEL * length / grid.pixel / 2)
    along = ((np.arange(count) + 0.5) / count - 0.5) * length
    directions = round(upwards(file) * math.sin(math.radians(angle)), 12), round(math.cos(math.radians(angle)), 12)
    # The scene is a pixel wide and moves smoothly, so each moment's light is shared linearly.
    shares = []
    for direction, step in zip(directions, grid.spacing, strict=True):
        radius = math.ceil(abs(direction) * length / 2 / step)
        shares.append(np.maximum(1 - np.abs(np.arange(-radius, radius + 1)[:, None] - along * direction / step), 0))
    light = shares[0] @ shares[1].T
    return StreakKernel(light / light.sum(), grid.spacing, length, angle)
