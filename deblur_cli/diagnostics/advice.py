"""Warnings about an image or a choice of parameters. Each names the remedy."""

from collections.abc import Iterator, Mapping

from deblur_cli.restoration import Restoration
from deblur_cli.scenes import STARS
from deblur_cli.solvers.target import noise_without_target, response
from deblur_cli.spectrum.points import is_field_of_points
from deblur_cli.spelling import option

_VISIBLY_WORSE = 1.5  # ratio of mean squared errors
_TARGET_MISSED = 1.1
SOME_SATURATION, MUCH_SATURATION = 0.0002, 0.002  # shares of the input
_DEFECTS = {
    "mosaic": "a Bayer mosaic, restored as four planes",
    "outlier": "{} hot or dead pixels, filled from their surroundings",
    "bar": "a bar of {} pixels, left as it is",
    "overlay": "sharp print in a box of {} pixels, left as it is",
    "fill": "{} pixels of fill or gaps, left as they are",
    "masked": "{} masked pixels, left as they are",
}


def about_defects(counts: Mapping[str, int], samples: int) -> Iterator[str]:
    if missing := counts.get("missing"):
        yield f"{missing} of {samples} values are NaN, infinite or no-data. They stay as they were."
    if found := [text.format(counts[kind]) for kind, text in _DEFECTS.items() if kind in counts]:
        remedy = (
            "" if counts.keys() <= {"masked", "missing"} else f" If that is picture, add {option('defects', 'off')}."
        )
        yield f"Found {'; '.join(found)}.{remedy}"
    if (share := counts.get("saturated", 0) / samples) > MUCH_SATURATION:
        yield f"{share:.1%} of the input is saturated. Those highlights may stay blurred, or ring. Expose less."


def about_slight_saturation(counts: Mapping[str, int], samples: int) -> Iterator[str]:
    """Yield a note if so little is saturated that it needs no warning."""
    if SOME_SATURATION < (share := counts.get("saturated", 0) / samples) <= MUCH_SATURATION:
        yield f"{share:.2%} of the input is saturated. Those highlights may stay blurred."


def about_parameters(restoration: Restoration) -> Iterator[str]:
    """Yield warnings about the kernel, the border, the stated noise and beta."""
    problem = restoration.problem
    grid, kernel = problem.observation.grid, problem.kernel
    if any(1 < n < 4 * width for n, width in zip(grid.shape[-2:], kernel.widths(grid)[-2:], strict=True)):
        yield (
            "The kernel is about as wide as the image, so little can be recovered. "
            f"Check the width and {option('pixel_size')}."
        )
    yield from kernel.warnings(grid)
    if problem.boundary == "reflect" and not kernel.fits_mirrors:
        yield (
            "This PSF is lopsided or deep, so with mirrored borders the edges will ring. "
            f"Use {option('boundary', 'free')}."
        )
    yield from _about_beta(restoration)


def about_stars(restoration: Restoration) -> Iterator[str]:
    """Yield advice for a star field that was not restored in the best way."""
    problem, spec = restoration.problem, restoration.settings.solver
    if problem.scene != STARS or len(problem.observation.grid.shape) != 2 or restoration.is_smoothed:
        return
    if problem.target_fwhm is None and is_field_of_points(problem.observation):
        yield (
            "With no target width, noise and nebulosity can turn into false stars. For a sky, "
            f"{option('kernel', 'spots')} with {option('refine', True)} avoids that, and so does "
            f"{option('target_fwhm')} with {option('refine', True)}."
        )
    elif problem.target_fwhm and spec.is_linear and spec.target_fwhm is None:
        yield (
            "The linear solver can narrow stars only a little without rings. "
            f"{option('refine', True)} goes much further."
        )


def about_what_was_kept(restoration: Restoration) -> Iterator[str]:
    """Yield a note if a part of a photograph got its input back."""
    if restoration.kept:
        yield (
            f"{max(restoration.kept, 0.01):.0%} of the picture was left as it was, since the kernel fails there. "
            "A kernel that is given acts everywhere."
        )


def about_the_target(restoration: Restoration) -> Iterator[str]:
    """Yield a note if a stated target smooths the image, or if the noise keeps the linear filter from reaching it."""
    problem, spec = restoration.problem, restoration.settings.solver
    if restoration.is_smoothed:
        yield "The target is about as wide as the blur, or wider, so the result is no sharper than the input."
    elif spec.is_linear and spec.target_fwhm and any(spec.target_fwhm):
        reached = response(problem, restoration.beta).fwhm * problem.observation.grid.spacing[-1]
        if reached > _TARGET_MISSED * max(spec.target_fwhm[-2:]):
            yield (
                f"At this beta, points come out {reached:.2g} wide, and not as narrow as the target. "
                f"Try {option('refine', True)}."
            )


def about_an_unused_beta(restoration: Restoration) -> Iterator[str]:
    """Yield a note if the user chose beta for a solver that sets its own smoothing."""
    if restoration.solver and not restoration.solver.uses_beta and restoration.settings.rule.name != "auto":
        yield (
            f"The {restoration.solver.name} solver chooses its own smoothing, so beta does not set it. "
            "A large beta only lowers the number of iterations, and a small one has no effect."
        )


def _about_beta(restoration: Restoration) -> Iterator[str]:
    problem, beta = restoration.problem, restoration.beta
    risk, model, stated = problem.risk, problem.model, problem.stated_std
    if stated is not None and model.floor_is_visible and not 0.5 < stated / model.noise_std < 2:
        yield (
            f"The stated noise is {stated:.3g} grey levels, but the image shows {model.noise_std:.3g}. "
            "Check it, or leave it out to have it estimated."
        )
    if restoration.settings.rule.name == "auto" or not (restoration.solver and restoration.solver.uses_beta):
        return
    best, values = problem.auto_beta, problem.observation.channel.statistics
    if beta < best and problem.remaining and response(problem, beta).noise < 2 * noise_without_target(problem, best):
        return  # the target smooths instead
    error, least = risk.at(beta), risk.at(best)
    if error > _VISIBLY_WORSE * least and error - least > (0.002 * (values.high - values.low)) ** 2:
        effect = "over-smooth" if beta > best else "amplify noise"
        yield f"Beta {beta:.3g} will visibly {effect}. Use {option('rule', 'auto')}, or {option('beta', f'{best:g}')}."
