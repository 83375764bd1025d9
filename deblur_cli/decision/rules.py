"""The one decision: which kernel, and whether the channel is restored, copied or doubted.

This is the only file with a threshold on a score. `decide` is asked again whenever the evidence has grown.
"""

from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from deblur_cli.decision.evidence import Evidence, FirstLook, Focus, Score, Trial, best_of
from deblur_cli.decision.reasons import Reason
from deblur_cli.estimate.candidate import LEAST_PRIOR, OFF_THE_FIT, Candidate
from deblur_cli.estimate.widths import SMALLEST_SIDE
from deblur_cli.kernels.target import WELL_SAMPLED
from deblur_cli.request.intent import Intent, KernelFrom

# The confidence that a result is better than its input.
HARMFUL = 0.4  # under this, a result that nobody asked for is withdrawn
LIKELY = 0.6  # an estimate needs this to be taken
TRUSTED = 0.8  # under this, a result is doubted
SURE = 0.98  # over this, a shake needs no smear to show, and no slower search or gentler result is tried

# The share of the solver's change that gives the data back.
NOTHING_LEFT = 0.1  # under this, the input is copied
MOSTLY = 0.5  # under this, the result is doubted whatever the network says

WIDER = 1.2  # ratio of the spots' widths. Noise raises a peak, so removing it widens a spot a little
LEAST_GAIN = 0.2  # dB: a smaller one is not worth changing an image for
CLEAR = 0.7  # the probability from which the input is called sharp, or blurred
PLAINLY_SHARP = 0.9  # the probability from which only lamps are searched for a shake
MAY_BE_SMEARED = 0.3  # and that from which a shake is sought even if the spectrum shows none
HOPELESS = -2.0  # dB: no variant rescues a shake or a disc that is expected to lose more
MOST_SMOOTHING = 5.0  # beta over the width of an estimated kernel. Beyond it, nothing but smoothing is done
SUBPIXEL = 0.6  # pixels alias a narrower kernel, so that undoing it can spoil spots at any beta
OWN_SOFTNESS = 1.1  # pixels. In the sharpest frames of a series, a narrower blur is likely the scene itself
OVER_SPOTS = 3.0  # a kernel this many times as wide as the scale of spots in the image cannot be their blur
UNDERSAMPLED = 1.1 * WELL_SAMPLED  # pixels: narrower stars are already as narrow as the default target
MUCH_SATURATION = 0.002  # share of the input

IN_FOCUS = 1.2  # a radius under this is sharp, in the pixels at which the focus was surveyed
SOFT = 2.5  # and one over this is soft
NARROW = 5.0  # up to this radius, the test of a result is a better judge than the ladder
EVEN = 1.8  # one round kernel serves if no radius differs from its own by this factor
HOPEFUL = 2.0  # for the same real gain, the test of a result expects this many times what the ladder does
ASKEW = 0.85  # the share of the radius's variance that lies along one direction

_VERDICTS = {"defocus": "defocus", "shake": "directional", "motion": "directional"}  # by family
_REASONS = {"too small": Reason.TOO_SMALL, "sharp": Reason.SHARP, "faint": Reason.UNCLEAR}  # by verdict


class Choice(NamedTuple):
    candidate: Candidate
    score: Score | None  # None if it could not be tried


class Decision(NamedTuple):
    reason: Reason
    candidate: Candidate
    kernel_from: KernelFrom
    confidence: float | None  # None if the result cannot be scored
    verdict: str  # on the input, as the report's `estimate.verdict`


