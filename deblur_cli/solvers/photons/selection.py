"""Choosing the smoothing and the last round by cross-validation.

Poisson counts that are split at random are two independent exposures of the same scene. The iteration sees four
fifths, and is scored by the likelihood of the rest. Coakley, IEEE Trans. Nucl. Sci. 38, 9 (1991).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from deblur_cli.arrays.workspace import Workspace
from deblur_cli.solvers.photons.iteration import Counts, Iteration, Smoothing

SEEN = 0.8
WIDTHS = (0.0, 0.5, 0.7, 0.95, 1.3, 1.8, 2.5, 3.5, 5.0)
FIRST_WIDTH = 2  # index
ROUGHNESS = (0.05, 0.15, 0.4, 1.0)
PATIENCE = 1.35  # give up this many times later than the best round
CLOSE_ENOUGH = 1.0  # in log likelihood: an earlier round that scores within this of the best is taken
SMOOTHER_WITHIN = 0.3  # share of the kernel's misfit
ROUGHNESS_MUST_WIN = 2e-4  # for each voxel, since in a volume it doubles the time
_SEED, _WORTH_THREADS = 0, 150**2


class Choice(NamedTuple):
    score: float  # minus the log likelihood
    smoothing: Smoothing
    rounds: int


Starter = Callable[[Counts, Smoothing], Iteration]


def choose(counts: Counts, start: Starter, most_rounds: int, kernel_error: float, workspace: Workspace) -> Choice:
    """A kernel that is off by the share `kernel_error` leaves a misfit, which it would be wrong to fit away."""
    light = np.square(counts.photons - counts.background) / np.maximum(counts.photons, max(counts.background, 1))
    tolerance = CLOSE_ENOUGH + (1 - SEEN) / 2 * kernel_error**2 * float(light.sum(dtype=np.float64))
    workspace = workspace if counts.photons.size > _WORTH_THREADS else workspace.single()
    whole = np.rint(counts.photons).clip(0)
    seen = np.random.default_rng(_SEED).binomial(whole.astype(np.int64), SEEN) + SEEN * (counts.photons - whole)
    training = Counts(seen.astype(np.float32), counts.known, SEEN * counts.background)
    held_out, tried = counts.photons - training.photons, dict[Smoothing, Choice]()

    def attempt(*candidates: Smoothing) -> Choice:
        new = [one for one in candidates if one not in tried]
        found = workspace.map(lambda one: _score(start(training, one), held_out, most_rounds, tolerance), new)
        tried.update(zip(new, found, strict=True))
        # Of those that the data cannot tell apart, the smoothest.
        least = min(one.score for one in tried.values())
        margin = ROUGHNESS_MUST_WIN * counts.photons.size * (counts.photons.ndim == 3)
        plain = min(one for one in tried.values() if not one.smoothing.roughness)
        if not kernel_error and plain.score < least + margin:
            return plain
        close = (one for one in tried.values() if one.score <= least + SMOOTHER_WITHIN * (tolerance - CLOSE_ENOUGH))
        return max(close, key=lambda one: (one.smoothing.roughness, -one.score))

    at = FIRST_WIDTH
    best = attempt(Smoothing(WIDTHS[at]), Smoothing(WIDTHS[at], ROUGHNESS[0]))
    while True:
        width, roughness = best.smoothing
        at = WIDTHS.index(width)
        neighbours = [Smoothing(one, roughness) for one in WIDTHS[max(at - 1, 0) : at + 2]]
        if roughness:
            neighbours += [Smoothing(width, one) for one in ROUGHNESS[: ROUGHNESS.index(roughness) + 2]]
        if tried.keys() >= set(neighbours):
            return best
        best = attempt(*neighbours)


def _score(iteration: Iteration, held_out: np.ndarray, most_rounds: int, tolerance: float) -> Choice:
    known, scores = iteration.counts.known, list[float]()

    def watch(rows: slice, model: np.ndarray) -> None:
        expected, found = model * np.float32((1 - SEEN) / SEEN), held_out[rows]
        # As a deviance, whose terms are small enough for float32.
        terms = expected - found - found * np.log(expected / np.maximum(found, 1))
        scores[-1] += float(terms.sum(dtype=np.float64, where=True if known is None else known[rows]))

    def enough() -> int:
        return next((at + 1 for at, score in enumerate(scores) if score <= min(scores) + tolerance), 0)

    while len(scores) < min(most_rounds, PATIENCE * enough() + 8):
        scores.append(0.0)
        iteration.step(watch)
    return Choice(min(scores), iteration.smoothing, enough())
