"""A PSF that was measured from the frame's own stars or beads."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from deblur_cli.errors import UsageError
from deblur_cli.image.grid import Grid
from deblur_cli.kernels.base import Values
from deblur_cli.kernels.sampled import SampledKernel
from deblur_cli.parameters import PerAxis
from deblur_cli.wording import option, with_plot

ENOUGH_SPOTS = 6
MOST_SWELLING = 1.25


@dataclass(frozen=True, eq=False)
class SpotsKernel(SampledKernel):
    family = "spots"
    places: tuple[tuple[int, ...], ...]  # of the spots that were used, in pixels
    degree: int  # of its variation over the frame
    swelling: float  # the width of the brightest spots over that of the faintest

    @property
    def spot_widths(self) -> PerAxis:
        return tuple((self.fwhm_on(Grid(self.weights.shape, self.spacing)) * self.spacing).tolist())

    @property
    def spot_places(self) -> tuple[tuple[int, ...], ...]:
        return self.places

    def describe(self) -> dict[str, Any]:
        fwhm = [float(f"{width:.3g}") for width in self.spot_widths]
        return super().describe() | {"spots": len(self.places), "spot_fwhm": fwhm, "psf_degree": self.degree}

    def warnings(self) -> Iterator[str]:
        if len(self.places) < ENOUGH_SPOTS:
            yield f"Only {len(self.places)} spots could be used, so the PSF is uncertain. Look at it{with_plot()}."
        if self.swelling > MOST_SWELLING:
            yield (
                f"Bright stars are {self.swelling:.1f} times as wide as faint ones, so the data are not linear, as in "
                "a stretched picture or a scanned plate. One PSF cannot fit them all. Use a linear frame if you can."
            )


def check(values: Values) -> None:
    if values["psf_degree"] % 1:
        raise UsageError(f"{option('psf_degree')} must be 0, 1 or 2, not {values['psf_degree']:g}.")
