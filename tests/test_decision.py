"""The decision, as tables of cases. The scores are made up, and there is no image."""

import re
from dataclasses import replace

import numpy as np
import pytest
from cases import HOOK
from support import ROOT

from deblur_cli.image.facts import OTHER, PHOTOGRAPH, STARS, FileFacts
from deblur_cli.image.grid import Grid
from deblur_cli.kernels.defocus import TypicalDisc
from deblur_cli.kernels.heat import HeatKernel, TurnedHeatKernel, no_blur
from deblur_cli.kernels.sampled import ShakeKernel
from deblur_cli.kernels.spots import SpotsKernel
from deblur_cli.measure.evidence import BlurOdds, Evidence, Focus, Measured, Score, Trial
from deblur_cli.measure.reasons import Reason
from deblur_cli.options.intent import Intent
from deblur_cli.options.settings import Settings
from deblur_cli.picture import Candidate
from deblur_cli.pipeline.decision import decide

GRID = Grid((64, 64), (1.0, 1.0))
UNCHANGED = Candidate(no_blur(GRID))
ROUND, NARROWER, TINY = (HeatKernel(1.0, (width, width)) for width in (2.0, 1.5, 0.5))
SHAKE, DISCS = ShakeKernel(HOOK / HOOK.sum(), GRID.spacing), TypicalDisc.of([1, 3, 6], GRID)
SHARP, UNCLEAR = BlurOdds(0.9, 0.05, 0.05), BlurOdds(0.6, 0.3, 0.1)
SOFT, SMEARED = BlurOdds(0.1, 0.8, 0.1), BlurOdds(0.1, 0.1, 0.8)


def stars(sigma):
    weights = np.exp(-np.sum(np.mgrid[-9:10, -9:10] ** 2, 0) / 2 / sigma**2)
    return SpotsKernel(weights / weights.sum(), GRID.spacing, ((9, 9),) * 20, 0, 1.0)


def told(scene=PHOTOGRAPH, **options):
    return Intent.of(Settings.from_options("deblur", options), scene)


def score(confidence=0.9, gain=1.0, blur=SOFT):
    return Score(gain, confidence, blur)


def trial(kernel, confidence=0.9, gain=1.0, blur=SOFT, beta=0.5, is_estimate=True, **more):
    return Trial(Candidate(kernel, is_estimate=is_estimate, **more), beta, Score(gain, confidence, blur))


def unchanged(blur):
    return Trial(UNCHANGED, 0.0, Score(0.0, 0.0, blur))


def found(*trials, seen=None, **more):
    """The evidence after a search that gave these trials."""
    return Evidence(GRID, UNCHANGED, estimates=[unchanged(seen or trials[0].score.blur), *trials], **more)


def own(kernel, *confidences, **more):
    """The evidence on a kernel that is not estimated, at ever smaller betas."""
    trials = [trial(kernel, one, is_estimate=False, smoothing=0.5**at) for at, one in enumerate(confidences)]
    return Evidence(GRID, UNCHANGED, known=Candidate(kernel), known_trials=trials, **more)


def surveyed(sharpest, widest, slope=0.3, pixel=1):
    """The evidence from the survey of the focus."""
    return {"focus": Focus(sharpest, (sharpest + widest) / 2, widest, pixel, 0.1, slope, 1.0, np.zeros((8, 8)))}


def measured(explained=1.0, after=3.0):
    return Measured(1.0, 1.0, 0, 0.0, 4.0, after, explained, is_mended=False, dark=0.0)


