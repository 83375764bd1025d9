"""The photon solver for a star field with a target width. Only what can be told from the noise is moved:

    result = data + (target - psi) * (points + extended light)

The points come from `points`, and the extended light from the paper's filter on what they leave. The sky keeps its own
noise, its faint stars and its flux, as when the residual is added back in CLEAN: Hoegbom, Astron. Astrophys. Suppl.
15, 417 (1974).
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, ndimage, optimize

from deblur_cli.analysis.camera import SKY_PRECISION, Camera
from deblur_cli.analysis.observation import Observation
from deblur_cli.image.fourier import frame_of, mirror_pad
from deblur_cli.image.grid import Grid, fourier_frequencies, outer_product, outer_sum
from deblur_cli.image.mapped import paged, read
from deblur_cli.image.plane import Flag, Plane
from deblur_cli.image.resampling import cell_quantiles, interpolated, sky_level
from deblur_cli.image.sections import cell_means
from deblur_cli.image.workspace import Workspace, slabs
from deblur_cli.kernels.base import Kernel
from deblur_cli.kernels.convolution import PlaneBlur, scene_shape
from deblur_cli.options.method import SolverSpec
from deblur_cli.solvers.base import MB, Footprint, Solver, Task
from deblur_cli.solvers.linear import Filter
from deblur_cli.solvers.problem import Problem
from deblur_cli.solvers.tiles import Tile, halo_for, tiles_of

# Splitting a piece of sky into points and smooth light: data = psi * points + sky + noise, with points >= 0.
#
# The points take multiplicative steps down the misfit, weighted by the photon noise (Daube-Witherspoon and Muehllehner,
# IEEE Trans. Med. Imaging 5, 61, 1986), with Nesterov's momentum. A place gains light only where its gradient exceeds
# what the sky gives by chance. That level is measured on the sky itself, through the PSF, so it holds for correlated
# noise and on a mottled nebula. The sky is the smoothed rest: Hook and Lucy, The Restoration of HST Images II (1994).


ITERATIONS = 60
FIRST_SKY_STEP = 12  # the sky is fitted again from here on, when the stars have taken their light
SKY_EVERY = 3  # steps
THRESHOLD = 3.0  # in standard deviations of the sky, seen through the PSF
SKY_CELL = 3.0  # in widths of the PSF
NOISE_CELL = 6.0  # in widths of the PSF
SKY_SMOOTHING = 0.8  # in widths of the PSF
PSF_ERROR = 0.2  # of a star's light in each pixel: few stars are quite like the mean
MOST_AHEAD = 2.0  # factor by which the momentum may change a pixel
DAMPING = 0.5  # steps by which the momentum is slow to grow
MOST_CROWDING = 20.0  # the scatter of a sky, over its noise
MOST_STEP = 3.0  # factor on a point in one iteration
_ONE_SIGMA_BELOW = 0.1587
_LEAST = 1e-3  # of the noise. Zero never recovers


class Split(NamedTuple):
    """Arrays on the periodic grid, which starts with the frame."""

    points: np.ndarray
    light: np.ndarray  # the points, blurred
    sky: np.ndarray
    residual: np.ndarray  # 0 where the data are unknown
    sky_noise: np.ndarray  # the standard deviation of a pixel with no star in it


class PointFit:
    """With a `background`, the sky is that level and is not fitted."""

    def __init__(
        self, kernel: Kernel, frame: Grid, shape: tuple[int, ...], camera: Camera, background: float | None
    ) -> None:
        self.blur = PlaneBlur(kernel, frame, shape)
        self.frame = frame.shape
        self.camera = camera
        self.background = background
        self.energy = float(np.square(fft.irfft2(self.blur.otfs[0], shape)).sum())
        self.width = (2.27 * self.energy) ** -0.5  # of a Gaussian with the same area, at half its maximum
        squared_frequency = outer_sum([w**2 for w in fourier_frequencies(shape, (1, 1))], np.float32)
        self._smoothing = np.exp(np.maximum(-0.5 * (SKY_SMOOTHING * self.width) ** 2 * squared_frequency, -20))

    def split(self, values: np.ndarray, is_known: np.ndarray, least_noise: float, iterations: int) -> Split:
        """The values split into stars and a smooth sky."""
        data, known = self._extended(values), np.zeros(self.blur.shape, np.float32)
        known[frame_of(self.frame)] = is_known
        # The fine median is a first guess, which bright stars raise. The coarse one is kept out of the smoothing.
        sky, level = (self._level(values, cell) for cell in (SKY_CELL, 4 * SKY_CELL))
        seen = self.blur.adjoint(known * (data - sky))
        noise = self._noise(seen, least_noise)
        # The camera's own, since that measure also counts a crowd or a nebula as noise.
        sky_noise = np.clip(
            np.float32(self.camera.gain) * np.sqrt(self.camera.photons(level).clip(0)), noise / MOST_CROWDING, noise
        )
        floor, limit = _LEAST * noise, np.float32(THRESHOLD * self.energy**0.5)
        points = ahead = np.maximum(seen - limit * noise, floor)
        for step in range(iterations):
            light = np.maximum(self.blur.forward(ahead), floor)
            variance, residual = noise**2 + np.float32(self.camera.gain) * light, known * (data - sky - light)
            if step >= FIRST_SKY_STEP and not step % SKY_EVERY and self.background is None:
                sky = level + self._smoothed(sky - level + residual * self.trust(sky_noise, light) ** 2)
                residual = known * (data - sky - light)
            factor = 1 + (self.blur.adjoint(residual / variance) * variance - limit * np.sqrt(variance)) / light
            before, points = points, np.maximum(ahead * factor.clip(1 / MOST_STEP, MOST_STEP), _LEAST * floor)
            ahead = points * (points / before).clip(1 / MOST_AHEAD, MOST_AHEAD) ** np.float32(step / (step + DAMPING))
        light = self.blur.forward(points)
        return Split(points, light, sky, known * (data - sky - light), sky_noise)

    def _level(self, values: np.ndarray, cell: float) -> np.ndarray:
        if self.background is not None:
            return np.full(self.blur.shape, self.background, np.float32)
        return self._extended(sky_level(values, int(cell * self.width) + 1))

    def star_error(self, light: np.ndarray) -> np.ndarray:
        """The standard deviation that this starlight adds, by its photons and by the PSF's error."""
        return np.asarray(np.sqrt(np.float32(self.camera.gain) * light.clip(0) + (PSF_ERROR * light) ** 2))

    def trust(self, sky_noise: np.ndarray, light: np.ndarray) -> np.ndarray:
        """The sky's share of the noise in each pixel, as a ratio of standard deviations."""
        return np.asarray(sky_noise / np.hypot(sky_noise, self.star_error(light)))

    def _noise(self, seen: np.ndarray, least: float) -> np.ndarray:
        """The sky's noise, from the lower half of its scatter, which the stars do not reach."""
        cell = int(NOISE_CELL * self.width) + 1
        low, middle = cell_quantiles(seen[frame_of(self.frame)], cell, [_ONE_SIGMA_BELOW, 0.5])
        # A cell holds few samples, and may be calm by chance.
        scatter = np.maximum(middle - low, np.median(middle - low))
        return np.maximum(
            self._extended(interpolated(scatter, self.frame).clip(scatter.min())) / np.float32(self.energy**0.5),
            np.float32(least),
        )

    def _smoothed(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(fft.irfft2(fft.rfft2(values) * self._smoothing, values.shape))

    def _extended(self, values: np.ndarray) -> np.ndarray:
        """The values on the periodic grid. Each gap is a straight ramp from one edge to the opposite one."""
        for axis, length in enumerate(self.blur.shape):
            gap = np.linspace(values.take(-1, axis), values.take(0, axis), length - values.shape[axis], axis=axis)
            values = np.concatenate([values, gap], axis, dtype=np.float32)
        return values


# The photon solver for a star field with a target width. Only what can be told from the noise is moved:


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
        grid, self._iterations = observation.grid, spec.iterations or ITERATIONS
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
