"""The photon solver for a star field with a target width. Only what can be told from the noise is moved:

    result = data + (target - psi) * (points + extended light)

The points come from `points`, and the extended light from the paper's filter on what they leave. The sky keeps its own
noise, its faint stars and its flux, as when the residual is added back in CLEAN: Hoegbom, Astron. Astrophys. Suppl.
15, 417 (1974).
"""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy import fft, ndimage, optimize

from deblur_cli.arrays.flags import Flag
from deblur_cli.arrays.fourier import frame_of, mirror_pad
from deblur_cli.arrays.grid import Grid, fourier_frequencies, outer_product
from deblur_cli.arrays.mapped import paged, read
from deblur_cli.arrays.plane import Plane
from deblur_cli.arrays.sections import cell_means
from deblur_cli.arrays.workspace import Workspace, slabs
from deblur_cli.kernels.padding import scene_shape
from deblur_cli.solvers.base import MB, Footprint, Solver, Task
from deblur_cli.solvers.mollified.filter import Filter
from deblur_cli.solvers.photons import points
from deblur_cli.solvers.photons.points import PointFit, Split
from deblur_cli.solvers.problem import Problem
from deblur_cli.solvers.spec import SolverSpec
from deblur_cli.solvers.tiles import Tile, halo_for, tiles_of
from deblur_cli.spectrum.camera import SKY_PRECISION
from deblur_cli.spectrum.observation import Observation

TILE = 448  # pixels, less the halo. Each is solved on one thread, in its cache
EXPLAINED = 3.0  # standard deviations of a star's error, within which a residual is put down to it
DEEPEST = 2.0  # standard deviations by which a pixel may fall under the sky
EXTENDED_GAIN = 2.0  # the filter's highest gain on extended light
CLEAR = 2.0  # the least ratio of local powers at which that light is sharpened
_TILES_FOR_A_THREAD = 4  # that are held at once
_BYTES_PER_PLACE = 250  # of a tile