NOTHING, GIVEN, SKY = told(), told(sigma=2), told(STARS)
SHAKEN = trial(SHAKE, blur=SMEARED)
CASES = [
    (GIVEN, own(UNCHANGED.kernel), "zero_width"),
    (GIVEN, own(ROUND, is_flat=True), "flat"),
    (NOTHING, found(trial(ROUND), **surveyed(0.8, 6)), "in_focus"),
    (NOTHING, found(trial(ROUND, gain=0, blur=BlurOdds(0.6, 0.1, 0.3)), **surveyed(0.8, 6)), "in_focus"),
    (NOTHING, found(trial(TurnedHeatKernel(ROUND, 30)), **surveyed(0.8, 6)), "in_focus"),
    (NOTHING, found(trial(NARROWER, 0.99, 9), **surveyed(3, 12, pixel=4)), "likely_gain"),
    (NOTHING, found(trial(NARROWER, 0.99, 9), **surveyed(2, 12, pixel=2)), "in_focus"),
    (NOTHING, found(SHAKEN, **surveyed(0.8, 6)), "likely_gain"),
    (NOTHING, found(trial(ROUND, gain=0, blur=SMEARED), **surveyed(0.8, 6)), "not_improved"),
    (told(OTHER), found(trial(TINY), has_softer_frames=True), "sharp"),
    (told(OTHER), found(trial(ROUND), has_softer_frames=True), "likely_gain"),
    (GIVEN, own(ROUND, 0.9, by_frames=[([0], score(0.9)), ([1], score(0.5))]), "some_frames"),
    (GIVEN, own(ROUND, 0.9, by_frames=[([0], score(0.9)), ([1], score(0.7))]), "likely_gain"),
    (SKY, own(stars(0.8), 0.9), "undersampled"),
    (SKY, own(stars(1.2), 0.9), "likely_gain"),
    (told(STARS, target_fwhm=0), own(stars(0.8), 0.9), "likely_gain"),
    (GIVEN, own(TINY, 0.7, 0.7, 0.7), "subpixel"),
    (GIVEN, own(TINY, 0.7, 0.7, 0.85), "likely_gain"),
    (NOTHING, Evidence(Grid((8, 64), (1.0, 1.0)), UNCHANGED), "too_small"),
    (NOTHING, found(trial(ROUND, gain=-1, blur=SHARP)), "sharp"),
    (NOTHING, found(trial(ROUND, gain=0, blur=UNCLEAR)), "unclear"),
    (NOTHING, found(trial(ROUND, gain=0, blur=BlurOdds(0.6, 0.1, 0.3))), "not_improved"),
    (NOTHING, found(trial(ROUND, gain=0)), "not_improved"),
    (NOTHING, found(trial(ROUND), written=score(0.35)), "withdrawn"),
    (NOTHING, found(trial(ROUND), written=score(0.45)), "likely_gain"),
    (NOTHING, found(trial(ROUND, 0.75)), "withdrawn"),
    (NOTHING, found(trial(ROUND), measured=measured(0.4)), "withdrawn"),
    (told(kernel="heat"), found(trial(ROUND, 0.75)), "uncertain"),
    (told(OTHER), found(trial(ROUND), written=score(0.35)), "withdrawn"),
    (told(OTHER), found(trial(ROUND), written=score(0.45)), "uncertain"),
    (told(kernel="heat"), found(trial(ROUND), written=score(0.35)), "uncertain"),
    (told(target_fwhm=2), found(trial(ROUND), written=score(0.35)), "uncertain"),
    (GIVEN, own(ROUND, 0.9, written=score(0.05)), "uncertain"),
    (GIVEN, own(ROUND, 0.79), "uncertain"),
    (GIVEN, own(ROUND, 0.81), "likely_gain"),
    (GIVEN, own(ROUND), "unscored"),
    (GIVEN, own(ROUND, 0.1, is_smoothed=True), "smoothed"),
    (told(beta=1), found(trial(ROUND, gain=-1, blur=SHARP)), "smoothed"),
    (GIVEN, own(ROUND, 0.9, is_sharper_than_kernel=True), "sharp"),
    (SKY, found(trial(ROUND), written=score(0.75)), "withdrawn"),
    (SKY, found(trial(ROUND), measured=measured(after=5)), "no_sharper"),
    (SKY, found(trial(ROUND), measured=measured(after=4.5)), "likely_gain"),
    (GIVEN, own(ROUND, 0.99, measured=measured(0.05)), "unexplained"),
    (GIVEN, own(ROUND, 0.99, measured=measured(0.4)), "partly_explained"),
    (GIVEN, own(ROUND, 0.99, measured=measured(0.7)), "likely_gain"),
    (GIVEN, own(ROUND, 0.99, measured=measured(0.7), is_beyond_the_network=True), "partly_explained"),
    (GIVEN, own(ROUND, 0.1, measured=measured(0.9), is_beyond_the_network=True), "explained"),
    (GIVEN, own(ROUND, 0.1, measured=measured(0.9)), "uncertain"),
    (GIVEN, own(ROUND, 0.9, share=0.5, is_full_doubted=True), "gentle"),
    (GIVEN, own(ROUND, 0.9, share=0.5), "likely_gain"),
    (GIVEN, own(ROUND, 0.1, measured_gain=0.1), "measured_gain"),
    (GIVEN, own(ROUND, 0.99, measured_gain=-0.1), "measured_loss"),
]


@pytest.mark.parametrize(("intent", "evidence", "reason"), CASES, ids=[case[-1] for case in CASES])
def test_each_case_gets_its_reason(intent, evidence, reason):
    assert decide(intent, evidence).reason == reason


def test_the_cases_and_the_manual_have_every_reason():
    in_the_manual = re.findall(r"(?m)^\| `(\w+)` \| (copied|restored|doubted)", (ROOT / "docs/decision.md").read_text())
    outcomes = [(one, "copied" if one.is_copy else "doubted" if one.is_doubt else "restored") for one in Reason]
    assert in_the_manual == outcomes
    assert {case[-1] for case in CASES} == set(Reason)


