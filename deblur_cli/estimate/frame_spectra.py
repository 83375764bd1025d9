"""How well a camera's path explains the dips in the spectra of squares all over the frame.

As in `spectral_fit`, each square's log spectrum and its kernel's both lose what a scene could have given them: a smooth
function of the frequency, and one of the angle. Here the fit is smooth in the path, so that it can be climbed.
"""

import numpy as np
from scipy import fft, ndimage

from deblur_cli.arrays.grid import hann_window
from deblur_cli.estimate.camera_path import Misfit, PathOtf, tent
from deblur_cli.estimate.spectral_fit import DEPTH, FLOOR, LOWEST, NOISE_FROM, explained
from deblur_cli.mollify import squared

KNOTS = 8  # of the scene's own trend in frequency
HARMONICS = 3  # of its trend in angle


class FrameSpectra:
    """`squares` has the axes place, Y and X. Each second frequency is kept, as the mean of those around it."""

    def __init__(self, squares: np.ndarray, places: np.ndarray) -> None:
        window, w = hann_window(squares.shape[1:], 0.5), 2 * np.pi * fft.fftfreq(squares.shape[1]).astype(np.float32)
        centred = squares - (squares * window).sum((1, 2), keepdims=True) / window.sum()
        power = squared(fft.fft2(centred * window)) + np.float32(1e-12)
        self.noise = np.median(power[:, np.hypot(w[:, None], w) > NOISE_FROM], 1)[:, None] / np.log(2)
        log_power = ndimage.gaussian_filter(np.log(power), 0.7, mode="wrap", axes=(1, 2)) + np.euler_gamma
        self.places, self.frequencies, self.log_power = places, w[::2], log_power[:, ::2, ::2]


class Band:
    """The frequencies below `top`, in radians per pixel. A narrow band has fewer false optima."""

    def __init__(self, spectra: FrameSpectra, top: float) -> None:
        w, self.places = spectra.frequencies, spectra.places
        rows, columns = np.abs(w) < top, (w > 0) & (w < top)
        self.down, self.across = w[rows], w[columns]
        y, x = (mesh.ravel() for mesh in np.meshgrid(self.down, self.across, indexing="ij"))
        radius, angles = np.hypot(y, x), 2 * np.arctan2(y, x)[:, None] * np.arange(1, HARMONICS + 1)
        along = ((KNOTS - 1) * np.log(radius / LOWEST) / np.log(top / LOWEST)).clip(0, KNOTS - 1)
        self._rings = tent(along[:, None] - np.arange(KNOTS)).astype(np.float32)
        log_power = spectra.log_power[:, rows][..., columns].reshape(len(self.places), -1)
        self._noise = np.minimum(spectra.noise / np.exp(self._ring_means(log_power)), 1).astype(np.float32)
        # Borders and straight lines crowd the axes.
        weights = ((radius > LOWEST) & (radius < top) & (y != 0)) / np.sqrt(radius) * (1.01 - self._noise)
        self._weights = (weights / np.linalg.norm(weights)).astype(np.float32)
        trends = np.hstack([self._rings, np.cos(angles), np.sin(angles)]).astype(np.float32)
        self._trends = np.linalg.qr(self._weights[..., None] * trends)[0]
        self._detail = self._detrended(log_power)

    def misfit_near(self, start: np.ndarray) -> Misfit:
        """Less the variance that a path explains. Noise fills the dips to a level that is taken from `start`."""
        floor = self._floor(squared(PathOtf(start, self.places, self.down, self.across).values))

        def misfit(path: np.ndarray) -> tuple[float, np.ndarray]:
            otf = PathOtf(path, self.places, self.down, self.across)
            passed = squared(otf.values).reshape(floor.shape) + floor
            model = DEPTH * self._detrended(np.log(passed))
            slope = 4 * DEPTH * (model - self._detail) * self._weights / passed
            gradient = otf.gradient(slope.reshape(otf.values.shape) * otf.values.conj())
            return float((model * (model - 2 * self._detail)).sum()), gradient

        return misfit

    def explained_by(self, passed: np.ndarray) -> float:
        """The variance that these squared OTFs explain: one for each place, or one for all."""
        floor = self._floor(passed)
        model = self._detrended(np.log(passed.reshape(-1, floor.shape[1]) + floor))
        return explained(float(np.square(model).sum()) + 1e-12, float((model * self._detail).sum()))

    def _floor(self, passed: np.ndarray) -> np.ndarray:
        return np.asarray(self._ring_means(passed.reshape(-1, len(self._rings))) * (FLOOR + self._noise) + 1e-5)

    def _ring_means(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(values @ self._rings / (self._rings.sum(0) + 1e-9) @ self._rings.T)

    def _detrended(self, values: np.ndarray) -> np.ndarray:
        weighted = self._weights * values
        return np.asarray(weighted - (self._trends @ (weighted[:, None] @ self._trends).swapaxes(1, 2))[..., 0])
