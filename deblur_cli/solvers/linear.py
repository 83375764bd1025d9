"""The linear solver: the paper's filter from `mollify`, in whichever transform the kernel and the border call for."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from deblur_cli import mollify
from deblur_cli.analysis.observation import Observation
from deblur_cli.image.fourier import FourierSpectrum, mirror_pad, smooth_step
from deblur_cli.image.grid import Grid, along, outer_sum
from deblur_cli.image.plane import Plane
from deblur_cli.image.spectra import Spectra
from deblur_cli.image.workspace import Workspace, slabs
from deblur_cli.kernels.base import Kernel
from deblur_cli.kernels.convolution import free_gaps, is_separable, padded_shape
from deblur_cli.mollify import Frequencies, spread
from deblur_cli.solvers.base import Footprint, Solver, Task

# The paper's filter for any kernel, with an allowance for the kernel's error. See `mollify`.


class Filter(NamedTuple):
    kernel: Kernel
    beta: float
    kernel_error: float = 0.0  # its square joins D, as the noise that a wrong kernel makes of the scene

    def gain(self, frequencies: Frequencies, dtype: DTypeLike = np.float64) -> np.ndarray:
        return mollify.gain(self.kernel.otf(frequencies, dtype), self._penalty(frequencies, dtype))

    def rejected(self, frequencies: Frequencies, dtype: DTypeLike = np.float64) -> np.ndarray:
        return mollify.rejected(self.kernel.otf(frequencies, dtype), self._penalty(frequencies, dtype))

    def _penalty(self, frequencies: Frequencies, dtype: DTypeLike) -> np.ndarray:
        penalty = mollify.penalty(frequencies, self.beta, dtype)
        if self.kernel_error:
            penalty += self._floor(frequencies, dtype)
        return penalty

    def _floor(self, frequencies: Frequencies, dtype: DTypeLike) -> np.ndarray:
        """The penalty for the kernel's error. It is 0 at frequency 0, where every kernel is right."""
        unit = Grid((1,) * len(frequencies), (1.0,) * len(frequencies))
        onset = outer_sum([(w * s) ** 2 for w, s in zip(frequencies, self.kernel.widths(unit), strict=True)], dtype)
        return np.asarray(np.minimum(onset, 1, out=onset) * onset.dtype.type(self.kernel_error**2))


# Free borders: the pixels outside the frame are unknowns.
#
# Minimising the paper's functional over the image leaves g' Pi g, a quadratic in the padded data g. So the best
# padding is the one that makes Pi g vanish in the gap. Along an edge that system splits by frequency into small
# Toeplitz ones, which are solved directly, on strips alone. The edges meet at the corners, so they take turns.
# The idea is from Reeves, IEEE Trans. Image Process. 14, 1448 (2005).


TURNS = 3  # in a plane. In a volume, the far gaps hardly affect each other
STRIP_DEPTH = 4  # in gaps
BATCH = 1 << 18  # values of the systems that are solved together
_UNCOUPLED = 0.999


def extend(
    plane: Plane, filter_: Filter, grid: Grid, dtype: np.dtype, workspace: Workspace, turns: int = TURNS
) -> np.ndarray:
    """The plane in a periodic array, with the most plausible data in the gaps. More turns improve only its corners."""
    padded = mirror_pad(plane, padded_shape(filter_.kernel, grid, "free"), dtype, workspace)
    axes = [axis for axis, n in enumerate(grid.shape) if padded.shape[axis] > n]
    # Depth comes first and last, since a mirror is the worst guess there.
    for axis in {1: axes, 2: axes * turns}.get(len(axes), axes + axes[:1]):
        _Edge(padded.shape, axis, filter_, grid).solve(padded, workspace)
    return padded


