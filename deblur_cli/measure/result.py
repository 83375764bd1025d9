"""The step after the solve: measure the result, and mend it where a measure fails.

Measure                          Mending
The background's noise           All of the change is made gentler
The floor                        The result is raised to it, and bright things nearby give that light back
The fit, in every place          The input is kept there
Peaks, in a type with no room    The change is made gentler around them
The light                        What stands over the dark level is scaled
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from deblur_cli.arrays.mapped import read, write
from deblur_cli.arrays.plane import Plane
from deblur_cli.arrays.workspace import slabs
from deblur_cli.basics.scenes import PHOTOGRAPH, STARS
from deblur_cli.decision.evidence import Measured
from deblur_cli.measure.ground import Ground, light_of, sampling_step
from deblur_cli.measure.tile import Bounds, Counts, Tile
from deblur_cli.request.intent import Intent
from deblur_cli.solvers.base import Solver
from deblur_cli.solvers.photons.camera import camera_of

MOST_NOISE_GAIN = 1.3  # on a dark ground. The promise is 1.5, by any fair way to measure it
LIGHT_TOLERANCE = 0.005  # share of the light that may cross a free border
_TILE = {1: (4096,), 2: (384, 384), 3: (32, 128, 128)}
_QUICK_TILE = {1: (4096,), 2: (96, 96), 3: (16, 48, 48)}
_PROBE_STEP = 4  # rows, between those in which the sharpest places are sought

Box = tuple[slice, ...]


class _Found(NamedTuple):
    """The measures of one plane."""

    dark: float
    light: float  # of the input
    added: float
    noise_before: float
    noise_after: float
    counts: Counts
    is_mended: bool


def measure_and_mend(solver: Solver, intent: Intent, *, judges_fit: bool) -> Measured:
    """The measures of what is in the planes' targets, after any mending that the intent allows."""
    problem, channel = solver.problem, solver.problem.observation.channel
    # A photograph's brightness and colours are restored apart, each with its own kernel in effect.
    is_by_one_kernel = not problem.is_by_brightness and solver.learned == "nothing"
    is_fitted = judges_fit and is_by_one_kernel and len(channel.shape) in _TILE
    gain = camera_of(channel, solver.spec.camera_gain)[0].gain if intent.is_dark else 0.0
    found = [_one_plane(solver, plane, intent, gain, is_fitted=is_fitted) for plane in channel.planes]
    darks, light, added, before, after, counts, mended = zip(*found, strict=True)
    total, spots = Counts(*np.sum(counts, 0).tolist()), None
    if intent.is_dark:
        from deblur_cli.measure.spots import spot_widths

        spots = spot_widths(problem.observation)
    return Measured(
        light=1 + sum(added) / (sum(light) or 1),
        noise_gain=math.hypot(*after) / math.hypot(*before),
        below_floor=(0 if intent.mends and is_fitted else total.under_floor) if intent.is_dark else None,
        misfit_fraction=total.misfit / channel.samples if is_fitted else None,
        fwhm_before=spots and spots[0],
        fwhm_after=spots and spots[1],
        explained=1 - total.changed_and_misfit / (total.changed or 1),
        is_mended=any(mended),
        dark=min(darks),
    )


def _one_plane(solver: Solver, plane: Plane, intent: Intent, camera_gain: float, *, is_fitted: bool) -> _Found:
    problem, is_dark = solver.problem, intent.is_dark
    ground, counts, is_mended = Ground.of(plane, is_dark=is_dark), Counts(), False
    dark = ground.dark if is_dark else min(problem.observation.channel.statistics.low, 0)
    if is_fitted:
        noise = ground.noise() if is_dark else max(problem.model.noise_std, ground.least_noise)
        bounds = Bounds(dark, noise, camera_gain, is_dark, is_dark and problem.scene == STARS)
        if plane.limits and problem.scene != PHOTOGRAPH:
            bounds = bounds._replace(limits=plane.limits)
        share = _quiet_share(ground) if is_dark and intent.mends else 1.0
        counts, is_mended = _by_tiles(solver, plane, bounds, share, mends=intent.mends)
    light, added = light_of(plane, dark, 1 if is_dark else sampling_step(plane))
    if is_fitted and is_dark and intent.mends and abs(added) > LIGHT_TOLERANCE * light:
        _remove_light(solver, plane, dark, added - math.copysign(LIGHT_TOLERANCE * light, added))
        (light, added), is_mended = light_of(plane, dark), True
    after = Ground.of(plane, is_dark=is_dark) if is_mended else ground
    return _Found(dark, light, added, ground.noise(), after.noise(1), counts, is_mended)


