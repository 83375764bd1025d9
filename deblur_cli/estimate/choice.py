"""Estimating whatever the user's options leave open about the kernel, and choosing its family.

Heat is the default. A disc or a shake takes its place only if the spectrum shows its rings or its dips, which no
heat kernel has. The cheap signs are read first, so that most images never pay for a search.
"""

from dataclasses import replace

from deblur_cli.arrays.grid import Grid
from deblur_cli.arrays.grid_spec import closed_boundary
from deblur_cli.errors import DeblurError
from deblur_cli.estimate.defocus import estimate_defocus
from deblur_cli.estimate.heat import LEAST_SIDE_IN_WIDTHS, MISFIT_MAX_GAIN, TRIAL_WIDTHS, estimate_heat
from deblur_cli.estimate.result import Estimate
from deblur_cli.kernels import motion
from deblur_cli.kernels.base import Kernel
from deblur_cli.kernels.families import AUTO
from deblur_cli.kernels.heat import HeatKernel
from deblur_cli.settings import Settings
from deblur_cli.spectrum.observation import Observation

SMALLEST_PHOTOGRAPH = 96  # pixels
SOFT_EDGES = 1.1  # with sharper ones, the spectrum's rings are those of round things in the scene
SMALL_DISC = 1.6  # its standard deviation. It shows one ring only, as a short shake can


def estimate_kernel(observation: Observation, settings: Settings) -> Estimate:
    family, values, boundary = settings.kernel.family, settings.kernel.values, closed_boundary(settings.grid.boundary)
    if family == "spots":
        from deblur_cli.estimate.spots import estimate_spots

        return estimate_spots(observation)
    shape, is_asked = observation.grid.shape, family not in (AUTO, "heat")
    if is_asked and len(shape) != 2:
        raise DeblurError(f"--kernel {family} describes the blur of a plane. Leave out --volume.")
    heat = estimate_heat(observation, values.get("tau"), boundary)
    channel = observation.channel
    may_be_srgb = (
        settings.grid.linear_light is None and channel.colours == 3 and channel.planes[0].source.dtype == "uint8"
    )
    found, failed = None, family if is_asked else None
    is_searched = len(shape) == 2 and min(shape) >= SMALLEST_PHOTOGRAPH and not observation.channel.is_constant
    # The paper's rules were made for its kernel.
    is_open = family == AUTO and not heat.is_complete and settings.rule.name in ("auto", "fixed")
    if is_searched and (family == "defocus" or (is_open and (heat.edge_sigma or 0) > SOFT_EDGES)):
        periodogram = observation.periodogram(heat.kernel, boundary)
        found = estimate_defocus(
            periodogram, observation, values.get("rim"), is_asked=is_asked, may_be_srgb=may_be_srgb
        )
    is_open = is_open and (not found or max(found.kernel.widths(observation.grid)) < SMALL_DISC)
    if is_searched and (family in ("shake", "motion") or is_open):
        from deblur_cli.estimate.shake import ShakeSearch

        search = ShakeSearch(observation, heat, is_asked=is_asked, may_be_srgb=may_be_srgb)
        if search.is_promising():
            found = (search.streak(values) if family == "motion" else search.shake()) or found
            failed = failed or ("shake" if search.is_sure else None)
    if found:
        return replace(found, spectrum_sigma=heat.spectrum_sigma, edge_sigma=heat.edge_sigma)
    return replace(heat, failed=failed, max_gain=min(heat.max_gain, MISFIT_MAX_GAIN)) if failed else heat


def likely_estimates(grid: Grid, settings: Settings) -> list[Kernel]:
    """Stand-ins for the kernel that will be estimated, to plan memory with. The likeliest comes first."""
    widths = (min(TRIAL_WIDTHS[3], n / LEAST_SIDE_IN_WIDTHS) for n in grid.shape)
    usual = HeatKernel(1.0, tuple(width * step for width, step in zip(widths, grid.spacing, strict=True)))
    kernels: list[Kernel] = [usual, usual.scaled(TRIAL_WIDTHS[0] / TRIAL_WIDTHS[3])]
    if settings.kernel.family != "heat" and len(grid.shape) == 2 and min(grid.shape) >= SMALLEST_PHOTOGRAPH:
        kernels.append(motion.build({"length": min(grid.shape) / 20 * grid.pixel, "angle": 45}, grid))
    return kernels
