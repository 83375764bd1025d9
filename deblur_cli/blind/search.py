"""The blind search: propose kernels, and try them and their variants. `rules` says which is taken."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from statistics import fmean

from deblur_cli.analysis.scene import finest_spots
from deblur_cli.blind import rules
from deblur_cli.blind.table import ESTIMATORS, SMALLEST_PHOTOGRAPH, Pace, can_estimate, proposals
from deblur_cli.image.sections import Section
from deblur_cli.kernels.base import Kernel
from deblur_cli.measure.crops import SIDE, Crop, scale_for
from deblur_cli.measure.evidence import BlurOdds, Evidence, FirstLook, FrameTrials, Trial, best_of
from deblur_cli.measure.score import crops_for, pose, try_all
from deblur_cli.picture import LEAST_PRIOR, OFF_THE_FIT, Candidate, Picture

FRAME_CROPS = 6  # that are spread over the frame, for the second round
STEPS = 3  # from the best candidate to its best variant
RESIZING = 1.2  # factor on the width, between variants
CAUTION = 2.0  # the same on the error, the gain or beta
OTHER_ERROR = 0.85  # factor on the prior: in a close trial, the error that the estimator stated is kept
BOLDER = 0.98  # the same for a higher bound on the gain. A lower one counts for less, since the test leans to it
WIDE = 10.0  # pixels. An estimate this wide may be of a glow, around spots that are far narrower


def choose_blur(picture: Picture, evidence: Evidence) -> Evidence:
    """The evidence with the trials of estimated kernels. Each search is made only if it could change the choice."""
    if picture.intent.is_family_named or "shake" not in picture.intent.families:
        evidence = _with_survey(picture, evidence)
    else:
        evidence = _with_first_look(picture, evidence)
    if rules.is_settled_by_focus(picture.intent, evidence):
        return replace(evidence, estimates=try_all(picture, [evidence.unchanged]))
    evidence = _with_estimates(picture, evidence)
    picture.forget_shared()
    if evidence.estimates:
        evidence = replace(evidence, frame=_second_round(picture, evidence))
    return evidence if rules.is_settled_by_shake(picture.intent, evidence) else _with_survey(picture, evidence)


def search(picture: Picture, proposed: Iterable[Candidate]) -> list[Trial]:
    """The trials of the unchanged image, which comes first, of these candidates, and of variants of the best."""
    picture.workspace.announce("trying candidates")
    trials = try_all(picture, [picture.unchanged, *proposed])
    for step in range(STEPS):
        hopeful = filter(rules.is_worth_varying, _by_merit(trials))
        ranked = [trial.candidate for trial in hopeful if not trial.candidate.kernel.is_identity]
        # At first, each family gets a chance to improve.
        leaders = {(entry.kernel.family, entry.has_lamps) if step == 0 else None: entry for entry in ranked}
        new = [variant for leader in leaders.values() for variant in variants(leader, picture)]
        if step == 0 and picture.intent.is_photograph:
            new += _with_lamps(picture, trials)
        trials = try_all(picture, [*(trial.candidate for trial in trials), *new])
    return trials


def variants(candidate: Candidate, picture: Picture) -> Iterator[Candidate]:
    """Yield the candidate made narrower, wider, gentler and bolder, and in the other kind of values."""
    for factor in (1 / RESIZING, RESIZING) if candidate.resized_prior else ():
        yield replace(candidate.resized(factor), prior=min(candidate.prior, candidate.resized_prior))
    for factor in (CAUTION, 1 / CAUTION):
        if candidate.max_gain < math.inf:
            prior = (OFF_THE_FIT if factor > 1 else BOLDER) * candidate.prior
            yield replace(candidate, max_gain=candidate.max_gain / factor, prior=prior)
        elif picture.settings.solver.kernel_error is None and 0 < candidate.error * factor < 100 / CAUTION:
            yield replace(candidate, error=candidate.error * factor, prior=OTHER_ERROR * candidate.prior)
    if candidate.kernel.has_zeros and picture.intent.tries_linear_light:
        yield replace(candidate, in_light=not candidate.in_light)


def _with_first_look(picture: Picture, evidence: Evidence) -> Evidence:
    """The evidence with what tells whether a photograph is sharp, out of focus or smeared."""
    trials = try_all(picture, [evidence.unchanged, *picture.shared(_quick_proposals)])
    if not trials or not can_estimate("shake", picture):
        return evidence
    blur = BlurOdds(*map(fmean, zip(*(trial.score.blur for trial in trials), strict=True)))
    look = FirstLook(blur)
    if rules.is_plainly_sharp(look):
        return replace(evidence, look=look)
    from deblur_cli.blind import shake

    picture.workspace.announce(ESTIMATORS["shake"].stage)
    for level in shake.FIRST_LOOKS:
        look = look._replace(shake_support=shake.support_at(picture, level))
        if rules.shows_a_shake(look):
            break
        evidence = _with_survey(picture, evidence)
        if rules.is_plainly_out_of_focus(evidence):
            break
    return replace(evidence, look=look)


def _quick_proposals(picture: Picture) -> list[Candidate]:
    return proposals(picture, [name for name in picture.intent.families if ESTIMATORS[name].pace == Pace.QUICK])


def _with_survey(picture: Picture, evidence: Evidence) -> Evidence:
    if evidence.focus or not _can_be_surveyed(picture):
        return evidence
    from deblur_cli.blind.survey import with_survey

    return with_survey(picture, evidence)


def _can_be_surveyed(picture: Picture) -> bool:
    observation, intent = picture, picture.intent
    is_wanted = (intent.may_withdraw or intent.may_vary_radius) and "rim" not in picture.settings.kernel.values
    is_picture = (
        observation.is_one_picture and observation.grid.is_plane_of_squares and not observation.channel.is_constant
    )
    is_large = min(observation.grid.shape) >= SMALLEST_PHOTOGRAPH
    return is_wanted and is_picture and is_large and len(observation.channel.planes) in (1, 3)


def _with_estimates(picture: Picture, evidence: Evidence) -> Evidence:
    """The evidence, with the trials of every search that is worth its time."""
    families = [name for name in picture.intent.families if name not in rules.spared_searches(evidence)]
    slow, fallbacks = ([name for name in families if ESTIMATORS[name].pace == pace] for pace in (Pace.SLOW, Pace.LAST))
    proposed = picture.shared(_quick_proposals) + proposals(picture, slow)
    trials = search(picture, proposed)
    if fallbacks and not any(map(rules.is_sure, trials)):
        trials = search(picture, proposed + proposals(picture, fallbacks))
    if not trials:
        return replace(evidence, untried=next(iter(proposed), None))
    widest = max(min(trial.candidate.kernel.widths(evidence.grid)[-2:]) for trial in trials)
    scale = finest_spots(picture) if widest > WIDE and not picture.intent.is_photograph else math.inf
    return replace(evidence, estimates=trials, edge_width=picture.widths.edges.typical, spot_scale=scale)


def _second_round(picture: Picture, evidence: Evidence) -> FrameTrials | None:
    """The trials of the leader and of shakes that are refitted over the frame. None if the frame shows no path."""
    leader = rules.leading_estimate(picture.intent, evidence)
    if not leader and rules.blur_seen(evidence.estimates, 1 / 2) == "sharp":
        return None
    sure = [leader] if leader and rules.is_sure(leader) else []
    paths, priors = refitted_shakes(picture, _seeds(sure or evidence.estimates), is_sure=bool(sure))
    if not paths:
        return None
    try_over_the_frame = partial(try_all, picture, crops=_spread_crops(picture, paths[0].kernel))
    if not (best := best_of(trials := try_over_the_frame(paths))):
        return None
    if leader:
        candidate = leader.candidate
        support = (
            0 if candidate.kernel.is_smear else candidate.support
        )  # what speaks for a shake speaks for its path too
        (leader,) = try_over_the_frame(
            [replace(candidate, prior=priors.get(candidate.kernel, candidate.prior), support=support)]
        )
    if rules.may_catch_up(best, leader):
        trials += try_over_the_frame(variants(best.candidate, picture))
    return FrameTrials(try_over_the_frame([evidence.unchanged])[0], leader, trials)


def refitted_shakes(
    picture: Picture, seeds: list[Trial], *, is_sure: bool
) -> tuple[list[Candidate], dict[Kernel, float]]:
    """The camera's paths that the whole frame shows, and the prior that it gives to each seed's own kernel.

    If the seed `is_sure` to help, only a roll can be missing from it.
    """
    paths, priors = [], {}
    for seed in seeds:
        from deblur_cli.blind.turning import refit

        priors[seed.candidate.kernel], found = refit(picture, seed.candidate, keeps_shape=is_sure)
        # A thin path has deep zeros. The automatic beta would guard them, which the kernel's error already does.
        paths += [
            replace(path, smoothing=min(1, seed.beta / (pose(picture, path)[1] or 1)))
            for path in found
            if path.prior > LEAST_PRIOR and (path.kernel.field or not is_sure)
        ]
    return paths, priors


def _spread_crops(picture: Picture, kernel: Kernel) -> list[Crop]:
    """Crops all over the frame, binned to suit this kernel. One crop cannot show that a blur differs elsewhere."""
    planes = tuple(picture.channel.middle_frame)
    factor = min(scale_for(picture, kernel)[1], min(picture.grid.shape) // SIDE)
    boxes = (box for row in Section(planes).lattice(SIDE, factor, FRAME_CROPS) for box in row)
    crops = (Crop(planes, box[:2], box[2:], factor) for box in boxes)
    return sorted((crop for crop in crops if crop.shows_picture), key=lambda crop: -crop.data.std())


def _seeds(trials: Sequence[Trial]) -> list[Trial]:
    """The shake that the spectrum prefers, and the one that the test does."""
    shakes = _by_merit(trial for trial in trials if trial.candidate.kernel.family == "shake")
    leaders = sorted(shakes, key=lambda trial: trial.candidate.prior)[-1:] + shakes[-1:]
    return list({trial.candidate.kernel: trial for trial in leaders}.values())


def _with_lamps(picture: Picture, trials: list[Trial]) -> list[Candidate]:
    """The likeliest shake and disc again, with lamps restored. Clipped ones make even the true kernel score badly."""
    plain = (trial.candidate for trial in trials if trial.candidate.kernel.has_zeros and not trial.candidate.has_lamps)
    likeliest = {
        candidate.kernel.family: candidate for candidate in sorted(plain, key=lambda candidate: candidate.prior)
    }.values()
    lit = (candidate for candidate in likeliest if any(crop.has_lamps for crop in crops_for(picture, candidate.kernel)))
    return [replace(candidate, has_lamps=True) for candidate in lit]


def _by_merit(trials: Iterable[Trial]) -> list[Trial]:
    """The trials with the best last."""
    return sorted(trials, key=lambda trial: trial.merit)
