"""Warnings and notes about an image or a choice of parameters."""

from collections.abc import Iterator, Mapping

from deblur_cli.arrays.channel import Channel
from deblur_cli.basics.spelling import option
from deblur_cli.decision.reasons import Reason
from deblur_cli.decision.rules import MUCH_SATURATION
from deblur_cli.diagnostics.borders import about_the_border
from deblur_cli.diagnostics.remark import Level, Remark, guess, note
from deblur_cli.kernels.base import Kernel
from deblur_cli.restore.restoration import Restoration
from deblur_cli.solvers.target import noise_without_target, response

VISIBLY_WORSE = 1.5  # ratio of mean squared errors
TARGET_MISSED = 1.1  # ratio of widths
MUCH_KEPT = 0.1  # share of a photograph. A smaller one is only in the report
_DEFECTS = {
    "mosaic": "a Bayer mosaic, restored as four planes",
    "outlier": "{} hot or dead {}, filled from the surroundings",
    "bar": "a bar or border of {} {}, left as it is",
    "overlay": "sharp print in a box of {} {}, left as it is",
    "glint": "{} {} of lights far over white, left as they are",
    "fill": "{} {} of fill or gaps, left unchanged",
    "masked": "{} masked {}, left unchanged",
}


def about_the_input(restoration: Restoration) -> Iterator[Remark]:
    counts = restoration.defects
    if restoration.decision.reason == Reason.HIGHLIGHTS:  # which has said it
        del counts["saturated"]
    return about_defects(counts, restoration.subject.observation.channel)


def about_defects(counts: Mapping[str, int], channel: Channel) -> Iterator[Remark]:
    """Yield what is not picture. `counts` are of samples, and the colours of a pixel share their defects."""
    if missing := counts.get("missing"):
        yield Remark(
            Level.DEFECT,
            f"{missing} of {channel.samples} values are NaN, infinite or no-data. They stay as they were. "
            "Do not trust the result right beside them.",
        )
    pixels = {kind: counts[kind] // channel.colours for kind in _DEFECTS if kind in counts}
    if found := [_DEFECTS[kind].format(count, "pixel" if count == 1 else "pixels") for kind, count in pixels.items()]:
        remedy = "" if pixels.keys() == {"masked"} else f" If that is real detail, add {option('defects', 'off')}."
        yield note(f"Found {'; '.join(found)}.{remedy}")
    if (share := counts.get("saturated", 0) / channel.samples) > MUCH_SATURATION:
        yield Remark(
            Level.DEFECT,
            f"{share:.1%} of the input is saturated. Those highlights may stay blurred, or ring. "
            "Look at them, and do not measure there.",
        )


def about_the_kernel(kernel: Kernel) -> Iterator[Remark]:
    yield from map(guess, kernel.warnings())
    yield from map(note, kernel.notes())


def about_the_result(restoration: Restoration) -> Iterator[Remark]:
    """Yield remarks on the kernel, the border, the stated noise, beta and the target."""
    problem = restoration.problem
    grid, kernel = problem.observation.grid, problem.kernel
    if any(1 < n < 1.7 * width for n, width in zip(grid.shape[-2:], kernel.fwhm_on(grid)[-2:], strict=True)):
        yield guess(
            "The kernel is about as wide as the image, so little can be recovered. "
            f"Check the width and {option('pixel_size')}."
        )
    yield from about_the_kernel(kernel)
    if problem.boundary == "reflect" and not kernel.fits_mirrors:
        yield guess(
            "This PSF is lopsided or deep, so with mirrored borders the edges will ring. "
            f"Use {option('boundary', 'free')}."
        )
    yield from about_the_border(problem)
    yield from _about_stated_noise(restoration)
    if not restoration.intent.chooses_beta:
        yield from _about_beta(restoration)
    if not restoration.is_smoothed:
        yield from map(note, _about_the_target(restoration))
    if restoration.solver and restoration.solver.scale < 1 and not restoration.is_estimated:
        yield note(
            f"The kernel was taken at {restoration.solver.scale:g} times its width, "
            "since the result then gave the data back clearly better."
        )
    if restoration.evidence.share < 1 and not restoration.evidence.is_full_doubted:
        yield note(f"{restoration.evidence.share:.0%} of the change was kept, since all of it looked too harsh.")
    if restoration.kept > MUCH_KEPT:
        yield note(f"{restoration.kept:.0%} of the picture was left unchanged, since the blur is different there.")


def _about_the_target(restoration: Restoration) -> Iterator[str]:
    """Yield a note if the noise keeps the linear filter from reaching a stated target."""
    problem, spec = restoration.problem, restoration.settings.solver
    if restoration.intent.solver == "linear" and spec.target_fwhm and any(spec.target_fwhm):
        reached = response(problem, restoration.beta).fwhm * problem.observation.grid.spacing[-1]
        if reached > TARGET_MISSED * max(spec.target_fwhm[-2:]):
            yield (
                f"At this beta, points come out {reached:.2g} wide, and not as narrow as the target. "
                f"Try {option('refine', True)}."
            )


def _about_stated_noise(restoration: Restoration) -> Iterator[Remark]:
    model, stated = restoration.problem.model, restoration.problem.stated_std
    if stated is not None and model.floor_is_visible and not 0.5 < stated / model.noise_std < 2:
        yield guess(
            f"The stated noise is {stated:.3g} grey levels, but the image shows {model.noise_std:.3g}. "
            "Check it, or leave it out to have it estimated."
        )


def _about_beta(restoration: Restoration) -> Iterator[Remark]:
    """Yield a remark if the user's beta has no effect, or is far from the best."""
    problem, beta = restoration.problem, restoration.beta
    if restoration.solver and not restoration.solver.uses_beta:
        yield note(
            f"The {restoration.solver.name} solver chooses its own smoothing, so beta does not set it. "
            "A large beta only lowers the number of iterations, and a small one has no effect."
        )
        return
    best, values = problem.auto_beta, problem.observation.channel.statistics
    if beta < best and problem.remaining and response(problem, beta).noise < 2 * noise_without_target(problem, best):
        return  # the target smooths instead
    error, least = problem.risk.at(beta), problem.risk.at(best)
    if error > VISIBLY_WORSE * least and error - least > (0.002 * (values.high - values.low)) ** 2:
        effect = "over-smooth" if beta > best else "amplify noise"
        remedy = f"Use {option('rule', 'auto')}, or {option('beta', f'{best:g}')}."
        yield guess(f"Beta {beta:.3g} will visibly {effect}. {remedy}")
