"""The race of the searches for a shake, and the first look that may spare it."""

from types import SimpleNamespace

import numpy as np
import pytest
from cases import HOOK, shot
from support import photo

from deblur_cli import deblur
from deblur_cli.arrays.workspace import Workspace
from deblur_cli.basics.scenes import PHOTOGRAPH
from deblur_cli.estimate import race, shake
from deblur_cli.estimate.blind_kernel import SearchSettings, cleaned, estimate_weights, sought_again, trimmed
from deblur_cli.estimate.candidate import Subject
from deblur_cli.estimate.windows import Windows
from deblur_cli.request.settings import Settings
from deblur_cli.spectrum.observation import Observation

SEARCHES = [SearchSettings(12), SearchSettings(9, 2.0), SearchSettings(3)]


def started(side, kept):
    windows = Windows(shot(HOOK, side=side)[0].astype("float32"), 1.0)
    return race.Race([race.Runner(windows, search) for search in SEARCHES], kept, Workspace()), windows


def test_a_race_that_is_taken_up_again_ends_as_a_lone_search_does():
    running, windows = started(320, {1: 1})
    running.run_to(2)
    winner, late_starter = running.run_to()
    assert late_starter.search == SEARCHES[2]
    assert np.array_equal(trimmed(winner.weights), estimate_weights(windows, winner.search))
    assert winner.explained == pytest.approx(windows.spectrum.explained_by(HOOK), rel=0.3)


def test_none_is_dropped_where_the_picture_is_small():
    assert len(started(200, {1: 1})[0].run_to(1)) == len(SEARCHES)


def test_a_sharp_picture_is_searched_only_if_the_user_names_a_shake(monkeypatch):
    monkeypatch.delattr(race, "at_level")
    sharp = photo("gravel", 256)
    assert np.array_equal(deblur(sharp, scene="photograph"), sharp)
    with pytest.raises(NameError, match="at_level"):
        deblur(sharp, scene="photograph", kernel="shake")


def test_a_second_search_mends_a_kernel_that_lacks_a_part():
    windows = Windows(shot(HOOK, side=320)[0].astype("float32"), 1.0)
    cut_short = trimmed(cleaned(np.float32(HOOK * (np.arange(HOOK.shape[1]) < 0.6 * HOOK.shape[1]))))
    kernels = cut_short, sought_again(windows, cut_short, SearchSettings(12)), HOOK
    before, after, at_best = map(windows.spectrum.explained_by, kernels)
    assert before < 0.5 * at_best < 0.8 * at_best < after


def test_only_shakes_that_fit_the_spectrum_alike_keep_its_support(monkeypatch):
    fits = {0.3: HOOK, 0.299: HOOK.T, 0.28: HOOK[::-1]}
    subject = Subject(Observation.of_array(photo("gravel", 128)), Settings.from_options("deblur", {}), PHOTOGRAPH)
    stored, _ = subject.shared(Windows.of)
    runners = [SimpleNamespace(explained=fit, weights=own, windows=stored, search=None) for fit, own in fits.items()]
    monkeypatch.setattr(race.Race, "run_to", lambda _: runners)
    monkeypatch.setattr(shake, "SEEDS", {})
    assert [candidate.support > 0 for candidate in shake.propose(subject)] == [True, True, False, False]