def decide(intent: Intent, evidence: Evidence) -> Decision:
    """The decision on this evidence. The first reason that applies is the one that is given."""
    candidate, tried = _own_kernel(intent, evidence) or _best_estimate(intent, evidence)
    score, is_own = evidence.written or tried, candidate.kernel == (evidence.own and evidence.own.kernel)
    verdict, confidence = _verdict(candidate, evidence), score and score.confidence
    explained = evidence.measured.explained if evidence.measured else None
    is_measured = explained is not None and evidence.is_beyond_the_network
    if is_measured:  # which overrules the network
        confidence = explained
    if is_own and candidate.kernel.is_identity:
        reason = Reason.ZERO_WIDTH
    elif evidence.is_flat:
        reason = Reason.FLAT
    elif is_own and _is_undersampled(intent, evidence):
        reason = Reason.UNDERSAMPLED
    elif (
        is_own
        and score
        and intent.chooses_beta
        and score.confidence < TRUSTED
        and _width(candidate, evidence) < SUBPIXEL
    ):
        reason = Reason.SUBPIXEL
    elif evidence.has_softer_frames and 0 < _width(candidate, evidence) < OWN_SOFTNESS and intent.chooses_beta:
        reason, candidate = Reason.SHARP, evidence.unchanged
    elif evidence.is_sharper_than_kernel:
        reason = Reason.SHARP
    elif candidate.kernel.is_identity and intent.chooses_beta:
        is_meant = verdict != "directional" and _is_meant(intent, evidence)
        reason = Reason.IN_FOCUS if is_meant else _REASONS.get(verdict, Reason.NOT_IMPROVED)
    elif explained is not None and explained < NOTHING_LEFT:
        reason = Reason.UNEXPLAINED
    elif not is_own and evidence.written and evidence.written.confidence < _least_confidence(intent):
        reason, candidate = Reason.WITHDRAWN, evidence.unchanged
    elif intent.backs_off and candidate.is_estimate and _has_wider_spots(evidence):
        reason, candidate = Reason.NO_SHARPER, evidence.unchanged
    # From here on, it is restored. A measurement overrules every guess.
    elif evidence.measured_gain is not None:
        reason = Reason.MEASURED_LOSS if evidence.measured_gain < 0 else Reason.MEASURED_GAIN
    elif evidence.is_smoothed or candidate.kernel.is_identity:
        reason = Reason.SMOOTHED
    elif explained is not None and explained < (TRUSTED if is_measured else MOSTLY):
        reason, confidence = Reason.PARTLY_EXPLAINED, explained
    elif is_measured:
        reason = Reason.EXPLAINED
    elif not score:
        reason = Reason.UNSCORED
    elif harmed_frames(evidence):
        reason = Reason.SOME_FRAMES
    elif evidence.share < 1 and evidence.is_full_doubted:
        reason = Reason.GENTLE
    elif score.confidence < TRUSTED:
        reason = Reason.UNCERTAIN
    elif _loses_over_the_frame(candidate, evidence):
        reason = Reason.UNEVEN
    elif _may_ring_at_highlights(candidate, evidence) and score.confidence <= SURE:
        reason = Reason.HIGHLIGHTS  # the test of a result hardly sees the rings around them
    elif candidate.has_lamps and candidate.kernel.is_smear and evidence.edge_width < SUBPIXEL:
        reason = Reason.BRIGHT_LINES  # the test of a result takes them for trails, as the estimator did
    else:
        reason = Reason.LIKELY_GAIN
    return Decision(
        reason,
        candidate,
        KernelFrom.SPOTS if candidate.kernel.spot_widths else intent.kernel_from,
        None if confidence is None or evidence.is_smoothed else 0.0 if reason.is_copy else confidence,
        verdict,
    )


def harmed_frames(evidence: Evidence) -> list[int]:
    """The frames that a kernel for all of them is not likely to improve, if it does improve others."""
    harmed = [frames for frames, score in evidence.by_frames if score.confidence < LIKELY]
    return sorted(number for frames in harmed for number in frames) if len(harmed) < len(evidence.by_frames) else []


def is_trusted(trial: Trial) -> bool:
    return trial.score.confidence >= TRUSTED


def is_sure(trial: Trial) -> bool:
    """Whether a gain is all but certain, and the spectrum shows the kernel. Blurred round things pass for lamps."""
    return trial.score.confidence > SURE and trial.candidate.prior > LEAST_PRIOR and not trial.candidate.has_lamps


def keeps_own_kernel(intent: Intent, evidence: Evidence) -> bool:
    """Whether there is a kernel that needs no estimate beside it."""
    return _own_kernel(intent, evidence) is not None


