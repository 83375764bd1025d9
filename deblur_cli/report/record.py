"""What was done to an image, gathered for its report."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from deblur_cli.image.grid import Grid
from deblur_cli.kernels.base import Kernel
from deblur_cli.measure.reasons import Reason
from deblur_cli.pipeline.output import Loss
from deblur_cli.pipeline.restoration import Restoration
from deblur_cli.report import advice
from deblur_cli.report import advice as stacks
from deblur_cli.report.explanation import about_frames, explanation, frames_text
from deblur_cli.report.remark import Level, Remark, note, warning
from deblur_cli.wording import option

# Remarks on the measures of a result, and on what its type could not hold.


NOTABLE_LIGHT = 0.1  # share of the light. Less may only have crossed a free border
NOTABLE_MISFIT = 0.01  # share of the pixels


def about_the_measures(restoration: Restoration) -> Iterator[Remark]:
    """Yield remarks on what the measures of the result showed."""
    measured, intent = restoration.measured, restoration.intent
    if not measured or measured.misfit_fraction is None:
        return
    if abs(measured.light - 1) > NOTABLE_LIGHT and len(restoration.evidence.grid.shape) == 2:
        yield warning(f"{_light_text(measured.light - 1)}. Check the kernel before you measure intensities.")
    if measured.below_floor:
        yield note(
            f"The paper's filter dips below the background at {measured.below_floor} pixels, near bright things."
        )
    if measured.misfit_fraction > NOTABLE_MISFIT and not restoration.decision.reason.is_doubt:
        text = f"The kernel does not explain {measured.misfit_fraction:.0%} of the image"
        yield note(f"{text}, where the input was kept.") if intent.mends else note(f"{text}, which may ring.")


def about_the_type(loss: Loss, dtype: np.dtype) -> Iterator[Remark]:
    """Yield a warning if a type that the user named, or the only one that the format has, changed the light."""
    if loss.is_light_lost:
        cause = f"from rounding{' and clipping' * bool(loss.clipped)} to {dtype.name}"
        yield warning(f"{_light_text(loss.light)}, {cause}. {option('dtype', 'float32')} keeps the sum.")


def about_widening(narrow: np.dtype) -> Remark:
    remedy = f"{option('dtype', narrow.name)} keeps the type."
    return note(f"The result is in floats, since in {narrow.name} it would lose a peak or some light. {remedy}")


def _light_text(change: float) -> str:
    return f"The result has {abs(change):.1%} {'more' if change > 0 else 'less'} light than the input"


# What was done to an image, gathered for its report.


NOTABLE_CLIPPING = 0.01  # share of the result
NOTABLE_IN_PHOTOGRAPHS = 0.1  # their deep blacks clip, which does no harm


@dataclass
class Record:
    """What was done, over all the images of one file."""

    channels: list[dict[str, Any]] = field(default_factory=list)
    found: list[dict[str, str | bool] | None] = field(default_factory=list)  # each channel's `found_options`
    kernels: list[tuple[Kernel, Grid]] = field(default_factory=list)
    has_more_kernels: bool = False  # whether the frames of a channel have others than the one in `kernels`
    changed_a_photograph: bool = False  # one that was made for viewing
    exposures: list[dict[str, Any]] = field(default_factory=list)  # if several were merged
    exposure_kernels: Sequence[np.ndarray] = ()  # of the sharpest of those
    boundary: str = "reflect"
    clipped: int = 0
    samples: int = 0
    _notable_clipping: float = NOTABLE_CLIPPING
    _remarks: dict[Remark, list[int]] = field(default_factory=dict)  # with the numbers of the channels it is about

    def say(self, remarks: Iterable[Remark]) -> None:
        """Keep remarks about the channel that is being worked on."""
        for remark in dict.fromkeys(remarks):
            self._remarks.setdefault(remark, []).append(len(self.channels) + 1)

    def say_of_all(self, remark: Remark) -> None:
        self._remarks[remark] = []

    def add(self, restoration: Restoration) -> None:
        """Keep what there is to say about one channel's result. The decision comes first."""
        problem = restoration.problem
        self.changed_a_photograph |= bool(restoration.solver) and restoration.intent.is_developed
        has_gained = restoration.decision.reason == Reason.MEASURED_GAIN
        groups = () if has_gained else restoration.groups
        doubts: dict[Remark, list[int]] = {}
        for frames, group in groups:
            for remark in explanation(group) if group.decision.reason.is_doubt else ():
                doubts.setdefault(remark, []).extend(frames)
        remarks = [
            remark._replace(text=f"In {frames_text(sorted(frames))}: {remark.text}")
            for remark, frames in doubts.items()
        ] or list(explanation(restoration))
        remarks += [*about_frames(restoration), *advice.about_the_input(restoration)]
        if restoration.solver and not problem.kernel.is_identity:
            remarks += [
                *about_the_measures(restoration),
                *advice.about_the_result(restoration),
                *stacks.about_flicker(restoration),
            ]
            if problem.is_by_brightness or restoration.intent.is_developed:
                self._notable_clipping = max(self._notable_clipping, NOTABLE_IN_PHOTOGRAPHS)
        if has_gained:
            remarks = [note(remark.text) if remark.level == Level.GUESS else remark for remark in remarks]
        self.say(remarks)
        self.found.append(restoration.found_options())
        self.kernels.append((problem.kernel, problem.observation.full_grid))
        self.has_more_kernels |= bool(restoration.groups)
        self.boundary = problem.boundary
        parts = [group for _, group in restoration.groups] or [restoration]
        self.clipped += sum(group.problem.observation.channel.clipped for group in parts)

    def add_losses(self, first: int, losses: Sequence[Loss], dtype: np.dtype) -> None:
        """Keep what the channels from `first` on lost when they were written in this type."""
        for number, loss in enumerate(losses, first):
            self.clipped += loss.clipped
            if measured := self.channels[number]["measured"]:
                measured["light"] = round(measured["light"] + loss.light, 4)
            for remark in about_the_type(loss, dtype):
                self._remarks.setdefault(remark, []).append(number + 1)

    @property
    def scene(self) -> str | None:
        """The scene of the first channel. None for `blur`."""
        return self.channels[0].get("scene")

    @property
    def solver(self) -> str | None:
        """The solver of the first channel that had one."""
        return next((channel["solver"] for channel in self.channels if channel.get("solver")), None)

    @property
    def clipped_fraction(self) -> float:
        return self.clipped / self.samples

    @property
    def warnings(self) -> list[str]:
        return self.warnings_to_raise + self._texts(Level.DEFECT)

    @property
    def warnings_to_raise(self) -> list[str]:
        warnings = self._texts(Level.WARNING, Level.GUESS)
        if self.clipped_fraction > self._notable_clipping:
            warnings.append(
                f"{self.clipped_fraction:.1%} of the result lay outside its type's range and was clipped. "
                f"{option('dtype', 'float32')} keeps those values."
            )
        return warnings

    @property
    def notes(self) -> list[str]:
        return self._texts(Level.NOTE)

    def _texts(self, *levels: Level) -> list[str]:
        return [self._whose(numbers) + text for (level, text), numbers in self._remarks.items() if level in levels]

    def _whose(self, numbers: list[int]) -> str:
        if len(self.channels) < 2:
            return ""
        if len(numbers) in (0, len(self.channels)):
            return "All channels: "
        return f"Channel{'s' if len(numbers) > 1 else ''} {', '.join(map(str, numbers))}: "
