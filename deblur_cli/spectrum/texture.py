"""Telling a scene's stripes and weave from noise. In a ring's average, both are a bump on the floor."""

import numpy as np

from deblur_cli.arrays.periodogram import Periodogram
from deblur_cli.mollify import spread
from deblur_cli.spectrum.fit import PsdFit
from deblur_cli.spectrum.radial import RadialPsd

_SECTORS = 8  # into which a quarter of each ring is cut
_LEAST_COUNT = 30  # of frequencies in a sector, for its mean to count
_LEAST_PSI2 = 1e-3  # below this, what has a direction is more likely the border's error


def texture_power(power: Periodogram, rings: RadialPsd, fit: PsdFit, noise: np.ndarray, psi2: np.ndarray) -> np.ndarray:
    """The part of each ring's `noise` that lies in a few directions only, and that the blur could have let through."""
    if len(power.frequencies) < 2:
        return np.zeros_like(noise)
    excess = np.maximum(noise - _quiet_level(power, rings), 0)
    most = fit.scene[psi2 >= min(0.5, psi2.max())][-1] * psi2  # no stronger than the scene where the blur sets in
    # Banding has a direction too, but goes on where the blur leaves nothing.
    banding = (excess * rings.frequency)[most < 0.1 * noise].max(initial=0) / rings.frequency
    excess = np.maximum(excess - 2 * banding - 10 * fit.border, 0)
    return np.where((excess < most) & (psi2 > _LEAST_PSI2), excess, 0)


def _quiet_level(power: Periodogram, rings: RadialPsd) -> np.ndarray:
    """The power in each ring's third quietest direction, with room for chance. Infinite if too little is known."""
    *_, rows, columns = spread([np.abs(w) for w in power.frequencies])
    sector = np.minimum(np.arctan2(rows, columns) * (2 * _SECTORS / np.pi), _SECTORS - 1).astype(np.intp)
    label = rings.cell_ring * _SECTORS + np.broadcast_to(sector, power.count.shape).ravel()
    count, energy = (
        np.bincount(label, values.ravel(), len(rings.count) * _SECTORS).reshape(-1, _SECTORS)
        for values in (power.count, power.energy)
    )
    known = np.maximum(count, 1)
    return np.sort(np.where(count >= _LEAST_COUNT, energy / known * (1 + np.sqrt(2 / known)), np.inf))[:, 2]