def is_settled_by_focus(intent: Intent, evidence: Evidence) -> bool:
    """Whether the survey of the focus leaves nothing to search for."""
    return bool(evidence.ladder and intent.is_family_named)


def is_plainly_sharp(look: FirstLook) -> bool:
    return look.blur.sharp > PLAINLY_SHARP


def is_plainly_out_of_focus(evidence: Evidence) -> bool:
    """Whether the blur is so wide that a shake would show at the coarsest scales."""
    return bool(evidence.focus and _is_soft(evidence.focus) and evidence.focus.typical > NARROW * evidence.focus.pixel)


def spared_searches(evidence: Evidence) -> set[str]:
    """The slow estimators that could not pay, by the first look."""
    if not (look := evidence.look):
        return set()
    may_be_smeared = shows_a_shake(look) or (look.blur.smeared > MAY_BE_SMEARED and not _is_soft(evidence.focus))
    # To the test of a result, the trail of a light looks like a sharp line.
    may_have_trails = may_be_smeared or look.blur.sharp > look.blur.round
    # Lamps clip. Bright lines that do not are things, or else the search for a shake finds their kernel.
    may_have_lamps = evidence.saturated_share > 0 and not is_plainly_sharp(look)
    could_pay = {
        "shake": may_be_smeared,
        "points": may_have_trails and may_have_lamps,
        "lamps": may_have_lamps or evidence.saturated_share > MUCH_SATURATION,
    }
    return {name for name, pays in could_pay.items() if not pays}


def shows_a_shake(look: FirstLook) -> bool:
    return look.shake_support > LEAST_PRIOR


def is_settled_by_shake(intent: Intent, evidence: Evidence) -> bool:
    """Whether a shake wins whatever a survey of the focus might find."""
    return _is_shown_shake(_best_estimate(intent, evidence).candidate, evidence)


def is_worth_varying(trial: Trial) -> bool:
    """Whether a variant could win. One of a heat kernel can even after a heavy loss, if there is any blur."""
    may_recover = not trial.candidate.kernel.has_zeros and trial.score.blur.sharp <= PLAINLY_SHARP
    return may_recover or trial.score.gain > HOPELESS


def may_catch_up(path: Trial, leader: Trial | None) -> bool:
    """Whether a variant of the camera's path could still win the second round."""
    return not leader or path.merit > leader.merit - LEAST_GAIN


def leading_estimate(intent: Intent, evidence: Evidence) -> Trial | None:
    """The best estimate on the busiest crops, if one is worth taking."""
    seen = blur_seen(evidence.estimates, 1 / 2)
    return best_of(trial for trial in evidence.estimates if _is_worthy(trial, intent, evidence, seen))


def blur_seen(trials: Sequence[Trial], sureness: float = CLEAR) -> str:
    """The verdict of these trials on the input. It is "faint" if they are less sure than asked."""
    if any(map(_shows_trails, trials)):
        return "directional"
    # Any picture yields a kernel of bright points. One that the spectrum does not show would only mislead.
    heard = [trial for trial in trials if not trial.candidate.has_lamps or trial.candidate.prior > LEAST_PRIOR]
    # Round and lopsided kernels each have one voice, however many of them were tried.
    voices = ([trial for trial in heard if trial.candidate.kernel.is_smear == is_smear] for is_smear in (True, False))
    sharp = fmean(fmean(trial.score.blur.sharp for trial in voice) for voice in voices if voice)
    if 1 - sharp < sureness:
        return "sharp" if sharp > sureness else "faint"
    # A lopsided kernel would lead the network to see a smear.
    even = [trial.score.blur for trial in trials if not trial.candidate.kernel.is_smear]
    return "directional" if sum(odds.smeared - odds.round for odds in even) > 0 else "blurred"


def _least_confidence(intent: Intent) -> float:
    """The confidence under which the result of an estimate is withdrawn."""
    return TRUSTED if intent.backs_off else HARMFUL if intent.may_withdraw else 0


def _has_wider_spots(evidence: Evidence) -> bool:
    measured = evidence.measured
    return bool(measured and (measured.fwhm_after or 0) > WIDER * (measured.fwhm_before or 0))


