"""The edge-preserving solver. It works tile by tile, so that its memory does not grow with the image."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage
from scipy.fft import next_fast_len

from deblur_cli.analysis.observation import Observation
from deblur_cli.errors import DeblurError
from deblur_cli.image.fourier import frame_of, mirrored_index
from deblur_cli.image.grid import Grid, along, fourier_frequencies, radius
from deblur_cli.image.plane import Plane
from deblur_cli.image.workspace import Workspace, slabs
from deblur_cli.kernels.convolution import Convolution
from deblur_cli.mollify import spread, squared
from deblur_cli.solvers.base import MB, Footprint, Solver, Task
from deblur_cli.solvers.linear import LinearSolver
from deblur_cli.solvers.problem import Problem
from deblur_cli.solvers.risk import Risk
from deblur_cli.wording import option

# Edge-preserving denoising: each small patch is shrunk in the basis that suits its direction.
#
# Nothing is learned. The bases are the principal components of power-law textures stretched along each direction.
# A coefficient is scaled by signal / (signal + noise), as in Yu, Sapiro and Mallat, IEEE Trans. Image Process. 21,
# 2481 (2012).


_PATCH_SIDE = {1: 5, 2: 7, 3: 4}
_STRIDE = {1: 2, 2: 4, 3: 2}
_STRETCH = 18.0  # of a directional texture's spectrum: its length over its width
_SLOPE = 2.2  # the power by which that spectrum falls
_COHERENCE = 0.65  # a patch whose gradients agree less has no direction
_MODEL_SHARE = 0.4  # of a coefficient's variance, taken from the texture scaled to the patch
_OWN_THRESHOLD = 3.3  # in noise levels: a larger coefficient is kept whatever the guide says


@dataclass(frozen=True)
class _Basis:
    vectors: np.ndarray  # a row for each, without the mean
    variances: np.ndarray  # summing to one


def shrink(noisy: np.ndarray, guide: np.ndarray, level: np.ndarray, turn: int) -> np.ndarray:
    """The denoised channels, which are the first axis. `level` is the noise's local standard deviation.

    Directions are read from `guide`. Successive values of `turn` shift the grid of patches.
    """
    ndim, side, stride = guide.ndim, _PATCH_SIDE[guide.ndim], _STRIDE[guide.ndim]
    halves = ((turn + turn // 2**axis * bool(axis)) % 2 for axis in range(ndim))
    shifts = [(half * stride // 2 + turn // 4 * (stride > 2)) % stride for half in halves]
    margins = [(side - 1 - shift, side - 1) for shift in shifts]
    labels = _directions_of(np.pad(guide, margins, "symmetric"), side)
    grid, order = labels.shape, np.argsort(labels, axis=None, kind="stable")
    ends = np.cumsum(np.bincount(labels.ravel(), minlength=len(_bases(ndim))))
    variance = (
        np.pad(level, margins, "edge")[tuple(slice(side // 2, side // 2 + stride * n, stride) for n in grid)] ** 2
    )
    frame = tuple(slice(before, before + n) for (before, _), n in zip(margins, guide.shape, strict=True))
    result = np.empty_like(noisy)
    for channel, values in enumerate(noisy):
        padded = np.pad(values, margins, "symmetric")
        windows = sliding_window_view(padded, (side,) * ndim)[(slice(None, None, stride),) * ndim]
        patches, weights = windows.reshape(labels.size, -1), np.empty(labels.size, np.float32)
        for basis, members in zip(_bases(ndim), np.split(order, ends[:-1]), strict=True):
            patches[members], weights[members] = _wiener(patches[members], basis, variance.take(members)[:, None])
        result[channel] = _average(patches, weights, grid, padded.shape, side, frame)
    return result


def _wiener(patches: np.ndarray, basis: _Basis, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shrunk patches, and weights that favour those which kept little noise."""
    coefficients = patches @ basis.vectors.T
    energy = coefficients * coefficients
    signal = energy @ np.broadcast_to(_MODEL_SHARE * basis.variances, (len(basis.variances),) * 2).copy()
    signal += energy * (energy / (energy + _OWN_THRESHOLD**2 * noise))
    removed = noise / (signal + noise)
    coefficients *= removed
    kept = 1 - removed
    return patches - coefficients @ basis.vectors, 1 / (1 + np.einsum("ij,ij->i", kept, kept))


