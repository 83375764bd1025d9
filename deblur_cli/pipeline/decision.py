"""The one decision: whether a channel is restored, copied or doubted. It is made again as the evidence grows."""

import math
from typing import NamedTuple

from deblur_cli.analysis.widths import SMALLEST_SIDE
from deblur_cli.kernels.sampled import WELL_SAMPLED
from deblur_cli.measure.evidence import HARMFUL, LIKELY, SUBPIXEL, TRUSTED, BlurOdds, Choice, Evidence, Trial, best_of
from deblur_cli.measure.reasons import Reason
from deblur_cli.options.intent import Intent, KernelFrom
from deblur_cli.picture import Candidate

LEAST_GAIN = 0.2  # dB: a smaller one is not worth changing an image for
MOST_SMOOTHING = 5.0  # beta over the width of an estimated kernel. Beyond it, nothing but smoothing is done
CLEAR = 0.7  # the probability from which the input is called sharp, or blurred

IN_FOCUS = 1.2  # a radius under this is sharp, in the pixels at which the focus was surveyed
SOFT = 2.5  # and one over this is soft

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
    candidate, tried = _known_kernel(intent, evidence) or _best_estimate(intent, evidence)
    is_known = candidate.kernel == (evidence.known and evidence.known.kernel)
    # The ranking has judged what the solver would write, and knew more than the score of that does.
    score = tried if intent.may_withdraw and not is_known else evidence.written or tried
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
        reason = _why_unchanged(intent, evidence, verdict)
    elif explained is not None and explained < NOTHING_LEFT:
        reason = Reason.UNEXPLAINED
    elif not is_known and _has_turned_out_badly(intent, evidence):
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


def _best_estimate(intent: Intent, evidence: Evidence) -> Choice:
    """The best of the ranking, if it passes the bars for its gain and its confidence. Else the unchanged image."""
    if not evidence.estimates:
        return Choice(evidence.untried or evidence.unchanged, None)
    if (smooth := evidence.on_the_curve) and smooth.score.gain > 0 and smooth.score.confidence >= LIKELY:
        return Choice(smooth.candidate, smooth.score)  # a better width for these frames alone would flicker
    best = best_of(
        trial for trial in _hopeful_estimates(intent, evidence) if intent.is_family_named or trial.is_trusted
    )
    best = best or evidence.estimates[0]
    return Choice(best.candidate, best.score)


def _hopeful_estimates(intent: Intent, evidence: Evidence) -> list[Trial]:
    """The trials that are expected to gain. If the subject is in focus, a wide round blur is left as it is."""
    widest = IN_FOCUS * evidence.focus.pixel / 2 if evidence.focus and _is_in_focus(intent, evidence) else math.inf
    allowed = (
        trial
        for trial in evidence.estimates
        if trial.candidate.kernel.is_smear or evidence.width_of(trial.candidate) < widest
    )
    most_beta = MOST_SMOOTHING * evidence.grid.pixel
    sharpening = (trial for trial in allowed if trial.beta < most_beta * evidence.width_of(trial.candidate))
    return [trial for trial in sharpening if trial.score.gain > LEAST_GAIN]


def _is_in_focus(intent: Intent, evidence: Evidence) -> bool:
    """Whether a subject is in focus before a soft ground."""
    if not (focus := evidence.focus) or intent.is_family_named or (intent.may_vary_radius and focus.is_askew):
        return False
    return focus.sharpest < IN_FOCUS * focus.pixel and focus.widest > SOFT * focus.pixel


def _why_unchanged(intent: Intent, evidence: Evidence, verdict: str) -> Reason:
    odds = _odds(evidence)
    if odds.smeared < max(odds) and _is_in_focus(intent, evidence):  # a camera that rolled also leaves a sharp part
        return Reason.IN_FOCUS
    return _REASONS.get(verdict, Reason.WITHDRAWN if _hopeful_estimates(intent, evidence) else Reason.NOT_IMPROVED)


def _has_turned_out_badly(intent: Intent, evidence: Evidence) -> bool:
    """Whether the result of an estimate is to be withdrawn, now that it is written and measured."""
    confidence = evidence.written.confidence if evidence.written else 1
    explained = evidence.measured.explained if evidence.measured else None
    if intent.backs_off:
        return confidence < TRUSTED
    is_unexplained = intent.may_withdraw and explained is not None and explained < MOSTLY
    return is_unexplained or (intent.is_left_to_us and confidence < HARMFUL)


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
    sharp, round_, smeared = _odds(evidence)
    if sharp > CLEAR:
        return "sharp"
    # Doubt between sharp and smeared is no faint blur: the trails of lights are long, and look like sharp lines.
    return "directional" if smeared > round_ else "blurred" if 1 - sharp > CLEAR else "faint"


def _odds(evidence: Evidence) -> BlurOdds:
    return (evidence.estimates or evidence.trials)[0].score.blur if evidence.trials else BlurOdds(1, 0, 0)


def _is_undersampled(intent: Intent, evidence: Evidence) -> bool:
    spots = evidence.known and evidence.known.kernel.spot_widths
    is_narrow = spots and max(spots) < UNDERSAMPLED * evidence.grid.spacing[-1]
    return bool(is_narrow and intent.chooses_beta and not intent.states_target)
