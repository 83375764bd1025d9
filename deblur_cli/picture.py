"""A picture that is to be restored, and a candidate for its blur."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar, cast

from deblur_cli.analysis.observation import Observation
from deblur_cli.analysis.scene import has_camera_noise, name_scene
from deblur_cli.analysis.tails import Reading, read_section
from deblur_cli.analysis.widths import SMALLEST_SIDE, Widths, measure_widths
from deblur_cli.image.facts import Scene
from deblur_cli.image.grid import closed_boundary
from deblur_cli.image.sections import Section
from deblur_cli.kernels.base import Kernel
from deblur_cli.kernels.heat import no_blur
from deblur_cli.options.intent import Intent
from deblur_cli.options.settings import Settings
from deblur_cli.solvers.problem import Problem

Made = TypeVar("Made")


@dataclass(frozen=True)
class Candidate:
    """A kernel, and how boldly to undo it."""

    kernel: Kernel
    error: float = 0.0  # of the kernel, in percent
    is_estimate: bool = False  # whether it comes from the picture, its spots included, and not from an option
    max_gain: float = math.inf  # a bound on the filter's gain
    in_light: bool = False  # whether the blur acted on linear RGB, and not on the stored values
    smoothing: float = 1.0  # a factor on the automatic beta
    has_lamps: bool = False  # whether the light of clipped lamps is found first, which is slow
    scale: float = 1.0  # of the kernel's width, where its own numbers do not show that

    @classmethod
    def unbounded(cls, kernel: Kernel, error: float, *, in_light: bool = False) -> "Candidate":
        """An estimate whose gain is held down by its error alone."""
        return cls(kernel, error, is_estimate=True, in_light=in_light)

    def resized(self, factor: float) -> "Candidate":
        """The candidate with its kernel `factor` times as wide."""
        kernel = self.kernel.scaled(factor)
        is_shown = kernel.describe() != self.kernel.describe()
        return replace(self, kernel=kernel, scale=1.0 if is_shown else round(factor * self.scale, 2))


class Picture(Observation):
    """A channel that is to be restored, with the settings that apply to it. What is found out about it is kept."""

    def __init__(self, observation: Observation, settings: Settings, scene: Scene | None = None) -> None:
        """It shares the observation's spectra. If no scene is given, it is named from the data."""
        vars(self).update(vars(observation))
        for name in ("intent", "widths", "tails"):  # if it is a picture itself, these came from other settings
            vars(self).pop(name, None)
        self.settings = settings
        self.scene = scene or name_scene(self, settings)
        self._problems: dict[Problem, Problem] = {}
        self._found: dict[object, Any] = {}
        self._shared: dict[object, Any] = {}

    @cached_property
    def intent(self) -> Intent:
        channel, settings = self.channel, self.settings
        is_8_bit = channel.planes[0].source.dtype == "uint8"
        if not (self.is_one_picture and self.grid.is_plane_of_squares):
            settings = replace(settings, wants_one_kernel=True)
        is_noisy = self.scene.is_dark and has_camera_noise(self)
        return Intent.of(settings, self.scene, is_8_bit=is_8_bit, is_colour=channel.colours == 3, is_noisy=is_noisy)

    @cached_property
    def widths(self) -> Widths:
        return measure_widths(self, closed_boundary(self.settings.grid.boundary))

    @cached_property
    def tails(self) -> Reading | None:
        """What the reader of tails sees, where it is asked."""
        # On a dark ground the trial sees a glow plainly, and real glows are far wider than the network would say.
        if len(self.grid.shape) != 2 or self.scene.is_dark or not self.widths.spectral:
            return None
        return read_section(Section(self.channel.middle_frame), self.widths.spectral)

    def once(self, find: Callable[..., Made], *arguments: Hashable) -> Made:
        """What `find` gives for this picture and these arguments. It is called only the first time."""
        if (find, *arguments) not in self._found:
            self._found[find, *arguments] = find(self, *arguments)
        return cast(Made, self._found[find, *arguments])

    def shared(self, make: Callable[..., Made], *arguments: Hashable) -> Made:
        """The same for large things that the estimators share. They are kept only until `forget_shared`."""
        if (make, *arguments) not in self._shared:
            self._shared[make, *arguments] = make(self, *arguments)
        return cast(Made, self._shared[make, *arguments])

    def forget_shared(self) -> None:
        self._shared.clear()

    @property
    def unchanged(self) -> Candidate:
        """The candidate that leaves it as it is."""
        return Candidate(no_blur(self.full_grid, self.settings.kernel.values.get("tau", 1.0)))

    def measured_widths(self) -> dict[str, float | None]:
        """The report's widths. None where the image is too small or too plain to measure."""
        if min(self.grid.shape[-2:]) < SMALLEST_SIDE or self.channel.is_constant:
            return {"spectrum_sigma": None, "edge_sigma": None}
        edges = self.widths.edges.typical
        return {
            "spectrum_sigma": round(self.widths.spectral, 3),
            "edge_sigma": None if math.isnan(edges) else round(edges, 3),
        }

    def seen_as(self, candidate: Candidate) -> Observation:
        """The observation in the values that the candidate's blur acted on."""
        return self.once(Observation.in_light) if candidate.in_light else self

    def problem(self, candidate: Candidate, boundary: str, *, on_sample: bool = False) -> Problem:
        """What a solver is handed for this candidate. With `on_sample`, only a part of a large image is measured."""
        observation, settings = self.seen_as(candidate), self.settings
        error = candidate.error if settings.solver.kernel_error is None else settings.solver.kernel_error
        problem = Problem(
            observation.sample if on_sample else observation,
            candidate.kernel,
            boundary,
            settings.noise,
            candidate.is_estimate,
            candidate.max_gain,
            error / 100,
            scene=self.scene,
            is_paper_rule=settings.rule.is_from_paper,
            has_lamps=candidate.has_lamps,
        )
        return self._problems.setdefault(problem, problem)  # an equal one has already found its beta
