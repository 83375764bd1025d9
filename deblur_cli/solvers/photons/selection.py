"""Choosing the smoothing and the last iteration by cross-validation.

Poisson counts that are split at random are two independent exposures of the same scene. The iteration sees four
fifths, and is scored by the likelihood of the rest. Coakley, IEEE Trans. Nucl. Sci. 38, 9 (1991).

If the noise is correlated, the split's own chance must be correlated alike. Otherwise both parts share some noise,
and fitting it would be rewarded. Leiner et al., Data fission, J. Am. Stat. Assoc. 120, 135 (2025).

A kernel that is too wide spreads light onto the dark ground, and no scene can take that away again. So the same score
shows it, and in a plane a given kernel is narrowed while that predicts the rest clearly better.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from deblur_cli.image.workspace import Workspace
from deblur_cli.solvers.photons.iteration import Counts, Iteration, Smoothing

SEEN = 0.8
WIDTHS = (0.0, 0.5, 0.7, 0.95, 1.3, 1.8, 2.5, 3.5, 5.0)
FIRST_WIDTH = 2  # index
ROUGHNESS = (0.05, 0.15, 0.4, 1.0)
SCALES = (1.0, 0.87, 0.75, 0.62, 0.5)
NARROWER_WINS = 1e-3  # in log likelihood for each pixel: the lead that each step needs
PATIENCE = 1.35  # give up this many times later than the best iteration
CLOSE_ENOUGH = 1.0  # in log likelihood: an earlier iteration that scores within this of the best is taken
SMOOTHER_WITHIN = 0.3  # share of the kernel's misfit
MUST_WIN = 2e-4  # in log likelihood for each voxel: the lead that a risky or slow smoothing needs
ROUGH_KERNEL = 0.004  # an error from which the penalty on roughness is worth its time
DETAIL = 2.5  # the size of a blurred point, over that of the change when it is blurred again
_FEW = 30  # photons
_SEED = 0  # of the split of the photons, so that a run repeats
_WORTH_THREADS = 150**2  # pixels


class Choice(NamedTuple):
    score: float  # minus the log likelihood
    smoothing: Smoothing
    iterations: int


Starter = Callable[[Counts, Smoothing], Iteration]


def choose(
    counts: Counts,
    start: Starter,
    most_iterations: int,
    kernel_error: float,
    grain: float,
    widest: float,
    workspace: Workspace,
    *,
    may_narrow: bool = False,
) -> Choice:
    """A kernel that is off by the share `kernel_error` leaves a misfit, which it would be wrong to fit away.

    The mollifier is no wider than `widest`, the kernel, since the result would then be softer than the input.
    """
    # A kernel can be wrong only about what it changes, and not about the smooth face of a planet.
    detail = DETAIL * (counts.photons - ndimage.gaussian_filter(counts.photons, max(widest, 1), axes=(-2, -1)))
    variance = np.maximum(counts.photons, max(counts.background, 1))
    light = min(
        float((part**2 / variance).sum(dtype=np.float64)) for part in (detail, counts.photons - counts.background)
    )
    tolerance = CLOSE_ENOUGH + (1 - SEEN) / 2 * kernel_error**2 * light
    workspace = workspace if counts.photons.size > _WORTH_THREADS else workspace.single()
    # Many photons split as normal noise does. Drawn so, the split does not change with the rounding of a value.
    few, rng = np.rint(counts.photons).clip(0, _FEW), np.random.default_rng(_SEED)
    chance = rng.standard_normal(few.shape) * np.sqrt(SEEN * (1 - SEEN) * np.maximum(counts.photons - _FEW, 0))
    chance += rng.binomial(few.astype(np.int64), SEEN) - SEEN * few
    seen = SEEN * counts.photons + ndimage.gaussian_filter(chance, grain, axes=(-2, -1))
    training = Counts(seen.astype(np.float32), counts.known, SEEN * counts.background)
    held_out, tried = counts.photons - training.photons, dict[Smoothing, Choice]()

    slack = SMOOTHER_WITHIN * (tolerance - CLOSE_ENOUGH)
    margin = MUST_WIN * counts.photons.size * (counts.photons.ndim == 3)

    def handicapped(choice: Choice) -> float:
        """The score, plus a margin in a volume: there a narrow mollifier scores too well, and roughness is slow."""
        is_slow = bool(choice.smoothing.roughness) * max(1 - kernel_error / ROUGH_KERNEL, 0)
        risks = max(FIRST_WIDTH - WIDTHS.index(choice.smoothing.width), 0) ** 2 + is_slow
        steps = SCALES.index(choice.smoothing.scale)
        return choice.score + margin * risks + steps * (tolerance + NARROWER_WINS * counts.photons.size)

    def attempt(*candidates: Smoothing) -> Choice:
        new = [smoothing for smoothing in candidates if smoothing not in tried]
        found = workspace.map(
            lambda smoothing: _score(start(training, smoothing), held_out, most_iterations, tolerance), new
        )
        tried.update(zip(new, found, strict=True))
        # Of those that the data cannot tell apart, the smoothest.
        least = min(map(handicapped, tried.values()))
        close = (choice for choice in tried.values() if handicapped(choice) <= least + slack)
        return max(close, key=lambda choice: (choice.smoothing.roughness, -handicapped(choice)))

    widths = [width for width in WIDTHS if width <= widest]
    at = min(FIRST_WIDTH, len(widths) - 1)
    best = attempt(Smoothing(WIDTHS[at]), Smoothing(WIDTHS[at], ROUGHNESS[0]))
    while True:
        so_far = best.smoothing
        at = WIDTHS.index(so_far.width)
        neighbours = [so_far._replace(width=width) for width in widths[max(at - 1, 0) : at + 2]]
        if so_far.roughness:
            neighbours += [
                so_far._replace(roughness=other) for other in ROUGHNESS[: ROUGHNESS.index(so_far.roughness) + 2]
            ]
        if may_narrow and counts.photons.ndim == 2 and not so_far.width:  # a mollifier would be given up first
            neighbours += [so_far._replace(scale=scale) for scale in SCALES[SCALES.index(so_far.scale) :][:2]]
        if tried.keys() >= set(neighbours):
            return best
        best = attempt(*neighbours)


def _score(iteration: Iteration, held_out: np.ndarray, most_iterations: int, tolerance: float) -> Choice:
    """The best iteration and its score on the held-out photons. Light that the model lacks counts as background."""
    seen, known, _ = iteration.counts
    model, scores, where = np.empty_like(seen), list[float](), True if known is None else known

    def deviance() -> float:
        """The likelihood in a form whose terms are small enough for float32."""
        lacking = np.float32((seen - model).mean(dtype=np.float64, where=where))
        expected = np.maximum(model + lacking, model / 2) * np.float32((1 - SEEN) / SEEN)
        terms = expected - held_out - held_out * np.log(expected / np.maximum(held_out, 1))
        return float(terms.sum(dtype=np.float64, where=where))

    def enough() -> int:
        good = min(scores, default=0.0) + tolerance
        return next((at + 1 for at, score in enumerate(scores) if score <= good), 0)

    while len(scores) < min(most_iterations, PATIENCE * enough() + 8):
        iteration.step(model)
        scores.append(deviance())
    return Choice(min(scores), iteration.smoothing, enough())
