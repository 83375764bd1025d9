"""The race of the searches for a shake, and the first look that may spare it."""

import numpy as np
import pytest
from cases import HOOK, shot
from support import photo

from deblur_cli import deblur
from deblur_cli.blind import shake as race
from deblur_cli.blind.blind_kernel import SearchSettings, cleaned, estimate_weights, sought_again, trimmed
from deblur_cli.blind.windows import Windows
from deblur_cli.image.workspace import Workspace

SEARCHES = [SearchSettings(12), SearchSettings(9, 2.0), SearchSettings(3)]


def started(side, kept):
    windows = Windows(shot(HOOK, side=side)[0].astype("float32"), 1.0)
    return race.Race([race.Runner(windows, search) for search in SEARCHES], kept, Workspace()), windows


def test_a_race_ends_as_a_lone_search_does():
    running, windows = started(320, {1: 1})
    winner, late_starter = running.run()
    assert late_starter.search == SEARCHES[2]
    assert np.array_equal(trimmed(winner.weights), estimate_weights(windows, winner.search))
    assert winner.explained == pytest.approx(windows.spectrum.explained_by(HOOK), rel=0.3)


def test_none_is_dropped_where_the_picture_is_small():
    assert len(started(200, {1: 1})[0].run()) == len(SEARCHES)


def test_a_sharp_picture_is_searched_only_if_the_user_names_a_shake():
    def tried(**options):
        report = deblur(photo("gravel", 128), scene="photograph", full_output=True, **options)[1]
        return {one["kernel"] for one in report["channels"][0]["candidates"]}

    assert "shake" in tried(kernel="shake") - tried()


def test_a_second_search_mends_a_kernel_that_lacks_a_part():
    windows = Windows(shot(HOOK, side=320)[0].astype("float32"), 1.0)
    cut_short = trimmed(cleaned(np.float32(HOOK * (np.arange(HOOK.shape[1]) < 0.6 * HOOK.shape[1]))))
    kernels = cut_short, sought_again(windows, cut_short, SearchSettings(12)), HOOK
    before, after, at_best = map(windows.spectrum.explained_by, kernels)
    assert before < 0.5 * at_best < 0.8 * at_best < after
