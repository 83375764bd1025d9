"""Which of the estimates is taken, and which searches can be spared."""

from collections.abc import Sequence
from statistics import fmean

from deblur_cli.measure.evidence import (
    LIKELY,
    SUBPIXEL,
    SURE,
    TRUSTED,
    Choice,
    Evidence,
    FirstLook,
    Focus,
    Trial,
    best_of,
)
from deblur_cli.options.intent import Intent
from deblur_cli.picture import LEAST_PRIOR, OFF_THE_FIT, Candidate

LEAST_GAIN = 0.2  # dB: a smaller one is not worth changing an image for
CLEAR = 0.7  # the probability from which the input is called sharp, or blurred
PLAINLY_SHARP = 0.9  # the probability from which only lamps are searched for a shake
MAY_BE_SMEARED = 0.3  # and that from which a shake is sought even if the spectrum shows none
HOPELESS = -2.0  # dB: no variant rescues a shake or a disc that is expected to lose more
MOST_SMOOTHING = 5.0  # beta over the width of an estimated kernel. Beyond it, nothing but smoothing is done
OVER_SPOTS = 3.0  # a kernel this many times as wide as the scale of spots in the image cannot be their blur
MUCH_SATURATION = 0.002  # share of the input

IN_FOCUS = 1.2  # a radius under this is sharp, in the pixels at which the focus was surveyed
SOFT = 2.5  # and one over this is soft
NARROW = 5.0  # up to this radius, the test of a result is a better judge than the ladder
EVEN = 1.8  # one round kernel serves if no radius differs from its own by this factor
HOPEFUL = 2.0  # for the same real gain, the test of a result expects this many times what the ladder does
ASKEW = 0.85  # the share of the radius's variance that lies along one direction


def is_sure(trial: Trial) -> bool:
    """Whether a gain is all but certain, and the spectrum shows the kernel. Blurred round things pass for lamps."""
    return trial.score.confidence > SURE and trial.candidate.prior > LEAST_PRIOR and not trial.candidate.has_lamps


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
    return _is_shown_shake(best_estimate(intent, evidence).candidate, evidence)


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
    # Round and lopsided kernels count equally as two groups, however many of each were tried.
    voices = ([trial for trial in heard if trial.candidate.kernel.is_smear == is_smear] for is_smear in (True, False))
    sharp = fmean(fmean(trial.score.blur.sharp for trial in voice) for voice in voices if voice)
    if 1 - sharp < sureness:
        return "sharp" if sharp > sureness else "faint"
    # A lopsided kernel would lead the network to see a smear.
    even = [trial.score.blur for trial in trials if not trial.candidate.kernel.is_smear]
    return "directional" if sum(odds.smeared - odds.round for odds in even) > 0 else "blurred"


def best_estimate(intent: Intent, evidence: Evidence) -> Choice:
    """The estimate to go on with, of all that were tried."""
    if not evidence.estimates:
        return Choice(evidence.untried or evidence.unchanged, None)
    if (smooth := evidence.on_the_curve) and smooth.score.gain > 0 and smooth.score.confidence >= LIKELY:
        return Choice(smooth.candidate, smooth.score)  # a better width for these frames alone would flicker
    best = _winning_path(intent, evidence) or leading_estimate(intent, evidence) or evidence.estimates[0]
    is_shake = _is_shown_shake(best.candidate, evidence)
    if is_meant(intent, evidence) and not is_shake and not _escapes_the_survey(best, evidence):
        best = evidence.estimates[0]
    elif evidence.ladder and _ladder_is_better(best, intent, evidence):
        best = evidence.ladder
    return Choice(best.candidate, best.score)


def _is_shown_shake(candidate: Candidate, evidence: Evidence) -> bool:
    """Whether it is a shake that the spectrum shows, and no less than a disc. Any blur yields some shake."""
    discs = (trial.candidate for trial in evidence.estimates if trial.candidate.kernel.family == "defocus")
    is_ahead = all(candidate.prior >= disc.prior for disc in discs)
    return candidate.kernel.is_smear and candidate.prior > LEAST_PRIOR and is_ahead


def is_meant(intent: Intent, evidence: Evidence) -> bool:
    """Whether a subject is in focus before a soft ground. A slide or a scan that lay askew has no subject."""
    if not (focus := evidence.focus) or intent.is_family_named or (evidence.ladder and focus.slope > ASKEW):
        return False
    return focus.sharpest < IN_FOCUS * focus.pixel and focus.widest > SOFT * focus.pixel


def _escapes_the_survey(trial: Trial, evidence: Evidence) -> bool:
    """Whether it surely undoes a blur that is too fine for the survey, which saw a large picture binned."""
    assert evidence.focus
    return is_sure(trial) and 2 * evidence.width_of(trial.candidate) < IN_FOCUS * evidence.focus.pixel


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
    if kernel.has_zeros and rival.candidate.prior > OFF_THE_FIT and rival.is_trusted:
        return False  # its rings show clearly, so one disc rules the picture. What is softer still may be meant
    radius = 2 * evidence.width_of(rival.candidate)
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
    if gain <= LEAST_GAIN or trial.beta > MOST_SMOOTHING * evidence.width_of(candidate) * evidence.grid.pixel:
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
        is_shown = not is_path and not is_drawn and candidate.prior > OFF_THE_FIT and trial.is_trusted
        return seen == "directional" or is_sure(trial) or is_shown
    # On a smear, a round kernel mostly adds grain.
    return not (seen == "directional" and "shake" in intent.families and score.gain < 2 * LEAST_GAIN)


def _shows_trails(trial: Trial) -> bool:
    """Whether several lights clearly drew the same smear. To all other trials, such trails look like sharp lines."""
    return trial.candidate.has_lamps and trial.candidate.prior == 1 and trial.score.blur.smeared > CLEAR
