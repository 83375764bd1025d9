"""Warnings about an image or a choice of parameters. Each names the remedy."""

from collections.abc import Iterator, Mapping

from deblur_cli.estimate.result import Estimate
from deblur_cli.kernels.families import AUTO
from deblur_cli.restoration import Restoration

_VISIBLY_WORSE = 1.5  # ratio of mean squared errors
_SATURATED_SHARE = 0.0002
_DARK_SKY = 0.1  # as `Darkness.height`
_DEFECTS = {
    "mosaic": "a Bayer mosaic, restored as four planes",
    "outlier": "{} hot or dead pixels, filled from their surroundings",
    "bar": "a bar of {} pixels, left as it is",
    "fill": "{} pixels of fill or gaps, left as they are",
    "masked": "{} masked pixels, left as they are",
}
_CAUTION = "so it was restored cautiously. A measured kernel (--psf) will do better."
_VERDICTS = {
    "sharp": "The image looks sharp, so no blur was undone. If it is not, give --sigma, or name the --kernel.",
    "too small": "The image is too small to estimate a blur from, so none was undone. Give --sigma.",
    "directional": f"The blur is stronger in one direction, as from motion or astigmatism, {_CAUTION}",
    "defocus": f"The blur looks like a disc, as from strong defocus, {_CAUTION}",
    "inconsistent": f"The edges and the spectrum disagree about the blur's width, {_CAUTION}",
}


def about_defects(counts: Mapping[str, int], samples: int) -> Iterator[str]:
    if missing := counts.get("missing"):
        yield f"{missing} of {samples} values are NaN, infinite or no-data. They stay as they were."
    if found := [text.format(counts[kind]) for kind, text in _DEFECTS.items() if kind in counts]:
        remedy = "" if counts.keys() <= {"masked", "missing"} else " If that is picture, add --defects off."
        yield f"Found {'; '.join(found)}.{remedy}"
    if (share := counts.get("saturated", 0) / samples) > _SATURATED_SHARE:
        yield (
            f"{share:.{1 if share > 0.001 else 2}%} of the input is saturated. Highlights that were clipped deeply "
            "stay as they were, and others may ring. A shorter exposure avoids it."
        )


def about_estimate(estimate: Estimate) -> Iterator[str]:
    if estimate.failed:
        done = "no blur was undone" if estimate.kernel.is_identity else "only a round blur was undone, cautiously"
        yield (
            f"No {estimate.failed} kernel that explains the image was found, so {done}. "
            "A crop in which the blur is the same everywhere may do better."
        )
    elif estimate.verdict in _VERDICTS and estimate.kernel.diffusion:
        yield _VERDICTS[estimate.verdict]


def about_restoration(restoration: Restoration) -> Iterator[str]:
    problem = restoration.problem
    grid, kernel = problem.observation.grid, problem.kernel
    if restoration.estimate:
        yield from about_estimate(restoration.estimate)
    yield from restoration.warnings
    if not restoration.solver or kernel.is_identity:
        return
    if any(1 < n < 4 * width for n, width in zip(grid.shape[-2:], kernel.widths(grid)[-2:], strict=True)):
        yield "The kernel is about as wide as the image, so little can be recovered. Check the width and --pixel-size."
    yield from kernel.warnings(grid)
    if problem.boundary == "reflect" and not kernel.fits_mirrors:
        yield "This PSF is lopsided or deep, so with mirrored borders the edges will ring. Use --boundary free."
    yield from _about_beta(restoration)


def about_spots(restoration: Restoration) -> Iterator[str]:
    """The other estimates read edges and a photograph's spectrum, and a field of points has neither."""
    observation, kernel = restoration.problem.observation, restoration.settings.kernel
    channel = observation.channel
    if not (kernel.family == AUTO and channel.colours == 1 and len(channel.shape) == 2):
        return
    if observation.darkness and observation.darkness.height < _DARK_SKY:
        from deblur_cli.estimate.spots import is_field_of_spots

        if is_field_of_spots(channel):
            yield "If these spots are stars or beads, --kernel spots takes the PSF from them, which does better."


def _about_beta(restoration: Restoration) -> Iterator[str]:
    problem, beta = restoration.problem, restoration.beta
    risk, model, stated = problem.risk, problem.model, problem.stated_std
    if stated is not None and model.floor_is_visible and not 0.5 < stated / model.noise_std < 2:
        yield (
            f"The stated noise is {stated:.3g} grey levels, but the image shows {model.noise_std:.3g}. "
            "Check it, or leave it out to have it estimated."
        )
    if restoration.settings.rule.name == "auto":
        return
    best, values = problem.auto_beta, problem.observation.channel.statistics
    error, least = risk.at(beta), risk.at(best)
    if error > _VISIBLY_WORSE * least and error - least > (0.002 * (values.high - values.low)) ** 2:
        effect = "over-smooth" if beta > best else "amplify noise"
        yield f"Beta {beta:.3g} will visibly {effect}. Use --rule auto, or --beta {best:g}."
