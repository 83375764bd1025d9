"""Camera shakes to try. No one search finds them all, so many are started, and the spectrum picks the best."""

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
from deblur_cli.blind.cepstrum import troughs_of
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

    def run(self) -> list[Runner]:
        """The runners that are left at the finest level, with the best first."""
        runners, levels = self._runners, max(runner.search.first_level for runner in self._runners) + 1
        step = self._workspace.stepper(levels)
        for level in reversed(range(levels)):
            moved = self._workspace.map(partial(self._advanced, level), runners)
            runners = sorted(moved, key=lambda runner: -runner.explained)
            if min(self._judges[0].picture.shape) >= LEAST_SIDE * SCALE_STEP**level:
                seasoned = [runner for runner in runners if runner.search.first_level > level]
                trailing = [runner.search for runner in seasoned[self._kept.get(level, len(seasoned)) :]]
                runners = [runner for runner in runners if runner.search not in trailing]
            step()
        return runners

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
KEPT = {4: 4, 3: 3, 2: 2, 1: 1}  # how many go on after each level
STRAIGHT_BONUS = 1.3  # two numbers fit less closely than a free kernel's many, and are known better
ERROR = 10.0  # percent


def largest_radius(windows: Windows) -> float:
    return min(LARGEST_RADIUS, min(windows.picture.shape) / LEAST_SIDE_IN_RADII)


def searches(windows: Windows) -> list[SearchSettings]:
    return [start._replace(radius=start.radius * largest_radius(windows)) for start in STARTS]


def propose(picture: Picture, count: int = 1) -> Iterator[Candidate]:
    """Yield the kernel that explains the spectrum best. It tells shakes apart better than a trial does.

    The rivals are the race's winner, two refits of it and a straight streak. Training asks for a larger `count`.
    """
    (stored, turn), workspace = picture.shared(Windows.of), picture.workspace
    other = stored.in_light if picture.intent.tries_linear_light else stored
    runners = [Runner(other if search.in_light else stored, search) for search in searches(stored)]
    windows, search, weights, _ = Race(runners, KEPT, workspace).run()[0]
    weights = trimmed(weights)

    def explained(found: np.ndarray) -> float:
        return max(seen.spectrum.explained_by(found) for seen in dict.fromkeys((stored, other)))

    # Lines of the scene leak into a kernel as its faint parts, and the spectrum cannot see them.
    seeds = partial(sought_again, windows, weights, search), partial(strongest_part, weights)
    free = [*workspace.map(lambda seed: polished(windows, seed(), search), seeds), weights]
    ends = long_axis(strongest_part(weights)), max(picture.once(troughs_of)).lag
    start = max((_streak_to(*end) for end in ends), key=lambda streak: windows.spectrum.explained_by(streak.weights))
    straight = best_streak(start, _streak, windows.spectrum).weights
    found = [(explained(one), one, ERROR) for one in free] + [
        (STRAIGHT_BONUS * explained(straight), straight, ERROR / 2)
    ]
    for _, one, error in sorted(found, key=lambda shake: -shake[0])[:count]:
        yield Candidate.unbounded(turned_back(one, turn, picture), error, in_light=windows is not stored)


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