def _average(
    patches: np.ndarray,
    weights: np.ndarray,
    grid: tuple[int, ...],
    shape: tuple[int, ...],
    side: int,
    frame: tuple[slice, ...],
) -> np.ndarray:
    """The weighted mean of overlapping patches, put back in their places."""
    stride = _STRIDE[len(grid)]
    total, mass = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    weighted = np.multiply(patches.T, weights, order="C").reshape(-1, *grid)
    for values, corner in zip(weighted, product(range(side), repeat=len(grid)), strict=True):
        place = tuple(slice(at, at + stride * n, stride) for at, n in zip(corner, grid, strict=True))
        total[place] += values
        mass[place] += weights.reshape(grid)
    return total[frame] / mass[frame]


def _directions_of(guide: np.ndarray, side: int) -> np.ndarray:
    """For each patch, 0 if it has no direction, or 1 + the normal that its gradients follow best."""
    ndim, normals = guide.ndim, _normals(guide.ndim)
    gradients = [np.gradient(guide, axis=axis) for axis in range(ndim)]
    pairs = [(i, j) for i in range(ndim) for j in range(i + 1)]
    tensor = np.stack([_patch_sums(gradients[i] * gradients[j], side) for i, j in pairs], axis=-1)
    along_normal = tensor @ np.array([normals[:, i] * normals[:, j] * (2 - (i == j)) for i, j in pairs], np.float32)
    best = along_normal.argmax(-1)
    trace = sum(tensor[..., index] for index, (i, j) in enumerate(pairs) if i == j)
    strongest = np.take_along_axis(along_normal, best[..., None], -1)[..., 0]
    return np.where(ndim * strongest > (1 + (ndim - 1) * _COHERENCE) * trace, best + 1, 0).astype(np.uint8)


def _patch_sums(values: np.ndarray, side: int) -> np.ndarray:
    for axis, length in enumerate(values.shape):
        values = np.sum(
            [values[along(axis, slice(at, at + length - side + 1, _STRIDE[values.ndim]))] for at in range(side)], axis=0
        )
    return values


@cache
def _normals(ndim: int) -> np.ndarray:
    """Unit vectors spread over half the circle or sphere."""
    if ndim == 1:
        return np.ones((1, 1))
    if ndim == 2:
        angles = np.pi * np.arange(16) / 16
        return np.stack([np.sin(angles), np.cos(angles)], axis=1)
    steps = np.array([v for v in product(range(-2, 3), repeat=3) if v > (0, 0, 0) and math.gcd(*v) == 1])
    return steps / np.linalg.norm(steps, axis=1, keepdims=True)


@cache
def _bases(ndim: int) -> list[_Basis]:
    """The bases of a patch: one with no direction, and one for each direction of an edge."""
    shape = (128 if ndim < 3 else 48,) * ndim
    w = spread(fourier_frequencies(shape, (1.0,) * ndim))
    radial = sum(axis**2 for axis in w)
    offsets = np.array(list(product(range(_PATCH_SIDE[ndim]), repeat=ndim)))
    lags, centring = tuple((offsets[:, None] - offsets).T), np.eye(len(offsets)) - 1 / len(offsets)
    bases = []
    for normal in (None, *_normals(ndim)):
        across = radial if normal is None else sum(n * axis for n, axis in zip(normal, w, strict=True)) ** 2
        spectrum = (0.01 + across + _STRETCH**2 * np.maximum(radial - across, 0)) ** (-(_SLOPE + max(ndim - 2, 0)) / 2)
        covariance = np.fft.irfftn(spectrum, shape, range(ndim))[lags]
        variances, vectors = np.linalg.eigh(centring @ covariance @ centring)
        bases.append(_Basis(vectors.T[1:].astype(np.float32), (variances[1:] / variances.sum()).astype(np.float32)))
    return bases


# Half-quadratic splitting on one tile, with a denoiser in the prior's place. At each falling noise level s:
#
#     x = argmin |psi * x - g|^2 / noise + mu |x - z|^2 / s^2,    z = denoise(x, s).
#
# Geman and Yang, IEEE Trans. Image Process. 4, 932 (1995); Zoran and Weiss, ICCV (2011).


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


# The edge-preserving solver, tile by tile, so that its working memory does not grow with the image.
#
# It solves for a correction to the mollified solution, against that solution's residual. Both were computed over
# the whole image, so a kernel's long tails are already accounted for, and a tile needs only a narrow halo.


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
        """Restore these planes together: a linear stage first, then the patches of each tile."""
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
