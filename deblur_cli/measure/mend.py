"""The step after the solve: measure a result against its input, and mend it where a measure fails.

Measure                          Mending
The background's noise           All of the change is made gentler
The floor                        The result is raised to it, and bright things nearby give that light back
The fit, in every place          The input is kept there
Peaks, in a type with no room    The change is made gentler around them
The light                        What stands over the dark level is scaled
"""

import math
from itertools import product

import numpy as np

from deblur_cli.image.facts import PHOTOGRAPH
from deblur_cli.image.mapped import read, write
from deblur_cli.image.plane import Plane
from deblur_cli.image.workspace import slabs
from deblur_cli.measure.ground import Ground, light_of
from deblur_cli.measure.tile import Bounds, Counts, Tile
from deblur_cli.options.intent import Intent
from deblur_cli.solvers.base import Solver

MOST_NOISE_GAIN = 1.3  # on a dark ground. That keeps it under 1.5 by other fair ways to measure it
LIGHT_TOLERANCE = 0.005  # share of the light that may cross a free border
_TILE = {1: (4096,), 2: (384, 384), 3: (32, 128, 128)}
_QUICK_TILE = {1: (4096,), 2: (96, 96), 3: (16, 48, 48)}
_BATCH = 8  # tiles. It does not depend on the count of threads, and so neither does the result
_PROBE_STEP = 4  # rows, between those in which the largest changes are sought

Box = tuple[slice, ...]


def mend(solver: Solver, intent: Intent) -> Counts | None:
    """What the solver's result showed, after it is mended as the intent allows. None if no one kernel describes it."""
    problem, channel = solver.problem, solver.problem.observation.channel
    if problem.is_by_brightness or solver.learned != "nothing" or len(channel.shape) not in _TILE:
        return None
    gain = problem.observation.camera(solver.spec.camera_gain, is_sky=problem.is_sky).gain if intent.is_dark else 0.0
    return Counts.total([_mend_plane(solver, plane, intent, gain) for plane in channel.planes])


def _mend_plane(solver: Solver, plane: Plane, intent: Intent, camera_gain: float) -> Counts:
    """The counts of what was measured and mended in one plane. On a dark ground, the noise bounds the change."""
    problem = solver.problem
    limits = plane.limits if plane.limits and problem.scene != PHOTOGRAPH else (-math.inf, math.inf)
    if not intent.is_dark:
        bounds = Bounds(problem.observation.channel.statistics.low, problem.model.noise_std, limits)
        return _by_tiles(solver, plane, bounds, 1.0, mends=intent.mends)
    ground = Ground.of(plane, is_dark=True)
    bounds = Bounds(ground.dark, ground.noise(), limits, camera_gain, is_dark=True, is_sky=problem.is_sky)
    shares = (share for share in np.linspace(1, 0, 21).tolist() if ground.noise_gain(share) <= MOST_NOISE_GAIN)
    counts = _by_tiles(solver, plane, bounds, next(shares), mends=intent.mends)
    # A PSF that the user brings says how much light left a stack as haze, and that light is rightly brought back.
    if intent.mends and not (plane.source.ndim == 3 and problem.kernel.family == "measured"):
        _keep_light(solver, plane, ground.dark)
    return counts


def _by_tiles(solver: Solver, plane: Plane, bounds: Bounds, share: float, *, mends: bool) -> Counts:
    """The counts of a plane, after its tiles are mended. `share` is the most of the change that is kept.

    To blur a result again takes as long as the linear filter did. So on a bright scene the tiles that it changed most
    go first, and the search ends when they are right.
    """
    problem, shape = solver.problem, plane.source.shape
    workspace, corrections = problem.observation.workspace, None
    is_quick = solver.name == "linear" and not (mends and (bounds.is_dark or _exceeds(plane, bounds.limits)))
    sides = (_QUICK_TILE if is_quick else _TILE)[len(shape)]
    boxes = list(product(*(_even_runs(n, side) for n, side in zip(shape, sides, strict=True))))
    boxes = _most_changed_first(plane, boxes) if is_quick else boxes

    def examined(box: Box) -> tuple[Counts, np.ndarray | None]:
        tile = Tile(problem, plane, box, bounds)
        return tile.counts(), tile.correction(share) if mends else None

    found = list[Counts]()
    while batch := boxes[len(found) :][: min(len(found) or 1, _BATCH) if is_quick else _BATCH]:
        results = workspace.map(examined, batch) if workspace.solver_bytes is None else list(map(examined, batch))
        found += [counts for counts, _ in results]
        for box, (_, correction) in zip(batch, results, strict=True):
            if correction is not None:
                corrections = workspace.zeros(shape, correction.dtype) if corrections is None else corrections
                write(corrections, box, correction)
        if is_quick and not any(counts.misfit for counts, _ in results):
            break
    if corrections is not None:
        for rows in slabs(shape):
            plane.store(rows, plane.result(rows) + read(corrections, rows), replaced=solver.replaces)
    total = Counts.total(found)
    # The tiles that were not looked at are taken to be like the others, but right.
    return total._replace(changed=total.changed * len(boxes) // len(found), mended=int(corrections is not None))


def _even_runs(length: int, side: int) -> list[slice]:
    return slabs([length], math.ceil(length / math.ceil(length / side)))


def _exceeds(plane: Plane, limits: tuple[float, float]) -> bool:
    low, high = limits
    results = (plane.stored(rows) for rows in slabs(plane.source.shape) if math.isfinite(min(-low, high)))
    return any(((result < low) | (result > high)).any() for result in results)


def _most_changed_first(plane: Plane, boxes: list[Box]) -> list[Box]:
    """The boxes by the largest change in a sample of their rows."""
    if len(boxes) == 1:
        return boxes

    def largest_changes(start: int, stop: int) -> np.ndarray:
        index = slice(start, stop, _PROBE_STEP)
        change = plane.stored(index) / np.float32(plane.scale) - plane.load(index, np.float32)
        return np.asarray(np.where(plane.hidden(index), 0, np.abs(change)) if plane.has_hidden else np.abs(change)).max(
            0
        )

    by_start = {start: largest_changes(start, stop) for start, stop in {(box[0].start, box[0].stop) for box in boxes}}
    return sorted(boxes, key=lambda box: -float(by_start[box[0].start][box[1:]].max()))


def _keep_light(solver: Solver, plane: Plane, dark: float) -> None:
    """Scale what stands over the dark level, if the result has more or less light than the input."""
    (light, added), runs = light_of(plane, dark), slabs(plane.source.shape)
    if abs(added) <= LIGHT_TOLERANCE * light:
        return

    def heights(rows: slice) -> np.ndarray:
        return np.where(plane.hidden(rows, solver.replaces), 0, np.maximum(plane.result(rows) - dark, 0))

    excess = added - math.copysign(LIGHT_TOLERANCE * light, added)
    share = min(excess / (sum(float(heights(rows).sum()) for rows in runs) or 1), 1)
    for rows in runs:
        plane.store(rows, plane.result(rows) - share * heights(rows), replaced=solver.replaces)
