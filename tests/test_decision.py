"""The decision, as tables of cases. The scores are made up, and there is no image."""

import re
from dataclasses import replace

import numpy as np
import pytest
from cases import HOOK
from support import ROOT

from deblur_cli.blind.rules import spared_searches
from deblur_cli.image.facts import OTHER, PHOTOGRAPH, STARS, FileFacts
from deblur_cli.image.grid import Grid
from deblur_cli.kernels.defocus import TypicalDisc
from deblur_cli.kernels.heat import HeatKernel, TurnedHeatKernel, no_blur
from deblur_cli.kernels.sampled import ShakeKernel
from deblur_cli.kernels.spots import SpotsKernel
from deblur_cli.measure.evidence import BlurOdds, Evidence, FirstLook, Focus, FrameTrials, Measured, Score, Trial
from deblur_cli.measure.reasons import Reason
from deblur_cli.options.intent import Intent
from deblur_cli.options.settings import Settings
from deblur_cli.picture import Candidate
from deblur_cli.pipeline.decision import decide

GRID = Grid((64, 64), (1.0, 1.0))
UNCHANGED = Candidate(no_blur(GRID))
ROUND, NARROWER, TINY = (HeatKernel(1.0, (width, width)) for width in (2.0, 1.5, 0.5))
SHAKE, PATH = (ShakeKernel(weights / HOOK.sum(), GRID.spacing) for weights in (HOOK, HOOK.T))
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


def second_round(leader, path):
    return FrameTrials(unchanged(path.score.blur), leader, [path])


def surveyed(sharpest, widest, gain=1.0, slope=0.3, pixel=1):
    """The evidence from the ladder of discs."""
    focus = Focus(sharpest, (sharpest + widest) / 2, widest, pixel, 0.1, slope, gain, np.zeros((8, 8)))
    return {"focus": focus, "ladder": trial(TypicalDisc.of(focus[:3], GRID), gain=gain)}


def measured(explained=1.0, after=3.0):
    return Measured(1.0, 1.0, 0, 0.0, 4.0, after, explained, is_mended=False, dark=0.0)


