"""What each beta would do to this image, predicted from its spectrum. `--rule auto` takes the best."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from deblur_cli.arrays.grid import Grid
from deblur_cli.arrays.periodogram import Power
from deblur_cli.kernels.heat import HeatKernel, Kernel
from deblur_cli.solvers.mollified.filter import penalty, squared
from deblur_cli.spectrum.fit import TINY, Prior, split_power
from deblur_cli.spectrum.radial import Rings
from deblur_cli.spectrum.texture import texture_power

_PRIOR = Prior(slope=2.2, slope_weight=1.3, exponent_weight=40)
_VISIBLE = 0.3  # the noise shows where the signal is below this share of it
# The guards. All but the doubt give way when the user states the noise.
_NOISE_MARGIN = 1.15  # too much smoothing costs less than too little
_KERNEL_ERROR = 0.01  # relative error of ln(psi^2) that is assumed even when none shows
_DOUBT, _DOUBT_IF_STATED = 0.08, 0.2  # how far the fitted exponent may fall below 1 by chance
_STEEPEST_SCENE = 3.6  # slope of the scene's power in the worst case
_NARROWEST_TRUTH = 0.78  # of the stated width, in the worst case
_KEPT_IN_WORST_CASE = 0.25  # share of the possible improvement


@dataclass(frozen=True)
class Bands:
    """Coefficients grouped by ring and by psi, so that a kernel need not be round."""

    ring: np.ndarray
    frequency: np.ndarray  # radians per pixel
    count: np.ndarray
    psi2: np.ndarray


class Forecast:
    """Betas are in the grid's unit of length, and errors are mean squares in grey levels.

    The true kernel is taken to be psi^exponent. With `trust`, the kernel is not doubted.
    """

    def __init__(
        self, power: Power, kernel: Kernel, grid: Grid, floor: float, stated_std: float | None, *, trust: bool = False
    ) -> None:
        self.pixel, self.widest = grid.pixel, max(1, *kernel.widths(grid))
        self.rings = rings = Rings.of(power, grid)
        self._cell_psi2 = np.maximum(squared(kernel.transfer(power.frequencies)).ravel(), TINY)
        self.psi2 = np.clip(rings.average(self._cell_psi2), TINY, 1)
        self.split = split = split_power(rings, np.log(self.psi2), _PRIOR, floor)
        measured = (rings.power + floor) / (split.signal + split.noise + split.border)
        self.signal, self.noise, self.border = measured * split.signal, measured * split.noise, measured * split.border
        texture = texture_power(power, rings, split, self.noise, self.psi2)
        self.noise, self._texture = self.noise - texture, texture / self.psi2
        self.noise_std = self._visible_noise_std()
        self.floor_is_visible = bool(split.noise[-1] > 3 * split.signal[-1])
        # Where noise drowns the signal, the data say nothing of the kernel, and the scene just carries on.
        heard = self.psi2[split.signal > 0.1 * (split.noise + split.border)]
        self._scene, self._heard_psi2 = measured * split.scene, np.maximum(self.psi2, heard.min(initial=1))
        self._guarded = stated_std is None
        # A kernel that is too wide does harm. One that is too narrow does not.
        self.exponent = 1.0 if trust else min(1.0, split.exponent + (_DOUBT if self._guarded else _DOUBT_IF_STATED))
        self._worst_exponent = self._least_exponent(kernel) if self._guarded and not trust else self.exponent
        if stated_std is not None:
            stated = stated_std**2 + floor
            self.noise = np.maximum(self.noise, stated) if self.floor_is_visible else np.full_like(self.noise, stated)

    def best_beta(self, most_gain: float = np.inf) -> float:
        """The beta of least expected error, among those that would still help in the worst case."""
        betas = self.pixel * np.geomspace(0.002, 8 * self.widest, 48)
        gains = self._gains(betas)
        least = self._error(gains, self._worst_exponent).min()
        untouched = self._error(np.ones_like(gains[:1]), self._worst_exponent)[0]
        allowed = max(least, untouched - _KEPT_IN_WORST_CASE * (untouched - least)) * (1 + 1e-9)

        def best_of(gains: np.ndarray) -> int:
            harmful = self._error(gains, self._worst_exponent) > allowed
            return int(np.lexsort((self._error(gains, self.exponent), harmful, gains.max(1) > most_gain))[0])

        best = best_of(gains)
        betas = np.geomspace(betas[max(best - 1, 0)], betas[min(best + 1, len(betas) - 1)], 21)
        return float(f"{betas[best_of(self._gains(betas))]:.3g}")

    def error_at(self, beta: float) -> float:
        return float(self._error(self._gains(np.array([beta])), self.exponent)[0])

    def peak_gain(self, beta: float) -> float:
        return float(self._gains(np.array([beta])).max())

    def noise_at(self, frequency: np.ndarray) -> np.ndarray:
        """The power of all that is not blurred scene, at frequencies in radians per pixel."""
        known = np.log(self.rings.frequency), np.log(self.noise + self.border + TINY)
        return np.exp(np.interp(np.log(frequency + TINY), *known))

    def _visible_noise_std(self) -> float:
        """Under the signal the noise is only guessed, so there it is held at the level where it first shows."""
        level = self.noise + self.border
        first = min(np.flatnonzero(self.signal < _VISIBLE * level), default=len(level) - 1)
        level[:first] = level[first]
        return float(np.sqrt(np.average(level, weights=self.rings.count)))

    def _gains(self, betas: np.ndarray) -> np.ndarray:
        """The filter's gain: a row for each beta, a column for each band."""
        bands = self._bands
        return np.sqrt(bands.psi2) / (bands.psi2 + penalty(betas[:, None] / self.pixel, bands.frequency**2))

    def _error(self, gains: np.ndarray, exponent: float) -> np.ndarray:
        bands = self._bands
        scene = (self._scene * self._heard_psi2 ** (self.split.exponent - exponent) + self._texture)[bands.ring]
        noise = (self.noise + self.border)[bands.ring]
        if self._guarded:
            noise = _NOISE_MARGIN * noise + (_KERNEL_ERROR * np.log(bands.psi2)) ** 2 * scene * bands.psi2
        missed = 1 - gains * bands.psi2 ** (exponent / 2)
        return (missed**2 * scene + gains**2 * noise) @ bands.count / bands.count.sum()

    def _least_exponent(self, kernel: Kernel) -> float:
        """A flat scene under the stated kernel looks like a steep scene under a narrower one."""
        used = (self.psi2 < 0.8) & (self.signal > 2 * (self.noise + self.border))
        depth = np.log(self.psi2[used])
        if len(depth) < 3 or np.ptp(depth) < 1:
            return self.exponent
        depth -= depth.mean()
        slope = depth @ np.log(self.signal[used] * self.rings.frequency[used] ** _STEEPEST_SCENE) / (depth @ depth)
        bound = _NARROWEST_TRUTH ** (2 * kernel.tau if isinstance(kernel, HeatKernel) else 1)
        return min(self.exponent, max(float(slope), bound))

    @cached_property
    def _bands(self) -> Bands:
        rings, levels = self.rings, 64
        depth = np.clip(-2 * np.log(self._cell_psi2), 0, levels - 1).astype(np.intp)
        label = rings.cell_ring * levels + depth
        share = np.bincount(label, rings.cell_weight)
        used = np.flatnonzero(share)

        def mean(values: np.ndarray) -> np.ndarray:
            return np.bincount(label, rings.cell_weight * values)[used] / share[used]

        ring = used // levels
        return Bands(ring, mean(rings.cell_frequency), share[used] * rings.count[ring], mean(self._cell_psi2))
