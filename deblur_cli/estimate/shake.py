"""Camera shakes to try. No one search finds them all, so many are started, and the spectrum picks the best few."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from deblur_cli.arrays.grid import Grid
from deblur_cli.arrays.turn import Turn
from deblur_cli.estimate.blind_kernel import WEAK, SearchSettings, cleaned, polished, sought_again, trimmed
from deblur_cli.estimate.candidate import Candidate, Subject
from deblur_cli.estimate.race import Race, Runner
from deblur_cli.estimate.straight import best_streak, long_axis
from deblur_cli.estimate.windows import MOST_SIDE, Windows
from deblur_cli.kernels import motion
from deblur_cli.kernels.shake import ShakeKernel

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


def support_at(subject: Subject, level: int) -> float:
    """How clearly the spectrum shows any shake down to this level: 1 if it is clear. `propose` goes on from there."""
    race = subject.shared(_race)
    race.run_to(level)
    return race.most_explained / CLEAR_FIT


def _race(subject: Subject) -> Race:
    stored, _ = subject.shared(Windows.of)
    other = stored.in_light if subject.intent.tries_linear_light else stored
    runners = [Runner(other if search.in_light else stored, search) for search in searches(stored)]
    return Race(runners, KEPT, subject.observation.workspace)


def propose(subject: Subject) -> Iterator[Candidate]:
    """Yield the kernels that explain the spectrum best, and variants of the winner."""
    (stored, turn), workspace = subject.shared(Windows.of), subject.observation.workspace
    windows = [stored, stored.in_light] if subject.intent.tries_linear_light else [stored]
    spectra = [own.spectrum for own in windows]

    def scored(weights: np.ndarray, in_light: bool, search: SearchSettings) -> Found:
        return Found(max(spectrum.explained_by(weights) for spectrum in spectra), weights, in_light, search)

    found = [
        Found(runner.explained, trimmed(runner.weights), runner.windows is not stored, runner.search)
        for runner in subject.shared(_race).run_to()
    ]
    best = found[0]

    def refitted(seed: Seed) -> Found:
        own = windows[best.in_light]
        return scored(polished(own, seed(own, best.weights, best.search), best.search), best.in_light, best.search)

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
        kernel = turned_back(shake.weights, turn, subject)
        yield Candidate.unbounded(kernel, shake.error, in_light=shake.in_light, support=support)


def turned_back(found: np.ndarray, turn: Turn, subject: Subject) -> ShakeKernel:
    """The kernel for the picture as it is stored, from weights that were found in its standard orientation."""
    weights = np.pad(turn.undo(found).astype(np.float64), 1)  # so that --psf finds no background in it
    return ShakeKernel(weights / weights.sum(), subject.observation.grid.spacing)


def strongest_part(weights: np.ndarray) -> np.ndarray:
    return trimmed(cleaned(weights, 4 * WEAK))


def _streak(length: float, angle: float) -> motion.StreakKernel:
    return motion.build({"length": max(length, 1), "angle": angle}, Grid((MOST_SIDE,) * 2, (1.0, 1.0)))


def _streak_to(y: float, x: float) -> motion.StreakKernel:
    return _streak(math.hypot(y, x), math.degrees(math.atan2(-y, x)))