NOTHING, GIVEN, SKY = told(), told(sigma=2), told(STARS)
SHAKEN = trial(SHAKE, blur=SMEARED)
UNEVEN = second_round(trial(SHAKE, gain=-0.5, blur=SMEARED), trial(PATH, gain=0.1, blur=SMEARED))
CASES = [
    (GIVEN, own(UNCHANGED.kernel), "zero_width"),
    (GIVEN, own(ROUND, is_flat=True), "flat"),
    (NOTHING, found(trial(ROUND), **surveyed(0.8, 6)), "in_focus"),
    (NOTHING, found(trial(TurnedHeatKernel(ROUND, 30)), **surveyed(0.8, 6)), "in_focus"),
    (NOTHING, found(trial(NARROWER, 0.99, 9), **surveyed(3, 12, 0.1, pixel=4)), "likely_gain"),
    (NOTHING, found(trial(NARROWER, 0.95, 9), **surveyed(3, 12, 0.1, pixel=4)), "in_focus"),
    (NOTHING, found(trial(NARROWER, 0.99, 9), **surveyed(2, 12, 0.1, pixel=2)), "in_focus"),
    (NOTHING, found(SHAKEN, **surveyed(0.8, 6)), "likely_gain"),
    (NOTHING, found(trial(SHAKE, blur=SMEARED, has_lamps=True), seen=SHARP), "likely_gain"),
    (NOTHING, found(trial(ROUND, gain=0, blur=SMEARED), **surveyed(0.8, 6)), "not_improved"),
    (told(OTHER), found(trial(TINY), has_softer_frames=True), "sharp"),
    (told(OTHER), found(trial(ROUND), has_softer_frames=True), "likely_gain"),
    (told(STARS), found(trial(ROUND), spot_scale=0.5), "not_improved"),
    (GIVEN, own(ROUND, 0.9, by_frames=[([0], score(0.9)), ([1], score(0.5))]), "some_frames"),
    (GIVEN, own(ROUND, 0.9, by_frames=[([0], score(0.9)), ([1], score(0.7))]), "likely_gain"),
    (SKY, own(stars(0.8), 0.9), "undersampled"),
    (SKY, own(stars(1.2), 0.9), "likely_gain"),
    (told(STARS, target_fwhm=0), own(stars(0.8), 0.9), "likely_gain"),
    (GIVEN, own(TINY, 0.7, 0.7, 0.7), "subpixel"),
    (GIVEN, own(TINY, 0.7, 0.7, 0.85), "likely_gain"),
    (NOTHING, Evidence(Grid((8, 64), (1.0, 1.0)), UNCHANGED), "too_small"),
    (NOTHING, found(trial(ROUND, blur=SHARP)), "sharp"),
    (NOTHING, found(trial(ROUND, gain=0, blur=UNCLEAR)), "unclear"),
    (NOTHING, found(trial(ROUND, gain=0)), "not_improved"),
    (NOTHING, found(trial(ROUND, gain=0), edge_width=0.5), "sharp"),
    (NOTHING, found(trial(SHAKE), edge_width=0.5), "sharp"),
    (NOTHING, found(trial(ROUND), written=score(0.35)), "withdrawn"),
    (NOTHING, found(trial(ROUND), written=score(0.45)), "uncertain"),
    (told(OTHER), found(trial(ROUND), written=score(0.35)), "uncertain"),
    (told(kernel="heat"), found(trial(ROUND), written=score(0.35)), "uncertain"),
    (told(target_fwhm=2), found(trial(ROUND), written=score(0.35)), "uncertain"),
    (GIVEN, own(ROUND, 0.9, written=score(0.05)), "uncertain"),
    (GIVEN, own(ROUND, 0.79), "uncertain"),
    (GIVEN, own(ROUND, 0.81), "likely_gain"),
    (GIVEN, own(ROUND), "unscored"),
    (GIVEN, own(ROUND, 0.1, is_smoothed=True), "smoothed"),
    (told(beta=1), found(trial(ROUND, blur=SHARP)), "smoothed"),
    (NOTHING, found(SHAKEN, frame=UNEVEN), "uneven"),
    (NOTHING, found(SHAKEN, saturated_share=0.003), "highlights"),
    (NOTHING, found(SHAKEN, saturated_share=0.001), "likely_gain"),
    (NOTHING, found(trial(SHAKE, 0.99, blur=SMEARED), saturated_share=0.003), "likely_gain"),
    (GIVEN, own(ROUND, 0.9, saturated_share=0.003), "likely_gain"),
    (NOTHING, found(trial(SHAKE, 0.99, blur=SMEARED, has_lamps=True), edge_width=0.5), "bright_lines"),
    (NOTHING, found(trial(SHAKE, 0.99, blur=SMEARED, has_lamps=True), edge_width=0.7), "likely_gain"),
    (NOTHING, found(trial(SHAKE, 0.99, blur=SMEARED), edge_width=0.5), "likely_gain"),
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
    (NOTHING, found(SHAKEN, frame=UNEVEN, measured_gain=0.1), "measured_gain"),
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
        (trial(ROUND, 0.65), trial(ROUND, 0.55)),
        (trial(ROUND, beta=9), trial(ROUND, beta=11)),
        (trial(ROUND, blur=SOFT), trial(ROUND, blur=SHARP)),
        (trial(ROUND, gain=0.45, blur=SMEARED), trial(ROUND, gain=0.35, blur=SMEARED)),
        (trial(SHAKE, blur=SMEARED, prior=0.6), trial(SHAKE, blur=SOFT, prior=0.6)),
        (trial(SHAKE, 0.99, prior=0.6), trial(SHAKE, 0.97, prior=0.6)),
        (trial(SHAKE, 0.99, prior=0.4), trial(SHAKE, 0.99, prior=0.3)),
        (trial(SHAKE, blur=SMEARED, has_lamps=True, prior=0.6), trial(SHAKE, 0.99, has_lamps=True, prior=0.6)),
        (trial(SHAKE, prior=0.7), trial(SHAKE, prior=0.6)),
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


@pytest.mark.parametrize(
    ("confidence", "edge_width", "is_undone"), [(0.7, 1, True), (0.7, 0.3, False), (0.9, 0.3, True)]
)
def test_a_picture_with_sharp_edges_is_changed_only_by_a_trusted_estimate(confidence, edge_width, is_undone):
    evidence = found(trial(ROUND, confidence), edge_width=edge_width)
    assert (decide(NOTHING, evidence).candidate.kernel == ROUND) == is_undone


def test_a_named_family_needs_only_the_least_gain():
    weak = trial(ROUND, 0.3, 0.25, SHARP)
    assert (is_taken(weak, told(kernel="heat")), is_taken(weak)) == (True, False)


def test_a_round_kernel_is_held_back_on_a_smear_only_where_shakes_are_tried():
    assert is_taken(trial(ROUND, gain=0.3, blur=SMEARED), told(OTHER))


@pytest.mark.parametrize(("prior", "winner"), [(0.3, ROUND), (1, NARROWER)])
def test_a_gain_counts_for_less_without_support_in_the_spectrum(prior, winner):
    assert decide(NOTHING, found(trial(ROUND), trial(NARROWER, gain=2, prior=prior))).candidate.kernel == winner


@pytest.mark.parametrize(
    ("leader", "path", "winner"),
    [
        (SHAKEN, trial(PATH, gain=1.6, blur=SMEARED), PATH),
        (SHAKEN, trial(PATH, gain=1.1, blur=SMEARED), SHAKE),
        (SHAKEN, trial(PATH, gain=1.6, has_lamps=True), SHAKE),
    ],
    ids=["beaten", "tie", "no smear"],
)
def test_a_path_must_win_by_a_margin_on_a_smear(leader, path, winner):
    assert decide(NOTHING, found(leader, frame=second_round(leader, path))).candidate.kernel == winner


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
    ("evidence", "verdict"),
    [
        (found(*[trial(SHAKE, gain=0, blur=SMEARED)] * 3, seen=SOFT), "blurred"),
        (found(trial(ROUND, gain=0, blur=SMEARED)), "directional"),
        (found(trial(SHAKE, gain=0, blur=SMEARED, has_lamps=True), seen=SHARP), "directional"),
        (found(trial(SHAKE, gain=0, blur=SMEARED, has_lamps=True, prior=0.9), seen=SHARP), "faint"),
        (found(trial(SHAKE, gain=0, blur=SMEARED, has_lamps=True, prior=0.3), seen=SHARP), "sharp"),
        (found(trial(SHAKE, gain=0, blur=SHARP, has_lamps=True)), "sharp"),
    ],
    ids=["a lopsided kernel has no say", "smear", "trails", "unclear trails", "any points", "sharp lines"],
)
def test_a_copy_is_called_what_it_is(evidence, verdict):
    assert decide(NOTHING, evidence).verdict == verdict


