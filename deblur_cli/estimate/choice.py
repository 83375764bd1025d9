"""Estimating whatever the user's options leave open about the kernel."""

from deblur_cli.arrays.grid import Grid
from deblur_cli.estimate.heat import LEAST_SIDE_IN_WIDTHS, TRIAL_WIDTHS, estimate_heat
from deblur_cli.estimate.result import Estimate
from deblur_cli.kernels.base import Kernel
from deblur_cli.kernels.heat import HeatKernel
from deblur_cli.settings import Settings
from deblur_cli.spectrum.observation import Observation


def estimate_kernel(observation: Observation, settings: Settings) -> Estimate:
    if settings.kernel.family == "spots":
        from deblur_cli.estimate.spots import estimate_spots

        return estimate_spots(observation)
    return estimate_heat(observation, settings.kernel.values.get("tau"), measured_boundary(settings))


def measured_boundary(settings: Settings) -> str:
    """That of the transform in which the blur is estimated."""
    return "periodic" if settings.grid.boundary == "periodic" else "reflect"


def likely_estimates(grid: Grid, settings: Settings) -> list[Kernel]:
    """Stand-ins for the kernel that will be estimated, to plan memory with. The likeliest comes first."""
    widths = (min(TRIAL_WIDTHS[3], n / LEAST_SIDE_IN_WIDTHS) for n in grid.shape)
    usual = HeatKernel(1.0, tuple(width * step for width, step in zip(widths, grid.spacing, strict=True)))
    return [usual, usual.scaled(TRIAL_WIDTHS[0] / TRIAL_WIDTHS[3])]
