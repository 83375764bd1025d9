"""What a channel's PSD says, given a kernel: how much of each ring is blurred scene, and how much is noise."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from deblur_cli.arrays.grid import Grid
from deblur_cli.arrays.periodogram import Periodogram
from deblur_cli.kernels.base import Kernel
from deblur_cli.mollify import squared
from deblur_cli.spectrum.fit import TINY, Prior, fit_psd
from deblur_cli.spectrum.grain import Split, grain_power
from deblur_cli.spectrum.lattice import without_peaks
from deblur_cli.spectrum.radial import Bands, RadialPsd
from deblur_cli.spectrum.texture import texture_power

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