@pytest.mark.parametrize(
    ("intent", "rival", "survey", "is_taken"),
    [
        (NOTHING, trial(ROUND, gain=0), surveyed(3, 9), True),
        (NOTHING, trial(ROUND, gain=0), surveyed(3, 9, gain=0.1), False),
        (NOTHING, trial(ROUND, gain=2.5), surveyed(3, 9), True),
        (NOTHING, trial(ROUND), surveyed(3, 5), True),
        (NOTHING, trial(ROUND, gain=2.5), surveyed(3, 5), False),  # one kernel is right everywhere
        (NOTHING, trial(TypicalDisc.of([2] * 3, GRID)), surveyed(3, 9), False),
        (NOTHING, trial(TypicalDisc.of([2] * 3, GRID), prior=0.5), surveyed(3, 9), True),
        (NOTHING, trial(ROUND, gain=0, blur=SHARP), surveyed(1.5, 4), False),  # a lawn
        (NOTHING, trial(ROUND, gain=0), surveyed(2, 3.5), False),  # an enlarged picture
        (NOTHING, SHAKEN, surveyed(3, 9), False),
        (NOTHING, trial(SHAKE, blur=SMEARED, prior=0.3), surveyed(3, 9), True),
        (NOTHING, trial(ROUND, gain=0), surveyed(0.8, 6), False),  # a portrait
        (NOTHING, trial(ROUND, gain=0), surveyed(0.8, 6, slope=0.9), True),  # a slide
        (told(kernel="defocus"), trial(ROUND, gain=0), surveyed(0.8, 6, gain=0.1), True),
    ],
)
def test_when_each_place_gets_a_disc_of_its_own(intent, rival, survey, is_taken):
    assert (decide(intent, found(rival, **survey)).candidate == survey["ladder"].candidate) == is_taken


