"""Whether a result kept the input's light, and its dark background."""

from collections.abc import Iterator

import numpy as np

from deblur_cli.arrays.channel import Channel
from deblur_cli.arrays.mapped import paged
from deblur_cli.arrays.workspace import slabs
from deblur_cli.basics.scenes import STARS
from deblur_cli.basics.spelling import option
from deblur_cli.diagnostics.remark import Remark, guess, note, warning
from deblur_cli.restore.restoration import Restoration

LIGHT_KEPT = 0.01  # share of the light. A smaller change is not mentioned
LIGHT_LOST = 0.1  # and a larger one is a warning. Less may only have crossed a free border
DENSE = 0.15  # as `Levels.median_height`. In a sparser stack, more light is what had left it as haze
ROUNDED_OFF = 0.02  # of the light. From here on, rounding is worth a warning
FEW_LEVELS = 32  # a picture that spans fewer suffers from rounding
DARK_RING = 0.03  # below the input's darkest value, as a share of its range
_LIGHT_SAMPLES = 1 << 18


def about_flux(restoration: Restoration) -> Iterator[Remark]:
    """Yield a remark if light was lost or gained."""
    channel = restoration.problem.observation.channel
    if restoration.problem.is_by_brightness:
        return
    change, plane = flux_ratio(channel) - 1, channel.planes[0]
    what = f"The result has {abs(change):.1%} {'more' if change > 0 else 'less'} light than the input"
    is_coarse = channel.statistics.high * plane.scale < FEW_LEVELS
    if abs(change) > LIGHT_KEPT and plane.target.dtype.kind != "f" and (is_coarse or channel.clipped):
        cause = "from rounding" + (" and clipping" if channel.clipped else "") if is_coarse else "since it was clipped"
        remedy = f"{option('dtype', 'float32')} keeps the sum."
        remark = warning if abs(change) > (ROUNDED_OFF if is_coarse else LIGHT_LOST) else note
        yield remark(f"{what}, {cause} to {plane.target.dtype.name}. {remedy}")
    elif abs(change) > LIGHT_LOST and len(channel.shape) == 2:
        yield warning(f"{what}. Check the kernel before you measure intensities.")
    elif change > LIGHT_LOST and (levels := restoration.problem.observation.levels) and levels.median_height > DENSE:
        yield warning(
            f"{what}. In a specimen that fills the stack, haze cannot be told from background. "
            f"To measure intensities, give {option('solver', 'photons')} with {option('background')}, the "
            "level of an empty field."
        )


def about_dark_rings(restoration: Restoration) -> Iterator[Remark]:
    """Yield advice if the default filter dips below a dark background."""
    settings, problem, assessor = restoration.settings, restoration.problem, restoration.assessor
    if (
        problem.scene.is_dark
        and not problem.target_fwhm
        and settings.solver.is_linear
        and restoration.intent.chooses_beta
    ):
        pairs = zip(assessor.crops(problem.kernel), assessor.previews(problem, restoration.beta), strict=True)
        if any(crop.data.min() - result.min() > DARK_RING * np.ptp(crop.data) for crop, result in pairs):
            # A sky spans so many levels that a guessed kernel's rings hide its faint parts.
            remark = guess if problem.scene == STARS and restoration.is_estimated else note
            yield remark(
                "The result dips below the background near bright things. "
                f"{option('refine', True)} avoids that, and resolves more."
            )


def flux_ratio(channel: Channel) -> float:
    """The result's sum over the input's, on a sample of rows. Hidden pixels do not count."""
    step, before, after = max(1, channel.samples // _LIGHT_SAMPLES), 0.0, 0.0
    if len(channel.shape) < 2:
        return 1.0
    for plane in channel.planes:
        for rows in paged(slabs(channel.shape, 1 << 21), plane.source, plane.target):
            index = (
                (rows, slice(step // 2, None, step))
                if len(channel.shape) > 2
                else slice(rows.start + -rows.start % step, rows.stop, step)
            )
            known = ~plane.hidden(index) if plane.has_hidden else True
            before += float(plane.source[index].sum(dtype=np.float64, where=known))
            after += float(plane.target[index].sum(dtype=np.float64, where=known)) / plane.scale
    return after / before if before > 0 and channel.statistics.low >= 0 else 1.0
