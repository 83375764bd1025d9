"""A PSF that was measured from the frame's own stars or beads."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from deblur_cli.arrays.grid import Grid
from deblur_cli.kernels.sampled import SampledKernel

ENOUGH_SPOTS = 6


@dataclass(frozen=True, eq=False)
class SpotsKernel(SampledKernel):
    family = "spots"
    spots: int

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"spots": self.spots}

    def warnings(self, grid: Grid) -> Iterator[str]:
        if self.spots < ENOUGH_SPOTS:
            yield f"Only {self.spots} spots could be used, so the PSF is uncertain. Look at it with --plot."
