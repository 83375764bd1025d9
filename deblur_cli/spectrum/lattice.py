"""Telling a crystal's lattice from noise. In a ring's average, its few sharp peaks are only a bump on the floor.

Interference has such peaks too, but it lies over a picture. A lattice is the picture: it holds most of the contrast.
"""

from dataclasses import replace

import numpy as np

from deblur_cli.arrays.periodogram import Periodogram
from deblur_cli.spectrum.radial import RadialPsd

PEAK = 20.0  # a frequency's power over the median of its ring
LEAST_SHARE = 0.6  # of the image's variance, that lies in the peaks of a lattice
LEAST_COUNT = 30  # of frequencies in a ring. Nearer to the origin, any large shape makes peaks


def without_lattice(power: Periodogram, rings: RadialPsd) -> Periodogram | None:
    """The periodogram with the peaks of a lattice lowered to the level of their rings. None if it shows no lattice."""
    if len(power.frequencies) != 2:
        return None
    count, energy, is_used = power.count.ravel(), power.energy.ravel(), rings.cell_weight > 0
    level = energy / np.maximum(count, 1e-300)
    if energy[is_used & (rings.count[rings.cell_ring] >= LEAST_COUNT)].sum() <= LEAST_SHARE * energy[is_used].sum():
        return None  # as in nearly every picture, whose contrast lies in large shapes
    medians = np.array([np.median(level[is_used & (rings.cell_ring == ring)]) for ring in range(len(rings.count))])
    floor = medians[rings.cell_ring]
    is_peak = is_used & (level > PEAK * floor) & (rings.count[rings.cell_ring] >= LEAST_COUNT)
    if energy[is_peak].sum() <= LEAST_SHARE * energy[is_used].sum():
        return None
    return replace(power, energy=np.where(is_peak, floor * count, energy).reshape(power.energy.shape))
