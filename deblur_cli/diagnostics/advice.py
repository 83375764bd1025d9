"""Warnings about an image or a choice of parameters. Each names the remedy."""

from collections.abc import Iterator

from deblur_cli.arrays.layout import Group
from deblur_cli.estimate.heat import Estimate
from deblur_cli.kernels.measured import MeasuredKernel
from deblur_cli.solvers.problem import Problem, Solution

_VISIBLY_WORSE = 1.5  # ratio of mean squared errors
_SATURATED_SHARE = 0.001
_CAUTION = "so it was restored cautiously. A measured kernel (--psf) will do much better."
_VERDICTS = {
    "sharp": "The image looks sharp, so no blur was undone. To sharpen it anyway, give --sigma.",
    "too small": "The image is too small to estimate a blur from, so none was undone. Give --sigma.",
    "directional": f"The blur is stronger in one direction, as from motion or astigmatism, {_CAUTION}",
    "defocus": f"The blur looks like a disc, as from strong defocus, {_CAUTION}",
    "inconsistent": f"The edges and the spectrum disagree about the blur's width, {_CAUTION}",
}


def about_values(group: Group) -> Iterator[str]:
    if missing := group.survey.missing:
        yield f"{missing} of {group.samples} values are NaN, infinite or no-data. They stay as they were."


def about_estimate(estimate: Estimate) -> Iterator[str]:
    if estimate.verdict in _VERDICTS:
        yield _VERDICTS[estimate.verdict]


def about_restoration(problem: Problem, solution: Solution) -> Iterator[str]:
    group, grid, kernel = problem.group, problem.grid, solution.kernel
    if solution.estimate:
        yield from about_estimate(solution.estimate)
    if not solution.beta or kernel.is_identity or group.is_constant:
        return
    if (share := group.survey.saturated / group.samples) > _SATURATED_SHARE:
        yield (
            f"{share:.1%} of the input is saturated. The model fails there, so expect ringing around highlights. "
            "A shorter exposure avoids it."
        )
    if any(1 < n < 4 * width for n, width in zip(grid.shape, kernel.widths(grid), strict=True)):
        yield "The kernel is about as wide as the image, so little can be recovered. Check the width and --pixel-size."
    if isinstance(kernel, MeasuredKernel):
        yield from _about_psf(kernel, problem.boundary)
    yield from _about_beta(problem, solution)


def _about_psf(kernel: MeasuredKernel, boundary: str) -> Iterator[str]:
    if (offset := max(map(abs, kernel.centroid))) > 2:
        yield (
            f"The PSF's centre of mass is {offset:.1f} pixels from its middle sample, and the result moves by as much. "
            "If that is not meant, crop the PSF around its centre."
        )
    if boundary == "reflect" and kernel.is_lopsided:
        yield "A lopsided PSF does not fit mirrored borders, so the edges will ring. Use --boundary free."


def _about_beta(problem: Problem, solution: Solution) -> Iterator[str]:
    forecast = problem.forecast(solution)
    if solution.estimate is None and forecast.exponent < 0.8:
        yield "The image holds more detail than this kernel would leave. Try a smaller width, or have it estimated."
    if solution.noise_is_given and forecast.floor_is_visible and not 0.5 < solution.noise_std / forecast.noise_std < 2:
        yield (
            f"The stated noise is {solution.noise_std:.3g} grey levels, but the image shows {forecast.noise_std:.3g}. "
            "Check it, or leave it out to have it estimated."
        )
    if solution.settings.rule.name == "auto":
        return
    best = problem.auto_beta(solution)
    error, least = forecast.error_at(solution.beta), forecast.error_at(best)
    visible = (0.002 * (problem.group.survey.high - problem.group.survey.low)) ** 2
    if error > _VISIBLY_WORSE * least and error - least > visible:
        effect = "over-smooth" if solution.beta > best else "amplify noise"
        yield f"Beta {solution.beta:.3g} will visibly {effect}. Use --rule auto, or --beta {best:g}."
