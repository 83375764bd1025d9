"""The path of a shaking camera: its roll about the lens, and its shift down and across, while the shutter is open.

Each of the three is a short sum of cosines of time, so a path is an array of `TERMS` x 3 amounts, in pixels. Roll is
counted by how far it moves a corner of the frame. A place is its offset from the middle, over a corner's distance.
Whyte, Sivic, Zisserman and Ponce, Int. J. Comput. Vis. 98, 168 (2012), give the geometry.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
import scipy

TERMS = 8  # cosines for each of the three motions
MOMENTS = 64  # at which a path is sampled for its OTF
ORDERS = np.arange(1, TERMS + 1)[:, None]
MIDDLE = np.zeros((1, 2))
_DRAWN_MOMENTS = 512
_TRACINGS = 6

Misfit = Callable[[np.ndarray], tuple[float, np.ndarray]]  # of a path: its value, and its gradient


class PathOtf:
    """The OTFs that a path gives at these places. Their axes are place, `down` and `across`."""

    def __init__(self, path: np.ndarray, places: np.ndarray, down: np.ndarray, across: np.ndarray) -> None:
        self._places, self._down, self._across = places, down[:, None], across
        y, x = offsets(path, places, MOMENTS)
        self._rows, self._columns = _phases(self._down * y[:, None]), _phases(x[..., None] * across)
        self.values = self._rows @ self._columns / MOMENTS

    def gradient(self, weights: np.ndarray) -> np.ndarray:
        """The gradient of Re sum(weights * values), for the path's amounts."""
        y = (weights @ self._columns.swapaxes(1, 2) * self._rows * self._down).imag.sum(1)
        x = (self._rows.swapaxes(1, 2) @ weights * self._columns * self._across).imag.sum(2)
        roll = self._places[:, 1] @ y - self._places[:, 0] @ x
        return np.asarray(_cosines(MOMENTS).T @ np.stack([roll, y.sum(0), x.sum(0)], 1) / MOMENTS)


def offsets(path: np.ndarray, places: np.ndarray, moments: int) -> tuple[np.ndarray, np.ndarray]:
    """How far down and across the picture has moved, for each place and moment."""
    roll, down, across = (_cosines(moments) @ path).T
    return down + places[:, 1:] * roll, across - places[:, :1] * roll


def spreads(path: np.ndarray) -> tuple[float, float]:
    """The RMS of its roll, and of its shift."""
    roll, down, across = (np.square(path / ORDERS).sum(0) / 2).tolist()
    return roll**0.5, (down + across) ** 0.5


def drawn(path: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The kernel at each place. All have one odd shape, and a rim of zeros."""
    y, x = offsets(path, places, _DRAWN_MOMENTS)
    down, across = (
        np.arange(-radius, radius + 1)[:, None] for radius in (int(np.abs(offset).max()) + 2 for offset in (y, x))
    )
    kernels = [tent(down - rows) @ tent(across - columns).T for rows, columns in zip(y, x, strict=True)]
    return np.array(kernels) / _DRAWN_MOMENTS


def improved(path: np.ndarray, misfit: Misfit, steps: int) -> tuple[float, np.ndarray]:
    """The misfit and the path, after so many steps downhill."""

    def flat(amounts: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = misfit(amounts.reshape(path.shape))
        return value, gradient.ravel()

    found = scipy.optimize.minimize(flat, path.ravel(), jac=True, method="L-BFGS-B", options={"maxiter": steps})
    return float(found.fun), found.x.reshape(path.shape)


def traced(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The path with no roll whose kernel is most like these weights."""
    points, mass = np.argwhere(weights > 0), weights[weights > 0] / weights.sum()
    points = points - mass @ points
    variances, axes = np.linalg.eigh(points.T * mass @ points)
    short, long = np.sqrt(np.maximum(variances, 0.1))[:, None] * axes.T
    width = float(np.linalg.norm(long))
    likenesses = [_unlikeness(points, mass, width, smoothing) for smoothing in (width / 3, max(width / 8, 0.7))]
    found = []
    for attempt in range(_TRACINGS):
        path = np.zeros((TERMS, 3))
        # An arc to either side, and then any curves.
        amounts = [(0, 1.3), (2 - 4 * attempt, 0), (0, 0)] if attempt < 2 else rng.normal(size=(3, 2))
        path[:3, 1:] = amounts @ np.array([short, long])
        for misfit in likenesses:
            value, path = improved(path, misfit, 25)
        found.append((value, path))
    return min(found, key=lambda attempt: attempt[0])[1]


def _unlikeness(points: np.ndarray, mass: np.ndarray, width: float, smoothing: float) -> Misfit:
    """The squared distance from a kernel of these points, after both are smoothed."""
    down = np.arange(-2.2 / smoothing, 2.2 / smoothing, 0.6 / max(width, 1), dtype=np.float32)
    across = down[down >= 0]
    wanted = _phases(down[:, None] * points[:, 0]) * mass.astype(np.float32) @ _phases(points[:, 1:] * across)
    passed = np.exp(-(smoothing**2) * (down[:, None] ** 2 + across**2))

    def misfit(path: np.ndarray) -> tuple[float, np.ndarray]:
        otf = PathOtf(path, MIDDLE, down, across)
        error = otf.values - wanted
        return float((passed * np.abs(error) ** 2).sum()), otf.gradient(2 * passed * error.conj())

    return misfit


@cache
def _cosines(moments: int) -> np.ndarray:
    return np.asarray(np.cos(np.pi * (np.arange(moments)[:, None] + 0.5) / moments * ORDERS.T) / ORDERS.T)


def _phases(angles: np.ndarray) -> np.ndarray:
    """exp(-i angles), several times sooner than NumPy's complex exponential gives it."""
    phases, angles = np.empty(angles.shape, np.complex64), angles.astype(np.float32)
    phases.real, phases.imag = np.cos(angles), -np.sin(angles)
    return phases


def tent(distances: np.ndarray) -> np.ndarray:
    """The weights of linear interpolation."""
    return np.asarray(np.maximum(1 - np.abs(distances), 0))
