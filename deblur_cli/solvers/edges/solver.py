"""The edge-preserving solver, tile by tile, so that its working memory does not grow with the image.

It solves for a correction to the mollified solution, against that solution's residual. Both were computed over
the whole image, so a kernel's long tails are already accounted for, and a tile needs only a narrow halo.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.fft import next_fast_len

from deblur_cli.arrays.fourier import frame_of, mirrored_index
from deblur_cli.arrays.plane import Plane
from deblur_cli.arrays.workspace import Workspace, slabs
from deblur_cli.basics.spelling import option
from deblur_cli.errors import DeblurError
from deblur_cli.solvers.base import MB, Footprint, Solver, Task
from deblur_cli.solvers.edges.splitting import Splitting
from deblur_cli.solvers.mollified.solver import LinearSolver
from deblur_cli.spectrum.observation import Observation

_CORE = {1: 4096, 2: 352, 3: 64}  # a tile's longest side, less its halo
_WIDEST_HALO = {1: 256, 2: 64, 3: 16}


class EdgeSolver(Solver):
    name = "edges"

    def solve(self, observation: Observation) -> None:
        frames, workspace = observation.channel.frames, observation.workspace
        if len(observation.grid.shape) not in _CORE:
            raise DeblurError(f"{option('refine', True)} works in up to three dimensions. Leave it out.")
        tiling = _Tiling.of(observation.grid.shape, self.problem.kernel.reach(observation.grid))
        splitting = Splitting(self.problem, self.beta, tiling.shape, self.spec.iterations)
        step = workspace.stepper(len(frames) * len(tiling.cores))
        outer, inner = (workspace, workspace.single()) if len(tiling.cores) == 1 else (workspace.single(), workspace)
        outer.map(_Refiner(self, observation, tiling, splitting, inner, step), frames)

    @classmethod
    def memory(cls, task: Task) -> Footprint:
        linear = LinearSolver.memory(task)
        plane = max(linear.plane, 4 * linear.spectrum) + 3 * task.colours * linear.spectrum
        return replace(linear, plane=plane, shared=linear.shared + (35 + task.threads * 90) * MB, works_from_disk=False)


@dataclass(frozen=True)
class _Tiling:
    shape: tuple[int, ...]  # of every tile, halo included
    halo: tuple[int, ...]
    cores: list[tuple[slice, ...]]

    @classmethod
    def of(cls, shape: tuple[int, ...], reach: tuple[float, ...]) -> "_Tiling":
        halo = tuple(min(math.ceil(1.5 * pixels) + 6, _WIDEST_HALO[len(shape)]) for pixels in reach)
        sides = [math.ceil(n / math.ceil(n / _CORE[len(shape)])) for n in shape]
        runs = [slabs([n], side) for n, side in zip(shape, sides, strict=True)]
        whole = tuple(next_fast_len(side + 2 * extra, real=True) for side, extra in zip(sides, halo, strict=True))
        return cls(whole, halo, list(product(*runs)))


@dataclass(frozen=True)
class _Refiner:
    solver: EdgeSolver
    observation: Observation
    tiling: _Tiling
    splitting: Splitting
    workspace: Workspace
    step: Callable[[], None]

    def __call__(self, planes: list[Plane]) -> None:
        grid, dtype = self.observation.grid, self.observation.channel.dtype
        starts, residuals = zip(*map(self._linear_stage, planes), strict=True)
        frame = frame_of(grid.shape)
        relative_noise = _noise_by_brightness(starts[0][frame], residuals[0][frame])
        results = np.empty((len(planes), *grid.shape), dtype)

        def one_tile(core: tuple[slice, ...]) -> None:
            indices = self._indices(core, starts[0].shape)
            start, residual = (
                np.array([array[np.ix_(*indices)] for array in arrays]) for arrays in (starts, residuals)
            )
            start += self.splitting.correction(start, residual, relative_noise(start[0]))
            inside = (slice(at, at + run.stop - run.start) for at, run in zip(self.tiling.halo, core, strict=True))
            results[(slice(None), *core)] = start[(slice(None), *inside)]
            self.step()

        self.workspace.map(one_tile, self.tiling.cores)
        for plane, result in zip(planes, results, strict=True):
            self.solver.store(self.observation, plane, result)

    def _linear_stage(self, plane: Plane) -> tuple[np.ndarray, np.ndarray]:
        """The mollified solution and its residual. With free borders they reach beyond the frame."""
        linear = LinearSolver(self.solver.problem, self.solver.beta, self.solver.spec)
        filter_ = linear.filter
        if linear.problem.boundary == "free":
            extended = linear.extended(self.observation, plane, self.workspace)
            return extended.filtered(filter_.gain, keep=True), extended.filtered(filter_.rejected)
        spectrum = linear.spectra(self.observation).transform(plane, self.workspace)
        start, residual = np.empty((2, *plane.source.shape), self.observation.channel.dtype)
        spectrum.apply(filter_.gain, start.__setitem__, keep=True)
        spectrum.apply(filter_.rejected, residual.__setitem__)
        return start, residual

    def _indices(self, core: tuple[slice, ...], shape: tuple[int, ...]) -> list[np.ndarray]:
        fold = mirrored_index if self.solver.problem.boundary == "reflect" else np.mod
        spans = zip(core, self.tiling.halo, self.tiling.shape, shape, strict=True)
        return [fold(np.arange(side) + run.start - halo, n) for run, halo, side, n in spans]


def _noise_by_brightness(start: np.ndarray, residual: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A function from brightness to the noise there, relative to the mean. Photon noise grows with the light."""
    sparse = (slice(None, None, max(1, round((start.size / 1e5) ** (1 / start.ndim)))),) * start.ndim
    order = np.argsort(start[sparse], axis=None)
    parts = np.array_split(order, max(1, min(8, order.size // 2000)))
    brightness, variance = np.array(
        [(start[sparse].take(p).mean(), np.square(residual[sparse].take(p), dtype=float).mean()) for p in parts]
    ).T
    relative = np.clip(variance / (variance.mean() or 1), 0.25, 4) ** 0.25
    return lambda values: np.asarray(np.interp(values, brightness, relative))
