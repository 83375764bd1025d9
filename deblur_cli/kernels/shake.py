"""Camera shake: the time that the camera spent at each offset. It has no numbers of its own, and is only estimated."""

from dataclasses import dataclass
from typing import Any

from deblur_cli.arrays.grid import Grid
from deblur_cli.kernels.sampled import SampledKernel


@dataclass(frozen=True, eq=False)
class ShakeKernel(SampledKernel):
    family = "shake"

    def describe(self) -> dict[str, Any]:
        extent = self.extent_on(Grid(self.weights.shape, self.spacing))
        return super().describe() | {"size": list(self.weights.shape), "extent_px": extent, "varies": bool(self.field)}
