"""The trip of a burst: restore its sharpest exposure, match the others to that, sum them, and restore the sum.

The sum is a picture with a PSF, for which the paper's filter is the one for all exposures at once: see `mollify`.
So the last step is the trip of any picture, with its rules for beta, its solvers and its measures.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from deblur_cli.blind.blind_kernel import enlarged, trimmed
from deblur_cli.errors import DeblurError, UsageError
from deblur_cli.image.facts import FLUORESCENCE, PHOTOGRAPH, STARS
from deblur_cli.image.image import Image, Layout
from deblur_cli.image.mapped import read
from deblur_cli.image.workspace import Span, Workspace, part_of
from deblur_cli.kernels.families import AUTO
from deblur_cli.merge import register
from deblur_cli.merge.matching import KERNEL_ERROR, Matching, Planes, Start
from deblur_cli.options.kernel import KernelSpec
from deblur_cli.options.method import SolverSpec
from deblur_cli.options.settings import Settings
from deblur_cli.pipeline.output import Room
from deblur_cli.pipeline.restoration import Restoration
from deblur_cli.report.record import Record
from deblur_cli.report.remark import warning
from deblur_cli.trip import Pipeline
from deblur_cli.wording import option

LEAST_SIDE = 64  # pixels
_MOST_NAMED = 8  # frames, in a warning
LOOSE_ERROR = 12.0  # percent, of kernels that were fitted to an exposure that still had its blur and noise
AIR_TAU = 5 / 6  # Kolmogorov's turbulence passes exp(-c |w|^(5/3))
BYTES_PER_SAMPLE = 70  # of one frame: for each thread, and once more for the sums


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

    def memory(self, threads: int) -> int:
        """The bytes that matching takes, however many frames there are."""
        return (threads + 1) * BYTES_PER_SAMPLE * self.frames[0].size

    def merged(self, pipeline: Pipeline, settings: Settings, dtype: np.dtype, truth: Image | None, room: Room) -> Image:
        """The one result, in the frame of the sharpest exposure. The pipeline's record gets what each exposure gave."""
        if settings.solver.only_region:
            raise UsageError(f"{option('merge', True)} makes a whole picture. Leave out {option('only_region', True)}.")
        first, workspace = self.sharpest, pipeline.workspace
        restored, _, (alone, *_) = _attempt(pipeline, (0, 0.3), first, settings.changed(_for_the_start), np.dtype("f4"))
        is_mosaic, in_light = alone.picture.grid != alone.picture.full_grid, _is_in_light(alone)
        start, planes = _start_from(alone), Planes(self.layout, is_mosaic, in_light)
        matching = Matching(self.frames, self.order, planes, workspace, start)
        if workspace.tracker:
            workspace.tracker.enter_channel(part_of(pipeline.span, 0.3, 0.8))
        summed, psf = matching.summed(restored.pixels)
        total, choices = first, [settings]  # if all others show another scene
        if len(matching.shares) > 1:
            total = Image(planes.into(first.pixels, summed), self.layout)
            choices = _choices(alone, matching, enlarged(psf, 2) if is_mosaic else psf, settings)
        for choice in choices:
            result, record, restorations = _attempt(pipeline, (0.8, 1), total, choice, dtype, truth, room)
            if record.solver:
                break
        self._tell(record, matching, is_estimated=alone.is_estimated)
        np.copyto(total.pixels, first.pixels)  # which plots then show as the input
        pipeline.adopt(record, restorations)
        return result

    def _tell(self, record: Record, matching: Matching, *, is_estimated: bool) -> None:
        record.found.clear()  # no line of options gives this result but the same one
        record.exposure_kernels = matching.kernels
        for number, entry in enumerate(matching.described()):
            record.exposures.append({"name": self.names[number] if self.names else None, "index": number} | entry)
        if strays := [self.name_of(entry["index"]) for entry in record.exposures if not entry["used"]]:
            named = ", ".join(strays[:_MOST_NAMED]) + f" and {len(strays) - _MOST_NAMED} more" * (
                len(strays) > _MOST_NAMED
            )
            record.say_of_all(warning(f"Another scene seems to be in {named}, which was left out."))
        for entry in record.channels if is_estimated and record.channels[0]["kernel"] == "measured" else ():
            entry["kernel_source"], entry["decision"]["kernel_from"] = "estimated", "estimate"


