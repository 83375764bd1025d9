"""Half-quadratic splitting on one tile: a step towards the data, then a denoising, at a falling noise level."""

from dataclasses import replace

import numpy as np
from scipy import fft

from deblur_cli.arrays.grid import fourier_frequencies, radius
from deblur_cli.solvers.edges.shrinkage import shrink
from deblur_cli.solvers.mollified.filter import squared
from deblur_cli.solvers.problem import Problem, Solution

ROUNDS = 10
_FIRST_LEVEL, _LAST_LEVEL = 3.0, 0.45  # of the denoiser, in units of the linear solution's expected error
_PULL = 0.5  # of the denoised image, against the data
_TILT = 0.5  # the pull grows as frequency to this power
_MEMORY = 0.15  # share of what the denoiser removed that is offered to it again
_LEAST_CAUTION, _MOST_CAUTION = 0.1, 1.5
# Brightness and two colour differences, which hold far less detail.
_OPPONENT = (np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])).astype(np.float32)


class Splitting:
    """Works in float32, in units of the linear solution's expected error."""

    def __init__(self, problem: Problem, solution: Solution, shape: tuple[int, ...]) -> None:
        # The same whether the kernel was estimated or given, so that the printed options repeat the result.
        forecast, grid = problem.forecast(replace(solution, estimate=None)), problem.grid
        frequencies = fourier_frequencies(shape, grid.spacing)
        w = radius(frequencies) * grid.pixel
        self.unit = max(forecast.error_at(forecast.best_beta()) ** 0.5, 1e-5 * problem.group.peak)
        psi = solution.kernel.transfer(frequencies)
        self.psi, self.shape = psi.astype(np.complex64 if np.iscomplexobj(psi) else np.float32), shape
        self.levels = np.geomspace(_FIRST_LEVEL, _LAST_LEVEL, ROUNDS).tolist()
        pull = _PULL * forecast.noise_at(w) / self.unit**2 * (w + 0.05) ** _TILT
        pull = np.maximum(pull, _least_pull(problem, solution))
        self.gains = [(psi.conj() / (squared(psi) + pull / level**2)).astype(self.psi.dtype) for level in self.levels]

    def correction(self, start: np.ndarray, residual: np.ndarray, loudness: np.ndarray) -> np.ndarray:
        """What to add to `start`. Channels come first."""
        mixing = _OPPONENT if len(start) == 3 else np.eye(len(start), dtype=np.float32)
        centred = start - start.mean(tuple(range(1, start.ndim)), keepdims=True)
        base, residual = (np.tensordot(mixing, (one / self.unit).astype(np.float32), 1) for one in (centred, residual))
        loudness, change, removed = loudness.astype(np.float32), np.zeros_like(base), np.zeros_like(base)
        for turn, (level, gain) in enumerate(zip(self.levels, self.gains, strict=True)):
            misfit = residual - self._filtered(change - removed, self.psi)
            fitted = change + self._filtered(misfit, gain)
            change = shrink(base + fitted, base[0] + change[0], level * loudness, turn) - base
            removed = _MEMORY * (fitted - change)
        return self.unit * np.tensordot(mixing.T, change, 1).astype(start.dtype)

    def _filtered(self, values: np.ndarray, gain: np.ndarray) -> np.ndarray:
        axes = range(1, values.ndim)
        return fft.irfftn(gain * fft.rfftn(values, axes=axes), self.shape, axes, overwrite_x=True)


def _least_pull(problem: Problem, solution: Solution) -> float:
    """Whatever held the linear filter's gain below what the noise allows, a guard or the user, holds here too."""
    trusting = problem.forecast(solution, trust=True)
    gain, possible = (max(trusting.peak_gain(beta), 1) for beta in (solution.beta, trusting.best_beta()))
    return min(_LEAST_CAUTION * (possible / gain) ** 2, _MOST_CAUTION) / gain**2
