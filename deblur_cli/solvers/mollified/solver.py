"""The linear solver: the paper's filter, applied in whichever transform the kernel and the border call for."""

import math

import numpy as np

from deblur_cli.arrays.fourier import FourierSpectrum
from deblur_cli.arrays.plane import Plane
from deblur_cli.arrays.spectra import Spectra
from deblur_cli.arrays.workspace import Workspace
from deblur_cli.kernels.padding import is_separable, padded_shape
from deblur_cli.mollify import Frequencies
from deblur_cli.solvers.base import MB, Footprint, Solver, Task
from deblur_cli.solvers.mollified.border import BATCH, extend
from deblur_cli.solvers.mollified.filter import Filter
from deblur_cli.spectrum.observation import Observation

_SCIPY_FFT = 35 * MB  # the library itself
_BYTES_IN_BATCH = 100


class LinearSolver(Solver):
    name = "linear"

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
        padded = extend(plane, self.filter._replace(beta=beta), observation.grid, observation.channel.dtype, workspace)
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
            return Footprint(spectrum, 0 if task.boundary == "reflect" else _SCIPY_FFT, spectrum, works_from_disk=True)
        colours = 3 if task.colours == 3 else 0  # as brightness and colour differences
        batches = task.threads * min(BATCH, padded) * _BYTES_IN_BATCH if task.boundary == "free" else 0
        return Footprint(int((4.5 + colours) * padded * task.itemsize), _SCIPY_FFT + batches, spectrum)
