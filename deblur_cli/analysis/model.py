"""What a channel's PSD says, given a kernel: how much of each ring is blurred scene, and how much is noise."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from deblur_cli.analysis.fit import SCENE_SCATTER, TINY, Bands, Prior, PsdFit, RadialPsd, fit_psd
from deblur_cli.analysis.lattice import without_peaks
from deblur_cli.image.grid import Grid
from deblur_cli.image.periodogram import Periodogram
from deblur_cli.kernels.base import Kernel
from deblur_cli.mollify import spread, squared

# Telling grain from the scene, where the kernel has zeros.
#
# Film's grain, a camera's denoising and JPEG all give noise that falls with frequency, so in a ring's average it passes
# for blurred scene. But a shake passes some directions of a ring and blocks others, and the grain is in all of them.


_WIDTHS = np.array([0.5, 0.7, 0.9, 1.1, 1.4])  # pixels, of the Gaussian that smoothed the noise
_STRENGTHS = np.array([0.3, 0.5, 0.7, 0.85, 1, 1.1])  # over the most that fits under the measured PSD
_LEAST_IN_RING = 100  # of frequencies in a ring, for its power to bound the grain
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
    is_known = rings.count >= min(_LEAST_IN_RING, rings.count.max())
    strongest = shapes * (split.power / shapes)[:, is_known].min(1, keepdims=True)
    grains = np.vstack([0 * split.power, *(strength * strongest for strength in _STRENGTHS)])
    grains = np.clip(grains - split.noise, 0, _MOST_SHARE * split.signal)
    signals = split.signal - grains
    expected = (signals / split.psi2)[:, bands.ring] * bands.psi2 + (split.power - signals)[:, bands.ring]
    costs = 2 * (bands.power / expected + np.log(expected)) @ (1 / (2 / bands.count + SCENE_SCATTER))
    return np.asarray(grains[costs.argmin() if costs.min() < costs[0] - _LEAST_EVIDENCE else 0])


# Telling a scene's stripes and weave from noise. In a ring's average, both are a bump on the floor.


_SECTORS = 8  # into which a quarter of each ring is cut
_LEAST_IN_SECTOR = 30  # of frequencies in a sector, for its mean to count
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
    return np.sort(np.where(count >= _LEAST_IN_SECTOR, energy / known * (1 + np.sqrt(2 / known)), np.inf))[:, 2]


# What a channel's PSD says, given a kernel: how much of each ring is blurred scene, and how much is noise.


_PRIOR = Prior(slope=2.2, slope_weight=1.3, exponent_weight=40)
_NO_SEAM = -40.0  # ln(border error / scene) for a border that makes none
_PASSED = 0.2  # squared OTF from which a ring counts as passed
_BLOCKED = 1e-4  # and under which no peak is believed to be of the scene
_VISIBLE = 0.3  # the noise shows where the signal is below this share of it
_DROWNED = 0.1  # and below this share, the signal says nothing


class PsdModel:
    """Arrays have a value for each ring, and are powers in squared grey levels. `floor` is that of rounding errors.

    Clipped lights fill a kernel's zeros as grain does, but a solver can take them out. So `is_clipped` seeks no grain.
    """

    def __init__(
        self,
        periodogram: Periodogram,
        kernel: Kernel,
        grid: Grid,
        floor: float,
        *,
        is_clipped: bool = False,
        is_lattice: bool = False,
    ) -> None:
        self.periodogram, self.kernel, self.grid, self.floor = periodogram, kernel, grid, floor
        self.rings = rings = RadialPsd.of(periodogram, grid)
        if is_lattice:
            periodogram = without_peaks(periodogram, rings)
            rings = RadialPsd.of(periodogram, grid)
        self._cell_psi2 = np.maximum(squared(kernel.otf(periodogram.frequencies)).ravel(), TINY)
        self.psi2 = np.clip(rings.average(self._cell_psi2), TINY, 1)
        fit = fit_psd(rings, np.log(self.psi2), _PRIOR, floor)
        # Under an OTF that falls slowly, the border's power law can pass for the scene's.
        if kernel.has_zeros and (fit.border > _VISIBLE * fit.signal)[self.psi2 > _PASSED].any():
            fit = fit_psd(rings, np.log(self.psi2), replace(_PRIOR, seam_level=_NO_SEAM), floor)
        self.fit = fit
        measured = (rings.power + floor) / (fit.signal + fit.noise + fit.border)
        self.signal, self.noise, self.border = measured * fit.signal, measured * fit.noise, measured * fit.border
        texture = texture_power(periodogram, rings, fit, self.noise, self.psi2)
        self.noise, self._texture, self._scene = self.noise - texture, texture / self.psi2, measured * fit.scene
        self._texture += (self.rings.power - rings.power) * (self.psi2 > _BLOCKED) / self.psi2  # a lattice's peaks
        if kernel.has_zeros and len(grid.shape) == 2 and not is_clipped:
            grain = grain_power(rings, self.bands, Split(rings.power + floor, self.signal, self.noise, self.psi2))
            self._scene *= 1 - grain / (self.signal + TINY)
            self.signal, self.noise = self.signal - grain, self.noise + grain
        # Where noise drowns the signal, the data say nothing of the kernel, and the scene just carries on.
        observed = self.psi2[fit.signal > _DROWNED * (fit.noise + fit.border)]
        self._observed_psi2 = np.maximum(self.psi2, observed.min(initial=1))

    def scene(self, exponent: float) -> np.ndarray:
        """The sharp scene's PSD, if the true kernel is psi^exponent."""
        return np.asarray(self._scene * self._observed_psi2 ** (self.fit.exponent - exponent) + self._texture)

    @property
    def floor_is_visible(self) -> bool:
        return bool(self.fit.noise[-1] > 3 * self.fit.signal[-1])

    @cached_property
    def noise_std(self) -> float:
        """The noise's standard deviation. Where the signal hides it, it is taken to stay at its first visible level."""
        level = self.noise + self.border
        first = min(np.flatnonzero(self.signal < _VISIBLE * level), default=len(level) - 1)
        level[:first] = level[first]
        return float(np.sqrt(np.average(level, weights=self.rings.count)))

    @cached_property
    def bands(self) -> Bands:
        """The spectrum's cells, gathered by ring and by how much the kernel damps them."""
        rings, levels = self.rings, 64
        depth = np.clip(-2 * np.log(self._cell_psi2), 0, levels - 1).astype(np.intp)
        label = rings.cell_ring * levels + depth
        share = np.bincount(label, rings.cell_weight)
        used = np.flatnonzero(share)

        def mean(values: np.ndarray) -> np.ndarray:
            return np.asarray(np.bincount(label, rings.cell_weight * values)[used] / share[used])

        ring = used // levels
        power = mean((self.periodogram.energy / np.maximum(self.periodogram.count, TINY)).ravel()) + self.floor
        return Bands(ring, mean(rings.cell_frequency), share[used] * rings.count[ring], mean(self._cell_psi2), power)
