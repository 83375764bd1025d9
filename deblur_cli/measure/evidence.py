"""All that was found out about a channel and its result, as plain numbers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deblur_cli.image.grid import Grid
from deblur_cli.parameters import PerAxis
from deblur_cli.picture import Candidate

# The confidence that a result is better than its input.
HARMFUL = 0.4  # under this, a result that nobody asked for is withdrawn
LIKELY = 0.6  # an estimate needs this to be taken
TRUSTED = 0.8  # under this, a result is doubted
SURE = 0.98  # over this, no other start for a camera's path and no gentler result is tried

ASKEW = 0.85  # the share of the radius's variance that lies along one direction
SUBPIXEL = 0.6  # pixels alias a narrower kernel, so that undoing it can spoil spots at any beta


class BlurOdds(NamedTuple):
    """The probability of each kind of blur in the input."""

    sharp: float
    round: float
    smeared: float


class Score(NamedTuple):
    gain: float  # expected, in dB
    confidence: float  # the probability that the result is better than the input
    blur: BlurOdds


class Trial(NamedTuple):
    candidate: Candidate
    beta: float
    score: Score
    seen: tuple[float, ...] = ()  # the scorer's outputs and inputs, for the ranking

    @property
    def is_trusted(self) -> bool:
        return self.score.confidence >= TRUSTED

    def with_score(self, score: Score) -> "Trial":
        """The trial with this score. Where beta is 0, nothing was changed, and so nothing is gained."""
        return self._replace(score=score if self.beta else score._replace(gain=0.0, confidence=0.0))


class Choice(NamedTuple):
    candidate: Candidate
    score: Score | None  # None if it could not be tried


def best_of(trials: Iterable[Trial]) -> Trial | None:
    return max(trials, key=lambda trial: trial.score.gain, default=None)


class Focus(NamedTuple):
    """What the ladder of discs reads in a whole photograph. Radii are in pixels, and places count by their contrast."""

    sharpest: float  # the radius that a tenth of the picture is under
    typical: float
    widest: float  # the radius that a tenth is over
    pixel: int  # the binning at which it was read
    smear: float  # the probability that the blur is a shake
    slope: float  # the share of the radius's variance that lies along one direction across the frame
    gain: float  # dB, that the ladder expects
    radii: np.ndarray  # the map, for pictures of it

    @property
    def is_askew(self) -> bool:
        """Whether the blur grows from one side to the other, as in a slide or a scan. That has no subject."""
        return self.slope > ASKEW


class Measured(NamedTuple):
    """The figures of a result beside its input. None where the scene cannot show one."""

    light: float  # after over before, above the dark level
    noise_gain: float  # of the background
    below_floor: int | None  # pixels
    misfit_fraction: float | None  # of the pixels, at which the solver's result did not give the data back
    fwhm_before: float | None  # of stars or spots, in the unit of length
    fwhm_after: float | None
    explained: float | None  # share of the clearly changed pixels at which it did. None if it may not be mended
    is_mended: bool
    dark: float  # the level above which light is counted

    def describe(self) -> dict[str, float | None]:
        """The report's `measured`."""
        figures = {name: getattr(self, name) for name in self._fields[: self._fields.index("explained")]}
        return {name: float(f"{value:.4g}") if isinstance(value, float) else value for name, value in figures.items()}


@dataclass(frozen=True)
class Evidence:
    grid: Grid
    unchanged: Candidate
    is_flat: bool = False  # whether it holds a single value
    has_softer_frames: bool = False  # whether these frames are the sharpest of a series that differs
    is_sharper_than_kernel: bool = False  # whether a given kernel suits the other frames of a series, and harms these

    known: Candidate | None = None  # a kernel that was given, recorded in the file, or measured from spots
    known_trials: Sequence[Trial] = ()  # at the automatic beta first, and then at smaller ones
    estimates: Sequence[Trial] = ()  # as the ranking scores them, with the unchanged image first
    untried: Candidate | None = None  # the likeliest estimate, where nothing can be scored
    focus: Focus | None = None
    on_the_curve: Trial | None = None  # of the kernel that a whole series suggests for these frames

    shared_target: PerAxis | None = None  # a width for its stars that all colours share, in the place of the default
    # These are known only after solving.
    measured: Measured | None = None
    is_beyond_the_network: bool = False  # whether it is a kind of result that the network misjudges
    written: Score | None = None  # of the result, where it is not what was tried
    share: float = 1.0  # of the change that was kept
    is_full_doubted: bool = False  # whether all of the change was in doubt
    by_frames: Sequence[tuple[Sequence[int], Score]] = ()  # the same for each group of frames, if they differ
    is_smoothed: bool = False  # whether the target is about as wide as the blur, or wider
    measured_gain: float | None = None  # dB, against a reference

    @property
    def trials(self) -> list[Trial]:
        """All trials, each once."""
        return list({trial.candidate: trial for trial in (*self.known_trials, *self.estimates)}.values())

    def width_of(self, candidate: Candidate) -> float:
        """Its kernel's largest standard deviation, in pixels."""
        return max(candidate.kernel.widths(self.grid))
