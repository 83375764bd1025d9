"""Camera shake: the time that the camera spent at each offset. It has no numbers of its own, and is only estimated."""

from dataclasses import dataclass
from typing import Any

from deblur_cli.kernels.sampled import SampledKernel


@dataclass(frozen=True, eq=False)
class ShakeKernel(SampledKernel):
    family = "shake"

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"size": list(self.weights.shape)}
