"""An image's trip, channel by channel. The commands, the sweeps and the Python functions all come through here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from deblur_cli.arrays.channel import Channel, split
from deblur_cli.arrays.grid import Grid
from deblur_cli.arrays.image import Image
from deblur_cli.arrays.mapped import highest
from deblur_cli.arrays.mixing import feather, mix
from deblur_cli.arrays.plane import Plane, type_range
from deblur_cli.arrays.workspace import Workspace
from deblur_cli.defects.find import screen, screen_stars
from deblur_cli.diagnostics import advice, intent
from deblur_cli.diagnostics.light import FEW_LEVELS
from deblur_cli.diagnostics.record import Record
from deblur_cli.errors import DeblurError
from deblur_cli.estimate.candidate import Subject
from deblur_cli.estimate.scene import choose_solver, name_scene
from deblur_cli.kernels.simulate import blur_channel
from deblur_cli.progress import Span, part_of
from deblur_cli.region import box_of, settings_within
from deblur_cli.restoration import Restoration
from deblur_cli.scenes import STARS
from deblur_cli.settings import Settings
from deblur_cli.solvers.base import Solver, solver_named
from deblur_cli.solvers.blocks import solve_within_memory
from deblur_cli.solvers.mollified.rules import regularise
from deblur_cli.solvers.problem import Problem
from deblur_cli.solvers.target import with_target
from deblur_cli.spectrum.observation import Observation
from deblur_cli.spelling import option
from deblur_cli.trial.assess import Assessor
from deblur_cli.trial.blend import keep_input_where_wrong
from deblur_cli.trial.choice import Choice, choose, left_alone, try_rivals


def observe(
    channel: Channel, settings: Settings, workspace: Workspace, *, reused: bool = False
) -> tuple[Observation, dict[str, int]]:
    """The channel with all that is not picture set aside, and the counts of that."""
    workspace.announce("finding defects")
    grid = Grid.of(channel.shape, settings.grid)
    found = screen(channel, grid, settings.defects, workspace, is_bayer=bool(settings.kernel.facts.get("is_mosaic")))

    def observed() -> Observation:
        channel = found.channel.in_light() if settings.grid.linear_light else found.channel
        return Observation(channel, found.grid, workspace, full_grid=grid, reused=reused)

    observation = observed()
    is_searched = settings.defects.defects != "off" and len(grid.shape) == 2 and observation.levels
    if is_searched and name_scene(observation, settings) == STARS:
        found = screen_stars(found, workspace)
        observation = observed()
    return observation, found.counts


def choose_for(channel: Channel, settings: Settings, workspace: Workspace) -> Choice:
    """The choice of a kernel alone, made in the region if there is one."""
    if settings.solver.region:
        box = box_of(channel, settings)
        channel, settings = channel.view(box, workspace), settings_within(box, channel, settings)
    observation, _ = observe(channel, settings, workspace)
    workspace.announce("choosing the kernel")
    return choose(Assessor(Subject(observation, settings, name_scene(observation, settings))))


def restore(observation: Observation, settings: Settings, choice: Choice | None = None) -> Restoration:
    """The restoration, which is solved into the planes' targets. A `choice` of kernel is used if it is given."""
    observation.workspace.announce("choosing the kernel")
    subject = Subject(observation, settings, name_scene(observation, settings))
    choice = choice or choose(Assessor(subject))
    candidate = choice.candidate

    if candidate.in_light:
        observation.release_spectra()
    observation.workspace.announce("choosing the smoothing")
    problem = subject.problem(candidate, settings.boundary_for(candidate.kernel))
    if remaining := problem.kernel.remaining(settings.kernel.values):
        problem = replace(problem, remaining=remaining)
    problem = with_target(problem, settings.solver)
    regularisation = regularise(problem, settings.rule, candidate.smoothing)
    solver = _solve(problem, settings, regularisation.beta)
    return Restoration(subject, choice, problem, regularisation, solver, choice.score)


def blend(restoration: Restoration) -> Restoration:
    """The restoration, after a photograph has got its input back wherever an estimated kernel does not hold."""
    problem, settings = restoration.problem, restoration.settings
    is_open = restoration.is_estimated and settings.rule.name == "auto" and not problem.remaining
    is_photograph = problem.scene.is_for_viewing and problem.observation.is_one_picture
    if not (is_open and is_photograph and restoration.solver and restoration.score):
        return restoration
    return replace(restoration, kept=keep_input_where_wrong(problem, restoration.solver.finds_lamps))


def review(restoration: Restoration) -> Restoration:
    """The restoration with the score of what was really written. If that is low, a given kernel's rivals are tried."""
    settings, problem, assessor = restoration.settings, restoration.problem, restoration.choice.assessor
    is_as_tried = settings.rule.name == "auto" and settings.solver.is_linear and not problem.remaining
    if restoration.is_smoothed:
        return replace(restoration, score=None)
    if restoration.solver and not problem.kernel.is_identity and not is_as_tried:
        restoration = replace(restoration, score=assessor.score_written(restoration.solver))
    if restoration.is_harmful:
        return restore(restoration.subject.observation, settings, left_alone(assessor))
    is_kernel_trusted = any(one.is_trusted and one.candidate == restoration.candidate for one in assessor.trials)
    if restoration.is_doubtful and not (restoration.is_estimated or is_kernel_trusted):
        try_rivals(assessor, restoration.candidate)
    return restoration


