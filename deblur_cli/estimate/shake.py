"""Camera shakes to try. No one search finds them all, so many are started, and the spectrum picks the best few."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from deblur_cli.arrays.grid import Grid
from deblur_cli.arrays.turn import Turn
from deblur_cli.estimate.blind_kernel import WEAK, SearchSettings, cleaned, estimate_weights, polished, trimmed
from deblur_cli.estimate.candidate import Candidate, Subject
from deblur_cli.estimate.cepstrum import streak_end
from deblur_cli.estimate.straight import best_streak, long_axis
from deblur_cli.estimate.windows import MOST_SIDE, Windows
from deblur_cli.kernels import motion
from deblur_cli.kernels.shake import ShakeKernel

STARTS, PROPOSED = 12, 4
LARGEST_RADIUS, LEAST_SIDE_IN_RADII, SMALLEST_SHARE = 54, 6, 0.22  # the starts' radii fall to this share
STRENGTHS = 1.0, 1.7, 3.2
CLEAR_FIT = 0.15  # variance of the log spectrum that a kernel explains
STRAIGHT_BONUS = 1.3
ERROR = 10.0  # percent


class Found(NamedTuple):
    explained: float
    weights: np.ndarray
    in_light: bool
    search: SearchSettings
    error: float = ERROR


def largest_radius(windows: Windows) -> float:
    return min(LARGEST_RADIUS, min(windows.picture.shape) / LEAST_SIDE_IN_RADII)


def searches(windows: Windows) -> list[SearchSettings]:
    """The starts, from wide to narrow. Their other settings take turns, so that no two neighbours are alike."""
    largest = largest_radius(windows)
    radii = np.linspace(largest, SMALLEST_SHARE * largest, STARTS).tolist()
    return [
        SearchSettings(radius, STRENGTHS[at % 3], at % 4 > 1, WEAK / 2 if at % 5 in (1, 3) else WEAK)
        for at, radius in enumerate(radii)
    ]


def propose(subject: Subject, starts: Sequence[int] = ()) -> Iterator[Candidate]:
    """Yield the kernels that explain the spectrum best, and variants of the winner. Training tries fewer starts."""
    (stored, turn), workspace = Windows.of(subject), subject.observation.workspace
    windows = [stored, stored.in_light()] if subject.intent.tries_linear_light else [stored]
    spectra = workspace.map(lambda one: one.spectrum, windows)
    step = workspace.stepper(STARTS + PROPOSED)

    def scored(weights: np.ndarray, in_light: bool, search: SearchSettings) -> Found:
        return Found(max(spectrum.explained_by(weights) for spectrum in spectra), weights, in_light, search)

    def searched(start: int) -> Found:
        in_light, search = bool(start % len(windows)), searches(stored)[start]
        weights = estimate_weights(windows[in_light], search)
        step()
        return scored(weights, in_light, search)

    def refitted(one: Found) -> Found:
        return scored(polished(windows[one.in_light], one.weights, one.search), one.in_light, one.search)

    found = sorted(workspace.map(searched, starts or range(STARTS)), key=lambda one: -one.explained)[:PROPOSED]
    best = found[0]
    # The spectrum cannot tell a kernel from its half turn, nor see much of the scene's lines that leaked into it.
    strongest = trimmed(cleaned(best.weights, 4 * WEAK))
    seeds = [best.weights, best.weights[::-1, ::-1], strongest, _streak_to(*streak_end(stored)).weights]
    found = workspace.map(refitted, [best._replace(weights=seed) for seed in seeds]) + found
    straight = best_streak(_streak_to(*long_axis(strongest)), _streak, spectra[best.in_light]).weights
    # Two numbers fit less closely than a free kernel's many, and are known better.
    line = scored(straight, best.in_light, best.search)
    found.append(line._replace(explained=STRAIGHT_BONUS * line.explained, error=ERROR / 2))
    # The spectrum ranks shakes better than the trial does, so the others count only where its choice fails.
    for rank, one in enumerate(sorted(found, key=lambda one: -one.explained)):
        kernel, support = turned_back(one.weights, turn, subject), 0 if rank else one.explained / CLEAR_FIT
        yield Candidate.unbounded(kernel, one.error, in_light=one.in_light, support=support)


def turned_back(found: np.ndarray, turn: Turn, subject: Subject) -> ShakeKernel:
    """The kernel for the picture as it is stored, from weights that were found in its standard orientation."""
    weights = np.pad(turn.undo(found).astype(np.float64), 1)  # so that --psf finds no background in it
    return ShakeKernel(weights / weights.sum(), subject.observation.grid.spacing)


def _streak(length: float, angle: float) -> motion.StreakKernel:
    return motion.build({"length": max(length, 1), "angle": angle}, Grid((MOST_SIDE,) * 2, (1.0, 1.0)))


def _streak_to(y: float, x: float) -> motion.StreakKernel:
    return _streak(math.hypot(y, x), math.degrees(math.atan2(-y, x)))
