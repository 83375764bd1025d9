"""The width that a point is to have in a result. Sampled data cannot hold a point itself.

Magain, Courbin and Sohy, Astrophys. J. 494, 472 (1998).
"""

import math

import numpy as np

from deblur_cli.arrays.grid import Grid, outer_product
from deblur_cli.basics.per_axis import PerAxis
from deblur_cli.basics.spelling import option
from deblur_cli.errors import DeblurError
from deblur_cli.kernels.heat import fwhm_per_sigma
from deblur_cli.kernels.sampled import SampledKernel

WELL_SAMPLED = 2.0  # pixels, as a full width at half maximum
_RADIUS = 5  # standard deviations


def gaussian_target(fwhm: PerAxis, grid: Grid) -> SampledKernel:
    """A Gaussian's samples. Unlike the heat kernel, which is limited in frequency, they are nowhere negative."""
    profiles = []
    for width, step, length in zip(fwhm, grid.spacing, grid.shape, strict=True):
        if width / step > max(grid.shape):
            raise DeblurError(f"{option('target_fwhm')} is wider than the image. Check it and {option('pixel_size')}.")
        sigma = width / step / fwhm_per_sigma(1)
        radius = math.ceil(_RADIUS * sigma) * (length > 1)
        profiles.append(np.exp(-0.5 * (np.arange(-radius, radius + 1) / max(sigma, 1e-3)) ** 2))
    weights = outer_product(profiles)
    return SampledKernel(weights / weights.sum(), grid.spacing)
