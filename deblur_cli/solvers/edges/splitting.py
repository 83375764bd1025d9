"""Half-quadratic splitting on one tile, with a denoiser in the prior's place. At each falling noise level s:

    x = argmin |psi * x - g|^2 / noise + mu |x - z|^2 / s^2,    z = denoise(x, s).

Geman and Yang, IEEE Trans. Image Process. 4, 932 (1995); Zoran and Weiss, ICCV (2011).
"""

import numpy as np
from scipy import ndimage

from deblur_cli.arrays.grid import Grid, radius
from deblur_cli.kernels.convolution import Convolution
from deblur_cli.mollify import squared
from deblur_cli.solvers.edges.shrinkage import shrink
from deblur_cli.solvers.mollified.risk import Risk
from deblur_cli.solvers.problem import Problem

ITERATIONS = 11
_FIRST_LEVEL = 3.0  # of the denoiser, in units of the linear solution's expected error
_LAST_LEVEL = 0.5  # the same in the last iteration
_COUPLING = 0.5  # mu
_COUPLING_SLOPE = 0.5  # mu grows as frequency to this power
_ERROR_COUPLING = 8.0  # least mu, over the square of the kernel's error
_BLACK = 0.2  # of the brightest value. A grey background may have dark detail
# Of the correction. The rest keeps the grain, without which micrographs look painted.
# Under a very doubtful kernel the data hardly count, and the denoiser would wipe out faint detail.
_SHARE_BY_ERROR = (0, 0.004, 0.15, 0.4), (1.0, 0.65, 0.65, 0.15)
_DARKEST_SPAN = 5
_FEEDBACK = 0.15  # share of what the denoiser removed that is offered to it again
_LEAST_DAMPING = 0.1  # floor on the coupling, times the linear filter's squared peak gain
_MOST_DAMPING = 1.5  # the most that this floor is raised to
# Brightness and two colour differences, which hold far less detail.
_OPPONENT = (np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])).astype(np.float32)


class Splitting:
    """Works in float32, in units of the linear solution's expected error."""

    def __init__(self, problem: Problem, beta: float, shape: tuple[int, ...], iterations: int | None) -> None:
        # The same whether the kernel was estimated or given, so that the printed options repeat the result.
        risk, grid = Risk(problem.model, problem.stated_std), problem.observation.grid
        self.blur = Convolution(problem.kernel, Grid(shape, grid.spacing), shape)
        w, psi = radius(self.blur.frequencies) * grid.pixel, self.blur.otf
        self.unit = max(risk.at(risk.best_beta()) ** 0.5, 1e-5 * problem.observation.channel.peak)
        levels, channel = problem.observation.levels, problem.observation.channel
        # Nothing is darker than a black background, and without this a kernel's error digs dark rings in it.
        is_black = (
            levels and problem.scene.is_dark and channel.colours == 1 and levels.background < _BLACK * channel.peak
        )
        self.floor = levels.background if levels and is_black else None
        self.share = float(np.interp(problem.kernel_error, *_SHARE_BY_ERROR))
        self.levels = np.geomspace(_FIRST_LEVEL, _LAST_LEVEL, iterations or ITERATIONS).tolist()
        coupling = _COUPLING * risk.noise_at(w) / self.unit**2 * (w + 0.05) ** _COUPLING_SLOPE
        coupling = np.maximum(coupling, max(_least_coupling(problem, beta), _ERROR_COUPLING * problem.gain_floor**2))
        self.gains = [(psi.conj() / (squared(psi) + coupling / level**2)).astype(psi.dtype) for level in self.levels]

    def correction(self, start: np.ndarray, residual: np.ndarray, relative_noise: np.ndarray) -> np.ndarray:
        """What to add to `start`. Channels come first."""
        mixing = _OPPONENT if len(start) == 3 else np.eye(len(start), dtype=np.float32)
        centred = start - start.mean(tuple(range(1, start.ndim)), keepdims=True)
        base, residual = (
            np.tensordot(mixing, (colours / self.unit).astype(np.float32), 1) for colours in (centred, residual)
        )
        relative_noise, change, removed = relative_noise.astype(np.float32), np.zeros_like(base), np.zeros_like(base)
        if self.floor is not None:  # or the frame's own darkest parts, which are measured
            data = ndimage.uniform_filter(self.blur.forward(start[0].astype(np.float32)), _DARKEST_SPAN)
            floor = ((np.minimum(self.floor, data) - start) / self.unit).astype(np.float32)
        for turn, (level, gain) in enumerate(zip(self.levels, self.gains, strict=True)):
            misfit = residual - np.array([self.blur.forward(colour) for colour in change - removed])
            fitted = change + np.array([self.blur.filtered(colour, gain) for colour in misfit])
            change = shrink(base + fitted, base[0] + change[0], level * relative_noise, turn) - base
            if self.floor is not None:
                np.maximum(change, floor, out=change)
            removed = _FEEDBACK * (fitted - change)
        change *= self.share
        if self.floor is not None:
            np.maximum(change, floor, out=change)
        return self.unit * np.tensordot(mixing.T, change, 1).astype(start.dtype)


def _least_coupling(problem: Problem, beta: float) -> float:
    """The least weight of the prior. If a margin or the user limited the linear filter's gain, that holds here too."""
    gain, possible = problem.peak_gains(beta)
    return min(_LEAST_DAMPING * (possible / gain) ** 2, _MOST_DAMPING) / gain**2
