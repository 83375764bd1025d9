"""What an estimator is asked, and what it answers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar, cast

from deblur_cli.arrays.grid_spec import closed_boundary
from deblur_cli.arrays.sections import Section
from deblur_cli.basics.scenes import Scene
from deblur_cli.estimate.scene import has_camera_noise, name_scene
from deblur_cli.estimate.tails import Reading, read_section
from deblur_cli.estimate.widths import SMALLEST_SIDE, Widths, measure_widths
from deblur_cli.kernels.base import Kernel
from deblur_cli.request.intent import Intent
from deblur_cli.request.settings import Settings
from deblur_cli.solvers.problem import Problem
from deblur_cli.spectrum.observation import Observation

Made = TypeVar("Made")

LEAST_PRIOR = 0.3
OFF_THE_FIT = 0.65  # factor on the prior of a heat kernel that is gentler than proposed, or of another width or tail


def prior_for(support: float) -> float:
    return min(max(support, LEAST_PRIOR), 1)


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
    prior: float = field(default=1.0, compare=False)  # the share of its expected gain that counts in the choice
    resized_prior: float = field(default=0.0, compare=False)  # that of its variants in width, if they are worth trying
    support: float = field(default=0.0, compare=False)  # 1 if the spectrum clearly shows it, and more beyond doubt
    scale: float = 1.0  # of the kernel's width, where its own numbers do not show that

    @classmethod
    def unbounded(cls, kernel: Kernel, error: float, *, in_light: bool = False, support: float = 1) -> "Candidate":
        """An estimate whose gain is held down by its error alone."""
        return cls(kernel, error, is_estimate=True, in_light=in_light, prior=prior_for(support), support=support)

    def resized(self, factor: float) -> "Candidate":
        """The candidate with its kernel `factor` times as wide."""
        kernel = self.kernel.scaled(factor)
        is_shown = kernel.describe() != self.kernel.describe()
        return replace(self, kernel=kernel, scale=1.0 if is_shown else round(factor * self.scale, 2))


@dataclass(frozen=True)
class Subject:
    """A channel whose blur is in question, with what the user said about it."""

    observation: Observation
    settings: Settings
    scene: Scene
    _problems: dict[Problem, Problem] = field(default_factory=dict)
    _shared: dict[object, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, observation: Observation, settings: Settings) -> "Subject":
        return cls(observation, settings, name_scene(observation, settings))

    @cached_property
    def intent(self) -> Intent:
        channel, settings = self.observation.channel, self.settings
        is_8_bit = channel.planes[0].source.dtype == "uint8"
        if not (self.observation.is_one_picture and self.observation.grid.is_plane_of_squares):
            settings = replace(settings, wants_one_kernel=True)
        is_noisy = self.scene.is_dark and has_camera_noise(self.observation)
        return Intent.of(settings, self.scene, is_8_bit=is_8_bit, is_colour=channel.colours == 3, is_noisy=is_noisy)

    @cached_property
    def widths(self) -> Widths:
        return measure_widths(self.observation, closed_boundary(self.settings.grid.boundary))

    @cached_property
    def tails(self) -> Reading | None:
        """What the reader of tails sees, where it is asked."""
        # On a dark ground the trial sees a glow plainly, and real glows are far wider than the network would say.
        if len(self.observation.grid.shape) != 2 or self.scene.is_dark or not self.widths.spectral:
            return None
        return read_section(Section(self.observation.channel.middle_frame), self.widths.spectral)

    def shared(self, make: Callable[["Subject"], Made]) -> Made:
        """What `make` gives for it. That is made once, for all the estimators."""
        if make not in self._shared:
            self._shared[make] = make(self)
        return cast(Made, self._shared[make])

    def forget_shared(self) -> None:
        self._shared.clear()

    def measured_widths(self) -> dict[str, float | None]:
        """The report's widths. None where the image is too small or too plain to measure."""
        if min(self.observation.grid.shape[-2:]) < SMALLEST_SIDE or self.observation.channel.is_constant:
            return {"spectrum_sigma": None, "edge_sigma": None}
        edges = self.widths.edges.typical
        return {
            "spectrum_sigma": round(self.widths.spectral, 3),
            "edge_sigma": None if math.isnan(edges) else round(edges, 3),
        }

    @cached_property
    def in_light(self) -> Observation:
        return self.observation.in_light()

    def seen_as(self, candidate: Candidate) -> Observation:
        """The observation in the values that the candidate's blur acted on."""
        return self.in_light if candidate.in_light else self.observation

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
