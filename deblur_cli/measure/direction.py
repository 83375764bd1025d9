"""Which end of a stack lies at the coverslip. Spherical aberration makes a PSF lopsided in depth.

A scene that cannot be negative explains the data only under the PSF that leans the right way.
"""

import numpy as np

from deblur_cli.analysis.observation import Observation
from deblur_cli.image.grid import Grid
from deblur_cli.image.sections import busiest_part
from deblur_cli.image.workspace import Workspace
from deblur_cli.kernels.base import Kernel
from deblur_cli.kernels.convolution import scene_shape
from deblur_cli.solvers.photons.iteration import Counts, Iteration, Smoothing

CROP = (40, 72, 72)  # voxels, on which each direction is tried
ITERATIONS = 30  # for each


def best_fitting(kernels: list[Kernel], observation: Observation) -> Kernel:
    """The kernel that leaves the least misfit on the busiest part of a volume."""
    channel, plane = observation.channel, observation.channel.middle_plane
    if channel.is_constant or min(channel.shape) < 4:
        return kernels[0]
    values, known = plane.with_glow(busiest_part(plane, CROP))
    photons, grid = observation.camera().photons(values), Grid(values.shape, observation.grid.spacing)
    counts = Counts(photons, known if known.any() else None, max(float(np.quantile(photons, 0.01)) / 2, 0.5))

    def misfit(kernel: Kernel) -> float:
        iteration = Iteration(counts, kernel, grid, scene_shape(kernel, grid), Smoothing(0.5), Workspace())
        for _ in range(ITERATIONS):
            iteration.step()
        return iteration.misfit

    return kernels[int(np.argmin(observation.workspace.map(misfit, kernels)))]
