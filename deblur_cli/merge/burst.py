"""The trip of a burst: restore its sharpest exposure, match the others to that, sum them, and restore the sum.

The sum is a picture with a PSF, for which the paper's filter is the one for all exposures at once: see `mollify`.
So the last step is the trip of any picture, with its rules for beta, its solvers and its measures.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from skimage.transform import warp

from deblur_cli.analysis.observation import Observation
from deblur_cli.blind.blind_kernel import enlarged, trimmed
from deblur_cli.errors import DeblurError
from deblur_cli.image.facts import STARS
from deblur_cli.image.grid import Grid, robust_std
from deblur_cli.image.image import Image, Layout
from deblur_cli.image.light import from_light, to_light
from deblur_cli.image.mapped import read
from deblur_cli.image.plane import CLIPPED
from deblur_cli.image.workspace import MATCHING, Workspace, part_of
from deblur_cli.kernels.sampled import SampledKernel
from deblur_cli.merge import register
from deblur_cli.merge.coadd import Coadd
from deblur_cli.merge.exposure import Exposure
from deblur_cli.merge.scene import Scene, Tiles
from deblur_cli.options.kernel import KernelSpec
from deblur_cli.options.method import NoiseSpec, SolverSpec
from deblur_cli.options.settings import Settings
from deblur_cli.pipeline.output import Room
from deblur_cli.pipeline.restoration import Restoration
from deblur_cli.report.remark import warning
from deblur_cli.solvers.linear import LinearSolver
from deblur_cli.solvers.photograph import solve_array
from deblur_cli.solvers.problem import Problem
from deblur_cli.trip import Pipeline
from deblur_cli.wording import option

LEAST_SIDE = 64  # pixels
LEADING = 12  # of the sharpest exposures, from which the scene is learned before all are summed
ROUNDS = 1, 7  # of learning it: the fewest and the most
ROUND_PIXELS = 25e6  # that all those rounds may match, which bounds their time
SHAKEN_TILE = 224  # pixels. A camera that turns blurs each place in its own way
STEADY_TILE = 1024
KERNEL_ERROR = 0.05  # relative, of the sum's PSF
BYTES_PER_SAMPLE = 70  # of one frame, for each thread and once more


class Planes(NamedTuple):
    """How a frame's pixels become planes of floats, and back. A mosaic has a plane for each of its four colours."""

    layout: Layout
    is_mosaic: bool = False
    in_light: bool = False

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
        merged, stored = (
            pixels.astype(np.float32),
            from_light(planes, self.layout.data_range) if self.in_light else planes,
        )
        for view, plane, is_hole in zip(self.views(merged), stored, np.isnan(self.of(pixels)), strict=True):
            np.copyto(view, plane, where=~is_hole)
        return merged


@dataclass
class Burst:
    """`frames` has the exposures along its first axis, and may be mapped from a file. `layout` is that of one."""

    frames: np.ndarray
    layout: Layout
    workspace: Workspace
    names: Sequence[str] = ()  # of their files, if each has one

    def __post_init__(self) -> None:
        if set(self.layout.axes) - set("YXSC") or not set(self.layout.axes) >= set("YX"):
            raise DeblurError(f"{option('merge', True)} needs frames that are planes, along one axis. Split it first.")
        if len(self.frames) < 2:
            raise DeblurError(
                f"it holds one frame, and {option('merge', True)} needs two or more. Give the others too."
            )
        if min(self.frames.shape[1 + self.layout.axes.index(axis)] for axis in "YX") < LEAST_SIDE:
            raise DeblurError(
                f"its frames are under {LEAST_SIDE} pixels wide or high, which is too small to match them."
            )

    @cached_property
    def order(self) -> list[int]:
        """The frames' numbers, with the sharpest first."""
        self.workspace.announce("finding the sharpest exposure")

        def grey_of(number: int) -> np.ndarray:
            return np.asarray(Planes(self.layout).of(read(self.frames, number)).mean(0))

        sharpnesses = self.workspace.map(lambda number: register.sharpness(grey_of(number)), range(len(self.frames)))
        return register.by_sharpness(grey_of, sharpnesses)

    @property
    def sharpest(self) -> Image:
        return Image(read(self.frames, self.order[0]), self.layout)

    def name_of(self, number: int) -> str:
        return self.names[number] if self.names else f"frame {number + 1}"

    def merged(self, pipeline: Pipeline, settings: Settings, dtype: np.dtype, truth: Image | None, room: Room) -> Image:
        """The one result, in the frame of the sharpest exposure. The pipeline's record gets what each exposure gave."""
        alone, first = list[Restoration](), self.sharpest
        start = Pipeline(pipeline.workspace, inspect=alone.append, span=part_of(pipeline.span, 0, 0.3))
        restored = start.run(first, _for_the_start(settings), np.dtype(np.float32))
        matching = _matching_for(self, alone[0])
        if tracker := self.workspace.tracker:
            tracker.enter_channel(part_of(pipeline.span, 0.3, 0.8))
        planes, psf = matching.summed(restored.pixels)
        total = Image(matching.planes.into(first.pixels, planes), self.layout)
        pipeline.record.exposures, pipeline.record.exposure_kernels = matching.described(), matching.kernels
        for entry in (entry for entry in pipeline.record.exposures if not entry["used"]):
            pipeline.record.say_of_all(
                warning(f"{self.name_of(entry['index'])} shows another scene, so it was left out.")
            )
        settings = settings.changed(partial(_for_the_sum, alone[0], matching.planes, max(matching.shares.values())))
        with_psf = settings.changed(lambda own, _: replace(own, kernel=_kernel_of(psf, matching.planes)))
        last = replace(pipeline, span=part_of(pipeline.span, 0.8, 1))
        result = last.run(
            total, settings if _shows_its_own_blur(total, settings, matching) else with_psf, dtype, truth, room
        )
        pipeline.record.found.clear()  # no line of options gives this result but the same one
        for entry in pipeline.record.channels if alone[0].is_estimated else ():
            entry["kernel_source"], entry["decision"]["kernel_from"] = "estimated", "estimate"
        np.copyto(total.pixels, first.pixels)  # what plots show as the input
        return result


