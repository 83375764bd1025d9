"""The decision in words: why nothing was done, or why the result is doubted, and what this user can do."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

import numpy as np

from deblur_cli.image.grid import fourier_frequencies, hann_window, radius
from deblur_cli.kernels.families import kernel_text
from deblur_cli.measure.evidence import best_of
from deblur_cli.measure.reasons import Reason
from deblur_cli.measure.score import crops_for
from deblur_cli.mollify import squared
from deblur_cli.options.intent import KernelFrom
from deblur_cli.pipeline.decision import harmed_frames
from deblur_cli.pipeline.restoration import Restoration
from deblur_cli.report.remark import Remark, note, warning
from deblur_cli.wording import option, with_plot

# Patterns that were added after the blur, and that a restoration amplifies as if they were picture.


NOTABLE = 0.25  # share of the change's energy


def amplified_pattern(change: np.ndarray, factor: int) -> str | None:
    """The pattern that makes up much of a change, in words. `factor` is that by which its pixels were binned."""
    change = change / (np.abs(change).max() or 1)
    for axis, name in enumerate(("columns", "rows")):
        if change.mean(axis).var() > NOTABLE * change.var():
            return f"stripes along its {name}"
    power = squared(np.fft.rfft2((change - change.mean()) * hann_window(change.shape, 1)))
    row, column = np.unravel_index(power.argmax(), power.shape)
    peak = power.take(range(row - 2, row + 3), 0, mode="wrap")[:, max(column - 2, 0) : column + 3]
    frequency = radius(fourier_frequencies(change.shape, (factor, factor)))[row, column]
    is_repeated = max(min(row, len(power) - row), column) > 2  # a few waves across the crop are only shading
    if is_repeated and peak.sum() > NOTABLE * power.sum():
        return f"a regular pattern with a period of {2 * np.pi / frequency:.3g} pixels"
    return None


# What there is to say about single frames or bands of a channel. People count them from 1.


_MOST_RUNS = 8


def frames_text(numbers: Sequence[int]) -> str:
    """Such as "frames 1-3, 7"."""
    runs = [[number + 1 for _, number in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    texts = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:_MOST_RUNS]]
    more = sum(map(len, runs[_MOST_RUNS:]))
    return f"frame{'s' * (len(numbers) > 1)} {', '.join(texts)}" + (f" and {more} more" if more else "")


def about_frames(restoration: Restoration) -> Iterator[Remark]:
    """Yield remarks on frames that were not all treated alike."""
    if restoration.labels:
        yield note(
            f"Classes or flags, and no picture, seem to be in {frames_text(restoration.labels)}, which was copied. "
            f"{option('defects', 'off')} restores it too."
        )
    if restoration.groups:
        drifting = [(frames, group) for frames, group in restoration.groups if group.follows_a_drift]
        others = sorted(
            (list(frames), _done_to(group)) for frames, group in restoration.groups if not group.follows_a_drift
        )
        each = [_about_the_drift(drifting)] if drifting else []
        each += [f"{frames_text(frames)}: {done}" for frames, done in others]
        alike = option("sigma") if restoration.is_estimated else option("beta")
        yield note(
            f"The frames or bands differ in sharpness, so they were done apart: {'; '.join(each)}. "
            f"To treat them all alike, give one {alike}."
        )


def _about_the_drift(steps: Sequence[tuple[Sequence[int], Restoration]]) -> str:
    by_width = sorted(
        (group for _, group in steps), key=lambda group: group.problem.kernel.widths(group.evidence.grid)[-1]
    )
    frames = frames_text(sorted(number for numbers, _ in steps for number in numbers))
    return f"{frames}: smoothly between {_done_to(by_width[0])} and {_done_to(by_width[-1])}"


def _done_to(restoration: Restoration) -> str:
    kernel = restoration.problem.kernel
    return kernel_text(kernel.describe() | {"kernel": kernel.family}) if restoration.solver else "copied"


# The decision in words: why nothing was done, or why the result is doubted, and what this user can do.


def explanation(restoration: Restoration) -> Iterator[Remark]:
    """Yield a warning for a copy and for a doubt, and nothing for a result that is as it should be."""
    reason = restoration.decision.reason
    if reason in _WARNINGS:
        yield warning(_WARNINGS[reason](restoration))
    elif reason == Reason.ZERO_WIDTH:
        return
    elif restoration.problem.kernel.is_identity:
        yield warning(f"No blur was found, so beta only smoothed the image. {_how_to_insist(restoration)}")
    elif restoration.is_smoothed:
        yield note("The target is about as wide as the blur, or wider, so the result is no sharper than the input.")
    if reason == Reason.IN_FOCUS:
        yield note(f"Its soft parts may be meant, so they were kept. {option('kernel', 'defocus')} sharpens them too.")
    if reason in (Reason.UNCERTAIN, Reason.MEASURED_LOSS):
        yield from map(warning, _about_patterns(restoration))


def _flat(_: Restoration) -> str:
    return "The image holds a single value, so it was copied. Check that it is the one that you meant."


def _undersampled(restoration: Restoration) -> str:
    observation = restoration.problem.observation
    width = max(restoration.problem.kernel.spot_widths or ()) / observation.grid.spacing[-1]
    where = "" if observation.grid == observation.full_grid else " in each colour of the mosaic"
    return (
        f"The stars are only {width:.1f} pixels wide{where}, so the frame is undersampled, and it was copied. "
        "Its pixels cannot hold narrower stars. Stack or drizzle several frames onto a finer grid first."
    )


def _subpixel(_: Restoration) -> str:
    return (
        "Its finest detail is about a pixel wide, and restoring would spoil that, so it was copied. "
        f"To restore it all the same, give {option('beta')}."
    )


def _too_small(_: Restoration) -> str:
    return f"The image is too small to estimate a blur from, so none was undone. Give {option('sigma')}."


def _in_focus(restoration: Restoration) -> str:
    return f"Its subject is in focus, so no blur was undone. If that is not so, name the {option('kernel')}."


def _some_frames(restoration: Restoration) -> str:
    harmed, remedy = frames_text(harmed_frames(restoration.evidence)), "Give no kernel, and each gets its own"
    return f"The kernel does not suit {harmed}, where the result may be worse than the input. {remedy}."


def _sharp(restoration: Restoration) -> str:
    return f"The image looks sharp, so no blur was undone. {_how_to_insist(restoration)}"


def _unclear(restoration: Restoration) -> str:
    return f"No clear blur shows, and nothing improved the image, so it was copied. {_how_to_insist(restoration)}"


def _how_to_insist(restoration: Restoration) -> str:
    if restoration.intent.is_family_named:
        return f"If it is blurred, give {option('sigma')} or {option('psf')}."
    return f"If it is blurred, give {option('sigma')}, or name the {option('kernel')}."


def _not_improved(restoration: Restoration) -> str:
    intent, is_smeared = restoration.intent, restoration.decision.verdict == "directional"
    blur = "smeared in one direction" if is_smeared else "blurred"
    tried = "no kernel"
    remedy = f"Give {option('region')} around a part with clear edges, or a measured {option('psf')}"
    if intent.is_family_named:
        tried = f"no {restoration.settings.kernel.family} kernel"
        remedy = f"Without {option('kernel')}, other kinds are tried"
    elif is_smeared and "shake" not in intent.families and restoration.problem.observation.is_one_picture:
        remedy = f"{option('kernel', 'shake')} also tries camera shakes"
    return f"The image looks {blur}, but this could not be undone: {tried} that was found improves it. {remedy}."


def _withdrawn(restoration: Restoration) -> str:
    evidence = restoration.evidence
    if restoration.intent.backs_off and evidence.written:
        return f"Even a gentle result looked no better, so the input was copied. {_what_to_check(restoration)}"
    best = best_of(evidence.estimates[1:])
    force = option("kernel", best.candidate.kernel.family) if best else option("kernel")
    return (
        "The image is blurred, but no result was sure to look better, so it was copied. "
        f"{force} writes the likeliest one all the same."
    )


def _no_sharper(_: Restoration) -> str:
    return "Its noise allows no narrower spots than it has, so it was copied."


def _unexplained(restoration: Restoration) -> str:
    return (
        f"Blurred again, the result did not give the data back, so the input was copied. {_what_to_check(restoration)}"
    )


def _partly_explained(restoration: Restoration) -> str:
    share = f"{restoration.decision.confidence or 0:.0%}"
    return f"The kernel explains {share} of the detail, and the rest was left as it is. {_what_to_check(restoration)}"


def _measured_loss(restoration: Restoration) -> str:
    loss = -(restoration.evidence.measured_gain or 0)
    if math.isinf(loss):
        return (
            f"The reference equals the input, so any change is a loss. Give the sharp image as {option('reference')}."
        )
    return f"The result is {loss:.2g} dB further from the reference than the input was. {_remedy(restoration)}"


def _gentle(restoration: Restoration) -> str:
    kept = f"The full result looked no better than the input, so {restoration.evidence.share:.0%} of it was kept."
    return f"{kept} {_remedy(restoration)}"


def _uncertain(restoration: Restoration) -> str:
    doubt = f"The result may be no better than the input (confidence {restoration.decision.confidence:.2f})."
    return f"{doubt} {_remedy(restoration)}"


_WARNINGS: dict[Reason, Callable[[Restoration], str]] = {
    Reason.FLAT: _flat,
    Reason.UNDERSAMPLED: _undersampled,
    Reason.SUBPIXEL: _subpixel,
    Reason.TOO_SMALL: _too_small,
    Reason.IN_FOCUS: _in_focus,
    Reason.SOME_FRAMES: _some_frames,
    Reason.SHARP: _sharp,
    Reason.UNCLEAR: _unclear,
    Reason.NOT_IMPROVED: _not_improved,
    Reason.WITHDRAWN: _withdrawn,
    Reason.NO_SHARPER: _no_sharper,
    Reason.UNEXPLAINED: _unexplained,
    Reason.PARTLY_EXPLAINED: _partly_explained,
    Reason.MEASURED_LOSS: _measured_loss,
    Reason.GENTLE: _gentle,
    Reason.UNCERTAIN: _uncertain,
}


def _about_patterns(restoration: Restoration) -> Iterator[str]:
    for crop in crops_for(restoration.region, restoration.candidate)[:1]:
        if len(crop.shape) == 2 and (pattern := amplified_pattern(crop.change(crop.result()), crop.factor)):
            yield f"The image holds {pattern}, which restoring amplifies. If that is not real detail, remove it first."


def _remedy(restoration: Restoration) -> str:
    """The likely cause of a poor result. No other setting is advised, since none was measured to be better."""
    compare = f"Compare the result with the input{with_plot()}."
    if restoration.is_estimated or restoration.settings.solver.kernel_error:
        return f"The blur is evident, but its kernel is uncertain. {compare}"
    return f"{_what_to_check(restoration)} {compare}"


def _what_to_check(restoration: Restoration) -> str:
    if restoration.decision.kernel_from == KernelFrom.FILE:
        return "The optics are from the file. Check them, and that the stack was not deconvolved before."
    if restoration.is_estimated:
        return f"If you know the blur, give {option('sigma')} or {option('psf')}."
    return "Check that the kernel is not too wide, and the unit of its width."