@pytest.mark.parametrize("gain", [-5, 5])
def test_a_reference_changes_neither_the_kernel_nor_whether_it_is_used(gain):
    for intent, evidence, _ in CASES:
        without, with_it = (decide(intent, replace(evidence, measured_gain=one)) for one in (None, gain))
        assert (without.candidate, without.reason.is_copy) == (with_it.candidate, with_it.reason.is_copy)


def is_taken(estimate, intent=NOTHING):
    return decide(intent, found(estimate)).candidate == estimate.candidate


@pytest.mark.parametrize(
    ("taken", "refused"),
    [
        (trial(ROUND, gain=0.25), trial(ROUND, gain=0.15)),
        (trial(ROUND, beta=9), trial(ROUND, beta=11)),
        (trial(SHAKE, 0.81), trial(SHAKE, 0.79)),
    ],
)
def test_each_condition_parts_the_estimates_that_are_taken_from_the_others(taken, refused):
    assert (is_taken(taken), is_taken(refused)) == (True, False)


@pytest.mark.parametrize(
    ("confidence", "gain", "winner"), [(0.65, 0.1, NARROWER), (0.55, 1, ROUND), (0.9, -0.1, ROUND)]
)
def test_in_a_drift_the_width_of_the_series_is_taken_if_it_helps_at_all(confidence, gain, winner):
    evidence = found(trial(ROUND, gain=3), on_the_curve=trial(NARROWER, confidence, gain))
    assert decide(told(OTHER), evidence).candidate.kernel == winner


def test_a_named_family_needs_only_the_least_gain():
    weak = trial(ROUND, 0.3, 0.25, SHARP)
    assert (is_taken(weak, told(kernel="heat")), is_taken(weak)) == (True, False)


def test_the_highest_gain_of_those_that_are_trusted_is_taken():
    evidence = found(trial(ROUND), trial(NARROWER, gain=2), trial(SHAKE, 0.7, gain=3))
    assert decide(NOTHING, evidence).candidate.kernel == NARROWER


@pytest.mark.parametrize(("confidence", "source"), [(0.65, "spots"), (0.55, "estimate")])
def test_for_a_linear_filter_stars_that_nobody_asked_for_must_score_well(confidence, source):
    evidence = replace(own(stars(2), confidence), estimates=found(trial(ROUND)).estimates)
    assert decide(told(STARS, solver="linear"), evidence).kernel_from == source
    assert decide(SKY, evidence).kernel_from == "spots"
    assert decide(told(STARS, kernel="spots"), evidence).kernel_from == "spots"


@pytest.mark.parametrize(("options", "source"), [({}, "file"), ({"na": 1.2}, "option"), ({"sigma": 2}, "option")])
def test_the_source_of_a_microscopes_kernel_is_known(options, source):
    file = FileFacts("nd2", dict.fromkeys("ZYX", 0.1), optics=[{"na": 1.4, "wavelength": 520}], is_from_microscope=True)
    settings = replace(Settings.from_options("deblur", {"volume": True, **options}), file=file)
    assert Intent.of(settings.for_channel(0), OTHER).kernel_from == source


@pytest.mark.parametrize(
    ("blur", "verdict"), [(SHARP, "sharp"), (UNCLEAR, "faint"), (SOFT, "blurred"), (SMEARED, "directional")]
)
def test_a_copy_is_called_what_it_is(blur, verdict):
    assert decide(NOTHING, found(trial(ROUND, gain=0, blur=blur))).verdict == verdict


@pytest.mark.parametrize(
    ("intent", "survey", "is_taken"),
    [
        (told(scene=PHOTOGRAPH, solver="weighted"), surveyed(3, 9), True),
        (told(solver="weighted"), surveyed(0.8, 6), False),
        (told(solver="weighted"), surveyed(0.8, 2), True),
        (told(solver="weighted"), surveyed(0.8, 6, slope=0.9), True),
        (told(solver="weighted", kernel="defocus"), surveyed(0.8, 6), True),
    ],
    ids=["all soft", "a portrait", "no soft ground", "a slide that lay askew", "asked for"],
)
def test_a_soft_ground_is_kept_only_behind_a_subject_in_focus(intent, survey, is_taken):
    assert (decide(intent, found(trial(DISCS), **survey)).candidate.kernel == DISCS) == is_taken


@pytest.mark.parametrize("word", ["uneven", "highlights", "bright_lines"])
def test_a_doubt_in_a_stored_report_is_still_a_doubt(word):
    assert Reason(word).is_doubt