def _matching_for(burst: Burst, alone: Restoration) -> "Matching":
    """The matching that suits what the sharpest exposure showed by itself. A photograph is taken to be hand-held."""
    picture, intent = alone.picture, alone.intent
    planes = Planes(burst.layout, picture.grid != picture.full_grid, intent.is_developed and intent.tries_linear_light)
    is_shaken = alone.decision.verdict == "directional" or intent.is_developed
    return Matching(burst, planes, is_shaken=is_shaken, is_sky=picture.scene == STARS)


def _for_the_start(settings: Settings) -> Settings:
    """The settings for the sharpest exposure alone: its whole blur is undone, by the solver that suits."""
    return settings.changed(
        lambda own, _: replace(own, solver=SolverSpec(scene=own.solver.scene, region=own.solver.region))
    )


def _for_the_sum(alone: Restoration, planes: Planes, share: float, settings: Settings, _: int) -> Settings:
    """The settings for the sum. A stated noise is that of one exposure, which has this `share` in the sum."""
    noise = {
        name: level * math.sqrt(share) for name in ("noise", "noise_std") if (level := getattr(settings.noise, name))
    }
    solver = replace(settings.solver, scene=alone.picture.scene.name, region=None)
    if alone.intent.bank_solver:
        solver = replace(solver, solver=settings.bank_solver, refine=False)
    grid = replace(settings.grid, linear_light=planes.in_light)
    return replace(settings, noise=replace(settings.noise, **noise), solver=solver, grid=grid)


def _kernel_of(psf: np.ndarray, planes: Planes) -> KernelSpec:
    weights = enlarged(psf, 2) if planes.is_mosaic else psf
    return KernelSpec.from_options({"psf": np.pad(trimmed(weights), 1), "center_psf": False})


def _shows_its_own_blur(total: Image, settings: Settings, matching: "Matching") -> bool:
    """Whether the sum's blur is best estimated anew. What all frames share shows best once the noise is gone."""
    if matching.is_shaken or not settings.kernel.is_blind:
        return False
    trial = Pipeline(matching.burst.workspace.single())
    trial.run(total, settings, np.dtype(np.float32))
    return bool(trial.record.solver)


