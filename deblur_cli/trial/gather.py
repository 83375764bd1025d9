"""Gathering the evidence: propose kernels, and try them and their variants. What is taken is not decided here."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from statistics import fmean

from deblur_cli.decision import rules
from deblur_cli.decision.evidence import BlurOdds, Evidence, FirstLook, FrameTrials, Trial, best_of
from deblur_cli.estimate.candidate import OFF_THE_FIT, Candidate, Subject
from deblur_cli.estimate.table import ESTIMATORS, SMALLEST_PHOTOGRAPH, Pace, can_estimate, proposals
from deblur_cli.kernels.heat import no_blur
from deblur_cli.spectrum.points import finest_spots
from deblur_cli.trial.assess import Assessor
from deblur_cli.trial.finals import FrameAssessor, refitted_shakes

STEPS = 3  # from the best candidate to its best variant
RESIZING = 1.2  # factor on the width, between variants
CAUTION = 2.0  # the same on the error, the gain or beta
OTHER_ERROR = 0.85  # factor on the prior: in a close trial, the error that the estimator stated is kept
BOLDER = 0.98  # the same for a higher bound on the gain. A lower one counts for less, since the test leans to it
WIDE = 10.0  # pixels. An estimate this wide may be of a glow, around spots that are far narrower


def gather(assessor: Assessor) -> Evidence:
    """The evidence that there is before solving. Each further search is made only if it could change the decision."""
    subject, observation = assessor.subject, assessor.observation
    observation.workspace.announce("choosing the kernel")
    is_flat = observation.channel.is_constant or observation.grid.size == 1
    evidence = Evidence(observation.grid, unchanged(subject), is_flat, observation.saturated_share)
    if own := subject.shared(own_kernel):
        evidence = replace(evidence, own=own, own_trials=_at_several_betas(assessor, own))
    if rules.keeps_own_kernel(subject.intent, evidence):
        return evidence
    if subject.intent.is_family_named or "shake" not in subject.intent.families:
        evidence = _with_survey(assessor, evidence)
    else:
        evidence = _with_first_look(assessor, evidence)
    if rules.is_settled_by_focus(subject.intent, evidence):
        return replace(evidence, estimates=assessor.try_all([evidence.unchanged]))
    evidence = _with_estimates(assessor, evidence)
    subject.forget_shared()
    if evidence.estimates:
        evidence = replace(evidence, frame=_second_round(assessor, evidence))
    return evidence if rules.is_settled_by_shake(subject.intent, evidence) else _with_survey(assessor, evidence)


def search(assessor: Assessor, proposed: Iterable[Candidate]) -> list[Trial]:
    """The trials of the unchanged image, which comes first, of these candidates, and of variants of the best."""
    assessor.observation.workspace.announce("trying candidates")
    trials = assessor.try_all([unchanged(assessor.subject), *proposed])
    for step in range(STEPS):
        hopeful = filter(rules.is_worth_varying, _by_merit(trials))
        ranked = [trial.candidate for trial in hopeful if not trial.candidate.kernel.is_identity]
        # At first, each family gets a chance to improve.
        leaders = {(own.kernel.family, own.has_lamps) if step == 0 else None: own for own in ranked}
        new = [variant for leader in leaders.values() for variant in variants(leader, assessor.subject)]
        if step == 0 and assessor.subject.intent.is_photograph:
            new += _with_lamps(assessor, trials)
        trials = assessor.try_all([*(trial.candidate for trial in trials), *new])
    return trials


def variants(candidate: Candidate, subject: Subject) -> Iterator[Candidate]:
    """Yield the candidate made narrower, wider, gentler and bolder, and in the other kind of values."""
    for factor in (1 / RESIZING, RESIZING) if candidate.resized_prior else ():
        yield replace(candidate.resized(factor), prior=min(candidate.prior, candidate.resized_prior))
    for factor in (CAUTION, 1 / CAUTION):
        if candidate.max_gain < math.inf:
            prior = (OFF_THE_FIT if factor > 1 else BOLDER) * candidate.prior
            yield replace(candidate, max_gain=candidate.max_gain / factor, prior=prior)
        elif subject.settings.solver.kernel_error is None and 0 < candidate.error * factor < 100 / CAUTION:
            yield replace(candidate, error=candidate.error * factor, prior=OTHER_ERROR * candidate.prior)
    if candidate.kernel.has_zeros and subject.intent.tries_linear_light:
        yield replace(candidate, in_light=not candidate.in_light)


def unchanged(subject: Subject) -> Candidate:
    return Candidate(no_blur(subject.observation.full_grid, subject.settings.kernel.values.get("tau", 1.0)))


def own_kernel(subject: Subject) -> Candidate | None:
    """The kernel of the options or the file, or else the one that spots show."""
    if families := subject.intent.families:
        return next(iter(proposals(subject, [name for name in families if ESTIMATORS[name].pace == Pace.FIRST])), None)
    kernel = subject.settings.build_kernel(subject.observation.full_grid)
    if others := kernel.alternatives():
        from deblur_cli.estimate.direction import best_fitting

        kernel = best_fitting([kernel, *others], subject.observation)
    return Candidate(kernel)


def _with_first_look(assessor: Assessor, evidence: Evidence) -> Evidence:
    """The evidence with what tells whether a photograph is sharp, out of focus or smeared."""
    subject = assessor.subject
    trials = assessor.try_all([evidence.unchanged, *subject.shared(_quick_proposals)])
    if not trials or not can_estimate("shake", subject.observation):
        return evidence
    blur = BlurOdds(*map(fmean, zip(*(trial.score.blur for trial in trials), strict=True)))
    look = FirstLook(blur)
    if rules.is_plainly_sharp(look):
        return replace(evidence, look=look)
    from deblur_cli.estimate import shake

    subject.observation.workspace.announce(ESTIMATORS["shake"].stage)
    for level in shake.FIRST_LOOKS:
        look = look._replace(shake_support=shake.support_at(subject, level))
        if rules.shows_a_shake(look):
            break
        evidence = _with_survey(assessor, evidence)
        if rules.is_plainly_out_of_focus(evidence):
            break
    return replace(evidence, look=look)


def _quick_proposals(subject: Subject) -> list[Candidate]:
    return proposals(subject, [name for name in subject.intent.families if ESTIMATORS[name].pace == Pace.QUICK])


def _with_survey(assessor: Assessor, evidence: Evidence) -> Evidence:
    if evidence.focus or not _can_be_surveyed(assessor.subject):
        return evidence
    from deblur_cli.trial.survey import with_survey

    return with_survey(assessor, evidence)


def _can_be_surveyed(subject: Subject) -> bool:
    observation, intent = subject.observation, subject.intent
    is_wanted = (intent.may_withdraw or intent.may_vary_radius) and "rim" not in subject.settings.kernel.values
    is_picture = (
        observation.is_one_picture and observation.grid.is_plane_of_squares and not observation.channel.is_constant
    )
    is_large = min(observation.grid.shape) >= SMALLEST_PHOTOGRAPH
    return is_wanted and is_picture and is_large and len(observation.channel.planes) in (1, 3)


def _at_several_betas(assessor: Assessor, own: Candidate) -> list[Trial]:
    """The kernel is not ours to change, but an automatic beta is."""
    intent = assessor.subject.intent
    trials = assessor.try_all([own]) if intent.chooses_beta and intent.solver != "photons" else []
    if trials and not rules.is_trusted(trials[0]):  # fine spots have the spectrum of noise, and may be smoothed away
        trials += assessor.try_all(replace(own, smoothing=CAUTION**-power) for power in (1, 3))
    return trials


def _with_estimates(assessor: Assessor, evidence: Evidence) -> Evidence:
    subject = assessor.subject
    families = [name for name in subject.intent.families if name not in rules.spared_searches(evidence)]
    slow, fallbacks = ([name for name in families if ESTIMATORS[name].pace == pace] for pace in (Pace.SLOW, Pace.LAST))
    proposed = subject.shared(_quick_proposals) + proposals(subject, slow)
    trials = search(assessor, proposed)
    if fallbacks and not any(map(rules.is_sure, trials)):
        trials = search(assessor, proposed + proposals(subject, fallbacks))
    if not trials:
        return replace(evidence, untried=next(iter(proposed), None))
    widest = max(min(trial.candidate.kernel.widths(evidence.grid)[-2:]) for trial in trials)
    scale = finest_spots(subject.observation) if widest > WIDE and not subject.intent.is_photograph else math.inf
    return replace(evidence, estimates=trials, edge_width=subject.widths.edges.typical, spot_scale=scale)


def _second_round(assessor: Assessor, evidence: Evidence) -> FrameTrials | None:
    """The trials of the leader and of shakes that are refitted over the frame. None if the frame shows no path."""
    subject = assessor.subject
    leader = rules.leading_estimate(subject.intent, evidence)
    if not leader and rules.blur_seen(evidence.estimates, 1 / 2) == "sharp":
        return None
    sure = [leader] if leader and rules.is_sure(leader) else []
    paths, priors = refitted_shakes(assessor, _seeds(sure or evidence.estimates), is_sure=bool(sure))
    if not paths:
        return None
    frame = FrameAssessor(assessor, paths[0].kernel)
    if not (best := best_of(trials := frame.try_all(paths))):
        return None
    if leader:
        own = leader.candidate
        support = 0 if own.kernel.is_smear else own.support  # what speaks for a shake speaks for its path too
        (leader,) = frame.try_all([replace(own, prior=priors.get(own.kernel, own.prior), support=support)])
    if rules.may_catch_up(best, leader):
        trials += frame.try_all(variants(best.candidate, subject))
    return FrameTrials(frame.try_all([evidence.unchanged])[0], leader, trials)


def _seeds(trials: Sequence[Trial]) -> list[Trial]:
    """The shake that the spectrum prefers, and the one that the test does."""
    shakes = _by_merit(trial for trial in trials if trial.candidate.kernel.family == "shake")
    leaders = sorted(shakes, key=lambda trial: trial.candidate.prior)[-1:] + shakes[-1:]
    return list({trial.candidate.kernel: trial for trial in leaders}.values())


def _with_lamps(assessor: Assessor, trials: list[Trial]) -> list[Candidate]:
    """The likeliest shake and disc again, with lamps restored. Clipped ones make even the true kernel score badly."""
    plain = (trial.candidate for trial in trials if trial.candidate.kernel.has_zeros and not trial.candidate.has_lamps)
    likeliest = {own.kernel.family: own for own in sorted(plain, key=lambda own: own.prior)}.values()
    lit = (own for own in likeliest if any(crop.has_lamps for crop in assessor.crops(own.kernel)))
    return [replace(own, has_lamps=True) for own in lit]


def _by_merit(trials: Iterable[Trial]) -> list[Trial]:
    """The trials with the best last."""
    return sorted(trials, key=lambda trial: trial.merit)
