"""An image's trip, channel by channel. The commands, the sweeps and the Python functions all come through here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from deblur_cli.arrays.channel import Channel, split
from deblur_cli.arrays.grid import Grid
from deblur_cli.arrays.image import Image
from deblur_cli.arrays.workspace import Workspace
from deblur_cli.defects.find import screen
from deblur_cli.diagnostics import advice, intent, review
from deblur_cli.diagnostics.record import Record
from deblur_cli.diagnostics.tile import tiles_of
from deblur_cli.errors import DeblurError
from deblur_cli.estimate.choice import estimate_kernel
from deblur_cli.estimate.result import Estimate
from deblur_cli.estimate.solver_choice import choose_solver
from deblur_cli.kernels.heat import no_blur
from deblur_cli.kernels.simulate import blur_channel
from deblur_cli.restoration import Restoration
from deblur_cli.settings import Settings
from deblur_cli.solvers.base import Solver, solver_named
from deblur_cli.solvers.blocks import solve_within_memory
from deblur_cli.solvers.mollified.rules import regularise
from deblur_cli.solvers.problem import Problem
from deblur_cli.spectrum.observation import Observation


def observe(
    channel: Channel, settings: Settings, workspace: Workspace, *, reused: bool = False
) -> tuple[Observation, dict[str, int]]:
    """The channel with all that is not picture set aside, and the counts of that."""
    grid = Grid.of(channel.shape, settings.grid)
    found = screen(channel, grid, settings.defects, workspace)
    channel = found.channel.in_light() if settings.grid.linear_light else found.channel
    return Observation(channel, found.grid, workspace, full_grid=grid, reused=reused), found.counts


def restore(observation: Observation, settings: Settings, *, judged: bool = True) -> Restoration:
    """Choose the kernel, the noise and beta, solve into the planes' targets, and look at what came out."""
    estimate = estimate_kernel(observation, settings) if settings.kernel.is_blind else None
    kernel = estimate.kernel if estimate else settings.kernel.build(observation.full_grid)
    if estimate and estimate.in_light:
        observation = observation.in_light()
    max_gain, error = (estimate.max_gain, estimate.error) if estimate else (None, 0.0)
    error = error if settings.solver.kernel_error is None else settings.solver.kernel_error
    problem = Problem(observation, kernel, settings.boundary_for(kernel), settings.noise, max_gain, error / 100)
    is_idle = kernel.is_identity or observation.channel.is_constant or observation.grid.size == 1
    tiles = [] if is_idle else tiles_of(observation, kernel)
    if estimate:
        problem = review.backed_off(problem, tiles)
    if remaining := problem.kernel.remaining(settings.kernel.values):
        problem = replace(problem, remaining=remaining)
    is_auto = settings.rule.name == "auto" and bool(tiles)
    regularisation = regularise(
        problem, settings.rule, review.beta_that_keeps_detail(problem, tiles) if is_auto else None
    )
    restoration = Restoration(
        settings, estimate, problem, regularisation, _solve(problem, settings, regularisation.beta)
    )
    if estimate and is_auto and not remaining and (not restoration.solver or review.is_blurrier(tiles, kernel)):
        return _left_as_it_is(restoration, estimate)
    return review.with_remarks(restoration, tiles) if judged and not is_idle else restoration


def _left_as_it_is(restoration: Restoration, estimate: Estimate) -> Restoration:
    settings, problem = (
        restoration.settings,
        replace(restoration.problem, kernel=no_blur(restoration.problem.observation.grid)),
    )
    estimate = replace(
        estimate,
        kernel=problem.kernel,
        verdict="sharp",
        failed=None if estimate.kernel.diffusion else estimate.kernel.family,
    )
    return Restoration(settings, estimate, problem, regularise(problem, settings.rule), _solve(problem, settings, 0))


def _solve(problem: Problem, settings: Settings, beta: float) -> Solver | None:
    channel = problem.observation.channel
    channel.forget_clipping()
    if not beta or channel.is_constant:
        channel.copy()
        return None
    name = "linear" if problem.kernel.is_identity else choose_solver(problem, settings.solver)
    solver = solver_named(name)(problem, beta, settings.solver)
    solve_within_memory(solver)
    return solver


@dataclass(frozen=True)
class Pipeline:
    """Blurs or restores images, and records what it did."""

    workspace: Workspace
    seed: Sequence[int] = (0,)
    inspect: Callable[[Restoration], None] | None = None  # sees each channel, once restored
    is_scored: bool = False
    record: Record = field(default_factory=Record)

    def run(self, image: Image, settings: Settings, dtype: np.dtype) -> Image:
        target = self.workspace.allocate(image.pixels.shape, dtype)
        by_colour = _is_split_by_colour(image, len(settings.channels))
        for index, channel in enumerate(
            split(image, target, settings.grid.volume, self.workspace, by_colour=by_colour)
        ):
            own = settings.for_channel(index)
            self.record.remarks += [
                *intent.about_units(own, channel),
                *intent.about_white(channel, is_scored=self.is_scored),
            ]
            self.record.channels.append((self._blur if settings.command == "blur" else self._deblur)(channel, own))
            self.record.samples += channel.samples
        return Image(target, image.layout.converted(image.pixels.dtype, dtype)[0])

    def _blur(self, channel: Channel, settings: Settings) -> dict[str, Any]:
        record, seed = self.record, [*self.seed, len(self.record.channels)]
        kernel, entry = blur_channel(channel, settings.kernel, settings.grid, settings.noise, seed, self.workspace)
        grid = Grid.of(channel.shape, settings.grid)
        record.kernels.append((kernel, grid))
        record.remarks += kernel.warnings(grid)
        record.notices += advice.about_defects({"missing": channel.statistics.missing}, channel.samples)
        record.boundary, record.clipped = settings.grid.boundary or "reflect", record.clipped + channel.clipped
        return entry

    def _deblur(self, channel: Channel, settings: Settings) -> dict[str, Any]:
        record, (observation, defects) = self.record, observe(channel, settings, self.workspace)
        restoration = restore(observation, settings)
        if not restoration.solver:  # the picture may be sharp, and nothing was done about them
            defects = {kind: count for kind, count in defects.items() if kind in ("missing", "masked")}
        record.notices += advice.about_defects(defects, channel.samples)
        record.remarks += advice.about_restoration(restoration)
        record.notes += [*advice.about_spots(restoration), *restoration.notes]
        record.is_clipping_explained |= bool(restoration.notes)
        record.found.append(restoration.found_options())
        record.kernels.append((restoration.problem.kernel, observation.full_grid))
        record.boundary, record.clipped = restoration.problem.boundary, record.clipped + observation.channel.clipped
        if self.inspect:
            restoration.problem.observation.release_spectra()
            self.inspect(restoration)
        return restoration.describe() | {"defects": [{"kind": kind, "count": n} for kind, n in defects.items()]}


def _is_split_by_colour(image: Image, stated: int) -> bool:
    """Values for each channel go to a colour image's samples if it has no other channels."""
    channels, samples = (image.layout.count(letter, image.pixels.shape) for letter in "CS")
    if not stated or stated == channels:
        return False
    if channels == 1 and stated == samples:
        return True
    raise DeblurError(
        f"{stated} values were given, one for each channel, but it has {channels if channels > 1 else samples}. "
        "Give one for each, or one for all."
    )
