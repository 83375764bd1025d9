"""Telling a crystal's lattice from noise. In a ring's average, its few sharp peaks are only a bump on the floor.

Stripes and interference have such peaks too, but in one direction, and they lie over a picture. A lattice repeats in
two directions, and it is the picture.
"""

from dataclasses import replace

import numpy as np

from deblur_cli.analysis.fit import RadialPsd
from deblur_cli.image.grid import fourier_frequencies, hann_window
from deblur_cli.image.periodogram import Periodogram
from deblur_cli.image.sections import Section
from deblur_cli.mollify import spread, squared

SIDE = 192  # pixels that are looked at
PEAK_SHARE = 0.01  # of the frequencies, that the peaks of a lattice cover at most
LEAST_CONTRAST = 0.6  # share of the variance that lies in those peaks
LEAST_BALANCE = 0.25  # their power across the main direction, over that along it
LEAST_PERIODS = 6  # across what is looked at. Nearer to the origin, any large shape makes peaks
PEAK = 20.0  # a frequency's power over the median of its ring


def shows_a_lattice(section: Section) -> bool:
    """Whether most of the contrast in its middle lies in sharp peaks of the spectrum, in two directions."""
    height, width = (min(n, SIDE) for n in section.shape)
    values = section.binned(((section.shape[0] - height) // 2, (section.shape[1] - width) // 2, height, width))
    values = ((values - values.mean()) / (np.ptp(values) or 1)).astype(np.float32)
    power = squared(np.fft.rfft2(values * hann_window(values.shape, 0.5)))
    power[:, 1:] *= 2  # each also stands for its conjugate
    down, across = spread(fourier_frequencies(values.shape, (1, 1)))
    far = (power * (np.hypot(down, across) > 2 * np.pi * LEAST_PERIODS / min(values.shape))).ravel()
    if far.sum() <= LEAST_CONTRAST * power.sum():
        return False  # as in nearly every picture, whose contrast lies in large shapes
    peaks = np.argsort(-far)[: int(PEAK_SHARE * far.size)]
    strengths = far[peaks] * (far[peaks] > PEAK * np.median(far[np.argsort(-far)[: 8 * len(peaks) + 1]]))
    turn = abs(strengths @ np.exp(2j * np.arctan2(down, across).ravel()[peaks])) / (strengths.sum() or 1)
    return bool(strengths.sum() > LEAST_CONTRAST * power.sum() and (1 - turn) / (1 + turn) > LEAST_BALANCE)


def without_peaks(power: Periodogram, rings: RadialPsd) -> Periodogram:
    """The periodogram with its sharp peaks lowered to the level of their rings."""
    count, is_used = power.count.ravel(), rings.cell_weight > 0
    level = power.energy.ravel() / np.maximum(count, 1e-300)
    medians = np.array([np.median(level[is_used & (rings.cell_ring == ring)]) for ring in range(len(rings.count))])
    level = np.where(is_used & (level > PEAK * medians[rings.cell_ring]), medians[rings.cell_ring], level)
    return replace(power, energy=(level * count).reshape(power.energy.shape))
