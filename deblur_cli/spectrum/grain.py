"""Telling grain from the scene, where the kernel has zeros.

Film's grain, a camera's denoising and JPEG all give noise that falls with frequency, so in a ring's average it passes
for blurred scene. But a shake passes some directions of a ring and blocks others, and the grain is in all of them.
"""

from typing import NamedTuple

import numpy as np

from deblur_cli.spectrum.fit import SCENE_SCATTER
from deblur_cli.spectrum.radial import Bands, RadialPsd

_WIDTHS = np.array([0.5, 0.7, 0.9, 1.1, 1.4])  # pixels, of the Gaussian that smoothed the noise
_STRENGTHS = np.array([0.3, 0.5, 0.7, 0.85, 1, 1.1])  # over the most that fits under the measured PSD
_LEAST_COUNT = 100  # of frequencies in a ring, for its power to bound the grain
_MOST_SHARE = 0.97  # of a ring's signal
_LEAST_EVIDENCE = 100  # fall of -2 ln(probability). A scene's own stripes can give a smaller one


class Split(NamedTuple):
    """For each ring: the whole power, the parts that are blurred scene and noise, and the mean of the squared OTF."""

    power: np.ndarray
    signal: np.ndarray
    noise: np.ndarray
    psi2: np.ndarray


def grain_power(rings: RadialPsd, bands: Bands, split: Split) -> np.ndarray:
    """The part of each ring's signal that is really grain. It is zero unless the bands clearly show that."""
    shapes = np.exp(-(np.outer(_WIDTHS, rings.frequency) ** 2))
    is_known = rings.count >= min(_LEAST_COUNT, rings.count.max())
    strongest = shapes * (split.power / shapes)[:, is_known].min(1, keepdims=True)
    grains = np.vstack([0 * split.power, *(strength * strongest for strength in _STRENGTHS)])
    grains = np.clip(grains - split.noise, 0, _MOST_SHARE * split.signal)
    signals = split.signal - grains
    expected = (signals / split.psi2)[:, bands.ring] * bands.psi2 + (split.power - signals)[:, bands.ring]
    costs = 2 * (bands.power / expected + np.log(expected)) @ (1 / (2 / bands.count + SCENE_SCATTER))
    return np.asarray(grains[costs.argmin() if costs.min() < costs[0] - _LEAST_EVIDENCE else 0])
