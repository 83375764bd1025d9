"""Noise that is correlated, as film's grain is, under a kernel with zeros."""

import numpy as np
import pytest
from cases import HOOK, X, Y, shot
from scipy import ndimage
from support import psnr

from deblur_cli import deblur

STREAK = 1.0 * ((abs(X) < 7) & (Y == X // 2))
GRAIN = 5 / 255


def grainy(kernel):
    blurred, truth = shot(kernel)
    grain = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(truth.shape), 0.9)
    return (blurred + GRAIN * grain / grain.std()).astype("float32"), truth


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize("kernel", [STREAK, HOOK], ids=["streak", "hook"])
def test_grain_under_a_shake_is_not_amplified(kernel, refine):
    blurred, truth = grainy(kernel)
    result = deblur(blurred, psf=kernel, refine=refine)
    assert psnr(result, truth) > psnr(blurred, truth) + 1.5


@pytest.mark.parametrize("name", ["camera", "brick"])
def test_a_scene_with_a_direction_is_not_taken_for_grain(name):
    blurred, truth = shot(HOOK, name)
    assert psnr(deblur(blurred, psf=HOOK), truth) > psnr(blurred, truth) + 3
