"""Propose, try, choose. Backing off is one more candidate, and so is leaving the image as it is."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from deblur_cli.estimate.candidate import LEAST_PRIOR, OFF_THE_FIT, Candidate, Subject
from deblur_cli.estimate.table import ESTIMATORS, families_to_try, proposals
from deblur_cli.kernels.base import Kernel
from deblur_cli.kernels.families import AUTO
from deblur_cli.kernels.heat import no_blur
from deblur_cli.kernels.target import WELL_SAMPLED
from deblur_cli.trial.assess import Assessor, Trial
from deblur_cli.trial.finals import FrameAssessor, refitted_shakes
from deblur_cli.trial.network import BLURS, Score

STEPS = 3  # from the best candidate to its best variant
RESIZING, CAUTION = 1.2, 2.0  # factors between variants: on the width, and on the error, the gain or beta
OTHER_ERROR, OTHER_GAIN = 0.85, 0.98  # factors on the prior: in a close trial, what the estimator stated is kept
LEAST_GAIN = 0.2  # dB: a smaller one is not worth changing an image for. A round kernel on a smear needs twice this
CLEAR = 0.7  # the probability from which the input is called sharp, or blurred
LIKELY, SURE = 0.6, 0.98  # the least confidence in an estimate, and in a shake where no smear shows
MOST_SMOOTHING = 5.0  # beta, over the width of an estimated kernel
UNDERSAMPLED = 1.1 * WELL_SAMPLED
SUBPIXEL = 0.6  # pixels alias a narrower kernel, so that undoing it can spoil spots at any beta


class Choice(NamedTuple):
    candidate: Candidate
    score: Score | None  # None if it was not tried
    assessor: Assessor  # which holds the trials on the busiest crops
    finals: Sequence[Trial] = ()  # over the whole frame


def choose(assessor: Assessor) -> Choice:
    """The candidate to restore with: the best of the estimators', or the user's kernel at the best beta."""
    subject = assessor.subject
    if not subject.settings.kernel.is_blind:
        kernel = subject.settings.kernel.build(subject.observation.full_grid)
        if others := kernel.alternatives():
            from deblur_cli.estimate.direction import best_fitting

            kernel = best_fitting([kernel, *others], subject.observation)
        return _kept(assessor, Candidate(kernel))
    families = families_to_try(subject)
    for measured in proposals(subject, [one for one in families if ESTIMATORS[one].is_measurement]):
        kept = _kept(assessor, measured)
        if (
            len(families) == 1
            or is_undersampled(measured.kernel, subject)
            or (kept.score and kept.score.confidence >= LIKELY)
        ):
            return kept
    fallbacks = [one for one in families if ESTIMATORS[one].is_fallback]
    proposed = proposals(subject, [one for one in families if not (ESTIMATORS[one].is_measurement or one in fallbacks)])
    trials = search(assessor, proposed)
    if fallbacks and not any(map(_is_sure, trials)):
        trials = search(assessor, proposed + proposals(subject, fallbacks))
    if not trials:
        return Choice(proposed[0] if proposed else unchanged(subject), None, assessor)
    seen = blur_seen(trials, 1 / 2)
    best = best_of(one for one in trials if _is_worthy(one, subject, seen))
    finals, winner = _finals(assessor, best) if best or seen != "none" else ((), None)
    if best := winner or best:
        return Choice(best.candidate, best.score, assessor, finals)
    return left_alone(assessor)._replace(finals=finals)


def _finals(assessor: Assessor, best: Trial | None) -> tuple[Sequence[Trial], Trial | None]:
    """The trials of the best so far against shakes that are refitted over the frame, and the one that beats it."""
    subject, sure = assessor.subject, [best] if best and _is_sure(best) else []
    paths, priors = refitted_shakes(assessor, _seeds(sure or assessor.trials), is_sure=bool(sure))
    if not paths:
        return (), None
    own = [replace(best.candidate, prior=priors.get(best.candidate.kernel, best.candidate.prior))] if best else []
    frame = FrameAssessor(assessor, paths[0].kernel)
    # A path was fitted to the spectra that give it its prior, so a tie goes to the other, or to no change.
    bar = LEAST_GAIN + max([0.0, *map(merit, frame.try_all(own))])
    if not (leader := best_of(trials := frame.try_all(paths))):
        return (), None
    trials += frame.try_all(variants(leader.candidate, subject))
    finals, seen = frame.trials, blur_seen(frame.try_all([unchanged(subject)]) + trials, 1 / 2)
    return finals, best_of(one for one in trials if merit(one) > bar and _is_worthy(one, subject, seen, is_path=True))


def _seeds(trials: list[Trial]) -> list[Trial]:
    """The shake that the spectrum prefers, and the one that the test does."""
    shakes = sorted((one for one in trials if one.candidate.kernel.family == "shake"), key=merit)
    leaders = sorted(shakes, key=lambda one: one.candidate.prior)[-1:] + shakes[-1:]
    return list({one.candidate.kernel: one for one in leaders}.values())


def _is_sure(trial: Trial) -> bool:
    """Whether a gain is all but certain, and the spectrum shows the kernel. Blurred round things pass for lamps."""
    return trial.score.confidence > SURE and trial.candidate.prior > LEAST_PRIOR and not trial.candidate.has_lamps


def left_alone(assessor: Assessor) -> Choice:
    """The choice to change nothing, after trials."""
    return Choice(unchanged(assessor.subject), Score(0.0, 0.0, assessor.trials[0].score.blur), assessor)


def search(assessor: Assessor, proposed: Iterable[Candidate]) -> list[Trial]:
    """The trials of the unchanged image, which comes first, of these candidates, and of variants of the best."""
    assessor.observation.workspace.announce("trying candidates")
    trials = assessor.try_all([unchanged(assessor.subject), *proposed])
    for step in range(STEPS):
        ranked = [one.candidate for one in sorted(trials, key=merit) if not one.candidate.kernel.is_identity]
        # At first, each family gets a chance to improve.
        leaders = {(one.kernel.family, one.has_lamps) if step == 0 else None: one for one in ranked}
        new = [variant for one in leaders.values() for variant in variants(one, assessor.subject)]
        if step == 0 and assessor.subject.scene.is_for_viewing:
            new += _with_lamps(assessor, trials)
        trials = assessor.try_all([*(one.candidate for one in trials), *new])
    return trials


def _with_lamps(assessor: Assessor, trials: list[Trial]) -> list[Candidate]:
    """The likeliest shake and disc again, with lamps restored. Clipped ones make even the true kernel score badly."""
    own = (one.candidate for one in trials if one.candidate.kernel.has_zeros and not one.candidate.has_lamps)
    likeliest = {one.kernel.family: one for one in sorted(own, key=lambda one: one.prior)}.values()
    return [
        replace(one, has_lamps=True) for one in likeliest if any(crop.has_lamps for crop in assessor.crops(one.kernel))
    ]


def variants(candidate: Candidate, subject: Subject) -> Iterator[Candidate]:
    """Yield the candidate made narrower, wider, gentler and bolder, and in the other kind of values."""
    for factor in (1 / RESIZING, RESIZING) if candidate.is_resizable else ():
        yield replace(candidate.resized(factor), prior=min(candidate.prior, OFF_THE_FIT))
    for factor in (CAUTION, 1 / CAUTION):
        if candidate.max_gain and candidate.max_gain < np.inf:
            yield replace(candidate, max_gain=candidate.max_gain / factor, prior=OTHER_GAIN * candidate.prior)
        elif subject.settings.solver.kernel_error is None and 0 < candidate.error * factor < 100 / CAUTION:
            yield replace(candidate, error=candidate.error * factor, prior=OTHER_ERROR * candidate.prior)
    if candidate.kernel.has_zeros and subject.may_be_srgb:
        yield replace(candidate, in_light=not candidate.in_light)


def try_rivals(assessor: Assessor, own: Candidate) -> None:
    """Try what could replace a kernel that was kept: itself at other widths, and the quick estimates."""
    subject = assessor.subject
    resized = [own.resized(RESIZING**power) for power in (-4, -2, -1, 1, 2)]
    search(assessor, [own, *resized, *proposals(subject, ("heat", "defocus"))])


def best_of(trials: Iterable[Trial]) -> Trial | None:
    return max(trials, key=merit, default=None)


def merit(trial: Trial) -> float:
    """The expected gain, weighted by the candidate's prior. Large gains are compressed, since they are uncertain."""
    gain = math.asinh(trial.score.gain)
    return gain - (1 - trial.candidate.prior) * abs(gain)