@pytest.mark.parametrize(("disc_prior", "is_shake"), [(0.5, True), (0.7, False)])
def test_a_shake_that_shows_less_than_a_disc_gives_way_to_the_ladder(disc_prior, is_shake):
    disc = trial(TypicalDisc.of([2] * 3, GRID), gain=0.5, blur=SMEARED, prior=disc_prior)
    evidence = found(trial(SHAKE, blur=SMEARED, prior=0.6), disc, **surveyed(3, 9))
    assert decide(NOTHING, evidence).candidate.kernel == (SHAKE if is_shake else evidence.ladder.candidate.kernel)


@pytest.mark.parametrize(("prior", "is_undone"), [(0.3, False), (0.4, True)])
def test_only_a_shake_that_the_spectrum_shows_overrules_a_subject_in_focus(prior, is_undone):
    evidence = found(trial(SHAKE, blur=SMEARED, prior=prior), **surveyed(0.8, 6))
    assert (decide(NOTHING, evidence).candidate.kernel == SHAKE) == is_undone


ALL_SEARCHES = {"shake", "points", "lamps"}


@pytest.mark.parametrize(
    ("look", "more", "made"),
    [
        (FirstLook(BlurOdds(0.95, 0.03, 0.02)), {"saturated_share": 0.001}, set()),
        (FirstLook(BlurOdds(0.95, 0.03, 0.02)), {"saturated_share": 0.01}, {"lamps"}),
        (FirstLook(UNCLEAR), {"saturated_share": 0.001}, {"lamps", "points"}),
        (FirstLook(SOFT), {"saturated_share": 0.001}, {"lamps"}),
        (FirstLook(SOFT, 0.5), {}, {"shake"}),
        (FirstLook(SOFT, 0.5), surveyed(6, 9), {"shake"}),
        (FirstLook(SMEARED), {"saturated_share": 0.001}, ALL_SEARCHES),
        (FirstLook(SMEARED), surveyed(6, 9), set()),
        (None, {}, ALL_SEARCHES),  # the user named the kernel
    ],
)
def test_the_searches_that_are_made_after_the_first_look(look, more, made):
    assert ALL_SEARCHES - spared_searches(Evidence(GRID, UNCHANGED, look=look, **more)) == made


def test_a_shake_that_the_spectrum_shows_beyond_doubt_beats_one_with_a_better_trial():
    other = trial(PATH, gain=1.0, blur=SMEARED, support=1)
    for support, winner in ((1.2, PATH), (3.5, SHAKE)):
        evidence = found(trial(SHAKE, gain=0.3, blur=SMEARED, support=support), other)
        assert decide(NOTHING, evidence).candidate.kernel == winner


def test_many_trials_of_shakes_do_not_outvote_the_round_ones():
    shakes = [trial(SHAKE, blur=BlurOdds(0.3, 0.1, 0.6), error=error) for error in range(9)]
    assert decide(NOTHING, found(*shakes, seen=SHARP)).reason.is_copy
