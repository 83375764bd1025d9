"""Shakes as the tool's own search finds them, each beside the true one. They show how its kernels are wrong."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from deblur_cli.blind import shake
from deblur_cli.blind.blind_kernel import estimate_weights, polished
from deblur_cli.blind.windows import Windows
from deblur_cli.image.resampling import binned
from training.blurs import camera_shake
from training.restorer import camera

SIDE = 384  # pixels
STARTS = 3  # of the search: more shakes teach more than longer searches do
_FRAME = 161  # pixels, which hold any of these kernels
_SUBPIXELS = 4


class Estimate(NamedTuple):
    true: np.ndarray  # shifted to fit the one that was found, since a search cannot know the shift
    found: np.ndarray

    @property
    def likeness(self) -> float:
        """The correlation of the two, each smoothed a little. It is near 1 where the search succeeded."""
        true, found = (ndimage.gaussian_filter(_framed(weights), 1).ravel() for weights in self)
        return float(true @ found / np.sqrt((true @ true) * (found @ found)))


def estimate(seed: int, photographs: Sequence[Path]) -> Estimate:
    rng = np.random.default_rng([1, seed])
    true, curve = camera_shake(rng), camera.ToneCurve.draw(rng, 0.2)
    scenes = [camera.scene(photographs, SIDE, rng) for _ in range(2)]
    light = curve.light(max(scenes, key=lambda scene: np.diff(binned(scene, 4)).std()))
    light = camera.with_lamps(light, rng) if rng.random() < 0.25 else light
    stored = Windows(camera.developed(camera.blurred(light, true), curve, rng, 0.3).mean(0), 1.0)
    windows = stored.in_light if rng.random() < 0.5 else stored
    # The tool tries every start, and so always has some that are wide enough.
    starts = [start for start in shake.searches(windows) if start.radius > 0.45 * len(true)][-6:]
    found = [(estimate_weights(windows, starts[at]), starts[at]) for at in rng.permutation(len(starts))[:STARTS]]
    weights = polished(windows, *max(found, key=lambda pair: windows.spectrum.explained_by(pair[0])))
    return Estimate(_shifted_onto(true, weights), weights)


def _framed(weights: np.ndarray) -> np.ndarray:
    return np.pad(weights, [((_FRAME - length) // 2,) * 2 for length in weights.shape])


def _shifted_onto(true: np.ndarray, found: np.ndarray) -> np.ndarray:
    own, other = fft.fft2(_framed(true)), fft.fft2(_framed(found))
    w = 2 * np.pi * fft.fftfreq(_FRAME)
    shifts = np.arange(-20, 20, 1 / _SUBPIXELS)
    waves = np.exp(1j * np.outer(shifts, w))
    smoothing = np.exp(-(w[:, None] ** 2 + w**2))
    fit = (waves @ (other * own.conj() * smoothing) @ waves.T).real
    down, across = np.unravel_index(fit.argmax(), fit.shape)
    return np.float32(fft.ifft2(own * np.outer(waves[down], waves[across]).conj()).real)
