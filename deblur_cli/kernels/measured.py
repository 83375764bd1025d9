"""A point-spread function (PSF) that the user brings."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from deblur_cli.arrays.grid import Grid
from deblur_cli.errors import DeblurError
from deblur_cli.kernels.base import Values
from deblur_cli.kernels.psf_counts import without_background
from deblur_cli.kernels.sampled import SampledKernel


@dataclass(frozen=True, eq=False)
class MeasuredKernel(SampledKernel):
    background: float

    def describe(self) -> dict[str, Any]:
        psf = {"shape": list(self.weights.shape), "background": self.background, "centroid": list(self.centroid)}
        return {"tau": None, "sigma": None, "psf": psf}

    def warnings(self, grid: Grid) -> Iterator[str]:
        if (offset := max(map(abs, self.centroid))) > 2:
            yield (
                f"The PSF's centre of mass is {offset:.1f} pixels from its middle sample, and the result moves by as "
                "much. If that is not meant, crop the PSF around its centre."
            )


def build(values: Values, grid: Grid) -> MeasuredKernel:
    counts = np.asarray(values["psf"])
    if counts.ndim != len(grid.shape):
        remedy = "Add --volume" if counts.ndim > len(grid.shape) else "Leave out --volume"
        raise DeblurError(
            f"the PSF has {counts.ndim} axes and the image {len(grid.shape)}. {remedy}, or give a PSF that matches."
        )
    weights, background = without_background(counts)
    return MeasuredKernel(weights / weights.sum(), grid.spacing, background)
