"""The measures of each place: whether the result stays over the floor, and whether it gives the data back.

With the data g, the kernel psi, any blur T that is to remain, and a result u, the residual is T g - psi u. Where the
kernel explains the scene, only noise is left in it. Where the scene is sharper than the kernel, as a cosmic ray is,
much of T g - psi g is left too, which is the residual of doing nothing. There the input is kept.
"""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import scipy  # whose parts load when they are first used. A tile that is plainly right needs none

from deblur_cli.image.fourier import frame_of, mirror_pad
from deblur_cli.image.grid import Grid, fourier_frequencies
from deblur_cli.image.plane import Flag, Plane
from deblur_cli.image.workspace import Workspace
from deblur_cli.kernels.base import Kernel
from deblur_cli.kernels.convolution import PlaneBlur
from deblur_cli.solvers.problem import Problem

EVIDENT = 4.5  # standard deviations of the noise. A tile with no larger residual is right
CHANCE = 3.0  # the residual's local power over the noise's, up to which it is noise
LEFT_OVER = 0.2, 0.5  # of the power of doing nothing: from where the input is mixed in, to where it is kept whole
HAZE_MARGIN = 1.5  # standard deviations of the noise, by which a specimen's haze may have raised the dark level
SKY_KEPT = 0.85  # share of the smooth sky's height over the dark level. The wings of stars raise it a little
CLEAR_CHANGE = 3.0  # standard deviations of the noise
_LEAST_WINDOW, _WIDEST_WINDOW = 5, 31  # pixels


class Bounds(NamedTuple):
    """What a right result of one plane keeps to, in grey levels."""

    dark: float
    noise: float  # of the background
    limits: tuple[float, float]  # of the type that is written
    camera_gain: float = 0.0  # by which the noise's variance grows with the level
    is_dark: bool = False  # whether the dark level is a floor
    is_sky: bool = False  # whether the smooth light around a star is one too


class Counts(NamedTuple):
    """Of pixels."""

    misfit: int = 0
    under_floor: int = 0
    changed: int = 0  # clearly, by the solver
    changed_and_misfit: int = 0
    mended: int = 0  # planes

    @classmethod
    def total(cls, parts: list["Counts"]) -> "Counts":
        return cls(*map(sum, zip(*parts, strict=True)))


