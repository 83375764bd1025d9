"""The paper's mollification with a Poisson misfit and a scene that cannot be negative. See `iteration`."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from deblur_cli.analysis.camera import NoiseCurve, background_level
from deblur_cli.analysis.observation import Observation
from deblur_cli.errors import DeblurError
from deblur_cli.image.grid import Grid
from deblur_cli.image.plane import Flag, Plane
from deblur_cli.image.sections import busiest_part, cell_means
from deblur_cli.image.workspace import Workspace, slabs
from deblur_cli.kernels.base import Kernel
from deblur_cli.kernels.convolution import scene_shape
from deblur_cli.options.method import SolverSpec
from deblur_cli.solvers.base import MB, Footprint, Solver, Task
from deblur_cli.solvers.photons.iteration import Counts, Iteration, Smoothing
from deblur_cli.solvers.photons.selection import ROUGH_KERNEL, choose
from deblur_cli.solvers.photons.stars import StarSolver
from deblur_cli.solvers.problem import Problem
from deblur_cli.wording import option

CROP = {2: (288, 288), 3: (32, 64, 64)}  # on which the smoothing is chosen
MOST_ITERATIONS = {2: 400, 3: 38}
BACKGROUND_CELL = {2: (8, 8), 3: (1, 4, 4)}
HAZE_ITERATIONS = 12  # that draw the haze back into its sources
CLEARED_SMOOTHING = 1.5  # binned pixels, against the noise of what they leave
CLEARED_SHARE = 0.2  # the background is this quantile of what they leave
CHANCE = 3.0  # the spectrum's noise over the camera's, up to which it is all noise
UNEXPLAINED = 0.2  # share of the rest that is taken for the kernel's error
ESTIMATE_ERROR = 0.03  # of an estimated kernel. With less, real confocal frames get too many iterations
LEAST_BACKGROUND = 0.5  # photons
LIT_SKY = 2.0  # photons in a pixel
_BYTES_PER_PLACE = {2: 34, 3: 42}  # counts, weights, three scenes, three half spectra; the threshold and its making
DOUBT = 1.25, 1.8  # from none to full, where beta holds the linear gain this far below what the noise allows
ITERATIONS_PER_GAIN = 3.0


class PhotonSolver(Solver):
    name = "photons"
    replaces = Flag.GLOW
    counts_photons, uses_beta = True, False

    def __init__(self, problem: Problem, beta: float, spec: SolverSpec) -> None:
        super().__init__(problem, beta, spec)
        observation = problem.observation
        channel, grid = observation.channel, observation.grid
        if len(grid.shape) not in CROP or min(grid.shape[-2:]) < 4:
            raise DeblurError(
                f"{option('solver', 'photons')} needs a plane or a volume of at least 4 x 4. Leave it out."
            )
        self.camera, curve = observation.camera(spec.camera_gain, is_sky=problem.is_sky), observation.noise_curve
        self.grain = curve.grain
        self.backgrounds = {
            plane.number: self._background(plane) if spec.background is None else spec.background
            for plane in channel.planes
        }
        # A model of no photons at all could not bear the read noise.
        self.camera = self.camera._replace(
            offset=min(self.camera.offset, min(self.backgrounds.values()) - LEAST_BACKGROUND * self.camera.gain)
        )
        plane = channel.middle_plane
        counts = self._counts(plane.part(busiest_part(plane, CROP[len(grid.shape)]), channel.dtype))
        crop = Grid(counts.photons.shape, grid.spacing)
        _, self.smoothing, self.iterations = choose(
            counts,
            lambda some, how: self._started(some, crop, how, Workspace()),
            spec.iterations or self._most_iterations(),
            self._kernel_error(counts, curve),
            curve.grain,
            max(problem.kernel.widths(grid)),
            observation.workspace,
            # An estimate or a stated error says that the shape is not exact, and then narrowing would always pay.
            may_narrow=self.assumed_error < ROUGH_KERNEL,
        )
        self.iterations, self.scale = spec.iterations or self.iterations, self.smoothing.scale
        if self.scale < 1:
            self.problem = replace(problem, kernel=problem.kernel.scaled(self.scale))
            self.smoothing = self.smoothing._replace(scale=1.0)

    @classmethod
    def suiting(cls, problem: Problem) -> type[Solver]:
        return StarSolver if problem.is_sky and any(problem.target_fwhm or ()) else cls

    @property
    def assumed_error(self) -> float:
        """The kernel's error as a share. A PSF from spots was measured, and so has none but what is stated."""
        is_guessed = self.problem.is_estimate and not self.problem.kernel.spot_widths
        return max(self.problem.kernel_error, ESTIMATE_ERROR * is_guessed)

    def solve(self, observation: Observation) -> None:
        planes, grid, workspace = observation.channel.planes, observation.grid, observation.workspace
        step = workspace.stepper(len(planes) * self.iterations)
        margins = _mirrored_margins(self.problem.kernel, grid, self.problem.boundary)
        for plane in planes:
            counts = self._counts(plane)
            if any(margins):
                pad = [(margin, margin) for margin in margins]
                known = None if counts.known is None else np.pad(counts.known, pad, "symmetric")
                counts = Counts(np.pad(counts.photons, pad, "symmetric"), known, counts.background)
            iteration = self._started(counts, Grid(counts.photons.shape, grid.spacing), self.smoothing, workspace)
            for _ in range(self.iterations):
                iteration.step()
                step()
            # A sky keeps its own noise, since smoothed noise looks like faint stars. Single photons are no sky.
            is_lit_sky = self.problem.is_sky and counts.background > LIT_SKY
            # So do data that were filtered in an unknown way, since their noise cannot be told from fine texture.
            is_processed = self.problem.is_estimate and self.grain > 0
            result = iteration.result(with_residual=is_lit_sky or is_processed)[
                tuple(slice(at, at + n) for at, n in zip(margins, grid.shape, strict=True))
            ]
            result = result.astype(observation.channel.dtype, copy=False)
            result *= self.camera.gain
            result += self.camera.offset
            self.store(observation, plane, result)
            del counts, iteration, result

    @classmethod
    def memory(cls, task: Task) -> Footprint:
        margins, ndim = _mirrored_margins(task.kernel, task.grid, task.boundary), len(task.grid.shape)
        grid = replace(task.grid, shape=tuple(n + 2 * m for n, m in zip(task.grid.shape, margins, strict=True)))
        crop = Grid(tuple(map(min, grid.shape, CROP.get(ndim, grid.shape))), grid.spacing)
        per_place = _BYTES_PER_PLACE[3 if ndim == 3 else 2]
        whole, trial = (math.prod(scene_shape(task.kernel, part)) * per_place for part in (grid, crop))
        return Footprint(max(whole, min(task.threads, 3) * trial), 40 * MB, 0)

    def describe(self) -> dict[str, Any]:
        return {
            "photons": {
                "background": self.backgrounds[self.problem.observation.channel.middle_plane.number],
                "camera_gain": self.camera.gain,
                "camera_offset": self.camera.offset,
                "mollifier": self.smoothing.width,
                "roughness": self.smoothing.roughness,
                "rounds": self.iterations,
                "kernel_scale": self.scale,
            }
        }

    def _started(self, counts: Counts, grid: Grid, smoothing: Smoothing, workspace: Workspace) -> Iteration:
        is_whole = grid.shape == self.problem.observation.grid.shape
        shape = (
            grid.shape if self.problem.boundary == "periodic" and is_whole else scene_shape(self.problem.kernel, grid)
        )
        kernel = self.problem.kernel.scaled(smoothing.scale) if smoothing.scale < 1 else self.problem.kernel
        return Iteration(counts, kernel, grid, shape, smoothing, workspace)

    def _counts(self, plane: Plane) -> Counts:
        """The photons. A saturated light's glow is data."""
        photons = np.empty(plane.source.shape, np.float32)
        known = np.empty(photons.shape, bool) if plane.has_hidden else None
        for rows in slabs(photons.shape):
            if known is None:
                values = plane.load(rows, np.float64)
            else:
                values, known[rows] = plane.with_glow(rows)
            photons[rows] = self.camera.photons(values)
        background = float(self.camera.photons(np.array(self.backgrounds[plane.number])))
        return Counts(photons, known if known is not None and known.any() else None, background)

    def _background(self, plane: Plane) -> float:
        """The background in grey levels. In a volume, a few iterations on a coarse grid first remove the haze."""
        grid, camera = self.problem.observation.grid, self.camera
        cells, cell = cell_means(plane, BACKGROUND_CELL[len(grid.shape)])
        photons = camera.photons(cells).clip(0)
        scatter = math.sqrt(float(np.quantile(photons, 0.1)) / math.prod(cell))
        level = background_level(photons, scatter)
        if len(grid.shape) == 3:
            level = min(level, float(np.quantile(photons, 0.01)))
            coarse = Grid(cells.shape, tuple(step * n for step, n in zip(grid.spacing, cell, strict=True)))
            sums = Counts(photons * math.prod(cell), None, 0.0)  # whose noise is a count's
            iteration = self._started(sums, coarse, Smoothing(0.7), self.problem.observation.workspace)
            for _ in range(HAZE_ITERATIONS):
                iteration.step()
            cleared = ndimage.gaussian_filter(iteration.result(), CLEARED_SMOOTHING) / math.prod(cell)
            level = min(level, float(np.quantile(cleared, CLEARED_SHARE)))
        return max(camera.offset + camera.gain * level, min(self.problem.observation.channel.statistics.low, 0))

    def _kernel_error(self, counts: Counts, curve: NoiseCurve) -> float:
        """The stated error, or more if much of the spectrum is neither blurred scene nor the camera's noise."""
        unexplained = max(self.problem.risk.noise_passed(self.beta) - CHANCE * curve.mean_variance, 0)
        signal = np.mean(np.square(counts.photons - counts.background), dtype=np.float64) * self.camera.gain**2
        return max(self.assumed_error, UNEXPLAINED * math.sqrt(unexplained / (signal or 1)))

    def _most_iterations(self) -> int:
        """The limit on iterations. Cross-validation trusts the kernel, so limits on the linear gain apply too."""
        gain, possible = self.problem.peak_gains(self.beta)
        return iterations_allowed(MOST_ITERATIONS[len(self.problem.observation.grid.shape)], gain, possible)


def _mirrored_margins(kernel: Kernel, grid: Grid, boundary: str) -> list[int]:
    return [min(math.ceil(r), n) * (boundary == "reflect") for r, n in zip(kernel.reach(grid), grid.shape, strict=True)]


def iterations_allowed(most: int, gain: float, possible_gain: float) -> int:
    """The limit on iterations. It falls gradually with the linear gain, which margins always lower a little."""
    held, doubt = min(most, 4 + int(ITERATIONS_PER_GAIN * gain)), float(np.interp(possible_gain / gain, DOUBT, (0, 1)))
    return round(most * math.pow(held / most, doubt))
