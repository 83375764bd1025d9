"""How wide the strongest edges are: a measure of the blur that owes nothing to the spectrum's shape.

Across a blurred step the gradient is a bell curve whose variance is the blur's. Three samples give its curvature:
variance = 1 / ln(g(0)^2 / (g(-1) g(1))). After Elder and Zucker, IEEE Trans. Pattern Anal. 20, 699 (1998).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from deblur_cli.arrays.grid import along
from deblur_cli.arrays.sections import Section

_TILE, _TILES_ACROSS = 160, 4
_MOST_SAMPLES = 1 << 23  # read for one measurement
_MARGIN = 3
_BINNED_WIDTH = 1.5  # pixels are binned until the blur is about this wide
_LEAST_SMOOTHING, _SMOOTHING = 0.7, 0.5  # against noise: in binned pixels, and as a share of the blur
_TAIL_DISTANCE = 2.5  # sigmas from the crest
_NEAR_HIDDEN = 0.05  # a stand-in's rim is no edge
_LEAST_CRESTS = 8
_STRONG = 0.6  # share of the top gradient
_TOP_OF_PIXELS, _TOP_OF_CRESTS = 0.995, 0.95  # quantiles that stand for the top
_WEAKEST = 1 / 3  # of a strong gradient: a streak's own direction has only such edges
_OCTANT = 1.3066  # 1 / (2 sin 22.5 degrees): rounding a unit vector times this gives the nearest of 8 neighbours


class EdgeWidths(NamedTuple):
    """Gaussian sigmas in pixels. NaN where there are too few edges to tell."""

    typical: float
    upper: float  # the upper quartile: thin lines and points look narrower than the blur
    tail: float  # the gradient 2.5 sigma from the crest, as a share of the crest's: 0.04 for a Gaussian
    by_direction: tuple[float, ...]  # of the gradient: down, diagonal, across, other diagonal


NO_EDGES = EdgeWidths(math.nan, math.nan, math.nan, (math.nan,) * 4)


def measure_edges(sections: Sequence[Section], guess: float) -> EdgeWidths:
    """Look at the scale of a blur about `guess` pixels wide."""
    factor = max(1, int(guess / _BINNED_WIDTH))
    smoothing = max(_LEAST_SMOOTHING, _SMOOTHING * guess / factor)
    if min(sections[0].shape) // factor < 4 * _MARGIN:
        return NO_EDGES
    tiles, hidden = _tiles(sections, factor)
    tiles = _smooth(tiles, smoothing)
    known = _smooth(hidden, smoothing) < _NEAR_HIDDEN if hidden.any() else True
    variance, strength, direction, tails, threshold = _crests(
        tiles, known, _TAIL_DISTANCE * math.hypot(guess / factor, smoothing)
    )
    # Our own smoothing, differencing and binning have widened every edge.
    variance -= smoothing**2 + 1 / 3 + (1 - 1 / factor**2) / 12

    def width(chosen: np.ndarray, quantile: float = 0.5) -> float:
        ordered = np.sort(variance[chosen])
        return (
            factor * math.sqrt(max(ordered[int(quantile * len(ordered))], 0))
            if len(ordered) >= _LEAST_CRESTS
            else math.nan
        )

    def strongest(one_way: np.ndarray) -> np.ndarray:
        ordered = np.sort(strength[one_way])
        return one_way & (strength > _STRONG * ordered[int(_TOP_OF_CRESTS * len(ordered))]) if len(ordered) else one_way

    strong = strength > threshold
    tail = np.sort(tails[:, strong], axis=None)[strong.sum()] if strong.any() else math.nan
    return EdgeWidths(
        width(strong), width(strong, 0.75), float(tail), tuple(width(strongest(direction == way)) for way in range(4))
    )


def _tiles(sections: Sequence[Section], factor: int) -> tuple[np.ndarray, np.ndarray]:
    """The sections whole if they are small, and otherwise tiles spread evenly over them; and what is hidden there."""
    across = max(1, min(_TILES_ACROSS, math.isqrt(_MOST_SAMPLES) // (_TILE * factor)))
    across = max(1, math.ceil(across / math.sqrt(len(sections))))
    sides, starts = [], []
    for n in sections[0].shape:
        whole = n // factor <= across * _TILE
        sides.append(n // factor if whole else _TILE)
        starts.append([0] if whole else [int((i + 0.5) * n / across - _TILE * factor / 2) for i in range(across)])
    boxes = [(one, (y, x, sides[0], sides[1])) for one in sections for y in starts[0] for x in starts[1]]
    tiles = np.array([one.binned(box, factor) for one, box in boxes])
    tiles -= tiles.mean()
    hidden = np.array([one.hidden(box, factor) for one, box in boxes], np.float32)
    return (tiles / (np.abs(tiles).max() or 1)).astype(np.float32), hidden


def _smooth(tiles: np.ndarray, sigma: float) -> np.ndarray:
    half = math.ceil(3 * sigma)
    taps = np.exp(-0.5 * (np.arange(-half, half + 1) / sigma) ** 2).tolist()
    tiles = np.pad(tiles, ((0, 0), (half, half), (half, half)), "symmetric")
    for axis in (1, 2):
        n = tiles.shape[axis] - 2 * half
        total = taps[0] * tiles[along(axis, slice(n))]
        for shift, tap in enumerate(taps[1:], 1):
            total += tap * tiles[along(axis, slice(shift, shift + n))]
        tiles = total
    return tiles


def _crests(
    tiles: np.ndarray, known: np.ndarray | bool, tail: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, float]:
    """Variance, strength and direction where the gradient peaks, and the strength that counts as strong."""
    down, across = np.gradient(tiles, axis=(1, 2))
    size = np.sqrt(down * down + across * across)
    trusted = size * known
    inner = trusted[:, _MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
    rank = int(_TOP_OF_PIXELS * inner.size)
    threshold = _STRONG * float(np.partition(inner.ravel(), rank)[rank])
    tile, y, x = np.nonzero(inner > max(_WEAKEST * threshold, 1e-6))
    at = np.ravel_multi_index((tile, y + _MARGIN, x + _MARGIN), size.shape)
    peak = size.take(at)
    cos_y, cos_x = down.take(at) / peak, across.take(at) / peak
    step_y, step_x = (np.rint(_OCTANT * cos).astype(np.intp) for cos in (cos_y, cos_x))
    ahead, behind = (size.take(at + sign * (step_y * size.shape[2] + step_x)) for sign in (1, -1))
    curvature = np.maximum(np.log(peak * peak / (ahead * behind + 1e-30)), 1e-3)
    variance = (step_y * cos_y + step_x * cos_x) ** 2 / curvature
    direction = np.where(step_x == 0, 0, np.where(step_y == 0, 2, 2 - step_x * step_y))
    crest = (peak >= ahead) & (peak >= behind)
    tile, y, x, cos_y, cos_x, peak = (values[crest] for values in (tile, y, x, cos_y, cos_x, peak))
    away = np.array([[tail], [-tail]])
    far_y, far_x = (np.rint(_MARGIN + v + away * cos).astype(np.intp) for v, cos in ((y, cos_y), (x, cos_x)))
    far = np.ravel_multi_index((tile, far_y, far_x), size.shape, mode="clip")
    tails = (down.take(far) * cos_y + across.take(far) * cos_x) / peak
    return variance[crest], peak, direction[crest], tails, threshold