def blur_seen(trials: list[Trial], sureness: float = CLEAR) -> str:
    """Which of `BLURS` the input has, by the opinion of these trials. "unclear" if they are less sure than asked."""
    # Any picture yields a kernel of bright points. One that the spectrum does not show would only mislead.
    heard = (one for one in trials if not one.candidate.has_lamps or one.candidate.prior > LEAST_PRIOR)
    sharp = np.mean([one.score.blur[0] for one in heard])
    if 1 - sharp < sureness:
        return "none" if sharp > sureness else "unclear"
    # A lopsided kernel would lead the network to see a smear.
    _, *others = np.mean([one.score.blur for one in trials if one.candidate.kernel.is_even] or [(0.0, 1.0, 0.0)], 0)
    return BLURS[1 + int(np.argmax(others))]


def unchanged(subject: Subject) -> Candidate:
    return Candidate(no_blur(subject.observation.full_grid, subject.settings.kernel.values.get("tau", 1.0)))


def _is_worthy(trial: Trial, subject: Subject, seen: str, *, is_path: bool = False) -> bool:
    """Whether to prefer it to the unchanged image: a gain must be likely, and its kind of blur must show."""
    score, candidate, grid = trial.score, trial.candidate, subject.observation.grid
    if trial.beta > MOST_SMOOTHING * max(candidate.kernel.widths(grid)) * grid.pixel:
        return False  # it would only smooth, as on a frame of nothing but noise
    if score.gain <= LEAST_GAIN or subject.settings.kernel.family != AUTO:
        return score.gain > LEAST_GAIN
    if score.confidence < LIKELY or seen == "none":
        return False
    if not candidate.kernel.is_even:
        # Out of focus, a lamp draws the aperture, which need be neither a disc nor its own mirror image.
        is_aperture = candidate.has_lamps and not is_path and candidate.prior > OFF_THE_FIT and trial.is_trusted
        return seen == "directional" or _is_sure(trial) or is_aperture
    return not (seen == "directional" and "shake" in families_to_try(subject) and score.gain < 2 * LEAST_GAIN)