class Tile:
    """A box of a plane or a volume, with a halo."""

    def __init__(self, problem: Problem, plane: Plane, core: tuple[slice, ...], bounds: Bounds) -> None:
        self.problem, self.plane, self.bounds = problem, plane, bounds
        grid = problem.observation.grid
        self.window = _window(problem.kernel, grid, problem.observation.full_grid)
        spans = list(zip(core, [2 * side for side in self.window], grid.shape, strict=True))
        self.index = tuple(slice(max(run.start - halo, 0), min(run.stop + halo, n)) for run, halo, n in spans)
        self.core = tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(core, self.index, strict=True))
        self.hidden = plane.hidden(self.index, Flag.GLOW)
        self.before = plane.with_glow(self.index)[0].astype(problem.observation.channel.dtype)
        self.solved = np.where(self.hidden, self.before, plane.result(self.index)).astype(self.before.dtype)

    def counts(self) -> Counts:
        is_misfit = self._explained[self.core] < 0.5
        is_changed = (np.square(self.solved - self.before) > CLEAR_CHANGE**2 * self._variance)[self.core]
        is_under = (
            (self.solved < self._floor - CLEAR_CHANGE * self.bounds.noise)[self.core] if self.bounds.is_dark else False
        )
        return Counts(*(int(np.sum(mask)) for mask in (is_misfit, is_under, is_changed, is_changed & is_misfit)))

    def correction(self, share: float) -> np.ndarray | None:
        """What to add to the core, so that at most this share of the change is kept. None if it is right as it is."""
        change = self._raised - self.before
        shares = np.minimum(self._explained, self._fitting_share(change))
        if share == 1 and shares.min() == 1 and self._raised is self.solved:
            return None
        # The least share nearby, smoothed: no place gets more than it can bear, and the seams do not show.
        shares = share * self._mean(scipy.ndimage.minimum_filter(shares, self.window))
        return np.asarray((self.before + shares * change - self.solved)[self.core])

    @cached_property
    def _variance(self) -> np.ndarray:
        bounds = self.bounds
        return np.asarray(bounds.noise**2 + bounds.camera_gain * np.maximum(self.before - bounds.dark, 0))

    @cached_property
    def _floor(self) -> np.ndarray:
        """The lowest value that a right result has in each place. It is never over the input."""
        bounds = self.bounds
        floor = bounds.dark - HAZE_MARGIN * bounds.noise if bounds.is_dark else -math.inf
        if bounds.is_sky:
            side = [2 * side + 1 for side in self.window]
            smooth = scipy.ndimage.uniform_filter(self.before, 3)
            sky = scipy.ndimage.uniform_filter(scipy.ndimage.minimum_filter(smooth, side), side)
            floor = bounds.dark + SKY_KEPT * np.maximum(sky - bounds.dark, 0)
        return np.asarray(np.minimum(self.before, np.maximum(floor, bounds.limits[0]), dtype=self.before.dtype))

    @cached_property
    def _raised(self) -> np.ndarray:
        """The result raised to the floor. The bright things nearby give back the light that this adds."""
        if not (added := np.maximum(self._floor - self.solved, 0)).any():
            return self.solved
        side = [1] * (added.ndim - 2) + [2 * side + 1 for side in self.window[-2:]]
        heights = np.maximum(self.solved - self.before, 0)
        nearby = scipy.ndimage.uniform_filter(heights, side) + 1e-3 * self.bounds.noise
        return np.asarray(self.solved + added - heights * scipy.ndimage.uniform_filter(added / nearby, side).clip(0, 1))

    @cached_property
    def _explained(self) -> np.ndarray:
        """From 1 where the result gives the data back, to 0 where the kernel cannot explain them."""
        kernel, remaining = self.problem.kernel, self.problem.remaining
        data = self._blurred(self.before, remaining) if remaining else self.before
        residual = self._evidence(data - self._blurred(self._raised, kernel))
        if not (np.square(residual) > EVIDENT**2 * self._variance).any():
            return np.ones_like(residual)
        excess = self._mean(np.square(residual) - CHANCE * self._variance)
        undone = self._mean(np.square(self._evidence(data - self._blurred(self.before, kernel))))
        left_over = excess / np.maximum(undone, self._variance)
        return np.asarray(np.clip((LEFT_OVER[1] - left_over) / (LEFT_OVER[1] - LEFT_OVER[0]), 0, 1))

    def _evidence(self, residual: np.ndarray) -> np.ndarray:
        """The residual, less what is due to light that the result does not hold."""
        if residual.ndim == 3:  # the haze of things beyond the tile is smooth in each slice
            residual = residual - scipy.ndimage.uniform_filter(residual, (1, *self.window[1:]))
        return np.asarray(residual * self._is_judged)

    @cached_property
    def _is_judged(self) -> np.ndarray:
        """Where the residual means something: not at the rim, in what is hidden, or beside what is saturated."""
        unknown = self.before == self.plane.data_range
        if self.plane.has_hidden:
            unknown |= self.hidden & ~self.plane.hidden(self.index, Flag.SATURATED)
        if unknown.any():
            unknown = scipy.ndimage.maximum_filter(unknown, self.window)
        inner = tuple(slice(side // 2, n - side // 2) for side, n in zip(self.window, unknown.shape, strict=True))
        is_judged = np.zeros(unknown.shape, bool)
        is_judged[inner] = ~(unknown | self.hidden)[inner]
        return is_judged

    def _fitting_share(self, change: np.ndarray) -> np.ndarray | float:
        """The share of the change at which each peak fits its type. What was saturated has no peak to lose."""
        top = self.bounds.limits[1]
        if not (is_cut := self.before + change > top).any():
            return 1.0
        is_cut &= scipy.ndimage.maximum_filter(self.before, self.window) < top
        shares = np.divide(top - self.before, change, out=np.ones_like(change), where=is_cut)
        # The wings get the share of their peak, or they would give up more light than it takes.
        return np.asarray(scipy.ndimage.minimum_filter(shares, [2 * side - 1 for side in self.window]))

    def _mean(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(scipy.ndimage.uniform_filter(values, self.window))

    def _blurred(self, values: np.ndarray, kernel: Kernel) -> np.ndarray:
        """The values, blurred by the kernel with mirrored borders."""
        grid, level = self.problem.observation.grid, self.before.dtype.type(self.bounds.dark)
        shape = tuple(
            -((n + side) // -16) * 16 if n > 1 else 1 for n, side in zip(values.shape, self.window, strict=True)
        )
        padded = mirror_pad(Plane(values - level, values, 1.0), shape, values.dtype, Workspace())
        if kernel.field:
            blurred = PlaneBlur(kernel.part(self.index, grid), Grid(values.shape, grid.spacing), shape).forward(padded)
        else:
            spectrum = np.fft.rfftn(padded) * _otf(kernel, shape, grid.spacing)
            blurred = np.fft.irfftn(spectrum, shape, range(len(shape)))
        return np.asarray(blurred[frame_of(values.shape)] + level)


@lru_cache(maxsize=4)
def _window(kernel: Kernel, grid: Grid, full_grid: Grid) -> tuple[int, ...]:
    """The odd sides of the box in which a place is judged. It holds the core of the kernel."""
    core = np.multiply(kernel.core_on(full_grid), full_grid.spacing) / grid.spacing
    least = ([1] * len(core) + [_LEAST_WINDOW] * 2)[-len(core) :]
    return tuple(min(int(side), n) | 1 for side, n in zip(core.clip(least, _WIDEST_WINDOW), grid.shape, strict=True))


@lru_cache(maxsize=4)
def _otf(kernel: Kernel, shape: tuple[int, ...], spacing: tuple[float, ...]) -> np.ndarray:
    return kernel.otf(fourier_frequencies(shape, spacing), np.float32)
