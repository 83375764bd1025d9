"""The risk: each beta's expected squared error, predicted from the PSD. `--rule auto` takes the least.

For a filter with gain h, risk = mean over frequencies of |1 - h psi_true|^2 scene + |h|^2 noise, as for Wiener's
filter (Extrapolation, Interpolation, and Smoothing of Stationary Time Series, 1949). The true kernel is taken to be
psi^exponent, since a stated width is seldom exact.
"""

import numpy as np

from deblur_cli.analysis.fit import TINY
from deblur_cli.analysis.model import PsdModel
from deblur_cli.mollify import penalty_at

# Safety margins. All but the doubt give way when the user states the noise.
NOISE_MARGIN = 1.15  # too much smoothing costs less than too little
KERNEL_ERROR = 0.01  # relative error of ln(psi^2) that is assumed even when none shows
DOUBT = 0.08  # how far the fitted exponent may fall below 1 by chance
DOUBT_IF_STATED = 0.2  # the same for a kernel that the user gave, which is trusted more
STEEPEST_SCENE = 3.6  # slope of the scene's power in the worst case
NARROWEST_TRUTH = 0.78  # of the stated width, in the worst case
KEPT_IN_WORST_CASE = 0.25  # share of the possible improvement


class Risk:
    """Betas are in the grid's unit of length, and risks are mean squares in grey levels.

    With `trust`, the kernel's width is not doubted.
    """

    def __init__(self, model: PsdModel, stated_std: float | None, *, trust: bool = False) -> None:
        self.model, self._pixel, self._cautious = model, model.grid.pixel, stated_std is None
        # A kernel that is too wide does harm. One that is too narrow does not.
        self.exponent = 1.0 if trust else min(1.0, model.fit.exponent + (DOUBT if self._cautious else DOUBT_IF_STATED))
        self._worst_exponent = self._least_exponent() if self._cautious and not trust else self.exponent
        noise = model.noise
        if stated_std is not None:
            stated = stated_std**2 + model.floor
            noise = np.maximum(noise, stated) if model.floor_is_visible else np.full_like(noise, stated)
        self._noise = noise + model.border

    def best_beta(self, max_gain: float = np.inf) -> float:
        """The beta of least risk, among those that would still help in the worst case."""
        widest = max(1, *self.model.kernel.widths(self.model.grid))
        betas = self._pixel * np.geomspace(0.002, 8 * widest, 48)
        gains = self._gains(betas)
        least = self._risk(gains, self._worst_exponent).min()
        untouched = self._risk(np.ones_like(gains[:1]), self._worst_exponent)[0]
        allowed = max(least, untouched - KEPT_IN_WORST_CASE * (untouched - least)) * (1 + 1e-9)

        def best_of(gains: np.ndarray) -> int:
            harmful = self._risk(gains, self._worst_exponent) > allowed
            return int(np.lexsort((self._risk(gains, self.exponent), harmful, gains.max(1) > max_gain))[0])

        best = best_of(gains)
        betas = np.geomspace(betas[max(best - 1, 0)], betas[min(best + 1, len(betas) - 1)], 21)
        return float(f"{betas[best_of(self._gains(betas))]:.3g}")

    def at(self, beta: float) -> float:
        return float(self._risk(self._gains(np.array([beta])), self.exponent)[0])

    @property
    def untouched(self) -> float:
        """The input's own."""
        return float(self._risk(np.ones((1, len(self.model.bands.ring))), self.exponent)[0])

    def noise_passed(self, beta: float) -> float:
        """The noise's power at the frequencies that this filter lets through."""
        bands = self.model.bands
        return float(
            np.average(self._noise[bands.ring], weights=self._gains(np.array([beta]))[0] ** 2 * bands.count + TINY)
        )

    def peak_gain(self, beta: float) -> float:
        return float(self._gains(np.array([beta])).max())

    def noise_at(self, frequency: np.ndarray) -> np.ndarray:
        """The power of all that is not blurred scene, at frequencies in radians per pixel."""
        known = np.log(self.model.rings.frequency), np.log(self._noise + TINY)
        return np.exp(np.interp(np.log(frequency + TINY), *known))

    def _gains(self, betas: np.ndarray) -> np.ndarray:
        """The filter's gain: a row for each beta, a column for each band."""
        bands = self.model.bands
        return np.sqrt(bands.psi2) / (bands.psi2 + penalty_at(bands.frequency, betas[:, None] / self._pixel))

    def _risk(self, gains: np.ndarray, exponent: float) -> np.ndarray:
        bands = self.model.bands
        scene, noise = self.model.scene(exponent)[bands.ring], self._noise[bands.ring]
        if self._cautious:
            noise = NOISE_MARGIN * noise + (KERNEL_ERROR * np.log(bands.psi2)) ** 2 * scene * bands.psi2
        missed = 1 - gains * bands.psi2 ** (exponent / 2)
        return (missed**2 * scene + gains**2 * noise) @ bands.count / bands.count.sum()

    def _least_exponent(self) -> float:
        """A flat scene under the stated kernel looks like a steep scene under a narrower one."""
        model = self.model
        used = (model.psi2 < 0.8) & (model.signal > 2 * (model.noise + model.border))
        depth = np.log(model.psi2[used])
        if len(depth) < 3 or np.ptp(depth) < 1:
            return self.exponent
        depth -= depth.mean()
        slope = depth @ np.log(model.signal[used] * model.rings.frequency[used] ** STEEPEST_SCENE) / (depth @ depth)
        diffusion = model.kernel.diffusion
        bound = NARROWEST_TRUTH ** (2 * diffusion[0] if diffusion else 1)
        return min(self.exponent, max(float(slope), bound))