def _own_kernel(intent: Intent, evidence: Evidence) -> Choice | None:
    """The kernel that is not ours to change, at its best beta. Spots that nobody asked for must earn their place."""
    if not evidence.own:
        return None
    choice = Choice(evidence.own, None)
    if evidence.own_trials:
        automatic, *bolder = evidence.own_trials
        best = best_of(filter(is_trusted, bolder)) or automatic
        choice = Choice(best.candidate, best.score)
    is_likely = intent.solver == "photons" or (choice.score and choice.score.confidence >= LIKELY)
    return choice if intent.is_family_named or is_likely or _is_undersampled(intent, evidence) else None


def _best_estimate(intent: Intent, evidence: Evidence) -> Choice:
    if not evidence.estimates:
        return Choice(evidence.untried or evidence.unchanged, None)
    if (smooth := evidence.on_the_curve) and smooth.score.gain > 0 and smooth.score.confidence >= LIKELY:
        return Choice(smooth.candidate, smooth.score)  # a better width for these frames alone would flicker
    best = _winning_path(intent, evidence) or leading_estimate(intent, evidence) or evidence.estimates[0]
    is_shake = _is_shown_shake(best.candidate, evidence)
    if _is_meant(intent, evidence) and not is_shake and not _escapes_the_survey(best, evidence):
        best = evidence.estimates[0]
    elif evidence.ladder and _ladder_is_better(best, intent, evidence):
        best = evidence.ladder
    return Choice(best.candidate, best.score)


def _is_shown_shake(candidate: Candidate, evidence: Evidence) -> bool:
    """Whether it is a shake that the spectrum shows, and no less than a disc. Any blur yields some shake."""
    discs = (trial.candidate for trial in evidence.estimates if trial.candidate.kernel.family == "defocus")
    is_ahead = all(candidate.prior >= disc.prior for disc in discs)
    return candidate.kernel.is_smear and candidate.prior > LEAST_PRIOR and is_ahead


def _is_meant(intent: Intent, evidence: Evidence) -> bool:
    """Whether a subject is in focus before a soft ground. A slide or a scan that lay askew has no subject."""
    if not (focus := evidence.focus) or intent.is_family_named or (evidence.ladder and focus.slope > ASKEW):
        return False
    return focus.sharpest < IN_FOCUS * focus.pixel and focus.widest > SOFT * focus.pixel


def _escapes_the_survey(trial: Trial, evidence: Evidence) -> bool:
    """Whether it surely undoes a blur that is too fine for the survey, which saw a large picture binned."""
    assert evidence.focus
    return is_sure(trial) and 2 * _width(trial.candidate, evidence) < IN_FOCUS * evidence.focus.pixel


def _ladder_is_better(rival: Trial, intent: Intent, evidence: Evidence) -> bool:
    """Whether a disc for each place beats the best single kernel, or the unchanged image."""
    assert evidence.focus
    focus, kernel = evidence.focus, rival.candidate.kernel
    if intent.is_family_named:
        return focus.gain > LEAST_GAIN / 4
    if focus.gain < LEAST_GAIN or focus.widest < SOFT * focus.pixel:
        return False
    is_askew = focus.slope > ASKEW and focus.sharpest < IN_FOCUS * focus.pixel
    if blur_seen(evidence.estimates, 1 / 2) == "sharp" and not is_askew:
        return False  # the ladder can take a fine texture for noise on a blur
    if kernel.is_identity and focus.widest < NARROW * focus.pixel and not is_askew:
        return False  # one kernel would serve, and none helped. An enlarged picture looks like this to the ladder
    if kernel.is_smear:
        return not _is_shown_shake(rival.candidate, evidence) and (_is_soft(focus) or is_askew)
    if kernel.has_zeros and rival.candidate.prior > OFF_THE_FIT and is_trusted(rival):
        return False  # its rings show clearly, so one disc rules the picture. What is softer still may be meant
    radius = 2 * _width(rival.candidate, evidence)
    is_everywhere = focus.widest / EVEN < radius < EVEN * focus.sharpest
    return not (is_everywhere and rival.score.gain > HOPEFUL * focus.gain)


