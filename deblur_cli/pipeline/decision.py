"""The one decision: whether a channel is restored, copied or doubted. It is made again as the evidence grows."""

from typing import NamedTuple

from deblur_cli.analysis.widths import SMALLEST_SIDE
from deblur_cli.blind.rules import MUCH_SATURATION, best_estimate, blur_seen, is_meant
from deblur_cli.kernels.sampled import WELL_SAMPLED
from deblur_cli.measure.evidence import HARMFUL, LIKELY, SUBPIXEL, SURE, TRUSTED, Choice, Evidence, best_of
from deblur_cli.measure.reasons import Reason
from deblur_cli.options.intent import Intent, KernelFrom
from deblur_cli.picture import Candidate

# The share of the solver's change that gives the data back.
NOTHING_LEFT = 0.1  # under this, the input is copied
MOSTLY = 0.5  # under this, the result is doubted whatever the network says

WIDER = 1.2  # ratio of the spots' widths. Noise raises a peak, so removing it widens a spot a little
OWN_SOFTNESS = 1.1  # pixels. In the sharpest frames of a series, a narrower blur is likely the scene itself
UNDERSAMPLED = 1.1 * WELL_SAMPLED  # pixels: narrower stars are already as narrow as the default target
_VERDICTS = {"defocus": "defocus", "shake": "directional", "motion": "directional"}  # by family
_REASONS = {"too small": Reason.TOO_SMALL, "sharp": Reason.SHARP, "faint": Reason.UNCLEAR}  # by verdict


class Decision(NamedTuple):
    reason: Reason
    candidate: Candidate
    kernel_from: KernelFrom
    confidence: float | None  # None if the result cannot be scored
    verdict: str  # on the input, as the report's `estimate.verdict`


def decide(intent: Intent, evidence: Evidence) -> Decision:
    """The decision on this evidence. The first reason that applies is the one that is given."""
    candidate, tried = _known_kernel(intent, evidence) or best_estimate(intent, evidence)
    score, is_known = evidence.written or tried, candidate.kernel == (evidence.known and evidence.known.kernel)
    verdict, confidence = _verdict(candidate, evidence), score and score.confidence
    explained = evidence.measured.explained if evidence.measured else None
    is_measured = explained is not None and evidence.is_beyond_the_network
    if is_measured:  # which overrules the network
        confidence = explained
    if is_known and candidate.kernel.is_identity:
        reason = Reason.ZERO_WIDTH
    elif evidence.is_flat:
        reason = Reason.FLAT
    elif is_known and _is_undersampled(intent, evidence):
        reason = Reason.UNDERSAMPLED
    elif (
        is_known
        and score
        and intent.chooses_beta
        and score.confidence < TRUSTED
        and evidence.width_of(candidate) < SUBPIXEL
    ):
        reason = Reason.SUBPIXEL
    elif evidence.has_softer_frames and 0 < evidence.width_of(candidate) < OWN_SOFTNESS and intent.chooses_beta:
        reason, candidate = Reason.SHARP, evidence.unchanged
    elif evidence.is_sharper_than_kernel:
        reason = Reason.SHARP
    elif candidate.kernel.is_identity and intent.chooses_beta:
        is_in_focus = verdict != "directional" and is_meant(intent, evidence)
        reason = Reason.IN_FOCUS if is_in_focus else _REASONS.get(verdict, Reason.NOT_IMPROVED)
    elif explained is not None and explained < NOTHING_LEFT:
        reason = Reason.UNEXPLAINED
    elif not is_known and evidence.written and evidence.written.confidence < _least_confidence(intent):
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


def keeps_known_kernel(intent: Intent, evidence: Evidence) -> bool:
    """Whether there is a kernel that needs no estimate beside it."""
    return _known_kernel(intent, evidence) is not None


def _least_confidence(intent: Intent) -> float:
    """The confidence under which the result of an estimate is withdrawn."""
    return TRUSTED if intent.backs_off else HARMFUL if intent.may_withdraw else 0


def _has_wider_spots(evidence: Evidence) -> bool:
    measured = evidence.measured
    return bool(measured and (measured.fwhm_after or 0) > WIDER * (measured.fwhm_before or 0))


def _known_kernel(intent: Intent, evidence: Evidence) -> Choice | None:
    """The given or measured kernel, at its best beta. A PSF from spots that was not asked for must score well."""
    if not evidence.known:
        return None
    choice = Choice(evidence.known, None)
    if evidence.known_trials:
        automatic, *bolder = evidence.known_trials
        best = best_of(trial for trial in bolder if trial.is_trusted) or automatic
        choice = Choice(best.candidate, best.score)
    is_likely = intent.solver == "photons" or (choice.score and choice.score.confidence >= LIKELY)
    return choice if intent.is_family_named or is_likely or _is_undersampled(intent, evidence) else None


def _verdict(candidate: Candidate, evidence: Evidence) -> str:
    """What the input is, whether or not that could be undone."""
    if not candidate.kernel.is_identity:
        return _VERDICTS.get(candidate.kernel.family, "faint" if evidence.width_of(candidate) < 1 else "blurred")
    if min(evidence.grid.shape[-2:]) < SMALLEST_SIDE:
        return "too small"
    seen = blur_seen(evidence.trials) if evidence.trials else "sharp"
    is_drawing = seen == "blurred" and evidence.edge_width < SUBPIXEL
    return "sharp" if is_drawing else seen


def _loses_over_the_frame(candidate: Candidate, evidence: Evidence) -> bool:
    leader = evidence.frame and evidence.frame.leader
    return bool(leader and leader.candidate == candidate and leader.score.gain < 0)


def _may_ring_at_highlights(candidate: Candidate, evidence: Evidence) -> bool:
    is_one_estimate = candidate.is_estimate and not candidate.kernel.radius_range
    return is_one_estimate and evidence.saturated_share > MUCH_SATURATION


def _is_undersampled(intent: Intent, evidence: Evidence) -> bool:
    spots = evidence.known and evidence.known.kernel.spot_widths
    is_narrow = spots and max(spots) < UNDERSAMPLED * evidence.grid.spacing[-1]
    return bool(is_narrow and intent.chooses_beta and not intent.states_target)
