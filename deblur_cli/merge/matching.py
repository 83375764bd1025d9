"""Matching a burst's exposures to a scene, which their sum improves in turn."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from skimage.transform import warp

from deblur_cli.analysis.observation import Observation
from deblur_cli.blind.blind_kernel import framed
from deblur_cli.image.grid import Grid, robust_std
from deblur_cli.image.image import Image, Layout
from deblur_cli.image.light import from_light, to_light
from deblur_cli.image.mapped import read
from deblur_cli.image.plane import CLIPPED
from deblur_cli.image.workspace import MATCHING, Workspace
from deblur_cli.kernels.sampled import SampledKernel
from deblur_cli.merge import register
from deblur_cli.merge.coadd import Coadd
from deblur_cli.merge.exposure import Exposure, moved_by
from deblur_cli.merge.scene import Scene, Tiles
from deblur_cli.options.method import NoiseSpec, SolverSpec
from deblur_cli.solvers.linear import LinearSolver
from deblur_cli.solvers.photograph import solve_array
from deblur_cli.solvers.problem import Problem

LEADING = 12  # of the sharpest exposures, from which the scene is learned before all are summed
ROUNDS = 2, 7  # of learning it: the fewest and the most
ROUND_PIXELS = 25e6  # that all those rounds may match, which bounds their time
SETTLED = 0.9  # the misfit after a round over that before it, from which no more rounds are made
TILE = 224  # pixels. A camera that turns blurs each place in its own way
REACH = 16, 40  # pixels: the least and the most that kernels are first given
FINEST = 0.5  # pixels: the finest detail that a kernel is fitted to
HELD_LIGHT = 0.98  # of each kernel, that must lie within the reach afterwards
KERNEL_ERROR = 0.05  # relative, of the sum's PSF
STRETCHED = 1.5  # a kernel's length over its width, from which it is a shake


class Planes(NamedTuple):
    """How a frame's pixels become planes of floats, and back. A mosaic has a plane for each of its four colours."""

    layout: Layout
    is_mosaic: bool = False
    in_light: bool = False  # whether the planes are linear RGB, and the pixels sRGB

    def views(self, pixels: np.ndarray) -> list[np.ndarray]:
        planes = Image(pixels, self.layout).planes()
        height, width = (n // 2 * 2 for n in planes[0].shape)
        return [planes[0][y:height:2, x:width:2] for y, x in np.ndindex(2, 2)] if self.is_mosaic else planes

    def of(self, pixels: np.ndarray, *, hides_clipped: bool = False) -> np.ndarray:
        planes, white = np.array(self.views(pixels), np.float32), self.layout.data_range
        is_clipped = (planes >= CLIPPED * white) if hides_clipped and pixels.dtype.kind != "f" else False
        planes[is_clipped | np.isinf(planes)] = np.nan
        if self.layout.nodata is not None:
            planes[planes == self.layout.nodata] = np.nan
        return to_light(planes, white) if self.in_light else planes

    def into(self, pixels: np.ndarray, planes: np.ndarray) -> np.ndarray:
        """A copy of the pixels in floats, with these planes wherever they are picture."""
        merged = pixels.astype(np.float32)
        planes = from_light(planes, self.layout.data_range) if self.in_light else planes
        for view, plane, is_hole in zip(self.views(merged), planes, np.isnan(self.of(pixels)), strict=True):
            np.copyto(view, plane, where=~is_hole)
        return merged


class Start(NamedTuple):
    """What the sharpest exposure showed by itself."""

    is_sky: bool
    is_smeared: bool
    softness: float  # pixels: the width of its blur, if its noise was left in it. Else 0
    # Its blur, if that was given or is round. Kernels that are all free would narrow, and leave the scene soft.
    kernel: np.ndarray | None


class Matching:
    """`order` has the numbers of the `frames`, with the sharpest first."""

    def __init__(
        self, frames: np.ndarray, order: list[int], planes: Planes, workspace: Workspace, start: Start
    ) -> None:
        self._frames, self._order, self._planes, self._workspace = frames, order, planes, workspace
        self._start = start
        grey = planes.of(read(frames, order[0])).mean(0)
        self._register = register.Register(grey, register.SKY_TURNS if start.is_sky else register.HAND_TURNS)
        self._tiles = Tiles(grey.shape, TILE, int(np.clip(min(grey.shape) // 14, *REACH)))
        self._leading: dict[int, Exposure] = {}
        self._entries: dict[int, dict[str, Any]] = {}
        self._weights: dict[int, float] = {}
        self._unit = float(np.nanstd(grey)) or 1.0

    def summed(self, restored: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sum of all exposures and its PSF, from the sharpest one's pixels after it was restored alone."""
        leading, planes = self._order[:LEADING], self._planes.of(restored)
        planes = np.nan_to_num(planes, nan=np.nanmedian(planes))
        planes = self._without_strays(planes, leading[:5]) if self._start.is_sky and len(leading) > 2 else planes
        # A start with a known blur needs no more than one round. Further ones would only fit the kernels to noise.
        rounds = int(np.clip(ROUND_PIXELS // (len(leading) * planes[0].size), *ROUNDS)) if self._start.is_smeared else 1
        self._workspace.announce(MATCHING)
        step, grey = self._workspace.stepper(rounds * len(leading) + len(self._order)), planes.mean(0, keepdims=True)
        misfit = math.inf
        for done in range(rounds):
            grey = _sharpened(*self._sum_of(leading, grey, step).picture())
            if done == min(1, rounds - 1):
                self._narrow_the_reach()
            before, misfit = misfit, float(np.median([exposure.misfit for exposure in self._leading.values()]))
            if misfit > SETTLED * before:
                break
        coadd = self._sum_of(self._order, planes + grey - planes.mean(0), step)
        summed, psf = coadd.picture()
        # The sum has the sharpest exposure's own warp, but on average the air moves nothing. A sky must keep its WCS.
        is_steadied = coadd.warped >= LEADING and not self._start.is_sky
        return moved_by(summed, -coadd.mean_flow if is_steadied else None), psf

    def _narrow_the_reach(self) -> None:
        """Cut the kernels down to what they need, which saves most of the time of a fit."""
        found = [(exposure, exposure.kernels) for exposure in self._leading.values() if exposure.kernels is not None]
        first = self._tiles.reach
        rings = np.abs(np.indices((2 * first + 1,) * 2) - first).max(0).ravel()
        held = np.min([np.bincount(rings, kernels.mean(0).ravel()).cumsum() for _, kernels in found], 0)
        reach = min(int(np.searchsorted(held, HELD_LIGHT)) + REACH[0] // 2, first)
        self._tiles = Tiles(self._tiles.frame, TILE, reach)
        for exposure, kernels in found:
            exposure.kernels = np.array([framed(kernel, [reach] * 2) for kernel in kernels])

    def _sum_of(self, numbers: list[int], planes: np.ndarray, step: Callable[[], None]) -> Coadd:
        scene, workspace = Scene(planes, self._tiles, max(FINEST, self._start.softness / 2)), self._workspace
        coadd = Coadd(scene)
        for first in range(0, len(numbers), workspace.threads):
            batch = numbers[first : first + workspace.threads]
            # They are added in a fixed order, so that the sums do not depend on the count of threads.
            for terms in workspace.map(partial(self._matched, scene, len(planes)), batch):
                if terms:
                    coadd.add(*terms)
                step()
        return coadd

    def _matched(self, scene: Scene, colours: int, number: int) -> tuple[Any, ...] | None:
        """The exposure's residual, kernels, weights and warp, for the sum. None if it shows another scene."""
        exposure, pixels = self._exposure(number), read(self._frames, number)
        self._entries[number] = {"used": False, "shift": None, "weight": 0.0, "width": None}
        if exposure.placement.likeness < register.ALIKE:
            return None
        planes = self._planes.of(pixels, hides_clipped=True)
        residual, variances = exposure.matched(planes if colours > 1 else planes.mean(0, keepdims=True), scene)
        assert exposure.kernels is not None
        weights, pixel = self._unit**2 / variances, 1 + self._planes.is_mosaic
        self._weights[number] = float(np.median(weights))
        widths = SampledKernel(exposure.kernels[len(exposure.kernels) // 2], (1, 1)).widths(
            Grid(scene.tiles.frame, (1.0, 1.0))
        )
        shift = [round(pixel * along, 2) for along in exposure.placement.shift(scene.tiles.frame)]
        self._entries[number] |= {"used": True, "shift": shift, "width": round(pixel * math.hypot(*widths) / 2**0.5, 2)}
        return residual, exposure.kernels, weights, exposure.flow

    def _exposure(self, number: int) -> Exposure:
        """The frame's exposure. Only those of the leading frames are kept."""
        if number in self._leading:
            return self._leading[number]
        is_sharpest, grey = number == self._order[0], self._planes.of(read(self._frames, number)).mean(0)
        placement = register.Placement(np.eye(3), 1.0) if is_sharpest else self._register.place(grey)
        exposure = Exposure(
            placement, is_sharpest, not self._start.is_smeared, self._start.kernel if is_sharpest else None
        )
        if number in self._order[:LEADING]:
            self._leading[number] = exposure
        return exposure

    def _without_strays(self, planes: np.ndarray, numbers: list[int]) -> np.ndarray:
        """The sky without what only the sharpest exposure shows. The median of a few takes its place."""
        frames = []
        for number in numbers:
            matrix, own = self._exposure(number).placement.matrix, self._planes.of(read(self._frames, number))
            own -= np.nanmedian(own, (1, 2), keepdims=True)
            frames.append(np.nan_to_num([warp(plane, matrix, cval=np.nan, clip=False) for plane in own]))
        usual, noise = np.median(frames, 0), robust_std(frames[0].ravel())
        is_stray = frames[0] > 5 * noise + 3 * ndimage.maximum_filter(usual, (1, 3, 3)).clip(0)
        is_stray = ndimage.maximum_filter(is_stray, (1, 5, 5))
        return np.where(is_stray, usual + np.median(planes, (1, 2), keepdims=True), planes).astype(np.float32)

    @property
    def shares(self) -> dict[int, float]:
        """Each used exposure's share of the sum."""
        total = sum(self._weights.values())
        return {number: weight / total for number, weight in self._weights.items()}

    @property
    def kernels(self) -> list[np.ndarray]:
        """Those of the leading exposures, in the middle of the frame."""
        exposures = (self._leading[number] for number in self._order[:LEADING])
        return [own.kernels[len(own.kernels) // 2] for own in exposures if own.kernels is not None]

    @property
    def is_shaken(self) -> bool:
        """Whether most kernels are stretched, as a hand leaves them. The air's are nearly round."""
        places = np.indices(self.kernels[0].shape).reshape(2, -1)
        variances = [
            np.linalg.eigvalsh(np.cov(places, aweights=kernel.ravel(), ddof=0)) + 0.5 for kernel in self.kernels
        ]
        return bool(np.median([most / least for least, most in variances]) > STRETCHED**2)

    def described(self) -> list[dict[str, Any]]:
        """For each frame in turn, what the report's `exposures` says of it."""
        shares = self.shares
        return [
            entry | {"weight": float(f"{shares.get(number, 0):.3g}"), "sharpest": number == self._order[0]}
            for number, entry in sorted(self._entries.items())
        ]


def _sharpened(planes: np.ndarray, psf: np.ndarray) -> np.ndarray:
    """The scene that a grey sum shows, by the paper's filter at the automatic beta."""
    observation = Observation.of_array(planes[0], (1.0, 1.0), 1.0)
    problem = Problem(observation, SampledKernel(psf, (1.0, 1.0)), "free", NoiseSpec(), True, kernel_error=KERNEL_ERROR)
    return solve_array(LinearSolver(problem, problem.auto_beta or 0.1, SolverSpec()), planes[0].copy())[None]