def _attempt(
    pipeline: Pipeline, span: Span, image: Image, settings: Settings, *more: Any
) -> tuple[Image, Record, list[Restoration]]:
    """The pipeline's result with a record of its own, and the restoration of each channel."""
    restorations: list[Restoration] = []
    own = Pipeline(pipeline.workspace, inspect=restorations.append, span=part_of(pipeline.span, *span))
    return own.run(image, settings, *more), own.record, restorations


def _choices(alone: Restoration, matching: Matching, psf: np.ndarray, settings: Settings) -> list[Settings]:
    """The settings to restore the sum with, of which the first that changes it is taken."""
    settings = settings.changed(partial(_for_the_sum, alone, max(matching.shares.values())))
    with_psf = settings.changed(partial(_with_psf, psf, 100 * KERNEL_ERROR if alone.solver else LOOSE_ERROR))
    # What all frames share of the air's blur shows best once their noise is gone, so it is sought in the sum.
    is_shaken = alone.decision.verdict == "directional" or matching.is_shaken
    if is_shaken or not settings.kernel.is_blind:
        return [with_psf]
    if alone.picture.scene == FLUORESCENCE and settings.kernel.family == AUTO:  # a planet. Its limb rings at a tau of 1
        settings = settings.changed(lambda own, _: replace(own, kernel=KernelSpec.from_options({"tau": AIR_TAU})))
    return [settings, with_psf]


def _is_in_light(alone: Restoration) -> bool:
    return alone.problem.observation.channel.is_in_light


def _start_from(alone: Restoration) -> Start:
    kernel, grid, is_smeared = alone.problem.kernel, alone.picture.grid, alone.decision.verdict == "directional"
    # Stars are restored only part of the way, and the ladder of discs has no one kernel.
    is_all_undone = alone.solver and not (alone.problem.remaining or kernel.radius_range or kernel.field)
    is_known = is_all_undone and grid == alone.picture.full_grid and not (is_smeared and alone.is_estimated)
    weights = kernel.weights_on(grid).clip(0).astype(np.float32) if is_known else None
    softness = 0 if alone.solver and not kernel.radius_range else alone.picture.widths.spectral
    return Start(alone.picture.scene == STARS, is_smeared, softness, weights)


def _for_the_start(settings: Settings, _: int) -> Settings:
    """The settings for the sharpest exposure alone: its whole blur is undone, by the solver that suits."""
    return replace(settings, solver=SolverSpec(scene=settings.solver.scene, region=settings.solver.region))


def _for_the_sum(alone: Restoration, share: float, settings: Settings, _: int) -> Settings:
    """The settings for the sum. Its floats and its low noise no longer show what kind of picture it is."""
    solver, scene = replace(settings.solver, region=None), alone.picture.scene
    if scene != PHOTOGRAPH or alone.intent.is_developed:  # a photograph that is named counts as developed
        solver = replace(solver, scene=scene.name)
    # A stated noise is that of one exposure, which has this share in the sum.
    noise = {name: level * share**0.5 for name, level in vars(settings.noise).items() if level}
    grid = replace(settings.grid, linear_light=_is_in_light(alone))
    return replace(settings, grid=grid, noise=replace(settings.noise, **noise), solver=solver)


def _with_psf(psf: np.ndarray, error: float, settings: Settings, _: int) -> Settings:
    """The settings with the sum's PSF. It was fitted, so the automatic beta allows for an error in it."""
    kernel = KernelSpec.from_options({"psf": np.pad(trimmed(psf), 1), "center_psf": False})
    is_doubted = settings.solver.kernel_error is None and not settings.asks_for_the_paper
    solver = replace(settings.solver, kernel_error=error) if is_doubted else settings.solver
    return replace(settings, kernel=kernel, solver=solver)