class StarSolver(Solver):
    name = "photons"
    replaces = Flag.GLOW
    counts_photons, uses_beta, takes_a_field = True, False, True

    def __init__(self, problem: Problem, beta: float, spec: SolverSpec) -> None:
        super().__init__(problem, beta, spec)
        observation, channel = problem.observation, problem.observation.channel
        self.camera = observation.camera(spec.camera_gain, is_sky=True)
        sky = float(np.median(cell_means(channel.middle_plane, (4, 4))[0]))
        self.background = sky if spec.background is None else spec.background
        grid, self._iterations = observation.grid, spec.iterations or points.ITERATIONS
        frequencies = fourier_frequencies([min(n, TILE // 2) for n in grid.shape], grid.spacing)

        def excess(log_beta: float) -> float:
            return (
                float(np.abs(Filter(problem.kernel, math.exp(log_beta)).gain(frequencies, np.float32)).max())
                - EXTENDED_GAIN
            )

        # The beta at which the filter's gain is just that. A kernel that never gives so much needs no smoothing.
        least, most = math.log(0.01 * grid.pixel), math.log(100 * grid.pixel)
        self.extended_beta = math.exp(optimize.brentq(excess, least, most, xtol=1e-3) if excess(least) > 0 else least)

    def solve(self, observation: Observation) -> None:
        grid, channel, workspace = observation.grid, observation.channel, observation.workspace
        tiles = tiles_of(self.problem.kernel, grid, TILE)
        step = workspace.stepper(len(channel.planes) * len(tiles))

        def restored(plane: Plane, tile: Tile) -> np.ndarray:
            result = self._restored(plane, tile[0], grid) * outer_product(tile[1])
            step()
            return np.asarray(result)

        for plane in channel.planes:
            total = workspace.zeros(grid.shape, channel.dtype)
            for some in paged(slabs([len(tiles)], _TILES_FOR_A_THREAD * workspace.threads), total):
                for (index, _), result in zip(
                    tiles[some], workspace.map(partial(restored, plane), tiles[some]), strict=True
                ):
                    total[index] += result
            for rows in slabs(grid.shape):
                plane.store(rows, read(total, rows), replaced=self.replaces)

    @classmethod
    def memory(cls, task: Task) -> Footprint:
        halo = halo_for(task.kernel, task.grid, "free")
        tile = math.prod(min(n, TILE) + 3 * extra for n, extra in zip(task.grid.shape, halo, strict=True))
        return Footprint(task.grid.size * task.itemsize, 40 * MB + task.threads * tile * _BYTES_PER_PLACE, 0)

    def describe(self) -> dict[str, Any]:
        found = {"background": self.background, "camera_gain": self.camera.gain, "camera_offset": self.camera.offset}
        return {
            "photons": found | {"mollifier": 0.0, "roughness": 0.0, "rounds": self._iterations, "kernel_scale": 1.0}
        }

    def _restored(self, plane: Plane, index: tuple[slice, ...], grid: Grid) -> np.ndarray:
        """The result in one tile. The glow of a saturated star is good data here."""
        values, known = plane.with_glow(index)
        frame, kernel = Grid(values.shape, grid.spacing), self.problem.kernel.part(index, grid)
        fit = PointFit(kernel, frame, scene_shape(kernel, frame), self.camera, self.spec.background)
        split = fit.split(
            values.astype(np.float32), known, SKY_PRECISION * self.problem.observation.channel.peak, self._iterations
        )
        shape, inside, stars = fit.blur.shape, frame_of(fit.frame), split.points
        is_clear = np.ones(shape, np.float32)
        if plane.has_hidden:  # a saturated star, and the light in a hole, are only guessed
            is_clear[inside] = ~ndimage.maximum_filter(plane.hidden(index, Flag.OUTLIER), 3)
        stars = stars * is_clear
        light = np.maximum(fit.blur.forward(stars), np.float32(1e-3 * self.camera.gain))
        # The residual under a bright star is mostly its own noise and the PSF's error. Its light goes to that star.
        removed = _owed_to_stars(fit, split, light)
        stars = stars * np.maximum(1 + fit.blur.adjoint(removed / light), 0)
        assert self.problem.remaining
        target = self.problem.remaining.otf(fourier_frequencies(shape, grid.spacing), np.float32)
        sharp = fft.irfft2(target * fft.rfft2(stars), shape)
        # Where the PSF has light that a star lacks, taking it away would dig a hole.
        floor = np.minimum(values, (split.sky - DEEPEST * split.sky_noise)[inside])
        result = np.maximum(values + (sharp - light - removed)[inside], floor)
        return np.asarray(result + self._extended_change(fit, split, target, grid))

    def _extended_change(self, fit: PointFit, split: Split, target: np.ndarray, grid: Grid) -> np.ndarray:
        """The change of the extended light, where it stands clear of the change in the tile's calmest quarter."""
        rest = split.sky + split.residual - _owed_to_stars(fit, split, split.light)
        rest, shape = rest[frame_of(fit.frame)], fit.blur.shape
        padded = mirror_pad(Plane(rest, rest, 1.0), shape, rest.dtype, Workspace())
        gain = Filter(fit.blur.kernel, self.extended_beta).gain(fourier_frequencies(shape, grid.spacing), np.float32)
        change = fft.irfft2((target - fit.blur.otfs[0]) * gain * fft.rfft2(padded - rest.mean()), shape)[
            frame_of(fit.frame)
        ]
        power = ndimage.gaussian_filter(change**2, fit.width)
        return np.asarray(change * np.maximum(1 - CLEAR * np.quantile(power[::4, ::4], 0.25) / (power + 1e-30), 0))


def _owed_to_stars(fit: PointFit, split: Split, light: np.ndarray) -> np.ndarray:
    """The part of the residual that this starlight explains. What is left has the sky's own noise."""
    most = EXPLAINED * fit.star_error(light)
    return np.asarray((1 - fit.trust(split.sky_noise, light)) * split.residual.clip(-most, most))
