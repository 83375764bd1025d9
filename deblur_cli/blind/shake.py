"""Camera shakes to try. No one search finds them all, so many are started, and the spectrum picks the best few."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from deblur_cli.analysis.dips import LogSpectrum
from deblur_cli.blind.blind_kernel import (
    NO_KERNEL,
    SCALE_STEP,
    WEAK,
    SearchSettings,
    at_level,
    cleaned,
    polished,
    sought_again,
    trimmed,
)
from deblur_cli.blind.windows import MOST_SIDE, Windows
from deblur_cli.image.grid import Grid
from deblur_cli.image.sections import Turn
from deblur_cli.image.workspace import Workspace
from deblur_cli.kernels import motion
from deblur_cli.kernels.motion import StreakKernel
from deblur_cli.kernels.sampled import ShakeKernel
from deblur_cli.picture import Candidate, Picture

# Several searches for a kernel, run side by side from coarse to fine. Those that trail are dropped on the way.
#
# A search is ranked by how much of the picture's log spectrum its kernel explains, at the scale that it has reached.


LEAST_SIDE = 160  # pixels. None is dropped at a level that is smaller: it costs little, and its spectrum misleads


class Runner(NamedTuple):
    windows: Windows
    search: SearchSettings
    weights: np.ndarray = NO_KERNEL
    explained: float = 0.0  # variance of the log spectrum


class Race:
    """`kept` says how many runners go on after each level. Those at their first level, or before it, do not count."""

    def __init__(self, runners: Sequence[Runner], kept: Mapping[int, int], workspace: Workspace) -> None:
        self._runners, self._kept, self._workspace = list(runners), kept, workspace
        self._judges = list(dict.fromkeys(runner.windows for runner in runners))
        self._next_level = max(runner.search.first_level for runner in runners)
        self._step: Callable[[], None] = workspace.stepper(self._next_level + 1)
        self.most_explained = 0.0  # at any level that was ranked so far

    def run_to(self, last_level: int = 0) -> list[Runner]:
        """The runners that are left, with the best first. A later call goes on from there."""
        for level in range(self._next_level, last_level - 1, -1):
            moved = self._workspace.map(partial(self._advanced, level), self._runners)
            self._runners = sorted(moved, key=lambda runner: -runner.explained)
            if min(self._judges[0].picture.shape) >= LEAST_SIDE * SCALE_STEP**level:
                seasoned = [runner for runner in self._runners if runner.search.first_level > level]
                trailing = [runner.search for runner in seasoned[self._kept.get(level, len(seasoned)) :]]
                self._runners = [runner for runner in self._runners if runner.search not in trailing]
            self._next_level = level - 1
            self.most_explained = max(self.most_explained, self._runners[0].explained)
            self._step()
        return self._runners

    def _advanced(self, level: int, runner: Runner) -> Runner:
        if level > runner.search.first_level:
            return runner
        weights = at_level(runner.windows, runner.search, level, runner.weights)
        if level > max(self._kept, default=0):
            return runner._replace(weights=weights)
        spectra = (windows.spectrum_at(SCALE_STEP**level) for windows in self._judges)
        return runner._replace(weights=weights, explained=max(spectrum.explained_by(weights) for spectrum in spectra))


# The straight streak that best fits a picture's spectrum, near a first guess.


STEPS = 1, 1, 1, 0.5, 0.25  # pixels


def long_axis(weights: np.ndarray) -> np.ndarray:
    """The rows and columns from one end of a kernel to the other, if it were a streak."""
    spreads, axes = np.linalg.eigh(np.cov(np.indices(weights.shape).reshape(2, -1), aweights=weights.ravel(), ddof=0))
    return np.asarray(math.sqrt(12 * (spreads[1] - spreads[0]) + 4) * axes[:, 1])


def best_streak(
    start: StreakKernel, streak: Callable[[float, float], StreakKernel], spectrum: LogSpectrum
) -> StreakKernel:
    """The streak after moving its end step by step. `streak` builds one from a length and an angle."""
    best = start
    for step in (min(start.spacing) * pixels for pixels in STEPS):
        moves = product((-step, 0, step), repeat=2)
        nearby = [streak(best.length + on, best.angle + math.degrees(aside / best.length)) for on, aside in moves]
        best = max(nearby, key=lambda moved: spectrum.explained_by(moved.weights))
    return best


# Camera shakes to try. No one search finds them all, so many are started, and the spectrum picks the best few.


LARGEST_RADIUS = 54  # pixels
LEAST_SIDE_IN_RADII = 6  # a smaller picture says too little of so wide a kernel
# From wide to narrow, with radii as shares of the largest. No two neighbours are alike.
STARTS = (
    SearchSettings(0.93, strength=1.7, weak=WEAK / 2, in_light=True),
    SearchSettings(0.79, strength=1.0, skips_lights=True, weak=WEAK / 2, in_light=True),
    SearchSettings(0.72, strength=1.7),
    SearchSettings(0.57, strength=1.0, skips_lights=True, weak=WEAK / 2),
    SearchSettings(0.50, strength=1.7, skips_lights=True, in_light=True),
    SearchSettings(0.43, strength=3.2, weak=WEAK / 2, in_light=True),
    SearchSettings(0.22, strength=3.2, skips_lights=True, weak=WEAK / 2),
)
KEPT = {4: 5, 3: 3, 2: 3, 1: 3}  # how many go on after each level
FIRST_LOOKS = 3, 2  # the levels at which a long shake shows, and a short one
CLEAR_FIT = 0.15  # variance of the log spectrum that a kernel explains
TIE = 0.99  # share of the best fit, from which the spectrum cannot tell two kernels apart
STRAIGHT_BONUS = 1.3
ERROR = 10.0  # percent
Seed = Callable[[Windows, np.ndarray, SearchSettings], np.ndarray]
# What is refitted. Lines of the scene leak into a kernel as its faint parts, and the spectrum cannot see them.
SEEDS: dict[str, Seed] = {
    "a second search from the winner": sought_again,
    "the winner": lambda _windows, winner, _search: winner,
    "its strongest part": lambda _windows, winner, _search: strongest_part(winner),
}


class Found(NamedTuple):
    explained: float
    weights: np.ndarray
    in_light: bool
    search: SearchSettings
    error: float = ERROR


def largest_radius(windows: Windows) -> float:
    return min(LARGEST_RADIUS, min(windows.picture.shape) / LEAST_SIDE_IN_RADII)


def searches(windows: Windows) -> list[SearchSettings]:
    return [start._replace(radius=start.radius * largest_radius(windows)) for start in STARTS]


def support_at(picture: Picture, level: int) -> float:
    """How clearly the spectrum shows any shake down to this level: 1 if it is clear. `propose` goes on from there."""
    race = picture.shared(_race)
    race.run_to(level)
    return race.most_explained / CLEAR_FIT


def _race(picture: Picture) -> Race:
    stored, _ = picture.shared(Windows.of)
    other = stored.in_light if picture.intent.tries_linear_light else stored
    runners = [Runner(other if search.in_light else stored, search) for search in searches(stored)]
    return Race(runners, KEPT, picture.workspace)


def propose(picture: Picture) -> Iterator[Candidate]:
    """Yield the kernels that explain the spectrum best, and variants of the winner."""
    (stored, turn), workspace = picture.shared(Windows.of), picture.workspace
    windows = [stored, stored.in_light] if picture.intent.tries_linear_light else [stored]
    spectra = [window.spectrum for window in windows]

    def scored(weights: np.ndarray, in_light: bool, search: SearchSettings) -> Found:
        return Found(max(spectrum.explained_by(weights) for spectrum in spectra), weights, in_light, search)

    found = [
        Found(runner.explained, trimmed(runner.weights), runner.windows is not stored, runner.search)
        for runner in picture.shared(_race).run_to()
    ]
    best = found[0]

    def refitted(seed: Seed) -> Found:
        window = windows[best.in_light]
        return scored(
            polished(window, seed(window, best.weights, best.search), best.search), best.in_light, best.search
        )

    found = workspace.map(refitted, list(SEEDS.values())) + found
    straight = best_streak(
        _streak_to(*long_axis(strongest_part(best.weights))), _streak, spectra[best.in_light]
    ).weights
    # Two numbers fit less closely than a free kernel's many, and are known better.
    line = scored(straight, best.in_light, best.search)
    found.append(line._replace(explained=STRAIGHT_BONUS * line.explained, error=ERROR / 2))
    # The spectrum ranks shakes better than the trial does, so the others count only where its choice fails.
    found.sort(key=lambda shake: -shake.explained)
    for shake in found:
        support = shake.explained / CLEAR_FIT if shake.explained >= TIE * found[0].explained else 0
        kernel = turned_back(shake.weights, turn, picture)
        yield Candidate.unbounded(kernel, shake.error, in_light=shake.in_light, support=support)


def turned_back(found: np.ndarray, turn: Turn, picture: Picture) -> ShakeKernel:
    """The kernel for the picture as it is stored, from weights that were found in its standard orientation."""
    weights = np.pad(turn.undo(found).astype(np.float64), 1)  # so that --psf finds no background in it
    return ShakeKernel(weights / weights.sum(), picture.grid.spacing)


def strongest_part(weights: np.ndarray) -> np.ndarray:
    return trimmed(cleaned(weights, 4 * WEAK))


def _streak(length: float, angle: float) -> motion.StreakKernel:
    return motion.build({"length": max(length, 1), "angle": angle}, Grid((MOST_SIDE,) * 2, (1.0, 1.0)))


def _streak_to(y: float, x: float) -> motion.StreakKernel:
    return _streak(math.hypot(y, x), math.degrees(math.atan2(-y, x)))
