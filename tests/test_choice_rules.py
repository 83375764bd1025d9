"""The rules that docs/trial.md states for the choice, on scores that are made up."""

import numpy as np
import pytest
from cases import HOOK

from deblur_cli.arrays.grid import Grid
from deblur_cli.estimate.candidate import Candidate, Subject
from deblur_cli.kernels.heat import HeatKernel, no_blur
from deblur_cli.kernels.shake import ShakeKernel
from deblur_cli.scenes import OTHER, PHOTOGRAPH
from deblur_cli.settings import Settings
from deblur_cli.spectrum.observation import Observation
from deblur_cli.trial import choice
from deblur_cli.trial.assess import Trial
from deblur_cli.trial.network import Score

ROUND, SHAKE = HeatKernel(1.0, (2.0, 2.0)), ShakeKernel(HOOK / HOOK.sum(), (1.0, 1.0))
SHARP, UNCLEAR, SOFT, SMEARED = (0.9, 0.05, 0.05), (0.6, 0.3, 0.1), (0.1, 0.8, 0.1), (0.1, 0.1, 0.8)


def trial(kernel, gain=1.0, confidence=0.9, blur=SOFT, beta=0.5, **more):
    return Trial(Candidate(kernel, **more), beta, Score(gain, confidence, blur))


def is_taken(monkeypatch, own, scene=PHOTOGRAPH, **options):
    subject = Subject(Observation.of_array(np.eye(64)), Settings.from_options("deblur", options), scene)
    assessor = choice.Assessor(subject)
    unchanged = trial(no_blur(Grid((64, 64), (1.0, 1.0))), 0, 0, own.score.blur)
    assessor._trials = {one.candidate: one for one in (unchanged, own)}
    monkeypatch.setattr(choice, "proposals", lambda *_: [])
    monkeypatch.setattr(choice, "search", lambda *_: assessor.trials)
    return choice.choose(assessor).candidate == own.candidate


@pytest.mark.parametrize(
    ("taken", "refused"),
    [
        (trial(ROUND, gain=0.25), trial(ROUND, gain=0.15)),
        (trial(ROUND, confidence=0.65), trial(ROUND, confidence=0.55)),
        (trial(ROUND, beta=9), trial(ROUND, beta=11)),
        (trial(ROUND, blur=SOFT), trial(ROUND, blur=SHARP)),
        (trial(ROUND, gain=0.45, blur=SMEARED), trial(ROUND, gain=0.35, blur=SMEARED)),
        (trial(SHAKE, blur=SMEARED), trial(SHAKE, blur=SOFT)),
        (trial(SHAKE, confidence=0.99), trial(SHAKE, confidence=0.97)),
        (trial(SHAKE, confidence=0.99, prior=0.4), trial(SHAKE, confidence=0.99, prior=0.3)),
        (
            trial(SHAKE, blur=SMEARED, has_lamps=True, prior=0.6),
            trial(SHAKE, confidence=0.99, has_lamps=True, prior=0.6),
        ),
        (trial(SHAKE, has_lamps=True, prior=0.7), trial(SHAKE, has_lamps=True, prior=0.6)),
        (trial(SHAKE, confidence=0.81, has_lamps=True), trial(SHAKE, confidence=0.79, has_lamps=True)),
    ],
)
def test_each_condition_parts_what_is_taken_from_what_is_refused(monkeypatch, taken, refused):
    assert (is_taken(monkeypatch, taken), is_taken(monkeypatch, refused)) == (True, False)


def test_a_named_family_needs_only_the_least_gain(monkeypatch):
    weak = trial(ROUND, gain=0.25, confidence=0.3, blur=SHARP)
    assert (is_taken(monkeypatch, weak, kernel="heat"), is_taken(monkeypatch, weak)) == (True, False)


def test_a_round_kernel_is_held_back_on_a_smear_only_where_shakes_are_tried(monkeypatch):
    assert is_taken(monkeypatch, trial(ROUND, gain=0.3, blur=SMEARED), OTHER)


def test_a_gain_counts_for_less_without_support_in_the_spectrum():
    supported, unsupported = trial(ROUND, gain=1), trial(SHAKE, gain=2, prior=0.3)
    assert choice.best_of([supported, unsupported]) == supported
    assert choice.best_of([supported, trial(SHAKE, gain=2)]) != supported


@pytest.mark.parametrize(
    ("blur", "seen"), [(SHARP, "none"), (UNCLEAR, "unclear"), (SOFT, "round"), (SMEARED, "directional")]
)
def test_sharp_is_said_only_of_what_clearly_is(blur, seen):
    assert choice.blur_seen([trial(ROUND, blur=blur)]) == seen


def test_a_lopsided_kernel_has_no_say_in_the_kind_of_blur():
    assert choice.blur_seen([trial(ROUND, blur=SOFT), *[trial(SHAKE, blur=SMEARED)] * 3]) == "round"


def test_a_result_is_trusted_from_the_stated_confidence():
    assert [trial(ROUND, confidence=one).is_trusted for one in (0.79, 0.81)] == [False, True]


@pytest.mark.parametrize(("confidence", "is_searched"), [(0.99, False), (0.97, True)])
def test_lights_are_searched_unless_another_kernel_is_sure_to_help(monkeypatch, confidence, is_searched):
    subject = Subject(Observation.of_array(np.eye(64)), Settings.from_options("deblur", {}), PHOTOGRAPH)
    assessor, asked = choice.Assessor(subject), []
    monkeypatch.setattr(choice, "search", lambda *_: [trial(ROUND, confidence=confidence)])
    monkeypatch.setattr(choice, "proposals", lambda _, families: asked.extend(families) or [])
    choice.choose(assessor)
    assert "shake" in asked and ("points" in asked) == ("lamps" in asked) == is_searched
