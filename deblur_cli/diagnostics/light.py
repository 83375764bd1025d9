"""Remarks on the measures of a result, and on what its type could not hold."""

from collections.abc import Iterator

import numpy as np

from deblur_cli.basics.spelling import option
from deblur_cli.diagnostics.remark import Remark, note, warning
from deblur_cli.restore.output import Loss
from deblur_cli.restore.restoration import Restoration

NOTABLE_LIGHT = 0.1  # share of the light. Less may only have crossed a free border
NOTABLE_MISFIT = 0.01  # share of the pixels


def about_the_measures(restoration: Restoration) -> Iterator[Remark]:
    measured, intent = restoration.measured, restoration.intent
    if not measured or measured.misfit_fraction is None:
        return
    if abs(measured.light - 1) > NOTABLE_LIGHT and len(restoration.evidence.grid.shape) == 2:
        yield warning(f"{_light_text(measured.light - 1)}. Check the kernel before you measure intensities.")
    if measured.below_floor:
        yield note(
            f"The paper's filter dips below the background at {measured.below_floor} pixels, near bright things."
        )
    if measured.misfit_fraction > NOTABLE_MISFIT and not restoration.decision.reason.is_doubt:
        text = f"The kernel does not explain {measured.misfit_fraction:.0%} of the image"
        yield note(f"{text}, where the input was kept.") if intent.mends else note(f"{text}, which may ring.")


def about_the_type(loss: Loss, dtype: np.dtype) -> Iterator[Remark]:
    """Yield a warning if a type that the user named, or the only one that the format has, changed the light."""
    if loss.is_light_lost:
        cause = f"from rounding{' and clipping' * bool(loss.clipped)} to {dtype.name}"
        yield warning(f"{_light_text(loss.light)}, {cause}. {option('dtype', 'float32')} keeps the sum.")


def about_widening(narrow: np.dtype) -> Remark:
    remedy = f"{option('dtype', narrow.name)} keeps the type."
    lost = "a peak, some light, or all that was changed"
    return note(f"The result is in floats, since in {narrow.name} it would lose {lost}. {remedy}")


def _light_text(change: float) -> str:
    return f"The result has {abs(change):.1%} {'more' if change > 0 else 'less'} light than the input"
