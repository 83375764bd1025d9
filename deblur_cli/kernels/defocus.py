"""Missed focus: the aperture's image, a disc of radius R, lit as 1 + (rim - 1) (r / R)^2 and summed over each pixel.

An even disc has the OTF 2 J1(w R) / (w R), which changes sign, so no heat kernel can stand in for it.
Hopkins, The frequency response of a defocused optical system, Proc. R. Soc. A 231, 91 (1955).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from deblur_cli.image.facts import NO_FILE, FileFacts
from deblur_cli.image.grid import Grid
from deblur_cli.kernels.base import Values
from deblur_cli.kernels.sampled import SampledKernel, check_plane_and_size

_SUBPIXELS = 8


@dataclass(frozen=True, eq=False)
class DiscKernel(SampledKernel):
    family = "defocus"
    radius: float
    rim: float  # brightness at the rim over that in the middle

    @property
    def fits_mirrors(self) -> bool:
        """False: the gain is high near the OTF's zeros, so a wrong border rings across the whole picture."""
        return False

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"radius": self.radius, "rim": self.rim}

    def options(self) -> dict[str, str]:
        return {"radius": f"{self.radius:g}", "rim": f"{self.rim:g}"}


@dataclass(frozen=True, eq=False)
class TypicalDisc(DiscKernel):
    """The usual disc of a picture in which each place has its own."""

    extremes: tuple[float, float]

    @classmethod
    def of(cls, radii: Sequence[float], grid: Grid) -> "TypicalDisc":
        """The disc for a low, a middle and a high radius, in pixels."""
        low, middle, high = (float(f"{radius * grid.pixel:.3g}") for radius in radii)
        disc = build({"radius": middle}, grid)
        return cls(disc.weights, disc.spacing, disc.radius, disc.rim, (low, high))

    @property
    def radius_range(self) -> tuple[float, float]:
        return self.extremes

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"radius_range": list(self.extremes)}

    def options(self) -> dict[str, str]:
        return {"kernel": self.family}


def build(values: Values, grid: Grid, file: FileFacts = NO_FILE) -> DiscKernel:
    """The disc of a lens out of focus. Each pixel is weighted by how much of it the disc covers."""
    radius, rim = float(values["radius"]), float(values.get("rim", 1))
    check_plane_and_size("radius", radius, grid)
    sides = [2 * math.ceil(radius / step - 0.5) + 1 for step in grid.spacing]
    fine = _SUBPIXELS if max(sides) < 200 else 1
    y, x = (
        (np.arange(n * fine) - (n * fine - 1) / 2) * step / fine for n, step in zip(sides, grid.spacing, strict=True)
    )
    distance = np.hypot(y[:, None], x)
    inside = np.clip((radius - distance) * fine / grid.pixel + 0.5, 0, 1) + 1e-12 * (distance == distance.min())
    light = (
        (inside * (1 + (rim - 1) * np.minimum(distance / radius, 1) ** 2))
        .reshape(sides[0], fine, sides[1], fine)
        .sum((1, 3))
    )
    return DiscKernel(light / light.sum(), grid.spacing, radius, rim)