def _is_soft(focus: Focus | None) -> bool:
    """Whether all of the picture is out of focus, and the ladder expects a clear gain."""
    return bool(focus and focus.gain > 2 * LEAST_GAIN and focus.sharpest > SOFT * focus.pixel)


def _winning_path(intent: Intent, evidence: Evidence) -> Trial | None:
    """The camera's path, if it wins the second round. It was fitted to spectra that favour it, so it loses a tie."""
    if not (frame := evidence.frame):
        return None
    bar = LEAST_GAIN + max(frame.leader.merit if frame.leader else 0, 0)
    seen = blur_seen([frame.unchanged, *frame.paths], 1 / 2)
    ahead = (trial for trial in frame.paths if trial.merit > bar)
    return best_of(trial for trial in ahead if _is_worthy(trial, intent, evidence, seen, is_path=True))


def _is_worthy(trial: Trial, intent: Intent, evidence: Evidence, seen: str, *, is_path: bool = False) -> bool:
    """Whether to prefer it to the unchanged image: a gain must be likely, and its kind of blur must show."""
    score, candidate = trial.score, trial.candidate
    gain = score.gain if candidate.kernel.is_smear else max(score.gain, trial.merit)  # with an ellipse's lead
    if gain <= LEAST_GAIN or trial.beta > MOST_SMOOTHING * _width(candidate, evidence) * evidence.grid.pixel:
        return False
    if min(candidate.kernel.widths(evidence.grid)[-2:]) > OVER_SPOTS * evidence.spot_scale:
        return False  # it would only smooth them away
    if intent.is_family_named:
        return True
    is_drawn = evidence.edge_width < SUBPIXEL and not candidate.has_lamps  # a chart's rows mark the spectrum too
    if score.confidence < (TRUSTED if is_drawn else LIKELY) or seen == "sharp":
        return False
    if candidate.kernel.is_smear:
        # A shake that curls, or the aperture that a lamp draws, looks round. The spectrum must then show it clearly.
        is_shown = not is_path and not is_drawn and candidate.prior > OFF_THE_FIT and is_trusted(trial)
        return seen == "directional" or is_sure(trial) or is_shown
    # On a smear, a round kernel mostly adds grain.
    return not (seen == "directional" and "shake" in intent.families and score.gain < 2 * LEAST_GAIN)


def _verdict(candidate: Candidate, evidence: Evidence) -> str:
    """What the input is, whether or not that could be undone."""
    if not candidate.kernel.is_identity:
        return _VERDICTS.get(candidate.kernel.family, "faint" if _width(candidate, evidence) < 1 else "blurred")
    if min(evidence.grid.shape[-2:]) < SMALLEST_SIDE:
        return "too small"
    seen = blur_seen(evidence.trials) if evidence.trials else "sharp"
    is_drawing = seen == "blurred" and evidence.edge_width < SUBPIXEL
    return "sharp" if is_drawing else seen


def _shows_trails(trial: Trial) -> bool:
    """Whether several lights clearly drew the same smear. To all other trials, such trails look like sharp lines."""
    return trial.candidate.has_lamps and trial.candidate.prior == 1 and trial.score.blur.smeared > CLEAR


def _loses_over_the_frame(candidate: Candidate, evidence: Evidence) -> bool:
    leader = evidence.frame and evidence.frame.leader
    return bool(leader and leader.candidate == candidate and leader.score.gain < 0)


def _may_ring_at_highlights(candidate: Candidate, evidence: Evidence) -> bool:
    is_one_estimate = candidate.is_estimate and not candidate.kernel.radius_range
    return is_one_estimate and evidence.saturated_share > MUCH_SATURATION


def _is_undersampled(intent: Intent, evidence: Evidence) -> bool:
    spots = evidence.own and evidence.own.kernel.spot_widths
    is_narrow = spots and max(spots) < UNDERSAMPLED * evidence.grid.spacing[-1]
    return bool(is_narrow and intent.chooses_beta and not intent.states_target)


def _width(candidate: Candidate, evidence: Evidence) -> float:
    return max(candidate.kernel.widths(evidence.grid))