def _quiet_share(ground: Ground) -> float:
    """The largest share of the change that keeps the background quiet."""
    return next(share for share in np.linspace(1, 0, 21).tolist() if ground.noise_gain(share) <= MOST_NOISE_GAIN)


def _by_tiles(solver: Solver, plane: Plane, bounds: Bounds, share: float, *, mends: bool) -> tuple[Counts, bool]:
    """The counts of a plane, and whether it was mended.

    To blur a result again takes as long as the linear filter did. So on a bright scene its sharpest tiles go first, and
    the first that is right ends the search.
    """
    problem, shape = solver.problem, plane.source.shape
    workspace, corrections = problem.observation.workspace, None
    is_quick = solver.name == "linear" and not bounds.is_dark and _fits(plane, bounds)
    sides = (_QUICK_TILE if is_quick else _TILE)[len(shape)]
    boxes = list(product(*(_even_runs(n, side) for n, side in zip(shape, sides, strict=True))))
    boxes = _sharpest_first(plane, boxes) if is_quick else boxes

    def examined(box: Box) -> tuple[Counts, np.ndarray | None]:
        tile = Tile(problem, plane, box, bounds, share)
        return tile.counts(), tile.correction() if mends else None

    found, done = list[Counts](), 0
    while done < len(boxes):
        # The batches do not depend on the count of threads, and so neither does the result.
        batch = boxes[done : done + (min(done, 8) or 1 if is_quick else 8)]
        results = workspace.map(examined, batch) if workspace.solver_bytes is None else list(map(examined, batch))
        done, found = done + len(batch), found + [counts for counts, _ in results]
        for box, (_, correction) in zip(batch, results, strict=True):
            if correction is not None:
                corrections = workspace.zeros(shape, correction.dtype) if corrections is None else corrections
                write(corrections, box, correction)
        if is_quick and not any(counts.misfit for counts, _ in results):
            break
    if corrections is not None:
        for rows in slabs(shape):
            plane.store(rows, plane.result(rows) + read(corrections, rows), replaced=solver.replaces)
    total = Counts(*np.sum(found, 0).tolist())
    # The tiles that were not looked at are taken to be like the others, but right.
    return total._replace(changed=total.changed * len(boxes) // done), corrections is not None


def _even_runs(length: int, side: int) -> list[slice]:
    return slabs([length], math.ceil(length / math.ceil(length / side)))


def _fits(plane: Plane, bounds: Bounds) -> bool:
    """Whether the result lies within the limits of its type."""
    low, high = bounds.limits
    results = (plane.result(rows) for rows in slabs(plane.source.shape) if math.isfinite(min(-low, high)))
    return not any(((result < low) | (result > high)).any() for result in results)


def _sharpest_first(plane: Plane, boxes: list[Box]) -> list[Box]:
    """The boxes by the largest change that the solver made in a sample of their rows."""
    if len(boxes) == 1:
        return boxes

    def change(rows: slice) -> np.ndarray:
        index = (slice(rows.start, rows.stop, _PROBE_STEP),)
        before = plane.load(index, np.float32) * np.float32(plane.scale)
        return np.asarray(np.fmax.reduce(np.abs(plane.stored(index) - before), 0))

    by_rows = {start: change(slice(start, stop)) for start, stop in {(box[0].start, box[0].stop) for box in boxes}}
    return sorted(boxes, key=lambda box: -float(np.nan_to_num(by_rows[box[0].start][box[1:]].max())))


def _remove_light(solver: Solver, plane: Plane, dark: float, excess: float) -> None:
    """Take this much light from the result, in proportion to its height over the dark level."""
    runs = slabs(plane.source.shape)

    def heights(rows: slice) -> np.ndarray:
        return np.where(plane.hidden(rows, solver.replaces), 0, np.maximum(plane.result(rows) - dark, 0))

    share = min(excess / (sum(float(heights(rows).sum()) for rows in runs) or 1), 1)
    for rows in runs:
        plane.store(rows, plane.result(rows) - share * heights(rows), replaced=solver.replaces)
