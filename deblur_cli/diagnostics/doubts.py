"""Warnings that come from the test of a result. Each names what scored better."""

from collections.abc import Iterator

from deblur_cli.diagnostics.patterns import amplified_pattern
from deblur_cli.kernels.families import AUTO
from deblur_cli.restoration import Restoration
from deblur_cli.spelling import option, option_list, with_plot
from deblur_cli.trial.assess import Trial
from deblur_cli.trial.choice import best_of, blur_seen, is_undersampled

_BLURS = {"blurred": "is blurred, as by missed focus,", "directional": "is smeared, as by a moving camera,"}
_AS_SHARP_AS_ITS_PIXELS = "Its finest detail is about a pixel wide, and restoring would spoil that, so it was copied."


def about_a_copy(restoration: Restoration) -> Iterator[str]:
    """Yield why no blur was undone, if none was."""
    verdict, family = restoration.verdict, restoration.settings.kernel.family
    if is_undersampled(restoration.problem.kernel, restoration.subject) and not restoration.solver:
        observation = restoration.problem.observation
        width = max(restoration.problem.kernel.spot_widths or ()) / observation.grid.spacing[-1]
        where = "" if observation.grid == observation.full_grid else " in each colour of the mosaic"
        yield (
            f"The stars are only {width:.1f} pixels wide{where}, so the frame is undersampled, and it was copied. "
            "Its pixels cannot hold narrower stars. Stack or drizzle several frames onto a finer grid first."
        )
    elif restoration.candidate.smoothing == 0:
        yield _AS_SHARP_AS_ITS_PIXELS
    elif not restoration.is_estimated:
        return
    elif restoration.problem.kernel.is_identity and verdict not in _BLURS:
        yield _without_a_blur(verdict)
    elif restoration.problem.kernel.is_identity:
        tried = "no kernel" if family == AUTO else f"no {family} kernel"
        remedy = f"{option('scene', 'photograph')} also tries camera shakes"
        if family != AUTO:
            remedy = f"Without {option('kernel')}, other kinds are tried"
        elif verdict != "directional" or "shake" in restoration.subject.scene.families:
            remedy = f"A crop in which the blur is the same everywhere, or a measured {option('psf')}, may do better"
        yield f"The image {_BLURS[verdict]} but this could not be undone: {tried} that was found improves it. {remedy}."


def _without_a_blur(verdict: str) -> str:
    sigma, kernel = option("sigma"), option("kernel")
    return {
        "sharp": f"The image looks sharp, so no blur was undone. If it is not, give {sigma}, or name the {kernel}.",
        "faint": f"It is unclear whether the image is blurred, and nothing improved it. If it is, name the {kernel}.",
        "too small": f"The image is too small to estimate a blur from, so none was undone. Give {sigma}.",
    }[verdict]


def about_a_doubtful_result(restoration: Restoration) -> Iterator[str]:
    """Yield a warning if the result may be worse than the input, and another if a pattern is the cause."""
    if not (restoration.score and restoration.is_doubtful):
        return
    own = restoration.candidate
    trusted = [one for one in restoration.trials if one.is_trusted]
    # If its own trial went well, the kernel is not to blame.
    best = best_of(one for one in trusted if one.candidate == own) or (None if own.is_estimate else best_of(trusted))
    doubt = f"The result may be no better than the input (confidence {restoration.score.confidence:.2f})."
    yield f"{doubt} {_naming(best, restoration) if best else _without_a_rival(restoration)}"
    for crop in restoration.choice.assessor.crops(restoration.problem.kernel)[:1]:
        if len(crop.shape) == 2 and (pattern := amplified_pattern(crop.change(crop.result()), crop.factor)):
            yield f"The image holds {pattern}, which restoring amplifies. If that is not picture, remove it first."


def about_an_uneven_blur(restoration: Restoration) -> Iterator[str]:
    """Yield a warning if a kernel that suits the busiest part scored badly over the whole frame."""
    own = [one.score for one in restoration.choice.finals if one.candidate == restoration.candidate]
    if own and own[0].gain < 0 and not restoration.is_doubtful:
        yield (
            "The kernel suits the busiest part, but the blur seems to differ elsewhere, and the result may be worse "
            f"there. Look at the corners. {option('region')} with {option('only_region', True)} restores one part."
        )


def _naming(best: Trial, restoration: Restoration) -> str:
    """The remedy, given a trial that can be trusted."""
    own, other, grid = restoration.candidate, best.candidate, restoration.problem.observation.grid
    if other.kernel == own.kernel:
        solver, rule = restoration.settings.solver, restoration.settings.rule
        changes = [option("solver", "linear")] * (not solver.is_linear) + [option("rule", "auto")] * (
            rule.name != "auto"
        )
        remaining = option("target_fwhm", "0") if restoration.problem.target_fwhm else f"no {option('at_time')}"
        return f"This kernel scored better with {' and '.join(changes or [remaining])}."
    ratio = max(other.kernel.widths(grid)[-2:]) / max(own.kernel.widths(grid)[-2:])
    cause = "The kernel is probably too wide" if ratio < 1 else "The kernel probably does not fit"
    if other.scale != 1:
        return f"{cause}: it scored better at {other.scale:g} times its width. Check it and its pixel size."
    if options := other.kernel.options():
        return f"{cause}: {option_list(options)} scored better. Give that, or no kernel."
    return f"{cause}: another scored better. Compare them{with_plot()}."


def _without_a_rival(restoration: Restoration) -> str:
    if restoration.is_estimated:
        return f"The blur is evident, but its kernel is uncertain. Compare them{with_plot()}."
    if blur_seen(restoration.trials) == "none":
        return "The image looks sharp, so the kernel is too wide. Give a much narrower one, or none."
    return f"No other width scored well either, so the blur may be of another kind. Compare them{with_plot()}."
