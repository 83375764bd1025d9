"""A kernel that was estimated, and how far it can be trusted."""

from dataclasses import dataclass
from typing import Any

from deblur_cli.kernels.base import Kernel

HEAT_ERROR = 0.4  # percent


@dataclass(frozen=True)
class Estimate:
    kernel: Kernel
    verdict: str  # "blurred", "faint", "sharp", "too small", "directional", "defocus", "inconsistent"
    max_gain: float = 1.0  # a heat kernel is never exact, so the filter's gain is bounded
    spectrum_sigma: float | None = None  # the Gaussian width that the PSD shows, in pixels
    edge_sigma: float | None = None  # and that the edges show
    error: float = HEAT_ERROR
    is_complete: bool = False  # whether only noise lies where a heat kernel leaves nothing
    in_light: bool = False  # whether the blur fits the light better than the stored values
    failed: str | None = None  # the family that was searched in vain

    def describe(self) -> dict[str, Any]:
        return {"verdict": self.verdict, "spectrum_sigma": self.spectrum_sigma, "edge_sigma": self.edge_sigma}
