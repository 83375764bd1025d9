"""Propose, try, choose. Backing off is one more candidate, and so is leaving the image as it is."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from deblur_cli.estimate.candidate import Candidate, Subject
from deblur_cli.estimate.table import ESTIMATORS, families_to_try, proposals
from deblur_cli.kernels.base import Kernel
from deblur_cli.kernels.families import AUTO
from deblur_cli.kernels.heat import no_blur
from deblur_cli.trial.assess import Assessor, Trial
from deblur_cli.trial.network import BLURS, Score

STEPS = 3  # from the best candidate to its best variant
RESIZING, CAUTION = 1.2, 2.0  # factors between variants: on the width, and on the error, the gain or beta
LEAST_GAIN = 0.2  # dB: a smaller one is not worth changing an image for
SUBPIXEL = 0.6  # pixels alias a narrower kernel, so that undoing it can spoil spots at any beta


class Choice(NamedTuple):
    candidate: Candidate
    score: Score | None  # None if it was not tried
    assessor: Assessor  # which holds all trials


def choose(assessor: Assessor) -> Choice:
    """The candidate to restore with: the best of the estimators', or the user's kernel at the best beta."""
    subject = assessor.subject
    if not subject.settings.kernel.is_blind:
        return _kept(assessor, Candidate(subject.settings.kernel.build(subject.observation.full_grid)))
    families = families_to_try(subject)
    proposed = proposals(subject, families)
    if ESTIMATORS[families[0]].is_measurement:
        return _kept(assessor, proposed[0])
    trials = search(assessor, proposed)
    if not trials:
        return Choice(proposed[0] if proposed else unchanged(subject), None, assessor)
    # Who names the family has seen the blur, so any likely gain is taken.
    is_named = subject.settings.kernel.family != AUTO
    worthy = (one for one in trials if one.score.gain > LEAST_GAIN and (one.is_trusted or is_named))
    best = best_of(worthy) or trials[0]
    return Choice(best.candidate, best.score, assessor)


def search(assessor: Assessor, proposed: Iterable[Candidate]) -> list[Trial]:
    """The trials of the unchanged image, which comes first, of these candidates, and of variants of the best."""
    trials = assessor.try_all([unchanged(assessor.subject), *proposed])
    for step in range(STEPS):
        ranked = sorted(trials[1:], key=lambda one: one.score.gain)
        # At first, each family gets a chance to improve.
        leaders = {one.candidate.kernel.family if step == 0 else None: one.candidate for one in ranked}
        new = [variant for one in leaders.values() for variant in variants(one, assessor.subject)]
        trials = assessor.try_all([*(one.candidate for one in trials), *new])
    return trials


def variants(candidate: Candidate, subject: Subject) -> Iterator[Candidate]:
    """Yield the candidate made narrower, wider, gentler and bolder, and in the other kind of values."""
    for factor in (1 / RESIZING, RESIZING) if candidate.is_resizable else ():
        yield candidate.resized(factor)
    for factor in (CAUTION, 1 / CAUTION):
        if candidate.max_gain and candidate.max_gain < np.inf:
            yield replace(candidate, max_gain=candidate.max_gain / factor)
        elif subject.settings.solver.kernel_error is None and 0 < candidate.error * factor < 100 / CAUTION:
            yield replace(candidate, error=candidate.error * factor)
    if candidate.kernel.has_zeros and subject.may_be_srgb:
        yield replace(candidate, in_light=not candidate.in_light)


def try_rivals(assessor: Assessor, own: Candidate) -> None:
    """Try what could replace a kernel that was kept: itself at other widths, and the quick estimates."""
    subject = assessor.subject
    resized = [own.resized(RESIZING**power) for power in (-4, -2, -1, 1, 2)]
    search(assessor, [own, *resized, *proposals(subject, ("heat", "defocus"))])


def best_of(trials: Iterable[Trial]) -> Trial | None:
    return max(trials, key=lambda one: one.score.gain, default=None)


def blur_seen(trials: Iterable[Trial]) -> str:
    """Which of `BLURS` the input has, by the opinion of all these trials."""
    none, *others = np.mean([one.score.blur for one in trials], 0).tolist()
    return BLURS[0] if none > sum(others) else BLURS[1 + int(np.argmax(others))]


def unchanged(subject: Subject) -> Candidate:
    return Candidate(no_blur(subject.observation.full_grid, subject.settings.kernel.values.get("tau", 1.0)))


def _kept(assessor: Assessor, own: Candidate) -> Choice:
    """The kernel is not ours to change, but an automatic beta is."""
    if assessor.subject.settings.rule.name != "auto" or not (trials := assessor.try_all([own])):
        return Choice(own, None, assessor)
    if not trials[0].is_trusted:
        factors = [CAUTION**-3, CAUTION**-1, CAUTION] + [0.0] * _is_subpixel(own.kernel, assessor.subject)
        others = assessor.try_all(replace(own, smoothing=factor) for factor in factors)
        # A copy needs no lead over a result that is expected to do harm.
        trials += [one for one in others if one.score.gain > trials[0].score.gain + LEAST_GAIN * bool(one.beta)]
    best = best_of(trials) or trials[0]
    return Choice(best.candidate, best.score, assessor)


def _is_subpixel(kernel: Kernel, subject: Subject) -> bool:
    return max(kernel.widths(subject.observation.grid)) < SUBPIXEL