def _kept(assessor: Assessor, own: Candidate) -> Choice:
    """The kernel is not ours to change, but an automatic beta is."""
    if assessor.subject.settings.rule.name != "auto" or not (trials := assessor.try_all([own])):
        return Choice(own, None, assessor)
    best = trials[0]
    if is_undersampled(own.kernel, assessor.subject):
        return Choice(replace(own, smoothing=0.0), best.score._replace(gain=0.0, confidence=0.0), assessor)
    if not best.is_trusted:  # fine spots have the spectrum of noise, and may have been smoothed away
        bolder = assessor.try_all(replace(own, smoothing=CAUTION**-power) for power in (1, 3))
        best = best_of(one for one in bolder if one.is_trusted) or best
    if not best.is_trusted and _is_subpixel(own.kernel, assessor.subject):
        (best,) = assessor.try_all([replace(own, smoothing=0.0)])
    return Choice(best.candidate, best.score, assessor)


def is_undersampled(kernel: Kernel, subject: Subject) -> bool:
    """Whether the spots that it was measured from are already as narrow as the default target."""
    spots, step = kernel.spot_widths, subject.observation.grid.spacing[-1]
    is_narrow = spots and max(spots) < UNDERSAMPLED * step
    return bool(is_narrow and subject.settings.solver.target_fwhm is None)


def _is_subpixel(kernel: Kernel, subject: Subject) -> bool:
    return max(kernel.widths(subject.observation.grid)) < SUBPIXEL