class Matching:
    """The exposures of a burst, as they are matched to a scene that they also improve."""

    def __init__(self, burst: Burst, planes: Planes, *, is_shaken: bool, is_sky: bool) -> None:
        self.burst, self.planes, self.is_shaken, self._is_sky = burst, planes, is_shaken, is_sky
        grey = self.planes.of(burst.sharpest.pixels).mean(0)
        self._register = register.Register(grey, register.SKY_TURNS if self._is_sky else register.HAND_TURNS)
        reach = int(np.clip(min(grey.shape) // 14, 16, 40 if self.is_shaken else 20))
        self._tiles = Tiles(grey.shape, SHAKEN_TILE if self.is_shaken else STEADY_TILE, reach)
        self._exposures: dict[int, Exposure] = {}
        self._entries: dict[int, dict[str, Any]] = {}
        self._weights: dict[int, float] = {}
        self._unit = float(np.nanstd(grey)) or 1.0

    def summed(self, restored: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sum of all exposures and its PSF, from the sharpest one's pixels after it was restored alone."""
        order, workspace = self.burst.order, self.burst.workspace
        leading, planes = order[:LEADING], self.planes.of(restored)
        planes = np.nan_to_num(planes, nan=np.nanmedian(planes))
        planes = self._without_strays(planes, order[:5]) if self._is_sky and len(order) > 2 else planes
        rounds = int(np.clip(ROUND_PIXELS // (len(leading) * planes[0].size), *ROUNDS))
        workspace.announce(MATCHING)
        step, grey = workspace.stepper(rounds * len(leading) + len(order)), planes.mean(0, keepdims=True)
        for _ in range(rounds):
            grey = _sharpened(*self._sum_of(leading, grey, step))
        return self._sum_of(order, planes + grey - planes.mean(0), step)

    def _sum_of(self, numbers: list[int], planes: np.ndarray, step: Any) -> tuple[np.ndarray, np.ndarray]:
        scene, workspace = Scene(planes, self._tiles), self.burst.workspace
        coadd = Coadd(scene)
        for first in range(0, len(numbers), workspace.threads):
            batch = numbers[first : first + workspace.threads]
            # They are added in a fixed order, so that the sums do not depend on the count of threads.
            for terms in workspace.map(partial(self._matched, scene, len(planes)), batch):
                if terms:
                    coadd.add(*terms)
                step()
        return coadd.picture()

    def _matched(self, scene: Scene, colours: int, number: int) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """What one exposure adds to the sum: its residual, kernels and weights. None if it shows another scene."""
        exposure, pixels = self._exposure(number), read(self.burst.frames, number)
        self._entries[number] = {"used": False, "shift": None, "weight": 0.0, "width": None}
        if exposure.placement.likeness < register.ALIKE:
            return None
        planes = self.planes.of(pixels, hides_clipped=True)
        residual, variances = exposure.matched(planes if colours > 1 else planes.mean(0, keepdims=True), scene)
        assert exposure.kernels is not None
        weights, pixel = self._unit**2 / variances, 1 + self.planes.is_mosaic
        self._weights[number] = float(np.median(weights))
        widths = SampledKernel(exposure.kernels[len(exposure.kernels) // 2], (1, 1)).widths(
            Grid(scene.tiles.frame, (1.0, 1.0))
        )
        shift = [round(pixel * along, 2) for along in exposure.placement.shift(scene.tiles.frame)]
        self._entries[number] |= {"used": True, "shift": shift, "width": round(pixel * math.hypot(*widths) / 2**0.5, 2)}
        return residual, exposure.kernels, weights

    def _exposure(self, number: int) -> Exposure:
        """The frame's exposure. Only those of the leading frames are kept."""
        if number in self._exposures:
            return self._exposures[number]
        is_sharpest, grey = number == self.burst.order[0], self.planes.of(read(self.burst.frames, number)).mean(0)
        placement = register.Placement(np.eye(3), 1.0) if is_sharpest else self._register.place(grey)
        exposure = Exposure(placement, is_sharpest, is_warped_by_air=not self.is_shaken)
        if number in self.burst.order[:LEADING]:
            self._exposures[number] = exposure
        return exposure

    def _without_strays(self, planes: np.ndarray, numbers: list[int]) -> np.ndarray:
        """The sky without what only the sharpest exposure shows. The median of a few takes its place."""
        frames = []
        for number in numbers:
            matrix, own = self._exposure(number).placement.matrix, self.planes.of(read(self.burst.frames, number))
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
        exposures = (self._exposures[number] for number in self.burst.order[:LEADING])
        return [own.kernels[len(own.kernels) // 2] for own in exposures if own.kernels is not None]

    def described(self) -> list[dict[str, Any]]:
        """The report's `exposures`."""
        shares, names, sharpest = self.shares, self.burst.names, self.burst.order[0]
        return [
            {"name": names[number] if names else None, "index": number, "sharpest": number == sharpest}
            | entry
            | {"weight": float(f"{shares.get(number, 0):.3g}")}
            for number, entry in sorted(self._entries.items())
        ]


def _sharpened(planes: np.ndarray, psf: np.ndarray) -> np.ndarray:
    """The scene that a grey sum shows, by the paper's filter at the automatic beta."""
    observation = Observation.of_array(planes[0], (1.0, 1.0), 1.0)
    problem = Problem(observation, SampledKernel(psf, (1.0, 1.0)), "free", NoiseSpec(), True, kernel_error=KERNEL_ERROR)
    return solve_array(LinearSolver(problem, problem.auto_beta or 0.1, SolverSpec()), planes[0].copy())[None]
