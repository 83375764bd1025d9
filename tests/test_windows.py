"""The parts of a picture on which a shake is estimated, and what clipped lights do to them."""

import numpy as np
from cases import HOOK

from deblur_cli.blind.blind_kernel import Patch
from deblur_cli.blind.windows import Window, Windows


def test_the_window_keeps_away_from_glare_unless_it_is_everywhere():
    squares = np.kron(np.random.default_rng(0).random((12, 36)), np.ones((8, 8))).astype("float32")
    picture = squares * np.linspace(0.3, 1, squares.shape[1], dtype="float32")
    in_the_right_half = np.indices(picture.shape)[1] > picture.shape[1] / 2
    plain, glaring, paper = (
        Windows(picture, 1.0, is_clipped)(1, 96) for is_clipped in (None, in_the_right_half, picture >= 0)
    )
    assert not glaring.is_clipped.any()
    assert not np.array_equal(glaring.values, plain.values)
    assert np.array_equal(paper.values, plain.values)


def test_lights_are_skipped_only_if_enough_of_the_window_is_left():
    def trusted(step):
        is_clipped = np.zeros((96, 96), bool)
        is_clipped[::step, ::step] = True
        return Patch(Window(np.zeros((96, 96)), is_clipped), HOOK.shape, skips_lights=True).trusted[48, 48]

    assert trusted(step=48) < 0.01
    assert trusted(step=4) == 1
