"""Whether the border that was assumed fits what the image shows at its edges."""

import math
from collections.abc import Iterator

import numpy as np

from deblur_cli.basics.spelling import option
from deblur_cli.diagnostics.remark import Remark, guess
from deblur_cli.solvers.problem import Problem

PLAIN = 8.0  # ratio of two RMS values, from which one border plainly fits better
PLAIN_IN_A_ROD = 30.0  # two ends agree by chance more often than whole edges do
LEAST_LENGTH = 16  # pixels, of an axis whose borders are looked at
_MOST_LINES = 64  # along each other axis


def about_the_border(problem: Problem) -> Iterator[Remark]:
    """Yield a warning if another border plainly fits better than the one that was assumed."""
    if problem.boundary == "free" or problem.observation.channel.middle_plane.has_hidden:
        return
    if (ends := _ends(problem)) is None:
        return
    first, second, third, inner = ends
    walls, slope = 1.5 * first - 0.5 * second, _rms(second - first)  # the values half a pixel outside
    wall, plain = float(walls.mean()), PLAIN if walls.size > 2 else PLAIN_IN_A_ROD
    unevenness = math.hypot(_rms(walls - wall), _rms(first - 2 * second + third))
    is_held = _rms(inner - wall) > plain * unevenness and slope > 2 * unevenness
    misfit = {"reflect": 0, "periodic": _rms(walls[0] - walls[1]), "fixed": _rms(walls - problem.observation.grid.wall)}
    is_wrong = misfit[problem.boundary] > plain * (unevenness if is_held else slope)
    if is_held and (is_wrong or problem.boundary == "reflect"):
        value = round(wall, 0 - math.floor(math.log10(unevenness + 1e-6 * slope))) + 0.0
        yield guess(
            f"Its edges seem to be held at {value:g}, which the border that was assumed does not fit. "
            f"Use {option('boundary', 'fixed')} with {option('boundary_value', f'{value:g}')}."
        )
    elif is_wrong:
        yield guess(
            f"A {problem.boundary} border does not fit its edges, so they will ring. Use {option('boundary', 'free')}."
        )


def _ends(problem: Problem) -> np.ndarray | None:
    """Samples at 0, 1 and 2 pixels from each end, and at the blur's width: by distance, by end, and by line."""
    grid, plane, found = problem.observation.grid, problem.observation.channel.middle_plane, []
    for axis, (length, width) in enumerate(zip(grid.shape, problem.kernel.widths(grid), strict=True)):
        if length >= LEAST_LENGTH and width:
            distances = np.array([0, 1, 2, min(max(round(2 * width), 3), length // 2)])
            places = [np.arange(0, other, max(other // _MOST_LINES, 1)) for other in grid.shape]
            places[axis] = np.column_stack([distances, length - 1 - distances]).ravel()
            found.append(np.moveaxis(plane.load(np.ix_(*places), float), axis, 0).reshape(4, 2, -1))
    return np.concatenate(found, -1) if found else None


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