def _solve(problem: Problem, settings: Settings, beta: float) -> Solver | None:
    channel = problem.observation.channel
    channel.forget_clipping()
    if not beta or channel.is_constant:
        channel.copy()
        return None
    name = "linear" if problem.kernel.is_identity else choose_solver(problem, settings.solver)
    solver = solver_named(name).suiting(problem)(problem, beta, settings.solver)
    problem.observation.workspace.announce("solving")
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
    span: Span = (0.0, 1.0)  # of the whole work, for its progress

    def run(self, image: Image, settings: Settings, dtype: np.dtype) -> Image:
        target = self.workspace.allocate(image.pixels.shape, dtype)
        by_colour = _is_split_by_colour(image, len(settings.channels))
        count = len(settings.channels) or image.layout.count("C", image.pixels.shape)
        for index, channel in enumerate(
            split(image, target, settings.grid.volume, self.workspace, by_colour=by_colour)
        ):
            own = settings.for_channel(index)
            if self.workspace.tracker:
                self.workspace.tracker.enter_channel(part_of(self.span, index / count, (index + 1) / count))
            self.record.remarks += [
                *intent.about_units(own, channel),
                *intent.about_white(channel, is_scored=self.is_scored),
            ]
            self.record.notes += intent.about_optics(own, image)
            self.record.channels.append((self._blur if settings.command == "blur" else self._deblur)(channel, own))
            self.record.samples += channel.samples
        return Image(target, image.layout.converted(image.pixels.dtype, dtype)[0])

    def run_unclipped(self, image: Image, settings: Settings) -> Image:
        """The result in the input's type, or in float32 if the photon solver's light would be clipped in that."""
        dtype, first = image.pixels.dtype, len(self.record.channels)
        if highest(image.pixels) < FEW_LEVELS:  # too dim to clip, and a warning about rounding is due
            return self.run(image, settings, dtype)
        result = self.run(image, settings, np.dtype(np.float32))
        is_gathered = any(one["solver"] == "photons" for one in self.record.channels[first:])
        if is_gathered and (peak := highest(result.pixels)) > type_range(dtype) + 0.5:
            self.record.notes.append(
                f"The restored light reaches {peak:.0f}, which {dtype.name} cannot hold, so the result is float32. "
                f"{option('dtype', dtype.name)} clips it instead."
            )
            return result
        narrowed = self.workspace.allocate(result.pixels.shape, dtype)
        width = narrowed.shape[-1]
        rows = Plane(result.pixels.reshape(-1, width), narrowed.reshape(-1, width), image.layout.data_range)
        rows.copy()
        self.record.clipped += sum(rows.clipped)
        return Image(narrowed, image.layout)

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
        if not settings.solver.region:
            return self._restore(channel, settings)
        if not settings.solver.only_region:
            return self._restore(channel, settings, choose_for(channel, settings, self.workspace))
        box = box_of(channel, settings)
        part, own = channel.view(box, self.workspace), settings_within(box, channel, settings)
        channel.copy()
        entry = self._restore(part, own)
        feather(part, box, channel.shape)
        return entry

    def _restore(self, channel: Channel, settings: Settings, choice: Choice | None = None) -> dict[str, Any]:
        record, (observation, defects) = self.record, observe(channel, settings, self.workspace)
        restoration = restore(observation, settings, choice)
        self.workspace.announce("checking the result")
        restoration = review(blend(restoration))
        if amount := settings.solver.amount:
            mix(channel, lambda _: amount)
        if not restoration.solver:  # the picture may be sharp, and nothing was done about them
            defects = {kind: count for kind, count in defects.items() if kind in ("missing", "masked")}
        record.notices += advice.about_defects(defects, channel.samples)
        record.notes += advice.about_slight_saturation(defects, channel.samples)
        record.add_remarks(restoration)
        record.found.append(restoration.found_options())
        record.kernels.append((restoration.problem.kernel, observation.full_grid))
        record.boundary, record.clipped = restoration.problem.boundary, record.clipped + observation.channel.clipped
        if self.inspect:
            restoration.problem.observation.release_spectra()
            self.inspect(restoration)
        listed = [{"kind": kind, "count": count} for kind, count in defects.items()]
        return restoration.describe() | restoration.describe_trials() | {"defects": listed}


def _is_split_by_colour(image: Image, stated: int) -> bool:
    """Whether values that were given for each channel go to the colours. They do if there are no other channels."""
    channels, samples = (image.layout.count(letter, image.pixels.shape) for letter in "CS")
    if not stated or stated == channels:
        return False
    if channels == 1 and stated == samples:
        return True
    raise DeblurError(
        f"{stated} values were given, one for each channel, but it has {channels if channels > 1 else samples}. "
        "Give one for each, or one for all."
    )