class _Edge:
    """The gap of one axis, inside a short periodic strip: the first rows, the last rows, then the gap."""

    def __init__(self, shape: tuple[int, ...], axis: int, filter_: Filter, grid: Grid) -> None:
        n, depth = grid.shape[axis], math.ceil(STRIP_DEPTH * free_gaps(filter_.kernel, grid)[axis])
        self.axis, self.gap, self.rows, self.window = axis, shape[axis] - n, np.arange(shape[axis]), None
        if n > 2 * depth:
            self.rows = np.r_[:depth, n - depth : shape[axis]]
            # Fade out where the strip's two halves meet.
            self.window = smooth_step(np.abs(np.arange(len(self.rows)) - depth + 0.5) / (depth / 2))
        self.filter, self.others = filter_, [other for other in range(len(shape)) if other != axis]
        lengths = [len(self.rows) if i == axis else length for i, length in enumerate(shape)]
        kinds = [np.fft.rfftfreq if [i] == self.others[-1:] else np.fft.fftfreq for i in range(len(shape))]
        self.frequencies = [
            2 * np.pi * kind(m, step) for kind, m, step in zip(kinds, lengths, grid.spacing, strict=True)
        ]

    def solve(self, padded: np.ndarray, workspace: Workspace) -> None:
        strip = padded if self.window is None else padded.take(self.rows, self.axis)
        if self.window is not None:
            level = strip.mean(self.axis, keepdims=True)
            strip -= level
            fades = [self.window if i == self.axis else np.ones(1) for i in range(strip.ndim)]
            strip *= spread(fades, strip.dtype)[self.axis]
            strip += level
        spectrum = fft.rfftn(strip, axes=self.others, workers=workspace.threads) if self.others else strip
        lines = np.atleast_2d(np.moveaxis(spectrum, self.axis, -1))
        steps = np.empty((*lines.shape[:-1], self.gap), np.result_type(strip, np.complex64))

        def some(run: slice) -> None:
            frequencies = [w[run] if [at] == self.others[:1] else w for at, w in enumerate(self.frequencies)]
            rejected = np.moveaxis(self.filter.rejected(frequencies), self.axis, -1).reshape(-1, len(self.rows))
            steps[run] = self._steps(lines[run].reshape(rejected.shape), rejected).reshape(steps[run].shape)

        workspace.map(some, slabs(lines.shape, BATCH))
        sizes, gap = [padded.shape[other] for other in self.others], along(self.axis, slice(-self.gap, None))
        padded[gap] -= fft.irfftn(np.moveaxis(steps, -1, self.axis), sizes, self.others) if sizes else steps[0].real

    def _steps(self, lines: np.ndarray, rejected: np.ndarray) -> np.ndarray:
        """What to take off the gap of each line."""
        steps = lines[:, -self.gap :].astype(complex)
        coupled = rejected.min(1) < _UNCOUPLED  # elsewhere no light gets through, and the gap is best empty
        if coupled.any():
            response = fft.ifft(rejected[coupled])[:, : self.gap]
            response[:, 0] = response[:, 0] * (1 + 1e-12) + 1e-200
            wanted = fft.ifft(rejected[coupled] * fft.fft(lines[coupled].astype(complex)))[:, -self.gap :]
            steps[coupled] = _solve_toeplitz(response, wanted)
        return steps


def _solve_toeplitz(columns: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The solutions of Hermitian systems, by Levinson's recursion. SciPy solves them singly, ten times slower."""
    is_real = np.abs(columns.imag).max() <= 1e-14 * np.abs(columns.real).max()
    lags, wanted = np.ascontiguousarray((columns.real if is_real else columns).T), np.ascontiguousarray(wanted.T)
    forward, solution, error = np.zeros_like(lags), np.zeros_like(wanted), lags[0].real.copy()
    forward[0], solution[0] = 1, wanted[0] / error
    for n in range(1, len(lags)):
        row = lags[n:0:-1]
        reflection = np.einsum("ij,ij->j", row, forward[:n]) / error
        forward[: n + 1] -= reflection * forward[n::-1].conj()
        error *= 1 - (reflection * reflection.conj()).real
        solution[: n + 1] += forward[n::-1].conj() * ((wanted[n] - np.einsum("ij,ij->j", row, solution[:n])) / error)
    return solution.T


# The linear solver: the paper's filter, applied in whichever transform the kernel and the border call for.


_BYTES_IN_BATCH = 100


class LinearSolver(Solver):
    name = "linear"
    turns = TURNS

    @property
    def filter(self) -> Filter:
        return Filter(self.problem.kernel, self.beta, self.problem.gain_floor)

    @property
    def reuses_spectra(self) -> bool:
        return self.problem.boundary != "free"

    def solve(self, observation: Observation) -> None:
        self.spectra(observation).apply(self._gain, keep=observation.reused and self.problem.boundary != "free")

    def spectra(self, observation: Observation) -> Spectra:
        """The spectra that the filter applies to."""
        if self.problem.boundary != "free":
            return observation.spectra(self.problem.kernel, self.problem.boundary)
        return Spectra(observation.channel, lambda *args: self.extended(observation, *args), observation.workspace)

    def extended(self, observation: Observation, plane: Plane, workspace: Workspace) -> FourierSpectrum:
        """The spectrum of the plane with its most plausible surroundings."""
        # A target lets beta be small, but the surroundings are solved for without it.
        beta = (
            max(self.beta, self.problem.trusting_risk.best_beta()) if any(self.problem.target_fwhm or ()) else self.beta
        )
        padded = extend(
            plane, self.filter._replace(beta=beta), observation.grid, observation.channel.dtype, workspace, self.turns
        )
        return FourierSpectrum(padded, observation.grid, workspace)

    def _gain(self, frequencies: Frequencies, dtype: np.dtype) -> np.ndarray:
        gain = self.filter.gain(frequencies, dtype)
        if self.problem.remaining:
            gain *= self.problem.remaining.otf(frequencies, dtype)
        return gain

    @classmethod
    def memory(cls, task: Task) -> Footprint:
        padded = math.prod(padded_shape(task.kernel, task.grid, task.boundary))
        spectrum = int(1.1 * padded * task.itemsize)
        if is_separable(task.kernel, task.boundary):
            return Footprint(spectrum, 0, spectrum, works_from_disk=True)
        colours = 3 if task.colours == 3 else 0  # as brightness and colour differences
        batches = task.threads * min(BATCH, padded) * _BYTES_IN_BATCH if task.boundary == "free" else 0
        return Footprint(int((4.5 + colours) * padded * task.itemsize), batches, spectrum)
